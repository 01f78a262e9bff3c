"""The part of the `Columns` among which flow can move.

A region has hundreds of thousands of routes, but only a few thousand different choices among them,
and all the work of finding flows is done on those.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from pyomo_asrg.algorithms.interior_point import empty_trips
from pyomo_asrg.algorithms.interior_point.columns import Columns, RouteFlows, Routes, spans
from pyomo_asrg.algorithms.interior_point.route_model import Alternatives
from pyomo_asrg.lazy_scipy import SparseArray, sparse


class Choices(RouteFlows):
    """The routes among which flow can move, each less the edges that all of its trip's share.

    Trips of one player that are then left with the same routes can take them in the same shares.
    So the first of them stands for all, and carries their flows. Any `Columns.cycles` come last.
    """

    def __init__(self, columns: Columns) -> None:
        self._columns, self.network, self.demands = columns, columns.network, columns.demands
        has_choice = np.bincount(columns.trips)[columns.trips] > 1
        self._rows = np.flatnonzero(has_choice)
        whole = columns.routes.select(self._rows)
        shared = _shared_edges(whole)
        self._settled = (columns.flows * ~has_choice) @ columns.incidence + whole.flows @ shared
        parts = whole._replace(incidence=whole.incidence - shared)
        kept, self._stand_ins = np.unique(_first_alike(parts), return_inverse=True)
        self.trips, _, self.incidence = parts.select(kept)
        self.flows = np.bincount(self._stand_ins, parts.flows).astype(float)
        self._empty = columns.empty
        if columns.empty:
            self._cycles = cycles = columns.cycles()
            self._settled += columns.settled() - cycles.flows @ cycles.incidence
            routes = Routes(self.trips, self.flows, self.incidence)
            self.trips, self.flows, self.incidence = Routes.joined(routes, cycles)

    def settled(self) -> np.ndarray:
        """Return the flow that has no choice, by player and edge."""
        return self._settled

    def in_use(self) -> int:
        """Return how many of the routes have flow and share it with another."""
        counts = np.bincount(self.trips[self.flows > 0])
        return int(counts[counts > 1].sum())

    def alternatives(self) -> list[Alternatives]:
        """Return the routes and flows, trip by trip."""
        edges = (self.incidence.indices % self.network.edge_count).tolist()
        routes = [tuple(edges[start:stop]) for start, stop in pairwise(self.incidence.indptr)]
        players, stays = self.incidence.indices // self.network.edge_count, self.stays
        return [
            Alternatives(
                player=int(players[self.incidence.indptr[first]]),
                routes=tuple(routes[first:stop]),
                elastic_trip=int(self.trips[first]) if stays[first] else None,
                flows=self.flows[first:stop],
            )
            for first, stop in spans(self.trips)
        ]

    def share_out(self, flows: np.ndarray) -> None:
        """Split each trip's demand in the `Columns` in proportion to these flows of the choices."""
        shares, columns = flows / np.bincount(self.trips, flows)[self.trips], self._columns
        demands = self.demands[columns.trips[self._rows]]
        columns.flows[self._rows] = shares[self._stand_ins] * demands
        if self._empty:
            before = self._cycles.flows
            after = shares[len(shares) - len(before) :] * np.repeat(before[::2] + before[1::2], 2)
            change = ((after - before) @ self._cycles.incidence).reshape(
                -1, self.network.edge_count
            )
            columns.empty = {
                player: empty_trips.without_traces(own + change[player])
                for player, own in self._empty.items()
            }


def _shared_edges(routes: Routes) -> SparseArray:
    """Return the part of the incidence that holds the edges common to all of a trip's routes."""
    _, owners, counts = np.unique(routes.trips, return_inverse=True, return_counts=True)
    indices, shape = (owners, np.arange(len(owners))), (len(counts), len(owners))
    crossings = sparse.csr_array((np.ones(len(owners)), indices), shape) @ routes.incidence
    crossings.data //= np.repeat(counts, np.diff(crossings.indptr))
    crossings.eliminate_zeros()
    return crossings[owners]


def _first_alike(routes: Routes) -> np.ndarray:
    """Return the index of each route's like, in the first trip that has the same routes."""
    signatures = routes.signatures()
    order = np.lexsort((signatures, routes.trips))
    in_order, firsts, likes = signatures[order].tolist(), dict[object, int](), list[int]()
    for start, stop in spans(routes.trips):
        # The worth of an elastic trip is its own, so one that has a stay is like no other.
        key = tuple(in_order[start:stop]) if in_order[start] else start
        first = firsts.setdefault(key, start)
        likes.extend(range(first, first + stop - start))
    return order[likes][np.argsort(order)]
