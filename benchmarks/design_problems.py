"""Design problems as Pyomo models. In those from the literature all traffic is nonatomic."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.environ as pyo

import pyomo_asrg as asrg
from pyomo_asrg.game.game import network_of

# Hearn and Ramana's nine nodes, as in MacMPEC's tap-09: from, to, free-flow time, capacity
NINE_NODES = [
    *((1, 5, 5, 12), (1, 6, 6, 18), (2, 5, 3, 35), (2, 6, 9, 35), (5, 6, 9, 20), (5, 7, 2, 11)),
    *((5, 9, 8, 26), (6, 5, 4, 11), (6, 8, 6, 33), (6, 9, 7, 32), (7, 3, 3, 25), (7, 4, 6, 24)),
    *((7, 8, 2, 19), (8, 3, 8, 39), (8, 4, 6, 43), (8, 7, 4, 36), (9, 7, 4, 26), (9, 8, 8, 30)),
]
# What MacMPEC's tap-15 adds to those, and its trips
MORE_LINKS = [
    *((2, 14, 2, 22), (10, 14, 5, 43), (10, 12, 3, 32), (14, 6, 5, 52), (14, 12, 4, 41)),
    *((12, 8, 3, 35), (12, 13, 2, 21), (6, 13, 7, 36), (8, 13, 8, 42), (13, 8, 5, 31)),
    *((13, 15, 3, 23), (13, 11, 9, 26), (8, 15, 7, 37), (15, 4, 5, 26), (15, 11, 6, 42)),
]
MORE_TRIPS = {
    (source, sink): demand
    for source, row in {1: (10, 20, 12), 2: (22, 24, 10), 10: (12, 16, 21)}.items()
    for sink, demand in zip((3, 4, 11), row, strict=True)
}
# Harker and Friesz, data from davidrey123/CNDP: from, to, A, C, K, price of capacity
SIXTEEN_LINKS = [
    *((1, 6, 1, 10, 3, 2), (1, 3, 2, 5, 10, 3), (6, 1, 3, 3, 9, 5), (6, 3, 4, 20, 4, 4)),
    *((6, 4, 5, 50, 3, 9), (3, 1, 2, 20, 2, 1), (3, 6, 1, 10, 1, 4), (3, 5, 1, 1, 10, 3)),
    *((4, 6, 2, 8, 45, 2), (4, 5, 3, 3, 3, 5), (4, 2, 9, 2, 2, 6), (5, 3, 4, 10, 6, 8)),
    *((5, 4, 4, 25, 44, 5), (5, 2, 2, 33, 20, 3), (2, 4, 5, 5, 1, 6), (2, 5, 6, 1, 4.5, 1)),
]
# Rey's SF_DNDP_10_1, from davidrey123/DNDP: the ends, capacity, free-flow time and price
CANDIDATES = [
    *((7, 16, 10881.2, 3, 750), (19, 22, 13747.1, 1, 825), (11, 15, 8601.72, 1, 900)),
    *((9, 11, 18400.8, 2, 975), (13, 14, 9839.95, 1, 1050)),
]
SHUT = 1e5  # a time or toll that no one pays


def hearn_and_ramana(objective: str = "total time", is_tap_15: bool = False) -> pyo.ConcreteModel:
    """Toll every link, for the least total time or the least plain sum of the links' times."""
    links = NINE_NODES + MORE_LINKS if is_tap_15 else NINE_NODES
    edges = [asrg.Edge(f"{a}-{b}", a, b, asrg.BPR(time, k)) for a, b, time, k in links]
    trips = MORE_TRIPS if is_tap_15 else {(1, 3): 10, (1, 4): 20, (2, 3): 30, (2, 4): 40}
    m = pyo.ConcreteModel()
    m.toll = pyo.Var([edge.name for edge in edges], bounds=(0, 30), initialize=0)
    m.game = asrg.RoutingGame(
        game=asrg.Game(edges, [asrg.Player("cars", trips=trips, atomic=False)]), tolls=m.toll
    )
    is_total = objective == "total time"
    m.goal = pyo.Objective(expr=m.game.social_cost if is_total else sum(m.game.unit_cost.values()))
    return m


def harker_and_friesz(demand: float) -> pyo.ConcreteModel:
    """Add capacity, for the least total time plus its price."""
    m = pyo.ConcreteModel()
    m.added = pyo.Var(range(16), bounds=(0, 2 * demand), initialize=0)
    edges = [
        asrg.Edge(n, a, b, asrg.BPR(free, k + m.added[n], b=c / free))
        for n, (a, b, free, c, k, _) in enumerate(SIXTEEN_LINKS)
    ]
    trips = {(1, 2): demand, (2, 1): 2 * demand}
    m.game = asrg.RoutingGame(edges=edges, players=[asrg.Player("cars", trips=trips, atomic=False)])
    spent = sum(link[-1] * m.added[n] for n, link in enumerate(SIXTEEN_LINKS))
    m.goal = pyo.Objective(expr=m.game.social_cost + spent)
    return m


