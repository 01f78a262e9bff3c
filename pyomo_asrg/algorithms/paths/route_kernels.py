"""The loops over the routes of one batch of origins, which Numba compiles.

Compiled loops allocate nothing, so each is handed its output, and any scratch space, as arguments.
A route's *signature* is the sum of random marks on its edges. A *column* is an edge or, past the
edges, the excess arc of an elastic trip.
"""

from typing import NamedTuple

import numpy as np

from pyomo_asrg.shortest.graph import Adjacency

_TIED = 1 + 2e-15  # a route that is dearer by this factor is as short, but for rounding
_NONE = -1


class Trips(NamedTuple):
    """The trips of a batch. Each origin has a *lane*, and players count from the batch's first."""

    origins: np.ndarray  # by lane
    lanes: np.ndarray  # by trip, as are the rest
    players: np.ndarray
    sinks: np.ndarray
    demands: np.ndarray


class Routes(NamedTuple):
    """Trip t has the routes ``firsts[t]:firsts[t + 1]``, and route r ``pool[starts[r]:stops[r]]``.

    `idle` counts the rounds since a route last had flow, or was the shortest.
    """

    firsts: np.ndarray
    flows: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    signatures: np.ndarray
    idle: np.ndarray
    pool: np.ndarray


class NewRoutes(NamedTuple):
    """Routes in the order of their trips, whose edges are in the pool already."""

    trips: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    signatures: np.ndarray


