"""The routes of a batch of origins, which one thread can work on by itself.

A batch holds some of a large player's origins, or all those of several small players. So neither a
region's million trips nor a market's thousands of carriers cost many calls from Python.

Each round gives a trip its shortest route. A fleet that spreads one trip over dozens of routes
would take dozens of rounds to find them so, and gets more at once: see `route_kernels.splice`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.paths import route_kernels as kernels
from pyomo_asrg.algorithms.paths.route_kernels import NewRoutes, Routes, Trips
from pyomo_asrg.compiled import Compiler
from pyomo_asrg.network.flows import RouteTable
from pyomo_asrg.network.network import Network
from pyomo_asrg.shortest.search import Search, is_large
from pyomo_asrg.shortest.trees import Trees

ROUNDING = 1e-15  # of the most that can travel: less than this is not left behind
_IDLE_ROUNDS = 1  # an empty route is kept this long, in case it is needed again
_SLIGHT = 0.005  # of what all new routes would gain
_FEW_TRIPS = 200  # for each player: up to this, routes are spliced
_SPREAD = 3  # the routes that a trip must have for that
_ROOM = 2  # the size of a fresh pool, over that of its routes


class Sums(NamedTuple):
    """The cells that have flow, by their `places` in a flattened players x edges array."""

    places: np.ndarray
    flows: np.ndarray

    @classmethod
    def of(cls, array: np.ndarray) -> Sums:
        """Return the entries of a players x edges array that are not zero."""
        places = np.flatnonzero(array != 0)
        return cls(places, array.ravel()[places])


def _worthwhile(gains: np.ndarray) -> np.ndarray:
    """Tell which gains are left once the smallest, that add up to next to nothing, are gone."""
    rising = np.sort(gains[gains < np.inf])
    sums = np.cumsum(rising)
    return gains >= (rising[sums.searchsorted(_SLIGHT * sums[-1])] if len(rising) else 0)


class RouteBatch:
    """The routes of a run of commodities. A *commodity* is one player's trips from one origin.

    Attributes
    ----------
    players, span : slice
        Its players and its trips, among the network's.
    routes : Routes
        Only their flows and idleness change in place, and the pool only grows.
    sums : Sums
        Their flows on the edges, at the start of the last `extend` or `sum_flows`.
    """

    def __init__(
        self, network: Network, commodities: slice, marks: np.ndarray, compiler: Compiler
    ) -> None:
        self._network, self._marks, self._compiler = network, marks, compiler
        owners, span = network.commodity_player[commodities], network.trips_of(commodities)
        self.players, self.span = slice(int(owners[0]), int(owners[-1]) + 1), span
        self._rows = owners - owners[0]
        self.trips = Trips(
            origins=network.commodity_origin[commodities],
            lanes=network.trip_commodity[span] - commodities.start,
            players=network.trip_player[span] - owners[0],
            sinks=network.trip_sink[span],
            demands=network.trip_demand[span].copy(),
        )
        self._has_few_trips = len(self.trips.sinks) <= _FEW_TRIPS * (self._rows[-1] + 1)
        self.routes = _room_for(len(self.trips.sinks), 0, np.empty(0, column_type(len(marks))))
        self.shape = self.players.stop - self.players.start, network.edge_count
        self.sums = Sums.of(np.empty(0))
        self._used = self._live = 0  # edges in the pool, and those that routes still have

    def start_from(self, table: RouteTable) -> None:
        """Take this batch's part of some routes, in place of having none, and add excess arcs."""
        table = table.select(slice(*table.trips.searchsorted([self.span.start, self.span.stop])))
        trips = np.arange(self.span.start, self.span.stop + 1)
        starts, stops = table.starts.astype(np.uint32), table.stops.astype(np.uint32)
        self.routes = self.routes._replace(
            firsts=table.trips.searchsorted(trips).astype(np.uint32),
            flows=table.flows.copy(),
            idle=np.zeros(len(stops), dtype=np.int8),
        )
        self._live = int((stops - starts).sum())
        self._repack(starts, stops, table.pool, self._live)
        elastic = self._network.worths.trips
        if len(arcs := np.arange(*elastic.searchsorted([self.span.start, self.span.stop]))):
            self._make_room(len(arcs))
            places, columns = self._used + np.arange(len(arcs)), self._network.edge_count + arcs
            self.routes.pool[places] = columns
            trips = elastic[arcs] - self.span.start
            self._add(NewRoutes(trips, places, places + 1, self._marks[columns]))

    def extend(self, search: Search, shortest: np.ndarray, may_choose: bool) -> np.ndarray:
        """Fill in the trips' `shortest` costs, and add the routes that have them.

        Return, by player, the cost paid over the least, and the least. If it `may_choose`, a large
        player leaves the many routes that would gain next to nothing for a later round.
        """
        network, trips, run = self._network, self.trips, self._compiler
        labels = search.labels(trips.origins, self._rows)
        gains, totals = np.empty(len(trips.sinks)), np.zeros((2, len(search.weights)))
        sums = np.zeros(self.shape)
        run(kernels.price)(
            trips, self.routes, search.weights, labels, shortest, gains, totals, sums
        )
        self.sums, wanting = Sums.of(sums), np.flatnonzero(gains != 0)
        if self._has_few_trips:
            firsts = self.routes.firsts
            if len(spread := wanting[firsts[wanting + 1] - firsts[wanting] >= _SPREAD]):
                self._add(self._spliced(spread, search.weights, labels))
        elif may_choose and is_large(network.graph, len(trips.origins)):
            wanting = wanting[_worthwhile(gains[wanting])]
        trees = Trees(
            network.graph,
            search.weights,
            self._rows,
            self._marks,
            labels,
            trips.origins,
            trips.lanes[wanting],
            trips.sinks[wanting],
            run,
        )
        self._make_room(int(trees.lengths.sum()))
        trees.read(self.routes.pool[self._used :])
        stops = self._used + np.cumsum(trees.lengths)
        self._add(NewRoutes(wanting, stops - trees.lengths, stops, trees.signatures))
        return totals

    def _spliced(self, chosen: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> NewRoutes:
        graph, firsts = self._network.graph, self.routes.firsts
        most = int((firsts[chosen + 1] - firsts[chosen]).sum())
        self._make_room(_ROOM * most * self._live // len(self.routes.flows))
        new = NewRoutes(*np.empty((4, most), dtype=np.int64))
        count = self._compiler(kernels.splice)(
            graph.entering,
            graph.heads,
            self._marks,
            weights,
            labels,
            self.trips,
            self.routes,
            chosen,
            used=self._used,
            places=np.full(graph.size, -1),
            stack=np.empty(graph.size, self.routes.pool.dtype),
            new=new,
        )
        return NewRoutes(*(column[:count] for column in new))

    def _make_room(self, edges: int) -> None:
        """If so many more do not fit, move the routes to a fresh pool. Untouched room is free."""
        routes = self.routes
        if self._used + edges > len(routes.pool):
            self._repack(routes.starts, routes.stops, routes.pool, self._live + edges)

    def _repack(self, starts: np.ndarray, stops: np.ndarray, source: np.ndarray, need: int) -> None:
        ends = np.cumsum(stops - starts, dtype=np.uint32)
        self._used = self._live
        self.routes = self.routes._replace(
            starts=ends - (stops - starts),
            stops=ends,
            signatures=np.empty(len(ends), dtype=np.int64),
            pool=np.empty(_ROOM * need, self.routes.pool.dtype),
        )
        self._compiler(kernels.repack)(starts, source, self._marks, self.routes)

    def _add(self, new: NewRoutes) -> None:
        """Add routes whose edges are at the end of the pool, and drop those long idle."""
        old, demands = self.routes, self.trips.demands
        out = _room_for(len(demands), len(old.flows) + len(new.trips), old.pool)
        self._live = self._compiler(kernels.merge)(old, new, demands, _IDLE_ROUNDS, out)
        self.routes = Routes._make(
            [out.firsts, *(part[: out.firsts[-1]] for part in out[1:-1]), out.pool]
        )
        self._used = int(new.stops[-1]) if len(new.stops) else self._used

    def sum_flows(self) -> None:
        """Bring `sums` up to date."""
        if len(self.routes.flows):
            sums = np.zeros(self.shape)
            self._compiler(kernels.add_flows)(self.trips, self.routes, sums)
            self.sums = Sums.of(sums)

    def settle_excess(self) -> np.ndarray:
        """Return how much of each elastic trip travels, and give its excess route what is left."""
        routes, demands = self.routes, self.trips.demands
        trips = np.repeat(np.arange(len(demands)), np.diff(routes.firsts))
        is_excess = self._is_excess(routes)
        elastic = trips[is_excess]
        served = np.bincount(trips, routes.flows * ~is_excess, len(demands))[elastic]
        left = demands[elastic] - served
        routes.flows[is_excess] = np.where(left > ROUNDING * demands[elastic], left, 0)
        return served

    def by_origin(self, routes: Routes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return how many edges each origin's `routes` use, those edges, and the flows there."""
        width, ends = self._network.edge_count, np.zeros(len(self.trips.origins) + 1, dtype=int)
        most = 1 + min((len(ends) - 1) * width, len(routes.pool))
        edges, sums = np.empty(most, dtype=np.int32), np.empty(most)
        self._compiler(kernels.sum_by_origin)(
            self.trips, routes, np.zeros(width), ends[1:], edges, sums
        )
        return np.diff(ends), edges[: ends[-1]], sums[: ends[-1]]

    def travelled(self, routes: Routes) -> RouteTable:
        """Return those of its `routes` on which flow travels."""
        trips = np.repeat(np.arange(self.span.start, self.span.stop), np.diff(routes.firsts))
        table = RouteTable(trips, routes.flows, routes.starts, routes.stops, routes.pool)
        return table.select((routes.flows > 0) & ~self._is_excess(routes))

    def on_last_routes(self, amounts: np.ndarray) -> np.ndarray:
        """Return flows for its routes: each trip's amount on its newest, and none elsewhere."""
        flows, sent = np.zeros(len(self.routes.flows)), amounts[self.span]
        flows[self.routes.firsts[1:][sent > 0] - 1] = sent[sent > 0]
        return flows

    def _is_excess(self, routes: Routes) -> np.ndarray:
        return routes.pool[routes.starts] >= self._network.edge_count


def column_type(count: int) -> type:
    """Return the narrower type that can number so many columns; the loops wait on memory."""
    return np.uint16 if count < 2**16 else np.uint32


def _room_for(trips: int, routes: int, pool: np.ndarray) -> Routes:
    starts, stops = np.empty((2, routes), dtype=np.uint32)
    signatures, idle = np.empty(routes, dtype=np.int64), np.empty(routes, dtype=np.int8)
    firsts = np.zeros(trips + 1, dtype=np.uint32)
    return Routes(firsts, np.empty(routes), starts, stops, signatures, idle, pool)
