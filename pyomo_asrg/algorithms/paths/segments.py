"""The ways to shift flow between two routes of one trip.

Two routes differ in *paired alternative segments* (a PAS; Bar-Gera, 2010), and many trips of a
player share one. Each is listed once, with its pairs of routes, which makes a sweep an order of
magnitude shorter. They come in the order of their origins, so that neighbours share the cache.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.paths.route_pool import differences
from pyomo_asrg.algorithms.paths.route_set import RouteSet
from pyomo_asrg.machine import in_threads, parts
from pyomo_asrg.network.flows import RouteTable

_PAIRS_PER_ROUTE = 3  # all pairs would be too many; pairs with the busiest route alone zigzag
_PLAYER_MARK = 0x2545F4914F6CDD1D
_REPEATS = 10  # PASs on the average edge, from which nearly every edge has one
_EMPTY = -1


class Segments(NamedTuple):
    """Paired alternative segments (PASs): the stretches in which two routes of a trip differ.

    PAS k is of ``players[k]``, and is shared by ``pairs[first_pairs[k]:first_pairs[k + 1]]``.
    Its two sides are the `edges` between ``ends[2k]``, ``ends[2k + 1]`` and ``ends[2k + 2]``.
    PASs ``turns[t]:turns[t + 1]`` are one player's, and all their edges are among
    ``touched[first_touched[t]:first_touched[t + 1]]``.
    """

    players: np.ndarray
    ends: np.ndarray
    edges: np.ndarray
    first_pairs: np.ndarray
    pairs: np.ndarray
    turns: np.ndarray
    first_touched: np.ndarray
    touched: np.ndarray


def list_segments(routes: RouteSet) -> Segments | None:
    """Return the segments, or None if no trip has a choice."""
    table, players = routes.table, routes.network.trip_player
    most = _PAIRS_PER_ROUTE * np.count_nonzero(table.trips[1:] == table.trips[:-1])
    if not most:
        return None
    found, keys = np.empty((most, 2), dtype=np.uint32), np.empty(most, dtype=np.int64)
    count = routes.compiler(_pair_routes)(
        table, routes.signatures, routes.idle, routes.is_excess(), players, found, keys
    )
    first_pairs, pairs = np.zeros(count + 2, dtype=np.uint32), np.empty((count, 2), dtype=np.uint32)
    count = routes.compiler(_group)(
        found,
        keys,
        slots=np.full(2 ** (2 * count).bit_length(), _EMPTY, dtype=np.int32),
        groups=np.empty(count, dtype=np.uint32),
        first_pairs=first_pairs,
        pairs=pairs,
    )
    samples = pairs[first_pairs[:count]]
    ends, edges = _sides(routes, samples)
    owners = players[table.trips[samples[:, 0]]].astype(np.uint32)
    turns = np.concatenate([[0], np.flatnonzero(np.diff(owners)) + 1, [count]])
    first_touched = np.zeros(len(turns), dtype=np.uint32)
    touched = np.empty(min(len(edges), len(turns) * routes.excess.width), dtype=np.uint32)
    routes.compiler(_list_touched)(
        ends[2 * turns], edges, np.full(routes.excess.width, _EMPTY), first_touched, touched
    )
    return Segments(
        owners, ends, edges, first_pairs[: count + 1], pairs, turns, first_touched, touched
    )


def _sides(routes: RouteSet, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the `ends` and the `edges` of the PASs of these pairs of routes."""
    table = routes.table
    most = (table.stops[pairs] - table.starts[pairs]).ravel()

    def find(part: slice) -> tuple[np.ndarray, np.ndarray]:
        ends = np.zeros(2 * (part.stop - part.start) + 1, dtype=np.uint32)
        edges = np.empty(most[2 * part.start : 2 * part.stop].sum(), dtype=np.uint32)
        seen = np.zeros(routes.excess.width, dtype=np.int32)
        routes.compiler(differences)(table, pairs[part], seen, ends, edges)
        return ends, edges[: ends[-1]]

    found = in_threads(find, parts(len(pairs), work=most.sum()))
    if len(found) == 1:
        return found[0]
    lengths = np.concatenate([[0], *(np.diff(ends) for ends, _ in found)])
    return np.cumsum(lengths, dtype=np.uint32), np.concatenate([edges for _, edges in found])


def _list_touched(
    ends: np.ndarray, edges: np.ndarray, seen: np.ndarray, firsts: np.ndarray, touched: np.ndarray
) -> None:
    """List the distinct `edges` between each two `ends`; or all there are, if that is quicker."""
    used = 0
    for turn in range(len(ends) - 1):
        if ends[turn + 1] - ends[turn] >= _REPEATS * len(seen):
            for edge in range(len(seen)):
                touched[used], used = edge, used + 1
        else:
            for edge in edges[ends[turn] : ends[turn + 1]]:
                if seen[edge] != turn:
                    seen[edge], touched[used], used = turn, edge, used + 1
        firsts[turn + 1] = used


def _pair_routes(
    table: RouteTable,
    signatures: np.ndarray,
    idle: np.ndarray,
    is_excess: np.ndarray,
    trip_player: np.ndarray,
    pairs: np.ndarray,
    keys: np.ndarray,
) -> int:
    """Pair each route with its trip's busiest, and each live one with the two live ones before it.

    Return the number of `pairs`. Those with equal `keys` have the same PAS, the same way round.
    An excess route is paired with the busiest alone, so that trips still share their segments.
    """
    trips, flows = table.trips, table.flows
    count = first = 0
    while first < len(trips):
        last = busiest = first
        while last < len(trips) and trips[last] == trips[first]:
            if is_excess[busiest] or (flows[last] >= flows[busiest] and not is_excess[last]):
                busiest = last
            last += 1
        previous = earlier = _EMPTY
        for route in range(first, last):
            if route == busiest:
                continue
            is_live = idle[route] == 0 and not is_excess[route]
            for other in (busiest, previous, earlier):
                if other == busiest or (is_live and other != _EMPTY):
                    difference = signatures[route] - signatures[other]
                    side = 1 if difference < 0 else 0
                    pairs[count, side], pairs[count, 1 - side] = route, other
                    keys[count] = abs(difference) + trip_player[trips[first]] * _PLAYER_MARK
                    count += 1
            if is_live:
                previous, earlier = route, previous
        first = last
    return count


def _group(
    found: np.ndarray,
    keys: np.ndarray,
    slots: np.ndarray,
    groups: np.ndarray,
    first_pairs: np.ndarray,
    pairs: np.ndarray,
) -> int:
    """Copy the pairs `found` to `pairs`, with equal keys together; return the number of groups.

    `slots` is a hash table, of the first pair with each key. The rest is a counting sort.
    """
    mask, count = len(slots) - 1, 0
    for pair in range(len(pairs)):
        slot = keys[pair] & mask
        while slots[slot] != _EMPTY and keys[slots[slot]] != keys[pair]:
            slot = (slot + 1) & mask
        if slots[slot] == _EMPTY:
            slots[slot], groups[pair], count = pair, count, count + 1
        groups[pair] = groups[slots[slot]]
        first_pairs[groups[pair] + 2] += 1
    for group in range(count):
        first_pairs[group + 2] += first_pairs[group + 1]
    for pair in range(len(pairs)):
        row = first_pairs[groups[pair] + 1]
        pairs[row, 0], pairs[row, 1] = found[pair, 0], found[pair, 1]
        first_pairs[groups[pair] + 1] += 1
    return count
