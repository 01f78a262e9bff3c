"""Empty vehicles in ``paths``: kept as flows on edges, and shifted round cycles.

They have no trips whose routes could be listed, since any node with spare vehicles may serve any
that lacks them. So each round finds the cheapest way to move them all, the *target*. Its difference
from the present flow is a sum of cycles, each with one side that gains flow and one that loses it.
The sweeps treat those sides as two routes, which have shares of the present flow as their own.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pyomo_asrg.lazy_scipy import SparseArray, sparse
from pyomo_asrg.network.flows import ranges
from pyomo_asrg.network.network import Network
from pyomo_asrg.shortest.graph import Graph
from pyomo_asrg.shortest.transport import cheapest_transport

_ROUNDING = 1e-14  # of a flow: what is left over in taking its parts away


class Cycles(NamedTuple):
    """Cycles in order of their `players`. The sides of one are the `edges` between its `bounds`."""

    players: np.ndarray
    bounds: np.ndarray
    edges: np.ndarray


class EmptyTrips:
    """The empty vehicles of all players that have any, in a translated network.

    Attributes
    ----------
    sides : ndarray
        The flow that each side of each cycle may give. The sweeps change it.
    """

    def __init__(self, network: Network, earlier: SparseArray | None = None) -> None:
        """Start from the `earlier` flows, players x edges, as far as they can be mended."""
        self._network, self._players = network, np.flatnonzero(network.returns_empty)
        self._flows, self._targets = np.zeros((2, len(self._players), network.edge_count))
        self._is_loaded = np.zeros(len(self._players), dtype=bool)
        self._on_cells, self._rooms = sparse.csr_array((0, self._flows.size)), np.zeros(0)
        self.sides = np.zeros(0)
        if earlier is None:
            return
        for row, player in enumerate(self._players.tolist()):
            barriers = network.barriers(player)
            kept = np.where(barriers == 0, earlier[[player]].toarray()[0], 0)
            missing = network.empty_inflows[player] - network.graph.incidence() @ kept
            if kept.any() and (added := cheapest_transport(network.graph, 1 + barriers, missing)):
                self._flows[row], self._is_loaded[row] = kept + added.flows, True

    @property
    def is_loaded(self) -> bool:
        """Whether all have a flow. The first `extend` gives them one."""
        return bool(self._is_loaded.all())

    def extend(
        self, weights_of: Callable[[slice], np.ndarray], tick: Callable[[], None]
    ) -> np.ndarray:
        """Find the targets. Return, by player, the marginal cost paid over the least; and that."""
        network, flows = self._network, self.flows()
        totals = np.zeros((2, network.player_count))
        for row, player in enumerate(self._players.tolist()):
            tick()
            weights = weights_of(slice(player, player + 1))[0]
            found = cheapest_transport(network.graph, weights, network.empty_inflows[player])
            self._targets[row] = found.flows if found else flows[row]
            if not self._is_loaded[row]:
                self._flows[row] = flows[row] = self._targets[row]
                self._is_loaded[row] = found is not None
            paid, least = (weights[x > 0] @ x[x > 0] for x in (flows[row], self._targets[row]))
            totals[:, player] = paid - least, least
        return totals

    def flows(self) -> np.ndarray:
        """Return the present flows, with a row for each of these players."""
        flows = self._flows + ((self.sides - self._rooms) @ self._on_cells).reshape(
            self._flows.shape
        )
        return np.where(flows > _ROUNDING * flows.max(axis=1, keepdims=True), flows, 0)

    def by_player(self) -> SparseArray:
        """Return the present flows, players x edges."""
        rows, edges = np.nonzero(flows := self.flows())
        shape = self._network.player_count, self._network.edge_count
        return sparse.csr_array((flows[rows, edges], (self._players[rows], edges)), shape)

    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the places in a players x edges array with flow or on a cycle, and their flows."""
        is_listed = (flows := self.flows()) > 0
        is_listed.ravel()[self._on_cells.indices] = True
        rows, edges = is_listed.nonzero()
        return self._players[rows] * self._network.edge_count + edges, flows[is_listed]

    def list_cycles(self) -> Cycles:
        """Return the cycles that lead to the targets, and give their `sides` flow."""
        self._flows, width = self.flows(), self._network.edge_count
        changes = self._targets - self._flows
        found = [
            (row, *cycle)
            for row, change in enumerate(changes)
            for cycle in _cycles(self._network.graph, change)
        ]
        rows, amounts = np.array([c[0] for c in found], int), np.array([c[1] for c in found])
        sides = [side for cycle in found for side in cycle[2:]]
        ends = np.cumsum([0, *map(len, sides)])
        edges = np.array([edge for side in sides for edge in side], dtype=int)
        side_of = ranges(ends[:-1], ends[1:])[0]
        cells = rows[side_of // 2] * width + edges
        self._on_cells = sparse.csr_array(
            (np.ones(len(cells)), cells, ends), (len(sides), changes.size)
        )
        # Cycles share an edge's flow in proportion to their amounts, so none can overdraw it.
        shares = amounts[side_of // 2] / np.bincount(cells, amounts[side_of // 2])[cells]
        self._rooms = np.where(np.diff(ends) > 0, np.inf, 0)
        np.minimum.at(self._rooms, side_of, shares * self._flows.ravel()[cells])
        self.sides = self._rooms.copy()
        return Cycles(
            self._players[rows], np.column_stack([ends[:-1:2], ends[1::2], ends[2::2]]), edges
        )


def _cycles(graph: Graph, change: np.ndarray) -> Iterator[tuple[float, list[int], list[int]]]:
    """Split a circulation into cycles: yield each one's amount, gaining edges and losing edges.

    An *arc* is an edge in the direction of its change. Walks start from the smallest, so that
    rounding in the large ones cannot strand it. Each cycle uses up at least one arc.
    """
    edges = np.flatnonzero(change)
    edges = edges[np.argsort(np.abs(change[edges]), kind="stable")]
    gains, sizes = change[edges] > 0, np.abs(change[edges]).tolist()
    tails = np.where(gains, graph.tails[edges], graph.heads[edges]).tolist()
    heads = np.where(gains, graph.heads[edges], graph.tails[edges]).tolist()
    left, leaving = sizes.copy(), defaultdict(list)
    for arc, tail in enumerate(tails):
        leaving[tail].append(arc)
    for first in range(len(edges)):
        walk, reached = [first], {tails[first]: 0}  # each node's place in the walk
        while walk and left[walk[0]]:
            if (node := heads[walk[-1]]) in reached:
                cycle = walk[reached[node] :]
                amount = min(left[arc] for arc in cycle)
                for arc in cycle:
                    left[arc] -= (
                        amount if left[arc] - amount > _ROUNDING * sizes[arc] else left[arc]
                    )
                on_cycle, is_gain = edges[cycle], gains[cycle]
                yield amount, on_cycle[is_gain].tolist(), on_cycle[~is_gain].tolist()
            else:
                onward = leaving[node]
                while onward and not left[onward[-1]]:
                    onward.pop()
                if onward:
                    reached[node] = len(walk)
                    walk.append(onward[-1])
                    continue
                left[walk[-1]] = 0  # only rounding led here
            kept = next(place for place, arc in enumerate(walk) if not left[arc])
            for arc in walk[kept:]:
                del reached[tails[arc]]
            del walk[kept:]
