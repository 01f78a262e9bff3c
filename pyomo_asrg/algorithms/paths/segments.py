"""The ways to shift flow between two routes of one trip.

Two routes differ in *paired alternative segments* (a PAS; Bar-Gera, 2010), and many trips of a
player share one. Each is listed once, with its pairs of routes, which makes a sweep an order of
magnitude shorter. They come in the order of their origins, so that neighbours share the cache.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.paths.empty_trips import Cycles
from pyomo_asrg.algorithms.paths.layout import Layout, Point
from pyomo_asrg.algorithms.paths.route_batch import RouteBatch, column_type
from pyomo_asrg.algorithms.paths.route_kernels import Routes, Trips
from pyomo_asrg.algorithms.paths.route_set import RouteSet
from pyomo_asrg.lazy_scipy import SparseArray, sparse
from pyomo_asrg.network.flows import ranges

_PLAYER_MARK = 0x2545F4914F6CDD1D
_EMPTY = -1


class Segments(NamedTuple):
    """Paired alternative segments (PASs): the stretches in which two routes of a trip differ.

    PAS k is shared by the routes ``pairs[first_pairs[k]:first_pairs[k + 1]]``. Its two sides are
    the `columns` between the three `bounds[k]`. Player p has the PASs ``firsts[p]:firsts[p + 1]``.
    """

    firsts: np.ndarray
    bounds: np.ndarray
    columns: np.ndarray
    first_pairs: np.ndarray
    pairs: np.ndarray


class _Pairs(NamedTuple):
    """Pairs of a batch's routes. Those with equal `keys` have the same PAS, the same way round."""

    routes: np.ndarray
    keys: np.ndarray
    players: np.ndarray  # counted from the batch's first


class _Samples(NamedTuple):
    """One pair for each PAS that a batch is the first to have."""

    span: slice  # of all PASs
    routes: np.ndarray
    players: np.ndarray


def list_segments(routes: RouteSet) -> tuple[Segments, Point]:
    """Return the segments, and the flows with the segments' cells as those that can change.

    No flow may have moved since the routes were last extended.
    """
    found = routes.for_each(partial(_pairs_of, routes))
    samples, first_pairs, pairs = _grouped(routes, found)
    # Threads write the sides at once, so each batch gets room for the whole of its routes.
    starts, size = {}, 0
    for batch, sample in samples.items():
        starts[batch] = size
        size += int((batch.routes.stops - batch.routes.starts)[sample.routes].sum())
    bounds = np.empty((len(first_pairs) - 1, 3), np.uint64)
    columns: np.ndarray = np.empty(size, column_type(routes.width))

    def list_sides(batch: RouteBatch, is_marked: np.ndarray) -> None:
        (span, chosen, players), seen = samples[batch], np.zeros(routes.width, dtype=np.int32)
        routes.compiler(_differences)(
            batch.routes, chosen, players, seen, starts[batch], bounds[span], columns, is_marked
        )

    cycles = routes.empty.list_cycles() if routes.empty else None
    point = routes.searched_point(list_sides)
    owners = np.concatenate([part.players + batch.players.start for batch, part in samples.items()])
    firsts = owners.searchsorted(np.arange(routes.network.player_count + 1)).astype(np.uint32)
    segments = Segments(firsts, bounds, columns, first_pairs, pairs)
    if cycles is not None:
        segments = _with_cycles(segments, cycles, sum(len(b.routes.flows) for b in routes.batches))
    return segments, point


def signed_cells(segments: Segments, layout: Layout, chosen: np.ndarray) -> SparseArray:
    """Return a row for each of some PASs, with +1 and -1 in the cells of its two sides."""
    bounds = segments.bounds[chosen].astype(int)
    rows, indices = ranges(bounds[:, 0], bounds[:, 2])
    players = segments.firsts.searchsorted(chosen, "right") - 1
    cells = layout.find(players[rows], segments.columns[indices])
    signs = np.where(indices < bounds[rows, 1], 1.0, -1.0)
    ends = np.append(0, np.cumsum(bounds[:, 2] - bounds[:, 0]))
    return sparse.csr_array((signs, cells, ends), shape=(len(chosen), len(layout.columns)))


