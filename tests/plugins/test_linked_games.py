"""Games that read one another's variables, and objectives that read a potential."""

import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Player, RoutingGame
from pyomo_asrg.ipopt.nlp import Nlp
from pyomo_asrg.ipopt.solver import run_ipopt
from tests.two_links import condition, plain_model, revenue_model, solve, two_links

# In `plain_model` the large player has 5 on link a, where its marginal cost is 8 + 1 + 5.
READS = {
    "demand": (lambda g: (g.edge_flow["a"], "x", 0), 4),
    "potential": (lambda g: (g.potential["p0", "s", "t"], "x", 0), 7),
    "cost": (lambda g: (18, lambda x: g.edge_flow["a"] * x, 0), 2),
    "toll": (lambda g: (10, "x", g.unit_cost["b"]), 2),
}


def one_player(demand, cost="x", toll=0):
    """With the cost c x on its first link, the player puts (2 demand - toll) / (2c + 2) there."""
    edges = [Edge("c", "u", "v", cost, toll), Edge("d", "u", "v", "x")]
    return RoutingGame(edges=edges, players=[Player("q", "u", "v", demand)])


@pytest.mark.parametrize("method", ["auto", "paths", "ipopt", "eqmcost"])
@pytest.mark.parametrize("kind", READS)
def test_a_game_is_solved_at_the_flows_of_the_game_it_reads(kind, method):
    m = pyo.ConcreteModel()
    m.first = pyo.Block()  # so the reader comes first in the model
    m.game = two_links(1)
    arguments, flow = READS[kind]
    m.first.reader = one_player(*arguments(m.game))
    assert condition(m, method=method) == "optimal"
    assert m.first.reader.edge_flow["c"].value == pytest.approx(flow)


def test_linked_games_load_nothing_unless_asked():
    m = plain_model()
    m.next = one_player(m.game.edge_flow["a"])
    assert solve(m, load_solutions=False).equilibria["next"].edge_flows == pytest.approx([4, 4])
    assert not any(variable.value for variable in m.component_data_objects(pyo.Var))


def circle(constant, gain):
    """Return a model in which d = constant + gain * d / 4, by way of two games."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Expression(expr=1)
    m.there = one_player(m.demand)
    m.back = one_player(m.there.edge_flow["c"])
    m.demand.set_value(constant + gain * m.back.edge_flow["c"])
    return m


@pytest.mark.parametrize("gain", [1, 3.9, -3])
def test_games_in_a_circle_reach_their_fixed_point(gain):
    m = circle(6, gain)
    assert condition(m) == "optimal"
    assert pyo.value(m.demand) == pytest.approx(6 / (1 - gain / 4), rel=1e-7)
    assert asrg.certify(m.there, m.there.flow.extract_values()).accepts()


def test_a_circle_that_repeated_solves_would_leave():
    m = circle(0, 0)
    m.demand.set_value(40 / (1 + m.back.edge_flow["c"]) ** 3)
    assert condition(m) == "optimal"
    demand = pyo.value(m.demand)
    assert demand * (1 + demand / 4) ** 3 == pytest.approx(40)


@pytest.mark.parametrize(("worth", "demand"), [(12, 4), (20, 50 / 7), (60, 170 / 7)])
def test_a_demand_written_in_the_games_own_potential(worth, demand):
    """The marginal cost is 2d up to a demand of 5, and then (4d + 10) / 3."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Expression(expr=1)
    m.game = two_links(0, [m.demand])
    m.demand.set_value(worth - m.game.potential["p0", "s", "t"])
    assert condition(m) == "optimal"
    assert pyo.value(m.demand) == pytest.approx(demand)


def test_a_circle_with_no_fixed_point_is_no_success():
    results = solve(circle(6, 8))
    assert results.solver.termination_condition == "noSolution"
    assert "there.edge_flow[c]" in results.solver.message


def test_a_design_over_linked_games():
    m = revenue_model(bounds=(0, 30))
    m.next = one_player(m.game.edge_flow["a"])
    m.revenue.set_value((m.toll + 3) * 2 * m.next.edge_flow["c"])
    assert condition(m) == "locallyOptimal"
    assert (m.toll.value, m.next.edge_flow["c"].value) == pytest.approx((17, 20 / 9))


def test_a_design_over_a_circle():
    m = circle(0, 0)
    m.seed = pyo.Var(bounds=(0, 10))
    m.demand.set_value(m.seed + 2 * m.back.edge_flow["c"])  # so the demand is twice the seed
    m.goal = pyo.Objective(expr=(m.there.edge_flow["c"] - 3) ** 2 + m.seed)
    assert condition(m) == "locallyOptimal"
    assert (m.seed.value, pyo.value(m.demand)) == pytest.approx((2.5, 5))


def idle_detour(sense):
    """The way by m costs 20 more than the direct edge, so nothing reaches m."""
    m = pyo.ConcreteModel()
    m.toll = pyo.Var(bounds=(0, 5))
    edges = [
        Edge("direct", "s", "t", "x"),
        Edge("out", "s", "m", "10 + x", toll=m.toll),
        Edge("other", "s", "m", "14 + x"),
        Edge("back", "m", "t", "10 + x"),
    ]
    m.game = RoutingGame(edges=edges, players=[Player("p", "s", "t", 1)])
    # The potential is min(10 + toll, 14).
    m.goal = pyo.Objective(expr=m.game.potential["p", "s", "m"] - m.toll / 10, sense=sense)
    return m


@pytest.mark.parametrize(
    ("sense", "toll", "best"), [(pyo.minimize, 0, 10), (pyo.maximize, 4, 13.6)]
)
def test_an_objective_over_a_potential_that_no_flow_reaches(sense, toll, best):
    m = idle_detour(sense)
    assert condition(m) == "locallyOptimal"
    assert (m.toll.value, pyo.value(m.goal)) == pytest.approx((toll, best), abs=1e-6)


def test_the_transformation_makes_such_a_potential_exact_too():
    m = pyo.TransformationFactory("asrg.nlp").create_using(idle_detour(pyo.minimize))
    run_ipopt(Nlp(m), {"bound_relax_factor": 0, "mu_init": 1e-6})
    assert (m.toll.value, pyo.value(m.goal)) == pytest.approx((0, 10), abs=1e-4)


def test_a_bound_on_such_a_potential():
    m = idle_detour(pyo.maximize)
    m.goal.set_value(m.toll)
    m.game.potential["p", "s", "m"].setub(12)
    assert condition(m) == "locallyOptimal"
    assert m.toll.value == pytest.approx(2)
