"""Design by gradients in games with owners, altruism, quotas and empty trips."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Player, Quota
from pyomo_asrg.design.problem import Effort, Problem
from pyomo_asrg.design.reduced import ReducedProblem
from pyomo_asrg.survey.survey import Survey
from tests.studies.coupled_models import model

LINKS = [Edge("a", "s", "t", "x"), Edge("b", "s", "t", "2*x + 10")]
CARRIERS = [Player("acme", "s", "t", 6), Player("bolt", "s", "t", 3)]
METHODS = ["gradient", pytest.param("ipopt", marks=pytest.mark.campaign)]


def solve(m, method):
    pyo.assert_optimal_termination(pyo.SolverFactory("asrg").solve(m, method=method))


def test_the_adjoint_matches_a_central_difference_in_all_data_at_once():
    m = model(0, kind=pyo.Var)
    g = m.game
    m.goal = pyo.Objective(
        expr=g.owner_cost["group"]
        + 3 * g.quota_price["fuel"] * g.shadow_price[next(iter(g.shadow_price))]
        + g.quota_price["chords"] ** 2
        + sum(k * g.empty_flow["taxis", k] for k in g.edges)
        + g.potential["cars", 4, 2]
    )
    survey = Survey(m)
    reduced = ReducedProblem(Problem(survey, 1e-12, Effort(None, 100, None)))
    ones = np.ones(len(survey.decisions))
    slopes, step = reduced.at(ones, 1e-12).gradients[0], np.random.default_rng(0).uniform(1, 2, 14)
    up, down = (reduced.at(ones + sign * 1e-5 * step, 1e-12).values[0] for sign in (1, -1))
    assert np.abs(slopes).min() > 1e-2
    assert slopes @ step == pytest.approx((up - down) / 2e-5, abs=1e-3)


@pytest.mark.campaign
@pytest.mark.parametrize("method", METHODS)
def test_the_permits_that_are_worth_most(method):
    """Their price is 31 - 6 at_most."""
    m = pyo.ConcreteModel()
    m.cap = pyo.Var(initialize=1)
    quota = Quota("q", {"a": 1}, m.cap, players="acme")
    m.game = asrg.RoutingGame(edges=LINKS, players=CARRIERS, quotas=[quota])
    m.goal = pyo.Objective(expr=m.game.quota_use["q"] * m.game.quota_price["q"], sense=pyo.maximize)
    solve(m, method)
    assert m.cap.value == pytest.approx(31 / 12, rel=1e-3)


@pytest.mark.campaign
@pytest.mark.parametrize("method", METHODS)
def test_the_weight_that_gives_the_highest_price(method):
    """The price is (31 - 18 / weight) / weight."""
    m = pyo.ConcreteModel()
    m.weight = pyo.Var(initialize=2, bounds=(0, 5))
    quota = Quota("q", {"a": m.weight}, 3, players="acme")
    m.game = asrg.RoutingGame(edges=LINKS, players=CARRIERS, quotas=[quota])
    m.goal = pyo.Objective(expr=m.game.quota_price["q"], sense=pyo.maximize)
    solve(m, method)
    assert m.weight.value == pytest.approx(36 / 31, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("price", "best"), [(8 / 9, 0.5), (0.1, 1), (3, 0)])
def test_altruism_stays_between_zero_and_one(method, price, best):
    """The first link carries 2 / (1 + altruism)."""
    m = pyo.ConcreteModel()
    m.care = pyo.Var(initialize=0.2)
    m.game = asrg.RoutingGame(
        edges=[Edge("a", "s", "t", "x"), Edge("b", "s", "t", 2)],
        players=[Player("cars", "s", "t", 3, atomic=False, altruism=m.care)],
    )
    m.goal = pyo.Objective(expr=m.game.edge_flow["a"] + price * m.care)
    solve(m, method)
    assert m.care.value == pytest.approx(best, abs=1e-3)


def owned_links():
    m = pyo.ConcreteModel()
    m.toll = pyo.Var(bounds=(0, 30), initialize=5)
    players = [Player(name, "s", "t", 4.5, owner="group") for name in "pq"]
    m.game = asrg.RoutingGame(edges=LINKS, players=players, tolls={"a": m.toll})
    return m


@pytest.mark.parametrize("method", METHODS)
def test_an_owners_cost(method):
    """It rises with the toll at the rate of the flow on the link, (46 - toll) / 6."""
    m = owned_links()
    m.goal = pyo.Objective(expr=m.game.owner_cost["group"] - 6 * m.toll, sense=pyo.maximize)
    solve(m, method)
    assert m.toll.value == pytest.approx(10, rel=1e-3)


def test_the_split_between_like_players_has_no_gradient():
    m = owned_links()
    m.goal = pyo.Objective(expr=m.game.flow["p", "a"])
    assert (
        "does not determine" in pyo.SolverFactory("asrg").solve(m, method="gradient").solver.message
    )


def shuttle(m, out, back, toll=0):
    edges = [Edge("out", "s", "t", "x"), Edge("a", "t", "s", "x", toll), Edge("b", "t", "s", "2*x")]
    player = Player("p", trips={("s", "t"): out, ("t", "s"): back}, empty_trips=True)
    m.game = asrg.RoutingGame(edges=edges, players=[player])


@pytest.mark.parametrize("method", METHODS)
def test_a_toll_on_empty_vehicles(method):
    """Of them, (24 - toll) / 6 pay it."""
    m = pyo.ConcreteModel()
    m.toll = pyo.Var(bounds=(0, 20))
    shuttle(m, 6, 0, m.toll)
    m.goal = pyo.Objective(expr=m.toll * m.game.empty_flow["p", "a"], sense=pyo.maximize)
    solve(m, method)
    assert m.toll.value == pytest.approx(12, rel=1e-3)


@pytest.mark.campaign
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("fare", "best"), [(5, 3), (20, 6)])
def test_a_demand_that_starts_at_the_balance(method, fare, best):
    """The cost is 5/3 of the square of the greater demand."""
    m = pyo.ConcreteModel()
    m.out = pyo.Var(bounds=(0, 10), initialize=3)
    shuttle(m, m.out, 3)
    m.goal = pyo.Objective(expr=m.game.cost["p"] - fare * m.out)
    solve(m, method)
    assert m.out.value == pytest.approx(best, rel=1e-3)


def test_the_potentials_of_empty_vehicles_are_refused():
    m = pyo.ConcreteModel()
    m.toll = pyo.Var(bounds=(0, 20))
    shuttle(m, 6, 0, m.toll)
    m.goal = pyo.Objective(expr=sum(m.game.empty_potential.values()))
    with pytest.raises(asrg.MethodError, match="reads empty_potential"):
        pyo.SolverFactory("asrg").solve(m, method="gradient")
