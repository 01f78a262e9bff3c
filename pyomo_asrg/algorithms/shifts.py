"""The ways in which some players can shift the flow that they have.

A *commodity* is one player's trips from one origin, or its empty trips. An *arc* is a commodity's
flow on one edge, or the amount of an elastic trip, which leads from the sink back to the origin.
So every shift is a sum of cycles of arcs. An arc is *tight* if it is on a route of least marginal
cost.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.derivatives.arcs import Arcs
from pyomo_asrg.lazy_scipy import SparseArray, sparse
from pyomo_asrg.network.cells import Cells
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.shortest.cycles import cycle_basis

_ROUNDING = 1e-12  # of a flow


class Shifts:
    """The arcs of some `players` that can change: with flow, or else among the `tight` ones.

    Attributes
    ----------
    cells : Cells
        The player and edge of each arc on an edge. Those come first.
    elastic : ndarray
        The elastic trips that are the other arcs.
    values, room : ndarray
        By arc: its flow, and how much more it may have.
    cycles : sparse array
        Cycles x arcs.
    on_rows : sparse array
        What a vehicle on each arc adds to each shared row.
    """

    def __init__(self, flows: Flows, players: np.ndarray, tight: Arcs) -> None:
        network, graph = flows.network, flows.network.graph
        self.flows, self.network = flows, network
        empty = [] if flows.empty is None else [flows.empty]
        self._split = sparse.vstack([flows.by_commodity, *empty], format="csr")
        owners = np.append(network.commodity_player, np.arange(network.player_count))
        rows = np.flatnonzero(np.isin(owners[: self._split.shape[0]], players))
        marks = sparse.csr_array((np.ones(len(tight.edges)), tight), self._split.shape)
        own = (marks + self._split)[rows].tocoo()
        rows, used = rows[own.row], own.col
        sent = self._split[rows, used] if len(rows) else np.zeros(0)

        room = network.worths.most - network.amounts
        is_free = np.isin(network.trip_player[network.worths.trips], players)
        self.elastic = np.flatnonzero(is_free & (network.amounts > 0) & (room > 0))
        trips = network.worths.trips[self.elastic]
        offsets = graph.size * np.append(rows, network.trip_commodity[trips]).astype(np.int64)
        values = np.append(sent, network.amounts[self.elastic])
        cycles = cycle_basis(
            offsets + np.append(graph.tails[used], network.trip_sink[trips]),
            offsets + np.append(graph.heads[used], network.trip_source[trips]),
            values,
        )
        room = np.append(np.full(len(used), np.inf), room[self.elastic])

        # Most arcs are on a tree, and cannot change.
        kept = np.unique(cycles.indices)
        on_edges = kept[kept < len(used)]
        self.elastic = self.elastic[kept[len(on_edges) :] - len(used)]
        self._places = rows[on_edges], used[on_edges]
        self.cells = Cells(owners[rows[on_edges]], used[on_edges])
        self.cycles, self.values, self.room = cycles[:, kept], values[kept], room[kept]
        places = (np.arange(len(on_edges)),) * 2
        sizes = sparse.csr_array(
            (network.pce[self.cells.players], places), (len(on_edges), len(kept))
        )
        self.on_rows = network.rows.matrix(self.cells) @ sizes

    def by_edge(self, values: np.ndarray) -> SparseArray:
        """Return edges x arcs, with one of the `values` for each of the `cells`."""
        places = self.cells.edges, np.arange(len(values))
        return sparse.csr_array((values, places), (self.network.edge_count, len(self.values)))

    def after(self, step: np.ndarray) -> Flows:
        """Return the flows once `step` is added to the arcs."""
        network, flows, count = self.network, self.flows, len(self.cells.edges)
        step = np.where(self.values + step > _ROUNDING * self.values, step, -self.values)
        split = self._split + sparse.csr_array((step[:count], self._places), self._split.shape)
        amounts, loaded = network.amounts.copy(), len(network.commodity_player)
        amounts[self.elastic] += step[count:]
        empty = None if flows.empty is None else split[loaded:]
        return Flows.of_commodities(
            network.with_amounts(amounts), split[:loaded], flows.prices, empty
        )
