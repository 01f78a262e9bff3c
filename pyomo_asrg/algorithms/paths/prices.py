"""Marginal costs for all players at once, finite even where an iterate overfills a queue."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.paths.excess_demand import ExcessArcs
from pyomo_asrg.algorithms.paths.penalty import Penalty
from pyomo_asrg.network.features import Feature
from pyomo_asrg.network.marginal import externality, marginal_costs, marginal_slopes
from pyomo_asrg.network.network import Network

_NEAREST_CUT = 1e-14  # as a share of the capacity: any nearer, and the room left is all rounding


class LinearModel(NamedTuple):
    """L, and its slopes in the load and in the player's own flow with the load held."""

    base: np.ndarray
    by_total: np.ndarray
    by_own: np.ndarray


class _Continued:
    """Cost functions, with each queue continued by a parabola past a cut.

    The cuts move towards the capacities until no load is past one, so they leave no trace.
    """

    def __init__(
        self, functions: Callable[[np.ndarray, int], np.ndarray], limits: np.ndarray
    ) -> None:
        self._functions, self._limits, self._cuts = functions, limits, limits / 2
        self._last: tuple[bytes, np.ndarray] | None = None  # a step starts where the last ended

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        if self._last is None or self._last[0] != loads.tobytes():
            self._last = loads.tobytes(), self._evaluate(loads)
        return self._last[1]

    def _evaluate(self, loads: np.ndarray) -> np.ndarray:
        cost, slope, curvature = values = self._functions(np.clip(loads, 0, self._cuts), 2)
        curvature[~np.isfinite(curvature)] = 0  # as for x^1.5 at 0
        beyond = np.maximum(loads - self._cuts, 0)
        if beyond.any():
            cost += beyond * (slope + beyond * curvature / 2)
            slope += beyond * curvature
        values.flags.writeable = False
        return values

    def move_cuts(self, loads: np.ndarray) -> bool:
        limits, passed = self._limits, loads > self._cuts
        cuts = limits - np.maximum((limits - self._cuts) / 4, _NEAREST_CUT * limits)
        passed &= cuts > self._cuts
        self._cuts = np.where(passed, cuts, self._cuts)
        self._last = None
        return bool(passed.any())


class Prices:
    """The marginal costs in a translated network.

    Flows and marginal costs have a row for each player, and a column for each edge and excess arc.
    """

    def __init__(self, network: Network, excess: ExcessArcs, penalty: Penalty) -> None:
        self._network, self._excess, self._penalty = network, excess, penalty
        self._common = _Continued(network.cost_functions, network.poles)
        self._own = _Continued(network.own_costs.functions, network.own_costs.poles)
        self._tolls, self._weights = network.toll_matrix(), network.price_weights[:, None]
        self._is_joint = Feature.JOINT in network.features
        self._atomic = network.atomic[:, None] & (not self._is_joint)
        # Rows times these are the gradient of the joint cost, which a line search then lowers.
        self.row_weights = 1 / self._weights if self._is_joint else None

    def loads(self, flows: np.ndarray) -> np.ndarray:
        """Return the players' load on each edge."""
        return flows[:, : self._network.edge_count].sum(axis=0)

    def _costs(self, loads: np.ndarray) -> np.ndarray:
        """Return l, l' and l'' on every edge, and by player if some have their own."""
        network, own = self._network, self._network.own_costs
        loads = loads + network.background
        common = self._common(loads)
        return (
            own.spread(common, self._own(loads[own.edges]), network.player_count) if own else common
        )

    def slopes(self, loads: np.ndarray) -> np.ndarray:
        """Return the slope of what a unit pays on each edge."""
        slopes = self._costs(loads)[1]
        return slopes + self._weights * self._penalty.at(loads)[1] if self._penalty else slopes

    def marginal(self, flows: np.ndarray) -> np.ndarray:
        """Return L."""
        loads = self.loads(flows)
        on_edges = self._on_edges(flows, loads, self._costs(loads))
        return self._widened(on_edges, self._excess.costs(flows)[0]) if self._excess else on_edges

    def _on_edges(self, flows: np.ndarray, loads: np.ndarray, costs: np.ndarray) -> np.ndarray:
        own = flows[:, : len(loads)]
        marginal = marginal_costs(costs, self._tolls, self._atomic, own)
        if self._penalty:
            marginal += self._weights * self._penalty.at(loads)[0]
        if self._is_joint:
            marginal += self._weights * externality(costs[1], 1 / self._weights[:, 0], own)
        return marginal

    def linear_model(self, flows: np.ndarray, stiffness: np.ndarray | float) -> LinearModel:
        """Linearise L, with `stiffness` added to each l'."""
        loads = self.loads(flows)
        own, costs = flows[:, : len(loads)], self._costs(loads)
        slope, curvature = costs[1] + stiffness, costs[2]
        by_total, by_own = marginal_slopes((costs[0], slope, curvature), self._atomic, own)
        if self._penalty:
            by_total += self._weights * self._penalty.at(loads)[1]
        if self._is_joint:  # exact in the player's own flow, and in all if the weights are equal
            by_total += slope + self._weights * externality(curvature, 1 / self._weights[:, 0], own)
        model = LinearModel(self._on_edges(flows, loads, costs), np.maximum(by_total, 0), by_own)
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
        loads = self.loads(flows) + self._network.background
        return self._common.move_cuts(loads) | self._own.move_cuts(
            loads[self._network.own_costs.edges]
        )
