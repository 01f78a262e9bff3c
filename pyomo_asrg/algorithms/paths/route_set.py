"""The routes that each trip has to choose from, and the flow on each.

``paths`` never lists all routes. Each round adds every trip's shortest, and drops those that have
stayed empty. They are held in batches of origins, which threads share out. An elastic trip also has
a route over its excess arc (see `excess_demand`), which carries what does not travel. Empty
vehicles have no routes (see `empty_trips`).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.paths.empty_trips import EmptyTrips
from pyomo_asrg.algorithms.paths.layout import Point
from pyomo_asrg.algorithms.paths.route_batch import ROUNDING, RouteBatch
from pyomo_asrg.algorithms.paths.route_kernels import Routes
from pyomo_asrg.compiled import Compiler
from pyomo_asrg.lazy_scipy import SparseArray, sparse
from pyomo_asrg.machine import Answer, in_threads, using_threads
from pyomo_asrg.network.cells import Cells
from pyomo_asrg.network.flows import Flows, RouteTable
from pyomo_asrg.network.network import Network
from pyomo_asrg.shortest.search import LANES, Search, batches, hierarchy_for

# Trips and nodes of a batch. With fewer, threads mostly wait for the interpreter's lock.
_WORTH_A_THREAD = 2000


class Searched(NamedTuple):
    """What a search finds."""

    shortest: np.ndarray  # by trip, the least marginal cost of a route
    excess: np.ndarray  # by player, the marginal cost that its flow pays over the least
    least: np.ndarray  # by player


class Snapshot(NamedTuple):
    """The routes of each batch, the rows' prices, and the flows of any empty vehicles."""

    routes: list[Routes]
    prices: np.ndarray
    empty: SparseArray | None


class _Used(NamedTuple):
    """Cells, by their places in a flattened players x edges array, and the flows in them."""

    places: np.ndarray
    flows: np.ndarray
    is_marked: np.ndarray


def _runs(network: Network) -> Iterator[slice]:
    """Split the commodities into batches: each is part of one player's, or has whole players."""
    owners, start = network.commodity_player, 0
    ends = [0, *(np.flatnonzero(np.diff(owners)) + 1).tolist(), len(owners)]
    for first, last in pairwise(ends):
        if start < first and (last - start > LANES or owners[first] - owners[start] >= LANES):
            yield slice(start, first)
            start = first
        if last - first > LANES:
            yield from batches(slice(first, last))
            start = last
    if start < len(owners):
        yield slice(start, len(owners))