def _with_cycles(segments: Segments, cycles: Cycles, first_route: int) -> Segments:
    """Add the empty vehicles' cycles, whose sides are the routes from `first_route` on."""
    firsts, bounds, columns, first_pairs, pairs = segments
    places, count = firsts[cycles.players + 1].astype(int), len(cycles.players)
    sides = first_route + np.arange(2 * count).reshape(count, 2)
    counts = np.insert(np.diff(first_pairs), places, 1)
    return Segments(
        (firsts + cycles.players.searchsorted(np.arange(len(firsts)))).astype(firsts.dtype),
        np.insert(bounds, places, cycles.bounds + len(columns), axis=0),
        np.append(columns, cycles.edges.astype(columns.dtype)),
        np.append(0, np.cumsum(counts)).astype(first_pairs.dtype),
        np.insert(pairs, first_pairs[places].astype(int), sides, axis=0),
    )


def _pairs_of(routes: RouteSet, batch: RouteBatch) -> _Pairs:
    most = 2 * len(batch.routes.flows)
    found = _Pairs(np.empty((most, 2), np.uint32), *np.empty((2, most), np.int64))
    marks = np.full(routes.network.edge_count, _EMPTY, np.int32)
    count = routes.compiler(_pair_routes)(batch.trips, batch.routes, marks, found)
    return _Pairs(*(part[:count] for part in found))


def _grouped(
    routes: RouteSet, found: list[_Pairs]
) -> tuple[dict[RouteBatch, _Samples], np.ndarray, np.ndarray]:
    """Return each batch's samples, and the `first_pairs` and `pairs` of `Segments`."""
    total, samples, groups, pairs = sum(len(part.keys) for part in found), {}, [], []
    slots, keys = (
        np.full(2 ** (2 * total).bit_length(), _EMPTY, np.int32),
        np.empty(total, np.int64),
    )
    count = first_route = 0
    for batch, part in zip(routes.batches, found, strict=True):
        numbers, firsts = np.empty((2, len(part.keys)), np.uint32)
        before, count = (
            count,
            routes.compiler(_number)(
                part, batch.players.start, slots, keys, count, numbers, firsts
            ),
        )
        firsts = firsts[: count - before]
        samples[batch] = _Samples(slice(before, count), part.routes[firsts], part.players[firsts])
        groups.append(numbers)
        pairs.append(part.routes + np.uint32(first_route))
        first_route += len(batch.routes.flows)
    first_pairs, ordered = np.zeros(count + 2, np.uint32), np.empty((total, 2), np.uint32)
    routes.compiler(_sort)(np.concatenate(pairs), np.concatenate(groups), first_pairs, ordered)
    return samples, first_pairs[:-1], ordered


def _pair_routes(trips: Trips, routes: Routes, marks: np.ndarray, found: _Pairs) -> int:
    """Pair each route with its trip's busiest, and with the likest of those between; count pairs.

    All pairs would be too many, and those with the busiest alone are long and overlap, so that
    sweeps zigzag. An excess route or an idle one has only that pair. `marks` is room by edge.
    """
    firsts, flows, starts, stops, signatures, idle, pool = routes
    count, edge_count = 0, len(marks)
    for trip in range(len(trips.players)):
        first, last = np.int64(firsts[trip]), np.int64(firsts[trip + 1])
        if last - first < 2:
            continue
        busiest = excess = _EMPTY
        for route in range(first, last):
            if pool[starts[route]] >= edge_count:
                excess = route
            elif busiest == _EMPTY or flows[route] > flows[busiest]:
                busiest = route
        for route in range(first, last if busiest != _EMPTY else first):
            if route == busiest:
                continue
            likest, least = _EMPTY, edge_count
            for other in range(first, last if route != excess and idle[route] == 0 else first):
                is_busier = (flows[other], route) > (flows[route], other)
                if not is_busier or other in (busiest, excess) or idle[other] != 0:
                    continue
                distance = 0  # the edges in which the two differ, less the length of `route`
                if last - first > 3:
                    for index in range(starts[route], stops[route] if likest == _EMPTY else 0):
                        marks[pool[index]] = route
                    for index in range(starts[other], stops[other]):
                        distance += -1 if marks[pool[index]] == route else 1
                if distance <= least:
                    likest, least = other, distance
            for other in (busiest, likest):
                if other != _EMPTY:
                    difference = signatures[route] - signatures[other]
                    side = 1 if difference < 0 else 0
                    found.routes[count, side], found.routes[count, 1 - side] = route, other
                    found.keys[count], found.players[count] = abs(difference), trips.players[trip]
                    count += 1
    return count


