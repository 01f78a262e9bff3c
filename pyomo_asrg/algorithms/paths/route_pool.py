"""The edges of routes, end to end in one array, and the loops over them that Numba compiles.

A route that several players use is held once. Compiled loops allocate nothing, so each is handed
its output, and any scratch space, as arguments. A *commodity* is one player's trips from one
origin.
"""

import numpy as np

from pyomo_asrg.compiled import Compiler
from pyomo_asrg.network.flows import RouteTable

_EMPTY = -1


def add_flows(table: RouteTable, trip_player: np.ndarray, first: int, out: np.ndarray) -> None:
    """Add each route's flow to its edges, in its player's row of `out`, which starts at `first`."""
    trips, flows, starts, stops, pool = table
    for route in range(len(trips)):
        flow, row = flows[route], out[trip_player[trips[route]] - first]
        if flow != 0:
            for edge in pool[starts[route] : stops[route]]:
                row[edge] += flow


def sum_by_commodity(
    table: RouteTable,
    trip_commodity: np.ndarray,
    row: np.ndarray,
    firsts: np.ndarray,
    edges: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill in a compressed sparse matrix, commodities x edges. `row` is room for one, all zeros."""
    trips, flows, starts, stops, pool = table
    route = used = 0
    for commodity in range(len(firsts) - 1):
        while route < len(trips) and trip_commodity[trips[route]] == commodity:
            flow = flows[route]
            for edge in pool[starts[route] : stops[route]]:
                row[edge] += flow
            route += 1
        for index in range(len(row)):
            if row[index] != 0:
                edges[used], sums[used], row[index] = index, row[index], 0.0
                used += 1
        firsts[commodity + 1] = used


def differences(
    table: RouteTable, pairs: np.ndarray, seen: np.ndarray, ends: np.ndarray, edges: np.ndarray
) -> None:
    """List, for each pair of routes, the edges only the first has, then those only the second has.

    Pair k's two lists end at ``ends[2k + 1]`` and ``ends[2k + 2]``. `seen` is room for a mark on
    every edge, all zeros.
    """
    _, _, starts, stops, pool = table
    used = 0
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
        for side in range(2 * k + 1, 2 * k + 3):
            for edge in second:
                seen[edge] = side
            for edge in first:
                edges[used] = edge
                used += 1 if seen[edge] != side else 0
            ends[side], first, second = used, second, first


def price_routes(
    table: RouteTable, weights: np.ndarray, first_trip: int, costs: np.ndarray, least: np.ndarray
) -> None:
    """Fill in each route's cost, and lower each trip's `least`, which starts at `first_trip`.

    A route over an excess arc has no weight, and is left as it is.
    """
    trips, _, starts, stops, pool = table
    for route in range(len(trips)):
        if pool[starts[route]] < len(weights):
            trip, cost = trips[route] - first_trip, 0.0
            for edge in pool[starts[route] : stops[route]]:
                cost += weights[edge]
            costs[route], least[trip] = cost, min(least[trip], cost)


class RoutePool:
    """Room for so many routes and edges. It only grows, so a table that points here stays valid.

    Memory that is never written to costs nothing, so the room can be generous.
    """

    def __init__(self, routes: int, edges: int, compiler: Compiler) -> None:
        self._edges, self._compiler = np.empty(edges, dtype=np.uint32), compiler
        # A hash table, at most half full, from a route's signature to where it starts.
        self._slots = np.full((2 ** (2 * routes).bit_length(), 2), _EMPTY)
        self._used = self._count = 0

    @property
    def edges(self) -> np.ndarray:
        """The edges of all the routes."""
        return self._edges[: self._used]

    def has_room(self, routes: int, edges: int) -> bool:
        """Tell whether so many more would fit."""
        has_slots = 2 * (self._count + routes) < len(self._slots)
        return has_slots and self._used + edges <= len(self._edges)

    def add(
        self, signatures: np.ndarray, starts: np.ndarray, stops: np.ndarray, source: np.ndarray
    ) -> np.ndarray:
        """Copy the routes ``source[starts:stops]`` that are new here; return where each starts."""
        found = np.empty(len(signatures), dtype=np.int64)
        self._used, added = self._compiler(_store)(
            signatures, starts, stops, source, self._slots, self._edges, self._used, found
        )
        self._count += added
        return found


def _store(
    signatures: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    source: np.ndarray,
    slots: np.ndarray,
    edges: np.ndarray,
    used: int,
    found: np.ndarray,
) -> tuple[int, int]:
    mask, added = len(slots) - 1, 0
    for route in range(len(signatures)):
        slot = signatures[route] & mask
        while slots[slot, 1] != _EMPTY and slots[slot, 0] != signatures[route]:
            slot = (slot + 1) & mask
        if slots[slot, 1] == _EMPTY:
            slots[slot, 0], slots[slot, 1] = signatures[route], used
            mine, room = source[starts[route] : stops[route]], edges[used:]
            for index in range(len(mine)):
                room[index] = mine[index]
            used, added = used + len(mine), added + 1
        found[route] = slots[slot, 1]
    return used, added
