"""The routes that each trip has to choose from, and the flow on each.

``paths`` never lists all routes. Each round adds every trip's shortest, and drops those that have
stayed empty. A route's *signature*, the sum of random marks on its edges, tells whether it is new.
A *commodity* is one player's trips from one origin.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.paths import route_pool
from pyomo_asrg.algorithms.paths.excess_demand import ExcessArcs
from pyomo_asrg.algorithms.paths.route_pool import RoutePool
from pyomo_asrg.compiled import Compiler
from pyomo_asrg.lazy_scipy import sparse
from pyomo_asrg.machine import in_threads, parts
from pyomo_asrg.network.flows import Flows, RouteTable
from pyomo_asrg.network.network import Network
from pyomo_asrg.shortest.search import Search, batches, hierarchy_for, is_large
from pyomo_asrg.shortest.trees import Trees

_IDLE_ROUNDS = 1  # an empty route is kept this long, in case it is needed again
_ROUNDING = 1e-15  # of the most that can travel: less than this is not left behind
_SLIGHT = 0.02  # of what all new routes would gain
_TIED = 1 + 1e-14  # a route that is dearer by this factor is as short, but for rounding
_ROOM = 2  # a fresh pool could take the present routes this many times, were none shared


class _NewRoutes(NamedTuple):
    """Routes with their edges end to end."""

    trips: np.ndarray
    signatures: np.ndarray
    lengths: np.ndarray
    edges: np.ndarray


def _is_worthwhile(gains: np.ndarray) -> np.ndarray:
    """Tell which gains are left once the smallest, that add up to next to nothing, are gone."""
    rising = np.sort(gains[gains < np.inf])
    if not len(rising):
        return np.ones(len(gains), dtype=bool)
    sums = np.cumsum(rising)
    return gains >= rising[sums.searchsorted(_SLIGHT * sums[-1])]


class RouteSet:
    """A growing table of routes, with the signature of each (see `shortest.trees`).

    An elastic trip also has a route over its excess arc, which carries what does not travel.
    """

    def __init__(self, network: Network, table: RouteTable, excess: ExcessArcs) -> None:
        """Start from `table`, which may be empty."""
        self.network, self.table, self.excess = network, table, excess
        self.compiler = Compiler(len(network.trip_demand) * network.edge_count)
        self._marks = np.random.default_rng(0).integers(-(2**63), 2**63 - 1, excess.width)
        # An earlier result's pool may also hold excess arcs, which none of these routes has.
        sums = np.concatenate([[0], np.cumsum(self._marks.take(table.pool, mode="clip"))])
        self.signatures = sums[table.stops] - sums[table.starts]
        self.idle = np.zeros(len(table.trips), dtype=np.int8)
        self._pool: RoutePool | None = None

    def counts(self) -> np.ndarray:
        """Return the number of routes of each trip."""
        return np.bincount(self.table.trips, minlength=len(self.network.trip_demand))

    def is_excess(self) -> np.ndarray:
        """Tell which routes are over an excess arc."""
        if not self.excess:
            return np.zeros(len(self.table.trips), dtype=bool)
        return self.table.pool[self.table.starts] >= self.network.edge_count

    def served(self) -> np.ndarray:
        """Return how much of each trip travels."""
        flows = np.where(self.is_excess(), 0, self.table.flows)
        return np.bincount(self.table.trips, flows, len(self.network.trip_demand))

    def add_excess_routes(self) -> None:
        """Give each elastic trip its route over its excess arc."""
        if excess := self.excess:
            lengths, edges = np.ones_like(excess.trips), excess.columns.astype(np.uint32)
            found = _NewRoutes(excess.trips, self._marks[edges], lengths, edges)
            self._add([found], np.zeros(len(self.network.trip_demand)))

    def extend(
        self,
        marginal_costs: np.ndarray,
        tick: Callable[[], None] = lambda: None,
        may_choose: bool = False,
    ) -> np.ndarray:
        """Give each trip its shortest route, and return the cost of each.

        A trip's first route takes all its demand; a later one starts empty. If it `may_choose`, a
        large game leaves the many routes that would gain next to nothing for a later round.
        """
        network, graph = self.network, self.network.graph
        self.idle = (self.idle + 1) * ~((self.table.flows > 0) | self.is_excess())
        shortest, found = np.zeros(len(network.trip_demand)), []
        for player in np.flatnonzero(network.demands).tolist():
            span = network.commodities_of(player)
            count, weights = span.stop - span.start, marginal_costs[player, : network.edge_count]
            weights = np.maximum(weights, 0) + network.barriers(player)
            search = Search(graph, weights, hierarchy_for(graph, count), self.compiler)
            is_choosy = may_choose and is_large(graph, count)
            found += in_threads(
                partial(self._search, search, shortest, is_choosy), batches(span), tick
            )
        first_flows = network.trip_demand.copy()
        first_flows[self.table.trips] = 0
        self._add(found, first_flows)
        return shortest

    def _search(
        self, search: Search, shortest: np.ndarray, is_choosy: bool, commodities: slice
    ) -> _NewRoutes:
        """Note the least costs from some origins, and return the shortest routes that are new."""
        network, span = self.network, self.network.trips_of(commodities)
        origins, sinks = network.commodity_origin[commodities], network.trip_sink[span]
        lanes, labels = network.trip_commodity[span] - commodities.start, search.labels(origins)
        demands = network.trip_demand[span]
        least = shortest[span] = np.where(demands > 0, labels[sinks, lanes], 0)
        rows = slice(*self.table.trips.searchsorted([span.start, span.stop]))
        table = self.table.select(rows)
        trips = table.trips - span.start
        costs, known = np.full(len(trips), np.inf), np.full(len(sinks), np.inf)
        self.compiler(route_pool.price_routes)(table, search.weights, span.start, costs, known)
        self.idle[rows][costs <= least[trips] * _TIED] = 0
        wanting = np.flatnonzero((demands > 0) & (known > least))
        if is_choosy:
            wanting = wanting[_is_worthwhile(demands[wanting] * (known[wanting] - least[wanting]))]
        trees = Trees(
            network.graph,
            search.weights,
            self._marks,
            labels,
            origins,
            lanes[wanting],
            sinks[wanting],
            self.compiler,
        )
        # Rounding can make the shortest route look dearer than itself.
        signatures, is_known = np.zeros(len(sinks), dtype=np.int64), np.zeros(len(sinks), bool)
        signatures[wanting] = trees.signatures
        is_known[trips[self.signatures[rows] == signatures[trips]]] = True
        new = np.flatnonzero(~is_known[wanting] & (trees.lengths > 0))
        return _NewRoutes(
            wanting[new] + span.start, trees.signatures[new], trees.lengths[new], trees.edges(new)
        )

    def _add(self, found: list[_NewRoutes], first_flows: np.ndarray) -> None:
        """Add routes, each with the flow given for its trip, and drop those long idle."""
        pool = self._pool_with_room(
            sum(len(new.trips) for new in found), sum(len(new.edges) for new in found)
        )
        table = self.table
        columns = [
            (table.trips, table.flows, table.starts, table.stops, self.signatures, self.idle)
        ]
        for trips, signatures, lengths, edges in found:
            stops = np.cumsum(lengths)
            starts = pool.add(signatures, stops - lengths, stops, edges)
            idle = np.zeros(len(trips), dtype=np.int8)
            columns.append((trips, first_flows[trips], starts, starts + lengths, signatures, idle))
        trips, flows, starts, stops, self.signatures, self.idle = map(
            np.concatenate, zip(*columns, strict=True)
        )
        self.table = RouteTable(trips, flows, starts, stops, pool.edges)
        self._keep(np.argsort(trips, kind="stable"))

    def _keep(self, rows: np.ndarray) -> None:
        """Keep these routes in this order, unless they have long been idle."""
        rows = rows[self.idle[rows] <= _IDLE_ROUNDS]
        self.table = self.table.select(rows)
        self.signatures, self.idle = self.signatures[rows], self.idle[rows]

    def _pool_with_room(self, routes: int, edges: int) -> RoutePool:
        """Return the pool; if it is full, a fresh one to which the table's routes have moved."""
        if self._pool is None or not self._pool.has_room(routes, edges):
            self._keep(np.arange(len(self.idle)))
            table, lengths = self.table, self.table.stops - self.table.starts
            routes, edges = routes + len(lengths), edges + int(lengths.sum())
            self._pool = RoutePool(_ROOM * routes, _ROOM * edges, self.compiler)
            starts = self._pool.add(self.signatures, table.starts, table.stops, table.pool)
            self.table = table._replace(starts=starts, stops=starts + lengths)
        return self._pool

    def player_flows(self) -> np.ndarray:
        """Return the flows, summed afresh from the routes; so is what each excess route carries."""
        table, excess = self.table, self.excess
        owners = self.network.trip_player

        def add(part: slice) -> tuple[slice, np.ndarray]:
            routes = table.select(part)
            players = slice(owners[routes.trips[0]], owners[routes.trips[-1]] + 1)
            rows = np.zeros((players.stop - players.start, excess.width))
            self.compiler(route_pool.add_flows)(routes, owners, players.start, rows)
            return players, rows

        flows = np.zeros((self.network.player_count, excess.width))
        if count := len(table.trips):
            for players, rows in in_threads(add, parts(count, work=len(table.pool))):
                flows[players] += rows
        if excess:
            amounts = self.served()[excess.trips]
            flows[excess.players, excess.columns] = -amounts
            left = excess.most - amounts
            table.flows[self.is_excess()] = np.where(left > _ROUNDING * excess.most, left, 0)
        return flows

    def snapshot(self) -> RouteTable:
        """Return a copy of the routes on which flow travels."""
        return self.table.select(np.flatnonzero((self.table.flows > 0) & ~self.is_excess()))

    def result(self, table: RouteTable, prices: np.ndarray) -> Flows:
        """Return the flows of a snapshot, with their routes and origins."""
        network = self.network
        shape = (len(network.commodity_player), network.edge_count)
        most = min(shape[0] * shape[1], int((table.stops - table.starts).sum()))
        firsts = np.zeros(shape[0] + 1, dtype=np.int32)
        edges, sums = np.empty(most, dtype=np.int32), np.empty(most)
        self.compiler(route_pool.sum_by_commodity)(
            table, network.trip_commodity, np.zeros(shape[1]), firsts, edges, sums
        )
        by_commodity = sparse.csr_array((sums[: firsts[-1]], edges[: firsts[-1]], firsts), shape)
        amounts = np.bincount(table.trips, table.flows, len(network.trip_demand))[self.excess.trips]
        caps = self.excess.most
        network = network.with_amounts(np.where(caps - amounts > _ROUNDING * caps, amounts, caps))
        flows = Flows.of_commodities(network, by_commodity, prices)
        flows.routes = table
        return flows
