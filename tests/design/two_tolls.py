"""Seeded problems with two tolls and wide bounds, and a check of their answers by fresh solves."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pyomo.environ as pyo

import pyomo_asrg as asrg

MOST_TOLL = 1000
STEPS = (1e-3, 1e-2)  # a link's free-flow time is 1 to 13
DIRECTIONS = 12
TOLERANCE = 1e-6  # of the objective, or of 1 if that is more
LINKS = ("su", "sv", "uv", "ut", "vt", "st", "vu")


@dataclass
class Outcome:
    """What an objective may read: numbers, or Pyomo expressions."""

    tolls: list
    flows: list  # on the tolled links
    social_cost: object
    cost_of_q: object

    @property
    def revenue(self):
        return sum(toll * flow for toll, flow in zip(self.tolls, self.flows, strict=True))


GOALS = (
    lambda at: at.cost_of_q - at.revenue,
    lambda at: -at.revenue,
    lambda at: at.social_cost,
    lambda at: at.social_cost - at.revenue / 2,
    lambda at: (at.flows[0] - 2) ** 2 + (at.flows[1] - 1) ** 2 + sum(at.tolls) / 100,
)


@dataclass
class TwoTolls:
    links: dict  # time, capacity and power, by a name that spells the two ends
    demands: tuple
    tolled: list
    goal: Callable
    start: float | None = None

    def parts(self, tolls):
        by_link = dict(zip(self.tolled, tolls, strict=True))
        edges = [
            asrg.Edge(name, *name, asrg.BPR(time, capacity, 0.15, power), by_link.get(name, 0))
            for name, (time, capacity, power) in self.links.items()
        ]
        p, far, near, cars = self.demands
        players = [
            asrg.Player("p", "s", "t", p),
            asrg.Player("q", trips={("s", "t"): far, ("u", "t"): near}),
            asrg.Player("cars", "s", "t", cars, atomic=False),
        ]
        return {"edges": edges, "players": players}

    def model(self):
        m = pyo.ConcreteModel()
        m.toll = pyo.Var(self.tolled, bounds=(0, MOST_TOLL), initialize=self.start)
        tolls = list(m.toll.values())
        game = m.game = asrg.RoutingGame(**self.parts(tolls))
        flows = [game.edge_flow[name] for name in self.tolled]
        m.goal = pyo.Objective(
            expr=self.goal(Outcome(tolls, flows, game.social_cost, game.cost["q"]))
        )
        return m

    def value(self, tolls):
        """Return the objective from a solve from scratch, with the costs worked out here."""
        flows = asrg.solve(asrg.Game(**self.parts(tolls)), tol=1e-12).flows
        time, capacity, power = np.array(list(self.links.values())).T
        totals = flows.sum(axis=0)
        times = time * (1 + 0.15 * (totals / capacity) ** power)
        columns = [list(self.links).index(name) for name in self.tolled]
        cost_of_q = flows[1] @ times + flows[1, columns] @ tolls
        return self.goal(Outcome(tolls, totals[columns], totals @ times, cost_of_q))

    def improvement(self, m):
        """Return the most that a small step gains on the solved model, in tolerances."""
        tolls, reported = np.array([toll.value for toll in m.toll.values()]), pyo.value(m.goal)
        angles = np.linspace(0, 2 * np.pi, DIRECTIONS, endpoint=False)
        steps = (step * np.array([np.cos(a), np.sin(a)]) for step, a in product(STEPS, angles))
        ends = {tuple(np.clip(tolls + step, 0, MOST_TOLL).round(5).tolist()) for step in steps}
        least = min(map(self.value, ends))
        return (reported - least) / (TOLERANCE * max(abs(reported), 1))


def seeded(seed):
    rng = np.random.default_rng(seed)
    links = {
        name: (rng.uniform(1, 13), rng.uniform(2, 8), int(rng.choice([2, 4]))) for name in LINKS
    }
    demands = rng.uniform([2, 1, 1, 3], [6, 3, 3, 8]).tolist()
    # Every trip keeps an untolled route, so that revenue has a peak within the bounds.
    pairs = [("sv", "vt"), ("su", "vt"), ("su", "ut"), ("st", "ut"), ("st", "vt"), ("su", "sv")]
    tolled = list(pairs[rng.integers(len(pairs))])
    start = [None, 0.0, 5.0][rng.integers(3)]
    return TwoTolls(links, demands, tolled, GOALS[seed % len(GOALS)], start)
