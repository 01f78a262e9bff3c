"""Routes: as users see them, and split out of edge flows where the method kept none.

The split follows the widest edge back from each sink, takes off what that route can carry, and
repeats. It is one of many splits that give the same edge flows. A *commodity* is one player's trips
from one origin.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_asrg.certificate.origins import commodity_flows
from pyomo_asrg.network.flows import Flows, RouteTable
from pyomo_asrg.network.names import EdgeName, Node
from pyomo_asrg.network.network import Network

_ROUNDING = 1e-15  # of a demand: less than this needs no route


class Route(NamedTuple):
    """A route in use. `cost` and `marginal_cost` are a vehicle's money, tolls included."""

    source: Node
    sink: Node
    edges: tuple[EdgeName, ...]
    flow: float
    cost: float
    marginal_cost: float


def route_table(flows: Flows, player: int) -> RouteTable:
    """Return a player's routes: the method's own, if it kept them, or else split out once."""
    network = flows.network
    span = network.commodities_of(player)
    if flows.routes is not None and not network.leads[player]:
        trips = network.trips_of(span)
        rows = flows.routes.trips.searchsorted([trips.start, trips.stop])
        return flows.routes.select(slice(*rows))
    if player not in flows.split_routes:
        split = commodity_flows(flows, player, flows.marginal_costs(player)).toarray()
        routes = (split_into_routes(network, *row) for row in enumerate(split, span.start))
        flows.split_routes[player] = RouteTable.of([route for found in routes for route in found])
    return flows.split_routes[player]


def routes_of(flows: Flows, player: int) -> Iterator[tuple[int, list[int], float]]:
    """Yield (trip, edges, flow) for a player."""
    table = route_table(flows, player)
    columns = (table.trips, table.flows, table.starts, table.stops)
    for trip, flow, start, stop in zip(*(column.tolist() for column in columns), strict=True):
        yield trip, table.pool[start:stop].tolist(), flow


def split_into_routes(
    network: Network, commodity: int, edge_flows: np.ndarray
) -> Iterator[tuple[int, list[int], float]]:
    """Yield (trip, edges, flow), widest routes first. Cycles and dead ends are left out."""
    graph = network.graph
    left = {int(edge): float(edge_flows[edge]) for edge in np.flatnonzero(edge_flows > 0)}
    entering: dict[int, list[int]] = {}
    for edge in left:
        entering.setdefault(int(graph.heads[edge]), []).append(edge)

    def trace_back(node: int) -> list[int] | None:
        """Return a route to `node`, or an empty one after clearing a cycle or a dead end."""
        edges: list[int] = []
        seen = {node: 0}
        while node != network.commodity_origin[commodity]:
            widest = max(entering.get(node, ()), key=left.__getitem__, default=None)
            if widest is None or not left[widest]:
                if not edges:
                    return None
                take(edges[-1:], np.inf)
                return []
            edges.append(widest)
            node = int(graph.tails[widest])
            if node in seen:
                take(edges[seen[node] :], np.inf)
                return []
            seen[node] = len(edges)
        return edges[::-1]

    def take(edges: list[int], most: float) -> float:
        flow = min(most, *(left[edge] for edge in edges))
        for edge in edges:
            left[edge] -= flow
        return flow

    trips = network.trips_of(commodity)
    # Small trips go first, so that rounding falls on the large ones.
    for trip in trips.start + np.argsort(network.trip_demand[trips], kind="stable"):
        missing = demand = float(network.trip_demand[trip])
        while missing > _ROUNDING * demand:
            if (route := trace_back(int(network.trip_sink[trip]))) is None:
                break
            if route:
                flow = take(route, missing)
                missing -= flow
                yield int(trip), route, flow
