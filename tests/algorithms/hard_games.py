"""Seeded network games with tight flow limits, steep costs and demands of very different sizes.

Each is feasible by construction: every trip is first sent over random routes, and the flow limits
and the queues' capacities are then put at or a little above the loads that result.
"""

import networkx as nx
import numpy as np

import pyomo_asrg as asrg

POWERS = (1, 1.5, 2, 4, 6.5, 8, 12, 16)
LEAST_CAPACITY = 1e-3  # of a power's cost; flow limits and queues go as low as the loads
ROUNDING = 1e-13  # of a load: keeps a limit "at" the load from falling short of it


def hard_game(seed):
    """Return a game of 60 to 200 edges, about half of them with a flow limit."""
    return hard_game_and_flows(seed)[0]


def hard_game_and_flows(seed):
    """Return the game, and the players x edges flows that show it to be feasible."""
    rng = np.random.default_rng(seed)
    edge_count = int(rng.integers(60, 201))
    node_count = int(edge_count / rng.uniform(2.4, 4))
    ends = [(node, (node + 1) % node_count) for node in range(node_count)]
    ends += [_pair(rng, node_count) for _ in range(edge_count - node_count)]
    zones = rng.choice(node_count, node_count // 5 * rng.integers(2), replace=False).tolist()

    kinds = {kind for kind in ("pce", "value_of_time", "avoid") if rng.random() < 0.5}
    drawn = [_player(rng, f"p{k}", kinds, ends, zones) for k in range(rng.integers(2, 6))]
    players, flows = [player for player, _ in drawn], np.array([own for _, own in drawn])
    loads = np.array([player.pce for player in players]) @ flows

    # The shares of the edges that are queues, are flat, differ by player, or have no room at all.
    queues, flat = rng.choice([0, 0.35, 0.35]), rng.choice([0, 0, 0.25])
    by_player, full = rng.choice([0, 0.4]), rng.choice([0, 0, 0, 0.2])
    names, edges = [player.name for player in players], []
    for index, ((tail, head), load) in enumerate(zip(ends, loads.tolist(), strict=True)):
        load = load or _spread(rng, 1e-5, 1) * float(loads.mean())
        shape = _shape(rng, load, queues, flat)
        cost = _cost(rng, shape)
        if rng.random() < by_player:
            cost = {name: _cost(rng, shape) for name in names}
        room = ROUNDING if rng.random() < full else _spread(rng, 1e-4, 0.5)
        limit = load * (1 + room) if rng.random() < 0.55 else None
        edges.append(asrg.Edge(f"e{index}", tail, head, cost, _toll(rng, names), limit))
    return asrg.Game(edges, players, zones=zones), flows


def _spread(rng, low, high):
    """Draw a number whose logarithm is uniform."""
    return float(low * (high / low) ** rng.random())


def _pair(rng, node_count):
    return tuple(rng.choice(node_count, 2, replace=False).tolist())


def _player(rng, name, kinds, ends, zones):
    """Return a player, and its flow on each edge when each trip takes one to three routes."""
    node_count = 1 + max(tail for tail, _ in ends)
    avoid = [e for e in range(node_count, len(ends)) if "avoid" in kinds and rng.random() < 0.2]
    graph = nx.MultiDiGraph([(*pair, e, {}) for e, pair in enumerate(ends) if e not in avoid])
    trips, flows, count = {}, np.zeros(len(ends)), rng.choice([4, 8, 16])
    while len(trips) < count:
        source, sink = _pair(rng, node_count)
        passable = graph.subgraph(set(graph) - set(zones) | {source, sink})
        if (source, sink) in trips or not nx.has_path(passable, source, sink):
            continue
        trips[source, sink] = demand = _spread(rng, 1e-6, 1.5)
        for share in rng.dirichlet(np.ones(rng.integers(1, 4))):
            flows[_route(rng, passable, source, sink)] += share * demand
    player = asrg.Player(
        name,
        trips=trips,
        atomic=bool(rng.random() < 0.7),
        avoid=[f"e{e}" for e in avoid],
        pce=_spread(rng, 0.5, 3) if "pce" in kinds else 1,
        value_of_time=_spread(rng, 0.2, 6) if "value_of_time" in kinds else 1,
    )
    return player, flows


def _route(rng, graph, source, sink):
    """Return the edges of a route that is shortest for random lengths, so unrelated to cost."""
    lengths = {e: _spread(rng, 1e-3, 1) for _, _, e in sorted(graph.edges(keys=True))}
    nodes = nx.dijkstra_path(graph, source, sink, lambda _, __, keys: min(map(lengths.get, keys)))
    return [min(graph[tail][head], key=lengths.get) for tail, head in nx.utils.pairwise(nodes)]


def _shape(rng, load, queues, flat):
    """Return the part of an edge's cost that grows with x, as a formula."""
    kind = rng.random()
    if kind < queues:
        return f"{load * _spread(rng, 0.01, 1)!r}/({load * (1 + _spread(rng, 1e-3, 2))!r} - x)"
    if kind < queues + flat:
        return "0"
    return f"(x/{max(load, LEAST_CAPACITY) * _spread(rng, 0.5, 3)!r})^{rng.choice(POWERS)}"


def _cost(rng, shape):
    free = _spread(rng, 0.3, 20)
    if shape == "0":
        return int(rng.choice([0, 1, 1, 5])) if rng.random() < 0.5 else free  # so that routes tie
    return f"{free!r} + {free * _spread(rng, 0.1, 2)!r}*{shape}"


def _toll(rng, names):
    kind = rng.random()
    if kind < 0.2:
        return {name: _spread(rng, 0.15, 30) for name in names}
    return _spread(rng, 0.15, 30) if kind < 0.45 else 0
