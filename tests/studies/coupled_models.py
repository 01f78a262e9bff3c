"""Seeded blocks with owners, altruism, quotas and empty trips, and a Param or Var in all data."""

import numpy as np
import pyomo.environ as pyo

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Elastic, Player, Quota

FEATURES = ("owner", "altruism", "quota", "empty")
COMMON = ("toll", "capacity", "own_cost", "demand", "one_trip", "pce", "value", "max_flow", "worth")


def parameters(features):
    extra = {"altruism": ("care", "courtesy"), "quota": ("at_most", "weight", "own_weight")}
    return [*COMMON, *(name for feature in features for name in extra.get(feature, ()))]


def model(seed, features=FEATURES, kind=pyo.Param):
    """Return a ring of five nodes, both ways and with two chords. Each m.p[name] is 1."""
    m = pyo.ConcreteModel()
    m.p = kind(
        parameters(features), initialize=1.0, **({"mutable": True} if kind is pyo.Param else {})
    )
    free = asrg.solve(asrg.Game(**_parts(seed, features, dict.fromkeys(m.p, 1.0), None)))
    m.game = asrg.RoutingGame(**_parts(seed, features, m.p, free))
    return m


def _parts(seed, features, p, free):
    """Without the `free` equilibrium there are no limits; with it they are a little below it."""
    random = np.random.default_rng(seed)

    def draw(low, high):
        return float(random.uniform(low, high))

    owner = "group" if "owner" in features else None
    care, courtesy = (0.4 * p["care"], 0.3 * p["courtesy"]) if "altruism" in features else (0, 0)
    taxis = {(0, 2): draw(4, 6) * p["one_trip"], (2, 4): draw(1, 2), (3, 0): draw(2, 3)}
    players = [
        Player(
            "taxis",
            trips={pair: demand * p["demand"] for pair, demand in taxis.items()},
            pce=1.2 * p["pce"],
            value_of_time=1.5 * p["value"],
            owner=owner,
            altruism=care,
            empty_trips="empty" in features,
        ),
        Player("vans", 1, 3, draw(3, 6), pce=2, value_of_time=2.2, owner=owner, altruism=care),
        Player("rival", 0, 3, Elastic(lambda x: 60 * p["worth"] - 6 * x, 9), value_of_time=0.8),
        Player("cars", 4, 2, draw(4, 8), atomic=False, altruism=courtesy),
    ]
    ends = [(k, (k + step) % 5) for k in range(5) for step in (1, 4)] + [(0, 2), (1, 3)]
    busiest = None if free is None else free.edge_flows.argmax()
    edges = []
    for k, (tail, head) in enumerate(ends):
        cost = asrg.BPR(draw(1, 3), draw(3, 6) * (p["capacity"] if k % 2 else 1), 1, power=2)
        if k == 0:
            cost = {player.name: cost for player in players}
            cost["cars"] = cost["vans"] = lambda x: 2 + p["own_cost"] * x**2 / 10
        limit = 0.95 * free.edge_flows[k] * p["max_flow"] if k == busiest else None
        toll = draw(0, 1) * (p["toll"] if k % 3 else 1)
        edges.append(Edge(k, tail, head, cost, toll=toll, max_flow=limit))
    if free is None or "quota" not in features:
        return {"edges": edges, "players": players}
    weights = random.uniform(0.2, 2, len(ends))
    fuel = {k: w * (p["weight"] if k % 2 else 1) for k, w in enumerate(weights.tolist())}
    use = (free.flows[:3] @ weights).sum()
    chords = {10: {"taxis": p["own_weight"], "rival": 0.5}, (1, 3): 1}
    on_chords = free.flows[:, 10] @ [1, 0, 0.5, 0] + free.flows[:, 11].sum()
    quotas = [
        Quota("fuel", fuel, 0.93 * use * p["at_most"], players=["taxis", "vans", "rival"]),
        Quota("chords", chords, 0.85 * on_chords),
    ]
    return {"edges": edges, "players": players, "quotas": quotas}


def difference(parameter, measure, step=1e-5):
    """Return the central difference of the figures, a dict of arrays, that `measure` gives."""
    value, sides = parameter.value, []
    for sign in (1, -1):
        parameter.set_value(value + sign * step)
        sides.append(measure())
    parameter.set_value(value)
    return {name: (sides[0][name] - sides[1][name]) / (2 * step) for name in sides[0]}


def figures(result):
    """Return the figures of an Equilibrium, or their rates from a Sensitivity."""
    names = ("flows", "edge_flows", "empty_flows", "costs", "social_cost", "shadow_prices")
    found = {name: np.array(getattr(result, name)) for name in (*names, "surplus", "welfare")}
    for name in ("owner_costs", "quota_prices", "quota_use"):
        found[name] = np.array(list(getattr(result, name).values()))
    return found