def _number(
    found: _Pairs,
    first_player: int,
    slots: np.ndarray,
    keys: np.ndarray,
    count: int,
    groups: np.ndarray,
    firsts: np.ndarray,
) -> int:
    """Fill in each pair's PAS, and the first pair of each that is new; return their count now.

    `slots` is a hash table of the `count` PASs so far, by their `keys`.
    """
    mask, before = len(slots) - 1, count
    for pair in range(len(groups)):
        key = found.keys[pair] + (found.players[pair] + first_player) * _PLAYER_MARK
        slot = key & mask
        while slots[slot] != _EMPTY and keys[slots[slot]] != key:
            slot = (slot + 1) & mask
        if slots[slot] == _EMPTY:
            slots[slot], keys[count], firsts[count - before] = count, key, pair
            count += 1
        groups[pair] = slots[slot]
    return count


def _sort(
    found: np.ndarray, groups: np.ndarray, first_pairs: np.ndarray, pairs: np.ndarray
) -> None:
    """Copy the pairs `found` to `pairs`, in the order of their `groups`, by a counting sort."""
    for group in groups:
        first_pairs[group + 2] += 1
    for group in range(len(first_pairs) - 2):
        first_pairs[group + 2] += first_pairs[group + 1]
    for pair in range(len(pairs)):
        row = first_pairs[groups[pair] + 1]
        pairs[row, 0], pairs[row, 1] = found[pair, 0], found[pair, 1]
        first_pairs[groups[pair] + 1] += 1


def _differences(
    routes: Routes,
    pairs: np.ndarray,
    players: np.ndarray,
    seen: np.ndarray,
    used: int,
    bounds: np.ndarray,
    columns: np.ndarray,
    is_marked: np.ndarray,
) -> None:
    """List the columns that only the first route of each pair has, then only the second.

    They go to `columns` from `used` on, and are flagged in their player's row of `is_marked`.
    `seen` is room for a mark on every column, all zeros.
    """
    starts, stops, pool = routes.starts, routes.stops, routes.pool
    for k in range(len(pairs)):
        first = pool[starts[pairs[k, 0]] : stops[pairs[k, 0]]]
        second = pool[starts[pairs[k, 1]] : stops[pairs[k, 1]]]
        # Most of two routes is a common start and a common end.
        shorter, head, tail = min(len(first), len(second)), 0, 0
        while head < shorter and first[head] == second[head]:
            head += 1
        while head + tail < shorter and first[-1 - tail] == second[-1 - tail]:
            tail += 1
        first, second = first[head : len(first) - tail], second[head : len(second) - tail]
        flags, bounds[k, 0] = is_marked[players[k]], used
        for side in range(1, 3):
            mark = 2 * k + side
            for column in second:
                seen[column] = mark
            for column in first:
                columns[used] = column
                is_own = seen[column] != mark
                used += 1 if is_own else 0
                if column < len(flags):
                    flags[column] |= is_own
            bounds[k, side], first, second = used, second, first
