"""The KKT conditions as a Pyomo user would write them without the block, under IPOPT.

The model reaches IPOPT through `pyomo_asrg.ipopt`, as Pyomo's own cyipopt interface needs an ASL
library that no wheel ships.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_asrg as asrg
from benchmarks.peers.bpr import Numbers, numbers_of
from pyomo_asrg.ipopt.nlp import Nlp
from pyomo_asrg.ipopt.solver import missing_ipopt, run_ipopt

# With its defaults IPOPT stops early and lets flows go slightly negative.
OPTIONS = {"tol": 1e-12, "bound_relax_factor": 0.0, "mu_strategy": "adaptive", "max_iter": 300}

missing = missing_ipopt


def in_reach(players: int, links: int) -> bool:
    """Tell whether a solve should end within about a minute."""
    return players * links <= 10_000


def build(data: Numbers) -> pyo.ConcreteModel:
    """Return the model. Its objective, the sum of complementary products, is 0 at equilibrium."""
    demand, time, capacity, b, power = (column.tolist() for column in data)
    start = data.start()
    m = pyo.ConcreteModel()
    m.players = pyo.RangeSet(0, len(demand) - 1)
    m.links = pyo.RangeSet(0, len(time) - 1)
    m.flow = pyo.Var(m.players, m.links, bounds=(0, None), initialize=lambda m, i, e: start[i, e])
    m.total = pyo.Var(m.links, initialize=lambda m, e: start[:, e].sum())
    m.price = pyo.Var(m.players, initialize=0)
    m.excess = pyo.Var(m.players, m.links, bounds=(0, None), initialize=1)

    @m.Constraint(m.players)
    def served(m: Any, i: int) -> Any:
        return sum(m.flow[i, e] for e in m.links) == demand[i]

    @m.Constraint(m.links)
    def added(m: Any, e: int) -> Any:
        return m.total[e] == sum(m.flow[i, e] for i in m.players)

    @m.Constraint(m.players, m.links)
    def stationary(m: Any, i: int, e: int) -> Any:
        load = m.total[e] / capacity[e]
        cost = time[e] * (1 + b[e] * load ** power[e])
        slope = time[e] * b[e] * power[e] / capacity[e] * load ** (power[e] - 1)
        return cost + m.flow[i, e] * slope == m.price[i] + m.excess[i, e]

    m.products = pyo.Objective(expr=sum(m.flow[key] * m.excess[key] for key in m.flow))
    return m


def solve(game: asrg.Game) -> np.ndarray:
    """Build the model, and return the flows at IPOPT's last point."""
    m = build(numbers_of(game))
    run_ipopt(Nlp(m), OPTIONS)
    return np.array([[m.flow[i, e].value for e in m.links] for i in m.players])