class RouteSet:
    """The routes of all trips."""

    def __init__(
        self, network: Network, table: RouteTable, empty: SparseArray | None = None
    ) -> None:
        """Start from `table`, which may have no routes, and any flows of `empty` vehicles."""
        self.network = network
        self.empty = EmptyTrips(network, empty) if network.returns_empty.any() else None
        self.compiler = Compiler(len(network.trip_demand) * network.edge_count)
        self.width = network.edge_count + len(network.worths)
        marks = np.random.default_rng(0).integers(-(2**63), 2**63 - 1, self.width)
        self.batches = [RouteBatch(network, run, marks, self.compiler) for run in _runs(network)]
        # The batches of each run of players. Several are one large player's, and share a search.
        self._groups = [list(same) for _, same in groupby(self.batches, lambda b: b.players)]
        self._hierarchy = hierarchy_for(network.graph, len(network.commodity_player))
        if len(table.trips) or network.worths:
            self.for_each(lambda batch: batch.start_from(table))

    def for_each(
        self, work: Callable[[RouteBatch], Answer], tick: Callable[[], None] = lambda: None
    ) -> list[Answer]:
        """Return the answer for each batch, from threads if the batches are large enough."""
        size = len(self.network.trip_demand) / len(self.batches) + self.network.graph.size
        with using_threads(None if size >= _WORTH_A_THREAD else 1):
            return in_threads(work, self.batches, tick)

    def extend(
        self,
        weights_of: Callable[[slice], np.ndarray],
        tick: Callable[[], None] = lambda: None,
        may_choose: bool = False,
    ) -> Searched:
        """Give each trip its shortest route, by the edge weights of each run of players."""
        network, shortest = self.network, np.empty(len(self.network.trip_demand))

        def search_for(group: list[RouteBatch]) -> Search:
            origins = sum(len(batch.trips.origins) for batch in group)
            weights = weights_of(group[0].players)
            return Search(network.graph, weights, self._hierarchy, self.compiler, origins)

        def extend(batch: RouteBatch) -> np.ndarray:
            search = shared.get(batch.players.start) or search_for([batch])
            return batch.extend(search, shortest[batch.span], may_choose)

        large = [group for group in self._groups if len(group) > 1]
        searches = zip(large, in_threads(search_for, large, tick), strict=True)
        shared = {group[0].players.start: search for group, search in searches}
        totals = np.zeros((2, network.player_count))
        if self.empty:
            totals += self.empty.extend(weights_of, tick)
        for batch, part in zip(self.batches, self.for_each(extend, tick), strict=True):
            totals[:, batch.players] += part
        return Searched(shortest, *totals)

    def point(self) -> Point:
        """Return the flows, summed afresh from the routes, in the cells that have any."""
        self.for_each(RouteBatch.sum_flows)
        return self.searched_point()

    def searched_point(self, mark: Callable[[RouteBatch, np.ndarray], None] | None = None) -> Point:
        """Return the `point`, if no flow has moved since the last `extend` began.

        `mark` may choose the cells that can change, in each batch's players x edges array of flags.
        """
        network, width = self.network, self.network.edge_count

        def used_by(batch: RouteBatch) -> _Used:
            is_marked = np.zeros(batch.shape, dtype=bool)
            if mark:
                mark(batch, is_marked)
            is_listed = is_marked.flatten()
            is_listed[batch.sums.places] = True
            flows = np.zeros(len(places := np.flatnonzero(is_listed)))
            flows[places.searchsorted(batch.sums.places)] = batch.sums.flows
            return _Used(places, flows, is_marked.ravel()[places])

        found, joined = iter(self.for_each(used_by)), []
        for group in self._groups:
            used = next(found) if len(group) == 1 else _summed([next(found) for _ in group])
            joined.append(used._replace(places=used.places + group[0].players.start * width))
        places, flows, is_marked = map(np.concatenate, zip(*joined, strict=True))
        if others := list(self._other_cells()):
            places, flows, is_marked = _summed([_Used(places, flows, is_marked), *others])
        cells, amounts = Cells(*np.divmod(places, width)), np.zeros(0)
        if network.worths:
            amounts = np.concatenate(self.for_each(RouteBatch.settle_excess))
        # A player who counts others' costs needs all their flows.
        return Point.of(
            network, cells, flows, amounts, is_marked | (not (mark and network.regard.is_selfish))
        )

    def _other_cells(self) -> Iterator[_Used]:
        """Yield those of empty vehicles; and of leaders, who are background, if they count."""
        if self.empty:
            places, flows = self.empty.cells()
            yield _Used(places, flows, np.ones(len(places), dtype=bool))
        if (leading := self.network.counted_background) is not None:
            places = np.flatnonzero(leading)
            yield _Used(places, np.zeros(len(places)), np.ones(len(places), dtype=bool))

    def route_flows(self) -> np.ndarray:
        """Return the flows of all routes, and then of any cycles' sides, as one array to change."""
        sides = [self.empty.sides] if self.empty else []
        flows = np.concatenate([batch.routes.flows for batch in self.batches] + sides)
        stop = 0
        for batch in self.batches:
            start, stop = stop, stop + len(batch.routes.flows)
            batch.routes = batch.routes._replace(flows=flows[start:stop])
        if self.empty:
            self.empty.sides = flows[stop:]
        return flows

    def snapshot(self, prices: np.ndarray) -> Snapshot:
        """Return a copy of the flows, with these prices."""
        routes = [batch.routes._replace(flows=batch.routes.flows.copy()) for batch in self.batches]
        return Snapshot(routes, prices, self.empty.by_player() if self.empty else None)

    def result(self, snapshot: Snapshot) -> Flows:
        """Return the flows of a snapshot, with their routes and origins."""
        network, routes = self.network, dict(zip(self.batches, snapshot.routes, strict=True))
        found = self.for_each(lambda b: (b.travelled(routes[b]), *b.by_origin(routes[b])))
        tables, *rows = zip(*found, strict=True)
        counts, edges, sums = map(np.concatenate, rows)
        firsts = np.append(0, np.cumsum(counts)).astype(edges.dtype if len(edges) < 2**31 else int)
        by_commodity = sparse.csr_array((sums, edges, firsts), (len(counts), network.edge_count))
        if network.worths:
            trips, sent = (
                np.concatenate(part) for part in zip(*(t[:2] for t in tables), strict=True)
            )
            amounts = np.bincount(trips, sent, len(network.trip_demand))[network.worths.trips]
            caps = network.worths.most
            network = network.with_amounts(
                np.where(caps - amounts > ROUNDING * caps, amounts, caps)
            )
        flows = Flows.of_commodities(network, by_commodity, snapshot.prices, snapshot.empty)
        flows.routes = tables
        return flows


def _summed(parts: list[_Used]) -> _Used:
    """Add up some lists of cells, such as the batches of one player."""
    edges, flows, is_marked = map(np.concatenate, zip(*parts, strict=True))
    used = np.flatnonzero(np.bincount(edges))
    return _Used(
        used, np.bincount(edges, flows)[used].astype(float), np.bincount(edges, is_marked)[used] > 0
    )
