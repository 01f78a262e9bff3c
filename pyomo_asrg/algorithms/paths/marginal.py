"""The marginal costs that ``paths`` works with: those of `network.marginal`, made safe to iterate.

An iterate may overfill a queue, so each cost is continued past its pole. The rows' prices are those
of a `Penalty`. And each elastic trip has one more cell, for its excess arc.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.paths.excess_demand import ExcessArcs
from pyomo_asrg.algorithms.paths.layout import Point
from pyomo_asrg.algorithms.paths.penalty import Penalty
from pyomo_asrg.network.cells import Cells, Entries
from pyomo_asrg.network.costs import CostFunctions
from pyomo_asrg.network.marginal import harm, marginal_costs, marginal_slopes, pooled_harm
from pyomo_asrg.network.network import Network

_NEAREST_CUT = 1e-14  # as a share of the pole: any nearer, and the room left is all rounding


class LinearModel(NamedTuple):
    """L, and its slopes in the load and in the player's own flow with the load held."""

    base: np.ndarray
    by_total: np.ndarray
    by_own: np.ndarray
    harm: np.ndarray  # the slope of the player's harm in its flow; empty if no one else counts it
    by_use: np.ndarray  # the slope of each quota's price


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
        if passed.any():
            self._cuts, self._last = np.where(passed, cuts, self._cuts), None
        return bool(passed.any())


class MarginalCosts:
    """The marginal costs in a translated network, in the cells of a `Point`."""

    def __init__(self, network: Network, penalty: Penalty) -> None:
        self.network, self._penalty, own = network, penalty, network.own_costs
        self._excess = ExcessArcs(network.worths) if network.worths else None
        self._common, self._own = _Continued(network.costs), _Continued(own.functions)
        self.has_rows = bool(penalty)
        self._has_poles = bool(np.isfinite(network.lowest_poles).any())
        shape = network.player_count, network.edge_count
        if own:
            indices = np.arange(len(own))
            self._own_index = Entries(Cells(own.players, own.edges), indices, shape, -1)

    def use(self, point: Point) -> np.ndarray:
        """Return G f: the load on each edge, and then the use of any quotas."""
        return self.network.rows.use(point.on_edges, point.layout.cells) + point.resting.use

    def _costs(self, use: np.ndarray, cells: Cells, count: int) -> np.ndarray:
        """Return so many of l, l' and l'' in some cells."""
        loads, own_costs = use[: self.network.edge_count], self.network.own_costs
        common = self._common(loads)[:count]
        common = common if isinstance(cells.edges, slice) else common.take(cells.edges, axis=1)
        if not own_costs:
            return common
        index, own = self._own_index.at(cells), self._own(loads[own_costs.edges])
        return np.array([np.where(index < 0, row, own[k][index]) for k, row in enumerate(common)])

    def _prices(self, use: np.ndarray) -> Sequence[np.ndarray | None]:
        """Return each row's price and its slope, if any row has a bound."""
        return tuple(self._penalty.at(use)) if self._penalty else (None, None)

    def steepness(self, use: np.ndarray) -> np.ndarray:
        """Return, by row, the largest l' of its edge; and the slope of its price."""
        own_costs, slopes = self.network.own_costs, np.zeros((2, len(use)))
        slopes[0, : self.network.edge_count] = self._common(use[: self.network.edge_count])[1]
        if own_costs:
            np.maximum.at(slopes[0], own_costs.edges, self._own(use[own_costs.edges])[1])
        if self._penalty:
            slopes[1] = self._penalty.at(use)[1]
        return slopes

    def at(self, point: Point) -> np.ndarray:
        """Return L."""
        use, cells = self.use(point), point.layout.cells
        costs, prices = self._costs(use, cells, 2), self._prices(use)[0]
        marginal = marginal_costs(self.network, costs, point.on_edges, prices, cells)
        if not self._excess:
            return marginal
        return point.layout.joined(marginal, self._excess.costs(point.amounts)[0])

    def weights(self, point: Point, thin: float = 0) -> Callable[[slice], np.ndarray]:
        """Return a function for the lengths of all edges to a run of players. Threads may call it.

        A `thin` load is first added to every edge, and shared among the players.
        """
        network, own = self.network, point.on_edges
        use, pooled = self.use(point), None
        use[: network.edge_count] += thin
        prices = self._prices(use)[0]
        if not network.regard.is_selfish:
            slopes = self._costs(use, point.layout.cells, 2)[1]
            pooled = pooled_harm(network, slopes, own, point.layout.cells)

        def weights_of(players: slice) -> np.ndarray:
            shape = players.stop - players.start, network.edge_count
            flows, rows = np.full(shape, thin / network.player_count), network.cells(players)
            point.rows(players, flows)
            with np.errstate(all="ignore"):  # each thread has its own
                costs = self._costs(use, rows, 2)
                weights = np.maximum(marginal_costs(network, costs, flows, prices, rows, pooled), 0)
            for player in range(players.start, players.stop) if network.avoided else ():
                weights[player - players.start, network.avoided.get(player, [])] = np.inf
            return weights

        return weights_of

    def linear_model(self, point: Point, stiffness: np.ndarray | None) -> LinearModel:
        """Linearise L, with some `stiffness` added to the `steepness`."""
        network, own, cells, use = self.network, point.on_edges, point.layout.cells, self.use(point)
        costs, (prices, rates) = self._costs(use, cells, 3), self._prices(use)
        marginal = marginal_costs(network, costs, own, prices, cells)
        if stiffness is not None:
            costs[1] += stiffness[0][cells.edges]
            rates = None if rates is None else rates + stiffness[1]
        slopes = marginal_slopes(network, costs, own, rates, cells)
        worth, fall = self._excess.costs(point.amounts) if self._excess else np.zeros((2, 0))
        joined, harm_slopes = point.layout.joined, np.zeros(0)
        if not network.regard.is_selfish:
            harm_slopes = joined(harm(network, costs[1], np.ones(len(own)), cells), 0 * fall)
        return LinearModel(
            joined(marginal, worth),
            joined(np.maximum(slopes.by_total, 0), 0 * fall),
            joined(slopes.by_own, fall),
            harm_slopes,
            (0 * use if rates is None else rates)[network.edge_count :],
        )

    def move_cuts(self, point: Point) -> bool:
        """Move each cut that the flows have passed, and tell whether that changes a cost there."""
        if self._excess:
            self._excess.move_cuts(point.amounts)
        if not self._has_poles:
            return False
        loads, own_edges = self.use(point)[: self.network.edge_count], self.network.own_costs.edges
        return self._common.move_cuts(loads) | self._own.move_cuts(loads[own_edges])
