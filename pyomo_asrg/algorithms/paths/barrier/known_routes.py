"""The routes that the barrier method knows, as sparse matrices, and the search for cheaper ones.

Routes are only added, each after the last, so arrays by route grow at their end. An elastic trip
also has an *excess route*, without edges, which carries what does not travel. A *cell* is one
player on one edge, and a *row* is a bound on a weighted sum of the flows in the cells.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.compiled import Compiler
from pyomo_asrg.lazy_scipy import sparse
from pyomo_asrg.network.cells import Cells
from pyomo_asrg.network.flows import Flows, RouteTable
from pyomo_asrg.network.network import Network
from pyomo_asrg.shortest.search import Search
from pyomo_asrg.shortest.trees import Trees


class Shortest:
    """Each trip's least cost, in `costs`, under edge weights that are players x edges."""

    def __init__(self, network: Network, weights: np.ndarray, compiler: Compiler) -> None:
        self._network, self._compiler = network, compiler
        weights = np.maximum(weights, 0)
        weights[:, network.max_flows == 0] = np.inf
        for player, edges in network.avoided.items():
            weights[player, edges] = np.inf
        self._search = Search(network.graph, weights, None, compiler)
        self._labels = self._search.labels(network.commodity_origin, network.commodity_player)
        self.costs = self._labels[network.trip_sink, network.trip_commodity]

    def routes(self, trips: np.ndarray) -> RouteTable:
        """Return the routes of some trips, which are in rising order."""
        network = self._network
        trees = Trees(
            network.graph,
            self._search.weights,
            network.commodity_player,
            np.zeros(network.edge_count, dtype=np.int64),
            self._labels,
            network.commodity_origin,
            network.trip_commodity[trips],
            network.trip_sink[trips],
            self._compiler,
        )
        stops, edges = np.cumsum(trees.lengths), np.empty(trees.lengths.sum(), dtype=np.uint32)
        trees.read(edges)
        return RouteTable(trips, np.zeros(len(trips)), stops - trees.lengths, stops, edges)


class KnownRoutes:
    """The routes so far in a translated network.

    Attributes
    ----------
    bounds : ndarray
        Of the rows that can bind. An edge's is its flow limit or its lowest pole.
    trips, players, is_excess : ndarray
        Of each route. The first are the excess routes of the trips `elastic`.
    on_edges, on_cells, on_rows : sparse arrays
        What a unit of flow on each route adds to each edge, cell and row.
    """

    def __init__(self, network: Network) -> None:
        self.network, bounds, width = network, network.rows.bounds.copy(), network.edge_count
        bounds[:width] = np.minimum(bounds[:width], network.lowest_poles)
        rows = network.rows.matrix(
            Cells(*np.divmod(np.arange(network.player_count * width), width))
        )
        self._bounded = np.flatnonzero((bounds > 0) & (bounds < np.inf))
        self.bounds, self._rows = bounds[self._bounded], rows[self._bounded]
        self._can_travel = network.trip_demand[network.worths.trips] > 0
        self.elastic = network.worths.trips[self._can_travel]
        self._table = RouteTable.of([(trip, [], 0.0) for trip in self.elastic.tolist()])
        self.add(RouteTable.of([]))

    def __len__(self) -> int:
        return len(self.trips)

    def add(self, new: RouteTable) -> None:
        """Append some routes."""
        network, table = self.network, RouteTable.joined([self._table, new])
        self._table, self.trips = table, table.trips
        self.players, width = network.trip_player[table.trips], network.edge_count
        self.is_excess = table.starts == table.stops
        ones, ends = np.ones(len(table.pool)), np.append(0, table.stops)
        cells = np.repeat(self.players * width, np.diff(ends)) + table.pool
        self.on_edges = sparse.csr_array((ones, table.pool.astype(int), ends), (len(self), width))
        self.on_cells = sparse.csr_array((ones, cells, ends), (len(self), self._rows.shape[1]))
        self.on_rows = (self.on_cells @ self._rows.T).tocsr()
        self._to_cells, self._to_rows = self.on_cells.T.tocsr(), self.on_rows.T.tocsr()

    def edge_flows(self, flows: np.ndarray) -> np.ndarray:
        """Return the players x edges flows that these flows on the routes make."""
        return (self._to_cells @ flows).reshape(-1, self.network.edge_count)

    def use(self, flows: np.ndarray) -> np.ndarray:
        """Return what they add to each row."""
        return self._to_rows @ flows

    def by_trip(self, values: np.ndarray) -> np.ndarray:
        """Sum values on the routes."""
        return np.bincount(self.trips, values, len(self.network.trip_demand))

    def amounts(self, flows: np.ndarray) -> np.ndarray:
        """Return how much of each elastic trip travels, for all of the network's."""
        return self.by_trip(np.where(self.is_excess, 0, flows))[self.network.worths.trips]

    def worths(self, flows: np.ndarray) -> np.ndarray:
        """Return by route the worth that it forgoes, and that worth's slope in the amount."""
        values = np.zeros((2, len(self)))
        if len(self.elastic):
            found = self.network.worths.at(self.amounts(flows))
            values[:, self.is_excess] = found[:, self._can_travel]
        return values

    def charges(self, prices: np.ndarray) -> np.ndarray:
        """Return what the rows' prices add to the marginal costs, players x edges."""
        charges = (prices @ self._rows).reshape(self.network.player_count, -1)
        return self.network.price_weights[:, None] * charges

    def network_prices(self, prices: np.ndarray) -> np.ndarray:
        """Return the rows' prices as those of all the network's rows. A pole has none."""
        found, limits = np.zeros(len(self.network.rows.bounds)), self.network.rows.bounds
        found[self._bounded] = np.where(self.bounds == limits[self._bounded], prices, 0)
        return found

    def least_of_each_trip(self, values: np.ndarray) -> np.ndarray:
        """Return, for each route, the route of its trip that has the least of the `values`."""
        order = np.lexsort((values, self.trips))
        return order[self.trips[order].searchsorted(self.trips)]

    def is_least_of_its_trip(self, values: np.ndarray) -> np.ndarray:
        """Tell which route of each trip that is."""
        return self.least_of_each_trip(values) == np.arange(len(self))

    def result(self, flows: np.ndarray, prices: np.ndarray) -> Flows:
        """Return flows on the routes, with the prices of the network's own rows."""
        network, count = self.network, len(self.elastic)
        amounts, most = self.amounts(flows), network.worths.most
        is_at_cap = np.isin(network.worths.trips, self.elastic[flows[:count] == 0])
        network = network.with_amounts(np.where(is_at_cap, most, amounts))
        entries = flows, (network.trip_commodity[self.trips], np.arange(len(self)))
        gather = sparse.csr_array(entries, (len(network.commodity_player), len(self)))
        result = Flows.of_commodities(network, gather @ self.on_edges, prices)
        used = count + np.flatnonzero(flows[count:] > 0)
        result.routes = [self._table._replace(flows=flows).select(used)]
        return result