def rey(sioux_falls: asrg.Game, budget: float, shut_by: str = "cost") -> pyo.ConcreteModel:
    """Choose links to build. One that is not built is shut by its cost, or by a toll."""
    links = {
        f"new {a}-{b}": (a, b, *figures)
        for one, other, *figures in CANDIDATES
        for a, b in ((one, other), (other, one))
    }
    m = pyo.ConcreteModel()
    m.build = pyo.Var(list(links), within=pyo.Binary, initialize=0)
    edges = list(sioux_falls.edges)
    for name, (a, b, capacity, time, _) in links.items():
        shut = SHUT * (1 - m.build[name])
        extra, toll = (shut, 0) if shut_by == "cost" else (0, shut)
        edges.append(asrg.Edge(name, a, b, asrg.BPR(time + extra, capacity), toll))
    m.game = asrg.RoutingGame(edges=edges, players=sioux_falls.players)
    m.spent = pyo.Constraint(expr=sum(links[name][-1] * m.build[name] for name in links) <= budget)
    m.goal = pyo.Objective(expr=m.game.social_cost)
    return m


# The model, and the best value known
LITERATURE = {
    "Hearn and Ramana, total time": (hearn_and_ramana, 2253.9179),
    "Hearn and Ramana, sum of link times": (partial(hearn_and_ramana, "link times"), 109.1310),
    "MacMPEC's tap-15": (partial(hearn_and_ramana, "link times", True), 184.294855),
    "Harker and Friesz, demand 5": (partial(harker_and_friesz, 5), 199.6253),
    "Harker and Friesz, demand 10": (partial(harker_and_friesz, 10), 522.6439),
}
# By budget: the designs within it, and the least total time of them all
REY = {2250: (56, 6_227_910.6), 4500: (534, 5_678_135.4)}


def most_congested(result: asrg.Equilibrium, count: int) -> list[asrg.Edge]:
    """Return the edges of largest x^2 l'(x)."""
    flows = result.edge_flows
    slopes = network_of(result.game).costs_at(flows)[1]
    return [result.game.edges[index] for index in np.argsort(-(flows**2) * slopes)[:count]]


def tolls(untolled: asrg.Equilibrium, count: int) -> pyo.ConcreteModel:
    """Toll the most congested links of a road network."""
    m = pyo.ConcreteModel()
    m.toll = pyo.Var(
        [e.name for e in most_congested(untolled, count)], bounds=(0, 10), initialize=0
    )
    m.game = asrg.RoutingGame(game=untolled.game, tolls=m.toll)
    m.goal = pyo.Objective(expr=m.game.social_cost)
    return m


def capacities(before: asrg.Equilibrium, count: int) -> pyo.ConcreteModel:
    """Widen the most congested links of a road network, by a quarter of their capacity in all."""
    costs = {edge.name: edge.cost for edge in most_congested(before, count)}
    m = pyo.ConcreteModel()
    m.added = pyo.Var(list(costs), bounds=lambda _, e: (0, costs[e].capacity), initialize=0)
    wider = {e: replace(cost, capacity=cost.capacity + m.added[e]) for e, cost in costs.items()}
    m.game = asrg.RoutingGame(game=before.game, costs=wider)
    most = sum(cost.capacity for cost in costs.values()) / 4
    m.budget = pyo.Constraint(expr=sum(m.added.values()) <= most)
    m.goal = pyo.Objective(expr=m.game.social_cost)
    return m


def every_kind(game: asrg.Game) -> pyo.ConcreteModel:
    """Put a Var in a toll, in one player's toll, in each parameter of a cost, and in a demand."""
    start = {
        "Toll": 2,
        "One player's toll": 3,
        "Time": 2,
        "Capacity": 5000,
        "Power": 4,
        "Demand": 1,
    }
    first, second, third = (edge.name for edge in most_congested(asrg.solve(game), 3))
    fleet, *others = game.players
    m = pyo.ConcreteModel()
    v = m.decision = pyo.Var(list(start), initialize=start)
    grown = replace(fleet, trips={pair: v["Demand"] * d for pair, d in fleet.trips.items()})
    m.game = asrg.RoutingGame(
        edges=game.edges,
        players=[grown, *others],
        tolls={first: v["Toll"], second: {others[-1].name: v["One player's toll"]}},
        costs={third: asrg.BPR(v["Time"], v["Capacity"], power=v["Power"])},
    )
    m.goal = pyo.Objective(expr=m.game.social_cost)
    return m
