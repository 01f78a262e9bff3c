"""Design by the MPCC and over integers, with owners, altruism, quotas and empty trips."""

import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Player, Quota, RoutingGame
from tests.support import sampled

LINKS = [Edge("a", "s", "t", "x"), Edge("b", "s", "t", "2*x + 10")]
CARRIERS = [Player("acme", "s", "t", 6), Player("bolt", "s", "t", 3)]
PIGOU = [Edge("a", "s", "t", "x"), Edge("b", "s", "t", 1)]


def solved(m, **options):
    results = pyo.SolverFactory("asrg").solve(m, method="ipopt", **options)
    pyo.assert_optimal_termination(results)
    return results


@pytest.mark.parametrize("decides_weight", sampled([False, True], quick=[True]))
def test_the_quota_that_gives_the_system_optimum(decides_weight):
    m = pyo.ConcreteModel()
    m.v = pyo.Var(bounds=(1, 20), initialize=2)
    weight, cap = (m.v, 23) if decides_weight else (1, m.v)
    cars = Player("cars", "s", "t", 9, atomic=False)
    m.game = RoutingGame(edges=LINKS, players=[cars], quotas=[Quota("q", {"a": weight}, cap)])
    m.goal = pyo.Objective(expr=m.game.social_cost)
    solved(m)
    assert m.v.value == pytest.approx(3 if decides_weight else 23 / 3)
    assert m.game.quota_price["q"].value * pyo.value(weight) == pytest.approx(5)


@pytest.mark.campaign
def test_the_most_revenue_from_permits():
    m = pyo.ConcreteModel()
    m.cap, m.none = pyo.Var(initialize=2), pyo.Param(initialize=float("inf"), mutable=True)
    quotas = [Quota("q", {"a": 1}, m.cap), Quota("r", {"b": 1}, m.none), Quota("s", {}, 1)]
    cars = Player("cars", "s", "t", 9, atomic=False)
    m.game = RoutingGame(edges=LINKS, players=[cars], quotas=quotas)
    m.goal = pyo.Objective(expr=-m.game.quota_price["q"] * m.game.quota_use["q"])
    solved(m)
    assert m.cap.value == pytest.approx(14 / 3)  # the price is 28 - 3 cap


@pytest.mark.parametrize(("target", "altruism"), [(0.8, 0.25), (0.1, 1), (2, 0)])
def test_altruism_is_a_decision_between_zero_and_one(target, altruism):
    m = pyo.ConcreteModel()
    m.a = pyo.Var(initialize=0.5)
    m.game = RoutingGame(edges=PIGOU, players=[Player(1, "s", "t", 1, atomic=False, altruism=m.a)])
    m.goal = pyo.Objective(expr=(m.game.edge_flow["a"] - target) ** 2)
    solved(m)
    assert m.a.value == pytest.approx(altruism, abs=1e-6)


@pytest.mark.parametrize("zones", sampled([(), ("s", "t")], quick=[("s", "t")]))
@pytest.mark.parametrize(
    ("price", "back"), [(28, 7), pytest.param(10, 5, marks=pytest.mark.campaign)]
)
def test_a_demand_crosses_the_balance_of_empty_trips(zones, price, back):
    m = pyo.ConcreteModel()
    m.back = pyo.Var(bounds=(0, 20), initialize=2)
    edges = [Edge("out", "s", "t", "x"), Edge("home", "t", "s", "x")]
    fleet = Player("acme", trips={("s", "t"): 5, ("t", "s"): m.back}, empty_trips=True)
    m.game = RoutingGame(edges=edges, players=[fleet], zones=zones)
    m.goal = pyo.Objective(expr=m.game.cost["acme"] - price * m.back)  # 2 max(5, back)^2 - ...
    solved(m)
    assert m.back.value == pytest.approx(back)
    assert m.game.empty_flow["acme", "out"].value == pytest.approx(back - 5, abs=1e-6)


def test_a_leader_keeps_to_a_quota():
    m = pyo.ConcreteModel()
    quotas = [Quota("q", {"a": 2}, 6, "acme")]
    m.game = RoutingGame(edges=LINKS, players=CARRIERS, quotas=quotas, leaders="acme")
    m.goal = pyo.Objective(expr=m.game.cost["acme"])
    solved(m)
    assert pyo.value(m.goal) == pytest.approx(66)
    assert m.game.flow["acme", "a"].value == pytest.approx(3)


@pytest.mark.campaign
def test_an_altruist_counts_the_leaders_cost():
    m = pyo.ConcreteModel()
    players = [CARRIERS[0], Player("bolt", "s", "t", 3, altruism=1)]
    m.game = RoutingGame(edges=LINKS, players=players, leaders="acme")
    m.goal = pyo.Objective(expr=m.game.cost["acme"])
    solved(m)  # the follower restores the system optimum, so the leader takes the cheaper link
    assert m.game.edge_flow["a"].value == pytest.approx(23 / 3)
    assert pyo.value(m.goal) == pytest.approx(46)
    assert asrg.solve(m.game.to_game(), "ipopt").edge_flows[0] == pytest.approx(23 / 3)


def owner_of_two(m, toll=0):
    players = [Player(v, "s", "t", 1, value_of_time=v, owner="o") for v in (3, 1)]
    m.game = RoutingGame(edges=[PIGOU[0], Edge("b", "s", "t", "x", toll=toll)], players=players)


@pytest.mark.parametrize("has_toll", sampled([False, True], quick=[True]))
def test_a_design_does_not_rest_on_an_owners_saddle(has_toll):
    m = pyo.ConcreteModel()
    m.toll = pyo.Var(bounds=(0, 0.1), initialize=0.05)
    owner_of_two(m, toll := m.toll if has_toll else 0)
    m.goal = pyo.Objective(expr=9 * toll - m.game.owner_cost["o"])  # 4 at the saddle
    results = solved(m)
    assert pyo.value(m.game.owner_cost["o"]) == pytest.approx(23 / 6)
    assert "best only locally" in results.solver.message


def test_other_solvers_are_warned_of_the_saddle():
    owner_of_two(m := pyo.ConcreteModel())
    with pytest.warns(UserWarning, match="saddle"):
        pyo.TransformationFactory("asrg.nlp").apply_to(m)


@pytest.mark.campaign
def test_an_integer_quota_is_searched_without_pruning():
    m = pyo.ConcreteModel()
    m.cap = pyo.Var(within=pyo.Integers, bounds=(-1, 9))
    cars = Player("cars", "s", "t", 9, atomic=False)
    m.game = RoutingGame(edges=LINKS, players=[cars], quotas=[Quota("q", {"a": 1}, m.cap)])
    m.goal = pyo.Objective(expr=m.game.social_cost)
    assert "0 pruned" in solved(m).solver.message
    assert m.cap.value == 8


@pytest.mark.campaign
def test_the_advice_comes_where_the_equilibrium_is_not_known_to_be_unique():
    m = pyo.ConcreteModel()
    edges = [*LINKS, Edge("c", "t", "s", asrg.BPR(1, 2))]
    m.game = RoutingGame(edges=edges, players=[Player("acme", "s", "t", 6, empty_trips=True)])
    m.cap = pyo.Constraint(expr=m.game.flow["acme", "a"] <= 3)
    assert "Quota" in pyo.SolverFactory("asrg").solve(m).solver.message
