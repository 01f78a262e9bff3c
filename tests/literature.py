"""Design problems from the literature, as Pyomo models. All traffic is nonatomic."""

import pyomo.environ as pyo

import pyomo_asrg as asrg

# Hearn and Ramana's nine nodes, as in MacMPEC's tap-09: from, to, free-flow time, capacity
NINE_NODES = [
    *((1, 5, 5, 12), (1, 6, 6, 18), (2, 5, 3, 35), (2, 6, 9, 35), (5, 6, 9, 20), (5, 7, 2, 11)),
    *((5, 9, 8, 26), (6, 5, 4, 11), (6, 8, 6, 33), (6, 9, 7, 32), (7, 3, 3, 25), (7, 4, 6, 24)),
    *((7, 8, 2, 19), (8, 3, 8, 39), (8, 4, 6, 43), (8, 7, 4, 36), (9, 7, 4, 26), (9, 8, 8, 30)),
]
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


def hearn_and_ramana(objective="total time"):
    """Tolls on all links reach 2253.9179, or 109.1310 as the plain sum of the links' times."""
    edges = [asrg.Edge(f"{a}-{b}", a, b, asrg.BPR(time, k)) for a, b, time, k in NINE_NODES]
    trips = {(1, 3): 10, (1, 4): 20, (2, 3): 30, (2, 4): 40}
    m = pyo.ConcreteModel()
    m.toll = pyo.Var([edge.name for edge in edges], bounds=(0, 30), initialize=0)
    m.game = asrg.RoutingGame(
        game=asrg.Game(edges, [asrg.Player("cars", trips=trips, atomic=False)]), tolls=m.toll
    )
    is_total = objective == "total time"
    m.goal = pyo.Objective(expr=m.game.social_cost if is_total else sum(m.game.unit_cost.values()))
    return m


def harker_and_friesz(demand):
    """The best known are 199.6253 at a demand of 5, and 522.6439 at 10."""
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


def rey(sioux_falls, budget, shut_by="cost"):
    """The optima are 6,227,910.6 of 56 designs for 2,250, and 5,678,135.4 of 534 for 4,500."""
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