def price(
    trips: Trips,
    routes: Routes,
    weights: np.ndarray,
    labels: np.ndarray,
    shortest: np.ndarray,
    gains: np.ndarray,
    totals: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill in each trip's least cost, and what it `gains` there over the routes that it has.

    Add to `totals`, by player, the cost paid over the least, and the least. The walk over the edges
    takes most of the time, so it also does the work of `add_flows` on `sums`.
    """
    firsts, flows, starts, stops, _, idle, pool = routes
    for trip in range(len(shortest)):
        demand, player = trips.demands[trip], trips.players[trip]
        least = labels[trips.sinks[trip], trips.lanes[trip]] if demand > 0 else 0.0
        row, summed, known = weights[player], sums[player], np.inf
        for route in range(firsts[trip], firsts[trip + 1]):
            if pool[starts[route]] < len(row):
                cost, flow = 0.0, flows[route]
                for index in range(starts[route], stops[route]):
                    cost += row[pool[index]]
                    summed[pool[index]] += flow
                known = min(known, cost)
                idle[route] = 0 if flow > 0 or cost <= least * _TIED else idle[route] + 1
                if flow > 0:
                    totals[0, player] += flow * (cost - least)
                    totals[1, player] += flow * least
        shortest[trip] = least
        gains[trip] = demand * (known - least) if demand > 0 and known > least * _TIED else 0.0


def splice(
    entering: Adjacency,
    heads: np.ndarray,
    marks: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    trips: Trips,
    routes: Routes,
    chosen: np.ndarray,
    used: int,
    places: np.ndarray,
    stack: np.ndarray,
    new: NewRoutes,
) -> int:
    """Copy each route in use of the `chosen` trips, with its dearest detour cut out; count them.

    The detour ends at the edge of largest reduced cost. From there the shortest route is followed
    back until it meets this one. `places` is room to note how far along the route each node is, and
    is all -1. The edges go to the pool from `used` on, as far as there is room.
    """
    firsts, edges, tails = entering
    pool, count = routes.pool, 0
    for trip in chosen:
        row, lane = weights[trips.players[trip]], trips.lanes[trip]
        for route in range(routes.firsts[trip], routes.firsts[trip + 1]):
            old = pool[routes.starts[route] : routes.stops[route]]
            if not routes.flows[route] > 0 or old[0] >= len(row):
                continue
            before, dearest, last = 0.0, 0.0, _NONE
            for place in range(len(old)):
                places[heads[old[place]]] = place + 1
                label = labels[heads[old[place]], lane]
                if before + row[old[place]] - label * _TIED > dearest:
                    dearest, last = before + row[old[place]] - label * _TIED, place + 1
                before = label
            node, first, length = heads[old[last - 1]], _NONE, 0
            while last != _NONE and first == _NONE and length < len(stack):
                entry, least = np.int64(_NONE), np.inf
                for index in range(firsts[node], firsts[node + 1]):
                    through = labels[tails[index], lane] + row[edges[index]]
                    if through < least and labels[tails[index], lane] <= labels[node, lane]:
                        entry, least = np.int64(index), through
                if entry == _NONE:
                    break
                stack[length], length, node = edges[entry], length + 1, np.int64(tails[entry])
                if places[node] > last:  # it comes by a later node, so cut up to there
                    last, length = places[node], 0
                elif places[node] > 0 or node == trips.origins[lane]:
                    first = max(places[node], 0)
            for place in range(len(old)):
                places[heads[old[place]]] = _NONE
            size = first + length + len(old) - last
            if first in (_NONE, last) or used + size > len(pool):
                continue
            signature = 0
            for place in range(size):
                if place < first:
                    edge = old[place]
                elif place < first + length:
                    edge = stack[first + length - 1 - place]
                else:
                    edge = old[place - size + len(old)]
                pool[used + place], signature = edge, signature + marks[edge]
            new.trips[count], new.signatures[count] = trip, signature
            new.starts[count], new.stops[count] = used, used + size
            used, count = used + size, count + 1
    return count


def merge(old: Routes, new: NewRoutes, demands: np.ndarray, most_idle: int, out: Routes) -> int:
    """Copy the routes that are not idle, and the `new` that differ from them; count the edges.

    A trip's first route takes all its demand, and a later one starts empty.
    """
    count = waiting = length = 0
    for trip in range(len(demands)):
        first = count
        for route in range(old.firsts[trip], old.firsts[trip + 1]):
            out.flows[count], out.idle[count] = old.flows[route], old.idle[route]
            out.starts[count], out.stops[count] = old.starts[route], old.stops[route]
            out.signatures[count] = old.signatures[route]
            if old.idle[route] <= most_idle:
                count, length = count + 1, length + int(old.stops[route] - old.starts[route])
        while waiting < len(new.trips) and new.trips[waiting] == trip:
            is_new = new.stops[waiting] > new.starts[waiting]
            for route in range(first, count):
                if out.signatures[route] == new.signatures[waiting]:
                    is_new, out.idle[route] = False, 0
            if is_new:
                out.flows[count], out.idle[count] = demands[trip] if count == first else 0.0, 0
                out.starts[count], out.stops[count] = new.starts[waiting], new.stops[waiting]
                out.signatures[count] = new.signatures[waiting]
                count, length = count + 1, length + int(new.stops[waiting] - new.starts[waiting])
            waiting += 1
        out.firsts[trip + 1] = count
    return length


def repack(starts: np.ndarray, source: np.ndarray, marks: np.ndarray, routes: Routes) -> None:
    """Fill in the `routes`' edges, which are at `starts` in another pool, and their signatures."""
    for route in range(len(starts)):
        theirs, signature = source[starts[route] :], 0
        mine = routes.pool[routes.starts[route] : routes.stops[route]]
        for index in range(len(mine)):
            mine[index], signature = theirs[index], signature + marks[theirs[index]]
        routes.signatures[route] = signature


def add_flows(trips: Trips, routes: Routes, sums: np.ndarray) -> None:
    """Add each route's flow to its edges in its player's row of `sums`."""
    firsts, flows, starts, stops, _, _, pool = routes
    for trip in range(len(trips.players)):
        row = sums[trips.players[trip]]
        for route in range(firsts[trip], firsts[trip + 1]):
            flow = flows[route]
            if flow != 0 and pool[starts[route]] < len(row):
                for index in range(starts[route], stops[route]):
                    row[pool[index]] += flow


def sum_by_origin(
    trips: Trips,
    routes: Routes,
    row: np.ndarray,
    ends: np.ndarray,
    edges: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill in compressed sparse rows, origins x edges. `row` is room for one, all zeros."""
    firsts, flows, starts, stops, _, _, pool = routes
    trip = used = 0
    for lane in range(len(ends)):
        begun = used
        while trip < len(trips.lanes) and trips.lanes[trip] == lane:
            for route in range(firsts[trip], firsts[trip + 1]):
                flow = flows[route]
                if flow > 0 and pool[starts[route]] < len(row):
                    for index in range(starts[route], stops[route]):
                        edges[used] = edge = pool[index]
                        used += 1 if row[edge] == 0 else 0
                        row[edge] += flow
            trip += 1
        for index in range(begun, used):
            sums[index], row[edges[index]] = row[edges[index]], 0.0
        ends[lane] = used
