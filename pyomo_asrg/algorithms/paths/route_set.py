"""The routes that each trip has to choose from, and the flow on each."""

from __future__ import annotations

import numpy as np

from pyomo_asrg.algorithms.paths.compiled import Kernels
from pyomo_asrg.equilibrium.flows import Flows
from pyomo_asrg.equilibrium.routes import RouteTable
from pyomo_asrg.game.network import Network

_IDLE_ROUNDS = 1  # an empty route is kept this long, in case it is needed again


def packed(table: RouteTable) -> RouteTable:
    """Return `table` with a pool that holds its own routes and nothing else."""
    lengths = table.stops - table.starts
    stops = np.cumsum(lengths)
    places = np.repeat(table.stops - stops, lengths)
    places += np.arange(len(places))
    return RouteTable(table.trips, table.flows, stops - lengths, stops, table.pool[places])


class RouteSet:
    """A growing table of routes, with a signature for each."""

    def __init__(self, network: Network, table: RouteTable) -> None:
        """Start from `table`, which may be empty; its pool must be packed."""
        self.network, self.table = network, table
        self.kernels = Kernels(len(network.trip_demand) * network.edge_count)
        graph = network.graph
        leaving = np.argsort(graph.tails, kind="stable")
        first_edges = np.searchsorted(graph.tails[leaving], np.arange(graph.size + 1))
        self._graph = (first_edges, leaving, graph.tails, graph.heads)
        self._marks = np.random.default_rng(0).integers(-(2**63), 2**63 - 1, network.edge_count)
        sums = np.concatenate([[0], np.cumsum(self._marks[table.pool])])
        self.signatures = sums[table.stops] - sums[table.starts]
        self.idle = np.zeros(len(table.trips), dtype=np.int64)
        commodities = np.arange(len(network.commodity_player) + 1)
        self._first_trips = np.searchsorted(network.trip_commodity, commodities)

    def counts(self) -> np.ndarray:
        """Return the number of routes of each trip."""
        return np.bincount(self.table.trips, minlength=len(self.network.trip_demand))

    def extend(self, marginal_costs: np.ndarray) -> np.ndarray:
        """Give each trip its shortest route, and return each player's least total cost.

        A trip's first route takes all its demand; a later one starts empty.
        """
        network, table, counts = self.network, self.table, self.counts()
        trips = (network.trip_sink, network.trip_demand, np.append(0, np.cumsum(counts)))
        self.idle = np.where(table.flows > 0, 0, self.idle + 1)
        least, found = np.zeros(network.player_count), []
        for player in np.flatnonzero(network.demands).tolist():
            span = network.commodities_of(player)
            least[player], *new = self.kernels.shortest_routes(
                self._graph,
                np.maximum(marginal_costs[player], 0) + network.barriers(player),
                self._marks,
                network.commodity_origin[span],
                self._first_trips[span.start : span.stop + 1],
                trips,
                self.signatures,
                self.idle,
            )
            found.append(new)
        owners, signatures, lengths, pool = map(np.concatenate, zip(*found, strict=True))
        stops = len(table.pool) + np.cumsum(lengths)
        flows = np.where(counts[owners] == 0, network.trip_demand[owners], 0)
        added = (owners, flows, stops - lengths, stops, pool)
        table = RouteTable(*map(np.concatenate, zip(table, added, strict=True)))
        idle = np.append(self.idle, np.zeros_like(owners))
        rows = np.argsort(table.trips, kind="stable")
        rows = rows[idle[rows] <= _IDLE_ROUNDS]
        self.table, self.idle = table.select(rows), idle[rows]
        self.signatures = np.append(self.signatures, signatures)[rows]
        if len(table.pool) > 3 * (self.table.stops - self.table.starts).sum():
            self.table = packed(self.table)
        return least

    def player_flows(self) -> np.ndarray:
        """Return the flows, players x edges, summed afresh from the routes."""
        flows = np.zeros((self.network.player_count, self.network.edge_count))
        self.kernels.add_flows(self.network.trip_player[self.table.trips], *self.table[1:], flows)
        return flows

    def snapshot(self) -> RouteTable:
        """Return a copy of the routes that have flow."""
        return self.table.select(self.table.flows > 0)

    def result(self, table: RouteTable) -> Flows:
        """Return the flows of a snapshot, with their routes and origins."""
        from scipy import sparse

        network = self.network
        commodities, count = network.trip_commodity[table.trips], len(network.commodity_player)
        blocks, height = [], max(1, 2**20 // network.edge_count)
        for top in range(0, count, height):
            rows = slice(*np.searchsorted(commodities, [top, top + height]))
            block = np.zeros((min(height, count - top), network.edge_count))
            self.kernels.add_flows(commodities[rows] - top, *table.select(rows)[1:], block)
            blocks.append(sparse.csr_array(block))
        flows = Flows.of_commodities(network, sparse.vstack(blocks, format="csr"))
        flows.routes = table
        return flows
