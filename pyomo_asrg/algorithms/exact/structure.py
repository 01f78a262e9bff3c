"""Cut a game into fixed flow and independent parts, which the exact methods solve one by one.

A trip is first cut into *legs*, at every node that all its routes pass. A leg with one route has
no choice: its flow is *fixed*. The other legs fall into *parts*, which share no edge on which they
can change their flow.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise
from typing import Any, NamedTuple

import networkx as nx
from flint import fmpq

from pyomo_asrg.algorithms.exact.algebraic import evaluate, rational
from pyomo_asrg.algorithms.exact.polynomial_costs import Piece, cost_pieces
from pyomo_asrg.errors import MethodError
from pyomo_asrg.game.game import Game, network_of

_MOST_ROUTES, _MOST_LOOPS, _MOST_WORK = 64, 24, 2_000_000
ZERO = fmpq(0)


class Leg(NamedTuple):
    """A player's demand between two nodes, and its routes as tuples of edges."""

    player: int
    demand: fmpq
    routes: tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Part:
    """A game of its own, whose edges and players are numbered from 0.

    Costs and tolls are divided by a common factor, so parts that differ only in scale are equal.
    """

    legs: tuple[Leg, ...]
    pieces: tuple[tuple[Piece, ...], ...]  # by edge
    atomic: tuple[bool, ...]  # by player
    tolls: tuple[tuple[fmpq, ...], ...]  # by player and edge
    fixed_own: tuple[tuple[fmpq, ...], ...]  # by player and edge
    fixed_total: tuple[fmpq, ...]  # by edge

    @cached_property
    def routes(self) -> list[tuple[int, tuple[int, ...]]]:
        """Every route, as (its leg's index, its edges)."""
        return [(k, route) for k, leg in enumerate(self.legs) for route in leg.routes]

    def flows(self, route_flows: Sequence[Any]) -> tuple[list[list[Any]], list[Any]]:
        """Return each player's flow and the total on each edge, in any kind of number."""
        zero = route_flows[0] * 0
        own = [[zero + fixed for fixed in row] for row in self.fixed_own]
        totals = [zero + fixed for fixed in self.fixed_total]
        for (leg, route), flow in zip(self.routes, route_flows, strict=True):
            for edge in route:
                own[self.legs[leg].player][edge] += flow
                totals[edge] = totals[edge] + flow
        return own, totals

    def marginal_costs(
        self, pieces: Sequence[Piece], route_flows: Sequence[Any]
    ) -> list[list[Any]]:
        """Return marginal costs by player and edge, given the piece that each edge is in."""
        own, totals = self.flows(route_flows)
        costs = [
            (evaluate(piece.polynomial, x), evaluate(piece.polynomial.derivative(), x))
            for piece, x in zip(pieces, totals, strict=True)
        ]
        return [
            [
                cost + toll + flow * slope * int(atomic)
                for (cost, slope), toll, flow in zip(costs, tolls, flows, strict=True)
            ]
            for atomic, tolls, flows in zip(self.atomic, self.tolls, own, strict=True)
        ]

    def route_costs(self, marginal: Sequence[Sequence[Any]]) -> list[Any]:
        """Return each route's marginal cost."""
        rows = [(marginal[self.legs[leg].player], route) for leg, route in self.routes]
        return [sum((row[edge] for edge in route[1:]), row[route[0]]) for row, route in rows]


class IndexedPart(NamedTuple):
    """A part, with the game's indices of its edges and players."""

    part: Part
    edges: list[int]
    players: list[int]


