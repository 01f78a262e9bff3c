"""The marginal costs that ``paths`` works with: those of `network.marginal`, made safe to iterate.

An iterate may overfill a queue, so each cost is continued past its pole. The rows' prices are those
of a `Penalty`. And each elastic trip has one more column, for its excess arc.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.paths.excess_demand import ExcessArcs
from pyomo_asrg.algorithms.paths.penalty import Penalty
from pyomo_asrg.network.costs import CostFunctions
from pyomo_asrg.network.marginal import marginal_costs, marginal_slopes
from pyomo_asrg.network.network import Network

_NEAREST_CUT = 1e-14  # as a share of the pole: any nearer, and the room left is all rounding


class LinearModel(NamedTuple):
    """L, and its slopes in the load and in the player's own flow with the load held."""

    base: np.ndarray
    by_total: np.ndarray
    by_own: np.ndarray


class _Continued:
    """Cost functions, each continued by a parabola past a *cut*, a load just short of its pole.

    The cuts move towards the poles until no load is past one, so they leave no trace.
    """

    def __init__(self, functions: CostFunctions) -> None:
        self._functions, self._cuts = functions, functions.poles / 2
        self._last: tuple[bytes, np.ndarray] | None = None  # a step starts where the last ended

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        if self._last is None or self._last[0] != loads.tobytes():
            self._last = loads.tobytes(), self._evaluate(loads + self._functions.background)
        return self._last[1]

    def _evaluate(self, loads: np.ndarray) -> np.ndarray:
        cost, slope, curvature = values = self._functions.formulas(np.clip(loads, 0, self._cuts), 2)
        curvature[~np.isfinite(curvature)] = 0  # as for x^1.5 at 0
        beyond = np.maximum(loads - self._cuts, 0)
        if beyond.any():
            cost += beyond * (slope + beyond * curvature / 2)
            slope += beyond * curvature
        values.flags.writeable = False
        return values

    def move_cuts(self, loads: np.ndarray) -> bool:
        poles, passed = self._functions.poles, loads + self._functions.background > self._cuts
        cuts = poles - np.maximum((poles - self._cuts) / 4, _NEAREST_CUT * poles)
        passed &= cuts > self._cuts
        self._cuts = np.where(passed, cuts, self._cuts)
        self._last = None
        return bool(passed.any())


class MarginalCosts:
    """The marginal costs in a translated network.

    Flows and marginal costs have a row for each player, and a column for each edge and excess arc.
    """

    def __init__(self, network: Network, excess: ExcessArcs, penalty: Penalty) -> None:
        self._network, self._excess, self._penalty = network, excess, penalty
        self._common, self._own = _Continued(network.costs), _Continued(network.own_costs.functions)
        # Where all count one another, L in money is the gradient of their joint cost.
        self.line_search_weights = (
            None if network.regard.is_selfish else 1 / network.price_weights[:, None]
        )

    def on_edges(self, flows: np.ndarray) -> np.ndarray:
        """Return the columns of `flows` that are edges."""
        return flows[:, : self._network.edge_count]

    def _costs(self, own: np.ndarray) -> np.ndarray:
        """Return l, l' and l'' on every edge, and by player if some have their own."""
        loads, own_costs = own.sum(axis=0), self._network.own_costs
        if not own_costs:
            return self._common(loads)
        return own_costs.spread(self._common(loads), self._own(loads[own_costs.edges]), len(own))

    def _prices(self, own: np.ndarray) -> Sequence[np.ndarray | None]:
        """Return each row's price and its slope, if any row has a bound."""
        return tuple(self._penalty.at(own)) if self._penalty else (None, None)

    def unit_slopes(self, own: np.ndarray) -> np.ndarray:
        """Return the slope of what a unit pays on each edge, given the flows on the edges."""
        slopes, network = self._costs(own)[1], self._network
        if (rates := self._prices(own)[1]) is None:
            return slopes
        return slopes + network.price_weights[:, None] * network.rows.squared().charges(rates)

    def at(self, flows: np.ndarray) -> np.ndarray:
        """Return L."""
        own = self.on_edges(flows)
        marginal = marginal_costs(self._network, self._costs(own), own, self._prices(own)[0])
        return self._widened(marginal, self._excess.costs(flows)[0]) if self._excess else marginal

    def linear_model(self, flows: np.ndarray, stiffness: np.ndarray | float) -> LinearModel:
        """Linearise L, with `stiffness` added to each l'."""
        network, own = self._network, self.on_edges(flows)
        (cost, slope, curvature), (prices, rates) = self._costs(own), self._prices(own)
        slopes = marginal_slopes(network, (cost, slope + stiffness, curvature), own, rates)
        marginal = marginal_costs(network, (cost, slope), own, prices)
        model = LinearModel(marginal, np.maximum(slopes.by_total, 0), slopes.by_own)
        if not self._excess:
            return model
        worth, fall = self._excess.costs(flows)
        return LinearModel(*map(self._widened, model, (worth, 0 * fall, fall)))

    def _widened(self, on_edges: np.ndarray, on_arcs: np.ndarray) -> np.ndarray:
        values = np.zeros((len(on_edges), self._excess.width))
        values[:, : on_edges.shape[1]] = on_edges
        values[self._excess.players, self._excess.columns] = on_arcs
        return values

    def move_cuts(self, flows: np.ndarray) -> bool:
        """Move each cut that the flows have passed, and tell whether that changes a cost there."""
        if self._excess:
            self._excess.move_cuts(flows)
        loads, own_edges = self.on_edges(flows).sum(axis=0), self._network.own_costs.edges
        return self._common.move_cuts(loads) | self._own.move_cuts(loads[own_edges])
