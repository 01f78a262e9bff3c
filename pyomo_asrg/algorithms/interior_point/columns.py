"""The routes that ``ipopt`` knows so far, with their flows: the columns of column generation.

They are kept apart from those of ``paths``, so that the two methods can check each other.
A *commodity* is one player's trips from one origin.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.interior_point import empty_trips
from pyomo_asrg.algorithms.run import Clock
from pyomo_asrg.lazy_scipy import SparseArray, csgraph, sparse
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.marginal import marginal_costs
from pyomo_asrg.network.network import Network
from pyomo_asrg.shortest.graph import Graph
from pyomo_asrg.shortest.transport import cheapest_transport

_CHEAPER = 1 - 1e-14  # rounding parts two sums of the same few dozen costs by less
_BATCH = 64  # origins searched between looks at the clock: enough to spread the cost of a call


class Routes(NamedTuple):
    """Route r serves ``trips[r]`` and carries ``flows[r]``.

    Its edges are row r of `incidence`, which has a column for each player and edge.
    """

    trips: np.ndarray
    flows: np.ndarray
    incidence: SparseArray

    @classmethod
    def of(
        cls,
        network: Network,
        trips: np.ndarray,
        flows: np.ndarray,
        rows: np.ndarray,
        edges: np.ndarray,
    ) -> Routes:
        """Return the routes of which the one numbered ``rows[k]`` takes ``edges[k]``."""
        columns = network.trip_player[trips][rows] * network.edge_count + edges
        shape = len(trips), network.player_count * network.edge_count
        indices = rows.astype(np.int32), columns.astype(np.int32)  # half the memory
        return cls(trips, flows, sparse.csr_array((np.ones(len(rows)), indices), shape))

    @classmethod
    def without_edges(cls, network: Network, trips: np.ndarray, flows: np.ndarray) -> Routes:
        """Return routes that go nowhere."""
        return cls.of(network, trips, flows, np.zeros(0, int), np.zeros(0, int))

    @classmethod
    def shortest(
        cls, network: Network, weights: np.ndarray, trips: np.ndarray, below: np.ndarray | float
    ) -> Routes:
        """Return a shortest route, without flow, for some trips of one player.

        A trip is left out unless its route costs less than `below`.
        """
        graph, sinks = network.graph, network.trip_sink[trips]
        origins, trees = np.unique(network.trip_source[trips], return_inverse=True)
        distances, entries = _trees(graph, weights, origins)
        gains = distances[trees, sinks] < below
        trips, trees, sinks = trips[gains], trees[gains], sinks[gains]
        # Walk back from all the sinks at once.
        walking, last = np.arange(len(trips)), entries[trees, sinks]
        rows, edges = [walking[:0]], [last[:0]]
        while (goes_on := last >= 0).any():
            walking, last = walking[goes_on], last[goes_on]
            rows.append(walking)
            edges.append(last)
            last = entries[trees[walking], graph.tails[last]]
        return cls.of(network, trips, np.zeros(len(trips)), *map(np.concatenate, (rows, edges)))

    @classmethod
    def joined(cls, *parts: Routes) -> Routes:
        """Return the routes of all `parts`, one after another."""
        trips, flows, incidences = zip(*parts, strict=True)
        return cls(np.concatenate(trips), np.concatenate(flows), sparse.vstack(incidences))

    def select(self, rows: np.ndarray) -> Routes:
        """Return some of the routes."""
        return Routes(self.trips[rows], self.flows[rows], self.incidence[rows])

    def signatures(self) -> np.ndarray:
        """Return a number for each route that tells its edges from any others; 0 if it has none.

        It is the sum of a random 64-bit mark for each. Were two ever to clash, flow would take a
        wrong route, and the certificate would refuse it.
        """
        marks = np.random.PCG64(0).random_raw(self.incidence.shape[1])
        edges, starts = self.incidence.indices, self.incidence.indptr
        ones = np.ones(len(edges), np.uint64)
        return sparse.csr_array((ones, edges, starts), self.incidence.shape) @ marks


class RouteFlows:
    """The fields of `Routes`, sorted by trip, and what follows from them.

    An elastic trip has one more route, its *stay*, for what does not travel: it has no edges, and
    costs the worth of the amount that does. With that, its routes carry ``demands[trip]``.
    """

    network: Network
    trips: np.ndarray
    flows: np.ndarray
    incidence: SparseArray
    demands: np.ndarray

    def settled(self) -> np.ndarray | float:
        """Return the flow that is on none of the routes, by player and edge."""
        raise NotImplementedError

    def own_flows(self) -> np.ndarray:
        """Return the flows as players x edges."""
        return (self.settled() + self.flows @ self.incidence).reshape(-1, self.network.edge_count)

    @property
    def stays(self) -> np.ndarray:
        """Whether each route is a stay."""
        return (np.diff(self.incidence.indptr) == 0) & (self.trips < len(self.demands))

    def amounts(self) -> np.ndarray:
        """Return how much of each elastic trip travels."""
        travelling, staying = (
            np.bincount(self.trips, self.flows * kind, len(self.demands))[: len(self.demands)]
            for kind in (~self.stays, self.stays)
        )
        # A sum of route flows would miss the trip's limit by rounding.
        amounts = np.where(staying > 0, np.minimum(travelling, self.demands), self.demands)
        return amounts[self.network.worths.trips]

    def on_stays(self, values: np.ndarray) -> np.ndarray:
        """Return, by route, each elastic trip's value on its stay, and 0 elsewhere."""
        by_route, stays = np.zeros(len(self.trips)), self.stays
        by_route[stays] = values[self.network.worths.trips.searchsorted(self.trips[stays])]
        return by_route

    def marginal_costs(self, own_flows: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """Return L at any flows and prices. It and the flows are players x edges."""
        costs = self.network.player_costs(np.maximum(own_flows.sum(axis=0), 0))
        return marginal_costs(self.network, costs, own_flows, prices)

    def route_costs(self, marginal: np.ndarray) -> np.ndarray:
        """Return each route's marginal cost, given L."""
        costs, worths = self.incidence @ marginal.ravel(), self.network.worths
        return costs + self.on_stays(worths.at(self.amounts())[0]) if worths else costs


class Columns(RouteFlows):
    """All the known routes of every trip, the rows' `prices`, and the empty vehicles.

    For each player that has any, `empty` is their flow by edge.
    """

    def __init__(
        self, network: Network, routes: Sequence[Routes], empty: Mapping[int, np.ndarray]
    ) -> None:
        """Start from `routes` that serve every trip, and scale them to its demand."""
        self.network = network
        self.demands = network.trip_demand.copy()
        self.prices = np.zeros(len(network.rows.bounds))
        self.empty = dict(empty)
        self._cheapest_empty = self.empty  # at the last search
        self._drops: Counter[tuple[int, int]] = Counter()
        self._store(Routes.without_edges(network, np.zeros(0, int), np.zeros(0)), *routes)
        carried = np.bincount(self.trips, self.flows)[self.trips]
        self.flows = self.flows / carried * self.demands[self.trips]

    @property
    def routes(self) -> Routes:
        """The routes with their present flows."""
        return Routes(self.trips, self.flows, self.incidence)

    def settled(self) -> np.ndarray | float:
        """Return the empty vehicles, by player and edge."""
        if not self.empty:
            return 0.0
        flows = np.zeros((self.network.player_count, self.network.edge_count))
        flows[list(self.empty)] = list(self.empty.values())
        return flows.ravel()

    def cycles(self) -> Routes:
        """Return the sides of the empty vehicles' cycles, as routes of trips after the last."""
        network, graph = self.network, self.network.graph
        cells: list[np.ndarray] = []
        flows = []
        for player, own in self.empty.items():
            cycles = (
                *empty_trips.cycles_in_use(graph, own),
                *empty_trips.entering_cycles(graph, own, self._cheapest_empty[player]),
            )
            sides = [side for cycle in cycles for side in cycle]
            flows.append(empty_trips.shares_of(sides, own))
            cells += [player * network.edge_count + np.array(side, np.int32) for side in sides]
        starts = np.cumsum([0, *map(len, cells)], dtype=np.int32)
        entries = np.ones(starts[-1]), np.concatenate([starts[:0], *cells]), starts
        incidence = sparse.csr_array(entries, (len(cells), self.incidence.shape[1]))
        return Routes(
            len(self.demands) + np.arange(len(cells)) // 2, np.concatenate(flows), incidence
        )

    def _store(self, *parts: Routes) -> None:
        """Keep just these routes. One that comes twice gets the sum of its flows."""
        routes = Routes.joined(*parts)
        keys = np.stack([routes.signatures(), routes.trips.astype(np.uint64)])
        order = np.lexsort(keys)
        is_first = np.ones(len(order), bool)
        is_first[1:] = np.diff(keys[:, order]).any(axis=0)
        sums = np.add.reduceat(routes.flows[order], np.flatnonzero(is_first))
        # At once, so that Ctrl-C leaves them in step.
        self.trips, self.flows, self.incidence = routes.select(order[is_first])._replace(flows=sums)

    def point(self) -> Flows:
        """Return the flows as the certificate takes them."""
        network, used = self.network.with_amounts(self.amounts()), np.flatnonzero(self.flows)
        count, owners = len(network.commodity_player), network.trip_commodity[self.trips[used]]
        gather = sparse.csr_array((self.flows[used], (owners, used)), (count, len(self.trips)))
        sums = (gather @ self.incidence).tocoo()
        indices = sums.row, sums.col % network.edge_count
        by_commodity = sparse.csr_array((sums.data, indices), (count, network.edge_count))
        empty = np.reshape(self.settled(), (-1, network.edge_count)) if self.empty else None
        return Flows.of_commodities(network, by_commodity, self.prices, empty)

    def drop_idle(self, most_drops: int | None = None) -> None:
        """Drop the routes without flow.

        One that has been dropped `most_drops` times stays, so that the sets cannot cycle.
        """
        is_kept = self.flows != 0
        if most_drops:
            idle = self.routes.select(rows := np.flatnonzero(~is_kept))
            keys = list(zip(idle.trips.tolist(), idle.signatures().tolist(), strict=True))
            is_kept[rows] = [self._drops[key] >= most_drops for key in keys]
            self._drops.update(keys)
        self.trips, self.flows, self.incidence = self.routes.select(np.flatnonzero(is_kept))

    def generate(self, clock: Clock) -> None:
        """Add each trip's shortest route under marginal costs, if it beats those known."""
        marginal = np.maximum(self.marginal_costs(self.own_flows(), self.prices), 0)
        self._store(self.routes, *self._cheaper_routes(marginal, clock))
        if self.network.worths:
            self._make_room(marginal)
        self._cheapest_empty = {}
        for player, own in self.empty.items():
            cheapest = cheapest_empty_flows(self.network, player, marginal[player])
            self._cheapest_empty[player] = own if cheapest is None else cheapest

    def _make_room(self, marginal: np.ndarray) -> None:
        """Give each elastic trip a demand of the size that its amount may reach in a round.

        Its limit may be so generous that it would drown the amount in rounding. So it may double,
        or grow by a mean trip, or by less if far less is worth its present cost.
        """
        worths, amounts = self.network.worths, self.amounts()
        travels, cheapest = ~self.stays, np.full(len(self.demands), np.inf)
        np.minimum.at(cheapest, self.trips[travels], (self.incidence @ marginal.ravel())[travels])
        wanted = worths.amounts_at(cheapest[worths.trips])
        mean_trip = self.flows[travels].sum() / len(self.demands) or 1.0
        growth = np.where(wanted > 0, np.minimum(2 * wanted, mean_trip), mean_trip)
        demands = np.minimum(amounts + np.maximum(amounts, growth), worths.most)
        # A trip that is rightly at its limit has no need of a stay, and counts as a fixed one.
        has_room = np.minimum(amounts, wanted) < worths.most
        trips, room = worths.trips[has_room], (demands - amounts)[has_room]
        others = self.routes.select(np.flatnonzero(travels | ~np.isin(self.trips, trips)))
        self._store(others, Routes.without_edges(self.network, trips, room))
        self.demands[worths.trips] = demands

    def _cheaper_routes(self, marginal: np.ndarray, clock: Clock) -> Iterator[Routes]:
        network, worths = self.network, self.network.worths
        known = np.where(self.demands > 0, np.inf, 0)
        is_empty = (self.demands[worths.trips] == 0) & (worths.most > 0)
        known[worths.trips[is_empty]] = worths.at(self.amounts())[0][is_empty]
        searched = np.flatnonzero(known > 0)
        np.minimum.at(known, self.trips, self.route_costs(marginal))
        for player, trips in batches(network, searched, _BATCH):
            clock.tick()
            weights = marginal[player] + network.barriers(player)
            yield Routes.shortest(network, weights, trips, _CHEAPER * known[trips])


def cheapest_empty_flows(network: Network, player: int, lengths: np.ndarray) -> np.ndarray | None:
    """Return the shortest way to restore a player's balance, or None if there is none."""
    weights = lengths + network.barriers(player)
    found = cheapest_transport(network.graph, weights, network.empty_inflows[player])
    return None if found is None else empty_trips.without_traces(found.flows)


def batches(network: Network, trips: np.ndarray, size: int) -> Iterator[tuple[int, np.ndarray]]:
    """Yield a player and its part of the sorted `trips`, up to `size` commodities at a time."""
    players = network.trip_player[trips]
    for start, stop in spans(players + network.trip_commodity[trips] // size):
        yield int(players[start]), trips[start:stop]


def _trees(graph: Graph, weights: np.ndarray, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `Graph.distances` and `Graph.tree` as origins x nodes, from one call of SciPy."""
    by_weight = np.argsort(weights, kind="stable")
    _, firsts = np.unique((graph.tails * graph.size + graph.heads)[by_weight], return_index=True)
    edges = by_weight[firsts]  # the cheapest between each two nodes
    tails, heads = graph.tails[edges].astype(np.int32), graph.heads[edges].astype(np.int32)
    matrix = sparse.csr_array((weights[edges], (tails, heads)), (graph.size, graph.size))
    distances, parents = csgraph.dijkstra(matrix, indices=origins, return_predecessors=True)
    trees, taken = np.nonzero(parents[:, heads] == tails)
    entries = np.full(parents.shape, -1)
    entries[trees, heads[taken]] = edges[taken]
    return distances, entries


def spans(keys: np.ndarray) -> Iterator[tuple[int, int]]:
    """Yield where each run of equal `keys` starts and stops."""
    return pairwise([*np.flatnonzero(np.diff(keys, prepend=-1)).tolist(), len(keys)])
