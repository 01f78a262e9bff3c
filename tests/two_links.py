"""Links x + toll and 2x + 10. While two players split a demand V, a has (6V + 20 - 2 toll) / 9."""

import pyomo.environ as pyo

from pyomo_asrg import Edge, Player, RoutingGame


def solve(m, **options):
    return pyo.SolverFactory("asrg").solve(m, **options)


def condition(m, **options):
    return str(solve(m, **options).solver.termination_condition)


def two_links(toll=0, demands=(6, 3)):
    return RoutingGame(
        edges=[Edge("a", "s", "t", "x", toll=toll), Edge("b", "s", "t", "2*x + 10")],
        players=[Player(f"p{k}", "s", "t", demand) for k, demand in enumerate(demands)],
    )


def plain_model(toll=1):
    """With the toll of 1, link a carries 8 and link b carries 1."""
    m = pyo.ConcreteModel()
    m.game = two_links(toll)
    return m


def revenue_model(**toll):
    m = pyo.ConcreteModel()
    m.toll = pyo.Var(**toll)
    m.game = two_links(m.toll)
    m.revenue = pyo.Objective(expr=m.toll * m.game.edge_flow["a"], sense=pyo.maximize)
    return m
