"""Small seeded games of like players, with flat edges, queues, flow limits or elastic trips."""

import networkx as nx
import numpy as np

import pyomo_asrg as asrg


def toll_game(seed, *, limits=False, elastic=False, atomic=0.8):
    """Return a game that is feasible: its limits and queues fit the loads of some routes.

    `atomic` is the chance that a player is.
    """
    rng = np.random.default_rng(seed)
    size, scale = int(rng.integers(6, 13)), 10 ** rng.uniform(-2, 3)

    def pair():
        return tuple(rng.choice(size, 2, replace=False).tolist())

    def spread(low, high):
        return float(low * (high / low) ** rng.random())

    ends = [(node, (node + 1) % size) for node in range(size)] + [pair() for _ in range(2 * size)]
    graph, players = nx.MultiDiGraph([(*two, e, {}) for e, two in enumerate(ends)]), []
    loads = np.zeros(len(ends))
    for index in range(rng.integers(2, 7)):
        trips = {pair(): scale * spread(0.01, 1) for _ in range(rng.integers(1, 5))}
        for trip, demand in trips.items():
            for tail, head in nx.utils.pairwise(nx.shortest_path(graph, *trip)):
                loads[rng.choice(list(graph[tail][head]))] += demand
            if elastic:
                worth = f"{spread(4, 100)} * (1 - x/{demand * spread(0.5, 5)})"
                trips[trip] = asrg.Elastic(worth, demand)
        players.append(asrg.Player(f"p{index}", trips=trips, atomic=bool(rng.random() < atomic)))

    edges, flat = [], rng.choice([0, 0.35])
    for index, (two, load) in enumerate(zip(ends, loads.tolist(), strict=True)):
        load, free, kind = load or scale * spread(0.01, 1), spread(0.3, 20), rng.random()
        if kind < flat:
            cost = int(rng.choice([0, 1, 5])) if rng.random() < 0.5 else free
        elif kind < flat + 0.2:
            cost = f"{free} + {load * spread(0.02, 1)}/({load * spread(1.1, 3)} - x)"
        else:
            power = float(rng.choice([1, 1.5, 2, 4]))
            cost = asrg.BPR(free, load * spread(0.5, 3), spread(0.1, 2), power)
        limit = load * (1 + spread(0.01, 1)) if rng.random() < 0.5 and limits else None
        edges.append(asrg.Edge(f"e{index}", *two, cost, max_flow=limit))
    return asrg.Game(edges, players)
