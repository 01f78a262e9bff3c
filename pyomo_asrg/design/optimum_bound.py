"""Lower bounds on an equilibrium's social cost, from system optima of other designs.

No equilibrium costs less than the system optimum. For any prices p on the edges, duality gives::

    social cost >= sum over trips of demand * distance(p) - sum over edges of max(p x - x l(x))

With p the marginal social costs at an optimum, this is that optimum's cost. Another design changes
only its own edges' terms, so one solve gives a *cut* that bounds every design (Benders).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.formulations.declaration import declaration_of
from pyomo_asrg.game.cost_checks import is_plainly_convex
from pyomo_asrg.game.costs import Formula
from pyomo_asrg.game.game import Game, derived, network_of, repriced
from pyomo_asrg.game.mergers import joined
from pyomo_asrg.game.parts import Edge, common_tree, copy_with
from pyomo_asrg.network.marginal import marginal_costs
from pyomo_asrg.symbolic.tree import add
from pyomo_asrg.symbolic.univariate import ArrayFunction

_GAP = 1e-4  # a cut is valid at any prices, so the optimum may be rough
_HALVINGS = 30
_INSIDE = 1 - 1e-12  # of a queue's capacity


class OptimumBound:
    """The cuts of one block, whose designs differ in costs and tolls but not in demands."""

    def __init__(self, block: BlockData) -> None:
        self._open = list(declaration_of(block).parametric_edges)
        self._optimum: Equilibrium | None = None
        self._constants, self._prices = np.zeros(0), np.zeros((0, len(self._open)))

    def least(self, game: Game, most: float) -> float:
        """Bound the social cost of any equilibrium of `game` that costs under `most`."""
        if not len(self._constants):
            return 0.0
        surplus = _surplus(game, self._open, self._prices)
        surplus[:, self._priced_out(game, most)] = 0
        return float((self._constants - surplus.sum(axis=1)).max())

    def add_cut(self, game: Game, most: float, time_limit: float) -> None:
        """Solve for the system optimum of one design, and keep its cut."""
        is_unused = self._priced_out(game, most)
        tolls = network_of(game).toll_matrix.min(axis=0).clip(0)
        edges = {
            index: _untolled(game.edges[index], float(tolls[index]) if unused else 0)
            for index, unused in zip(self._open, is_unused, strict=True)
        }
        if self._optimum is None:
            planner = copy_with(joined("planner", game.players, atomic=True), avoid=())
            planned = derived(game, [_untolled(edge, 0) for edge in game.edges], [planner])
        else:
            planned = self._optimum.game
        self._optimum = solve(
            repriced(planned, edges), tol=_GAP, time_limit=time_limit, warm_start=self._optimum
        )
        network, totals = network_of(self._optimum.game), self._optimum.edge_flows
        prices = marginal_costs(network, network.costs_at(totals), totals, players=0)
        # An idle edge may be cheaper without shortening any route, and then it promises less.
        distances = network.graph.distances(prices, network.commodity_origin)
        with np.errstate(invalid="ignore"):
            drops = distances[:, network.graph.heads] - distances[:, network.graph.tails]
        prices = np.minimum(prices, np.where(np.isfinite(drops), drops, 0).max(axis=0, initial=0))
        distances = network.graph.distances(prices, network.commodity_origin)
        paid = network.trip_demand @ distances[network.trip_commodity, network.trip_sink]
        others = np.setdiff1d(np.arange(len(prices)), self._open).tolist()
        constant = paid - _surplus(game, others, prices[None, others]).sum()
        self._constants = np.append(self._constants, constant)
        self._prices = np.vstack([self._prices, prices[self._open]])

    def _priced_out(self, game: Game, most: float) -> np.ndarray:
        """Tell which open edges have a toll that no one pays, if the social cost is under `most`.

        That cost limits each edge's flow, and so its marginal cost. No one takes an edge that is
        dearer when empty than a way round it can ever be.
        """
        network = network_of(game)
        tolls, graph = network.toll_matrix, network.graph
        if not tolls[:, self._open].any():
            return np.zeros(len(self._open), dtype=bool)
        _, fullest = _bisect(lambda x: x * network.costs_at(x, 0)[0] <= most, _most_flow(game))
        costs = network.costs_at(fullest)
        players = range(network.player_count)
        dearest = np.max(
            [
                marginal_costs(network, costs, fullest, players=p) + network.barriers(p)
                for p in players
            ],
            axis=0,
        )
        distances = graph.distances(dearest, graph.tails[self._open])
        detours = distances[np.arange(len(self._open)), graph.heads[self._open]]
        empty = network.costs_at(np.zeros(network.edge_count), 0)[0] + tolls.min(axis=0)
        return empty[self._open] > detours


def _untolled(edge: Edge, surcharge: float) -> Edge:
    return copy_with(edge, cost=Formula(add(common_tree(edge), surcharge)), toll=0)


def _most_flow(game: Game) -> np.ndarray:
    """Return the most that each edge can carry; up to there its cost is known to be convex."""
    network = network_of(game)
    # Plainly convex costs spare the search for the reach.
    is_plain = all(is_plainly_convex(common_tree(edge)) for edge in game.edges)
    return np.minimum(network.total_demand if is_plain else network.reach, network.poles * _INSIDE)


def _surplus(game: Game, edges: Sequence[int], prices: np.ndarray) -> np.ndarray:
    """Return an upper bound on the most of ``price * x - x l(x)``, for each row of `prices`."""
    if not edges:
        return np.zeros(prices.shape)
    costs = ArrayFunction([common_tree(game.edges[index]) for index in edges])

    def margin(x: np.ndarray) -> np.ndarray:
        cost, slope = costs(x, 1)
        return prices - cost - x * slope

    most = _most_flow(game)[list(edges)]
    low, high = _bisect(lambda x: margin(x) > 0, np.broadcast_to(most, prices.shape))
    # It is concave, so its tangent at `low` covers what is left of the bracket.
    return low * (prices - costs(low, 0)[0]) + np.maximum(margin(low), 0) * (high - low)


def _bisect(
    is_below: Callable[[np.ndarray], np.ndarray], high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a bracket, within ``[0, high]``, on where `is_below` turns false."""
    low = np.zeros(high.shape)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        below = is_below(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low, high