def split_game(game: Game) -> tuple[dict[tuple[int, int], fmpq], list[IndexedPart]]:
    """Return the fixed flow by (player, edge), and the parts."""
    fixed: dict[tuple[int, int], fmpq] = defaultdict(fmpq)
    free: list[Leg] = []
    for leg in _legs(game):
        if len(leg.routes) > 1:
            free.append(leg)
        else:
            for edge in leg.routes[0]:
                fixed[leg.player, edge] += leg.demand
    links = nx.Graph((("leg", k), e) for k, leg in enumerate(free) for r in leg.routes for e in r)
    groups = [
        sorted(node[1] for node in nodes if isinstance(node, tuple))
        for nodes in nx.connected_components(links)
    ]
    return dict(fixed), [_part(game, [free[k] for k in group], fixed) for group in sorted(groups)]


def _legs(game: Game) -> Iterator[Leg]:
    network = network_of(game)
    if len(network.trip_demand) * network.edge_count > _MOST_WORK:
        raise _too_large("it has too many trips and edges")
    ends = list(zip(network.graph.tails.tolist(), network.graph.heads.tolist(), strict=True))
    for commodity, player in enumerate(network.commodity_player.tolist()):
        origin, trips = int(network.commodity_origin[commodity]), network.trips_of(commodity)
        graph = nx.MultiDiGraph(
            [(*ends[e], e, {}) for e in network.usable_edges(commodity).tolist()]
        )
        before = nx.immediate_dominators(graph, origin)
        for sink in network.trip_sink[trips].tolist():
            demand = game.players[player].trips[network.nodes[origin], network.nodes[sink]]
            stops = [sink]
            while demand and stops[-1] != origin:
                stops.append(before[stops[-1]])
            for end, start in pairwise(stops):
                yield Leg(player, rational(demand), _routes(graph, start, end))


def _routes(graph: Any, start: int, end: int) -> tuple[tuple[int, ...], ...]:
    between = nx.descendants(nx.restricted_view(graph, [end], []), start)
    between &= nx.ancestors(nx.restricted_view(graph, [start], []), end)
    local = graph.subgraph({start, end, *between})
    if nx.DiGraph(local).size() - len(local) > _MOST_LOOPS:
        raise _too_large("a trip has too many routes")
    found = list(islice(nx.all_simple_edge_paths(local, start, end), _MOST_ROUTES + 1))
    if len(found) > _MOST_ROUTES:
        raise _too_large(f"a trip has more than {_MOST_ROUTES} routes")
    return tuple(sorted(tuple(key for _, _, key in route) for route in found))


def _too_large(cause: str) -> MethodError:
    """Build the refusal of a game that no budget would help."""
    return MethodError(f"the game is too large for the exact methods: {cause}. Use solve()")


def _part(game: Game, legs: list[Leg], fixed: dict[tuple[int, int], fmpq]) -> IndexedPart:
    edges = sorted({edge for leg in legs for route in leg.routes for edge in route})
    players = sorted({leg.player for leg in legs})
    local = {edge: index for index, edge in enumerate(edges)}
    fixed_total = [sum((v for (_, e), v in fixed.items() if e == edge), ZERO) for edge in edges]
    pieces = []
    for edge, least in zip(edges, fixed_total, strict=True):
        most = sum((leg.demand for leg in legs if any(edge in r for r in leg.routes)), least)
        pieces.append(cost_pieces(game.edges[edge], least, most))
    coefficients = (c for own in pieces for piece in own for c in piece.polynomial.coeffs())
    scale = abs(next((c for c in coefficients if c), fmpq(1)))
    part = Part(
        legs=tuple(
            Leg(players.index(p), demand, tuple(tuple(local[e] for e in r) for r in routes))
            for p, demand, routes in legs
        ),
        pieces=tuple(
            tuple(p._replace(polynomial=p.polynomial / scale) for p in own) for own in pieces
        ),
        atomic=tuple(game.players[p].atomic for p in players),
        tolls=tuple(
            tuple(rational(game.edges[e].toll_for(game.players[p].name)) / scale for e in edges)
            for p in players
        ),
        fixed_own=tuple(tuple(fixed.get((p, e), ZERO) for e in edges) for p in players),
        fixed_total=tuple(fixed_total),
    )
    return IndexedPart(part, edges, players)
