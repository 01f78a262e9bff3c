"""Networks whose trips span six orders of size, and whose queues have little room to spare."""

import networkx as nx
import numpy as np

from pyomo_asrg import BPR, Edge, Game, Player

NODES, EDGES, PLAYERS = 12, 28, 6


def tight_game(seed):
    """Size each edge by its load when all trips take some routes, so that the demand fits."""
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.4g}")

    def pair():
        return tuple(rng.choice(NODES, 2, replace=False).tolist())

    ends = [(k, (k + 1) % NODES) for k in range(NODES)] + [pair() for _ in range(EDGES - NODES)]
    graph = nx.DiGraph((*pair, {"index": k, "weight": rng.random()}) for k, pair in enumerate(ends))
    players, loads = [], np.zeros(EDGES)
    for k in range(PLAYERS):
        trips = {pair(): spread(1e-6, 1) for _ in range(rng.integers(1, 5))}
        players.append(Player(f"p{k}", trips=trips, atomic=bool(rng.random() < 0.6)))
        for trip, demand in trips.items():
            nodes = nx.shortest_path(graph, *trip, weight="weight")
            loads[[graph.edges[arc]["index"] for arc in nx.utils.pairwise(nodes)]] += demand
    edges = []
    for k, load in enumerate(loads.tolist()):
        free, size = spread(0.3, 15), load or spread(1e-4, 0.1)
        if rng.random() < 0.4:
            pole = size * (1 + spread(1e-3, 1))
            cost = f"{free} + {free * pole * spread(0.01, 1)} / ({pole} - x)"
        else:
            power = float(rng.choice([1, 1.5, 2, 4, 4, 6.5, 8, 12, 16]))
            cost = BPR(free, size * spread(0.7, 3), spread(0.1, 1), power)
        toll = [0, 0, spread(0.1, 30), {p.name: spread(0.1, 30) for p in players}][rng.integers(4)]
        edges.append(Edge(f"e{k}", *ends[k], cost, toll=toll))
    return Game(edges, players)
