"""No success unless every active component of the model holds."""

import contextlib
import pickle
import random
import re
from functools import partial

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity
from pyomo.network import Arc, Port

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Player, RoutingGame
from pyomo_asrg.ipopt.nlp import Nlp
from pyomo_asrg.ipopt.solver import run_ipopt
from tests.model_edits import change_something, faults, pair, small_model
from tests.support import sampled
from tests.two_links import condition, plain_model, revenue_model, solve, two_links

# The links carry a = 8 and b = 1.
CONDITIONS = [
    (lambda m, a, b: pair(a >= 8, b >= 0), True),
    (lambda m, a, b: pair(a >= 0, b >= 0), False),
    (lambda m, a, b: pair(a >= 9, b <= 1), False),
    (lambda m, a, b: pair(a == 8, b), True),
    (lambda m, a, b: pair(a == 7, b), False),
    (lambda m, a, b: pair(pyo.inequality(8, a, 9), b), True),
    (lambda m, a, b: pair(pyo.inequality(7, a, 8), b), False),
    (lambda m, a, b: pair(pyo.inequality(7, a, 9), b - 1), True),
    (lambda m, a, b: pyo.SOSConstraint(var=m.game.edge_flow, sos=2), True),
    (lambda m, a, b: pyo.SOSConstraint(var=m.game.edge_flow, sos=1), False),
    (lambda m, a, b: pyo.LogicalConstraint(expr=m.yes.lor(~m.yes)), True),
    (lambda m, a, b: pyo.LogicalConstraint(expr=~m.yes), False),
    (lambda m, a, b: pyo.Constraint(expr=1e-7 * a <= 8e-7), True),
    (lambda m, a, b: pyo.Constraint(expr=1e-7 * a <= 4e-7), False),
    (lambda m, a, b: pyo.Constraint(expr=1e12 * a == 8e12), True),
    (lambda m, a, b: pyo.Constraint(expr=a + 1e9 <= 1e9 + 4), False),
    (lambda m, a, b: pyo.Constraint(expr=pyo.floor(a + 0.5) == 8), True),
    (lambda m, a, b: pyo.Constraint(expr=pyo.log(b - 2) <= 8), False),
]


@pytest.mark.parametrize(("make", "holds"), CONDITIONS)
def test_a_condition_is_evaluated_when_there_is_nothing_to_decide(make, holds):
    m = plain_model()
    m.yes = pyo.BooleanVar()
    m.yes.fix(True)
    m.mine = make(m, *m.game.edge_flow.values())
    results = solve(m)
    assert results.solver.termination_condition == ("optimal" if holds else "infeasible")
    assert holds or "mine" in results.solver.message
    assert m.game.edge_flow["a"].value == pytest.approx(8 * holds)


@pytest.mark.parametrize("bounds", [(0, 1), (None, None)])
def test_a_big_m_row_gets_no_room(bounds):
    m = plain_model()
    m.on = pyo.Var(bounds=bounds, initialize=1)
    m.is_on = pyo.Constraint(expr=m.on == 1)
    m.cap = pyo.Constraint(expr=m.game.edge_flow["a"] <= 7.5 + 1e7 * (1 - m.on))
    assert not pyo.check_optimal_termination(solve(m))


def test_a_decision_on_its_bound_is_exact():
    m = plain_model()
    m.most = pyo.Var(bounds=(0, 1e9), initialize=1e9)
    m.mine = pyo.Constraint(expr=m.most >= 1e9 + m.game.edge_flow["a"])
    assert not pyo.check_optimal_termination(solve(m))


@pytest.mark.parametrize(("most", "holds"), [(2, True), (1.99, False)])
def test_a_steep_row_gets_no_room(most, holds):
    m = pyo.ConcreteModel()
    edges = [Edge("a", "s", "t", asrg.Queue(1e6 + 0.5))]
    m.game = RoutingGame(edges=edges, players=[Player("p", "s", "t", 1e6)])
    m.delay = pyo.Constraint(expr=m.game.unit_cost["a"] <= most)
    assert condition(m) == ("optimal" if holds else "infeasible")


@pytest.mark.parametrize("limit", [lambda flow: flow.setub(1), lambda flow: flow.fix(1)])
def test_a_large_player_elsewhere_loosens_no_limit(limit):
    m = pyo.ConcreteModel()
    m.game = RoutingGame(
        edges=[Edge("a", "s", "t", "x"), Edge("b", "u", "v", 1)],
        players=[Player("p", "s", "t", 2), Player("q", "u", "v", 1e12)],
    )
    limit(m.game.edge_flow["a"])
    assert condition(m) == "infeasible"


def test_odd_but_harmless_components_are_let_be():
    m = plain_model()
    m.mixed = pyo.Reference({1: m.game.social_cost, 2: m.game.edge_flow["a"]})
    m.empty, m.later = Complementarity(), pyo.Param(mutable=True)
    m.unused = pyo.Var(bounds=(0, m.later))
    assert condition(m) == "optimal"
    m.mine = pyo.Constraint(expr=m.unused >= 0)
    with pytest.raises(asrg.InputError, match="later, a bound of unused, has no value"):
        solve(m)


def test_a_row_inside_a_complementarity_counts():
    m = plain_model()
    m.game.kkt["p0", "s", "a"].cap = pyo.Constraint(expr=m.game.edge_flow["a"] <= 1)
    assert condition(m) == "infeasible"


def add_range(m):
    m.top = pyo.Var(initialize=9)
    m.mine = pyo.Constraint(expr=pyo.inequality(0, m.game.edge_flow["a"], m.top))


def add_arc(m):
    m.out, m.into = (Port(initialize={"f": flow}) for flow in m.game.edge_flow.values())
    m.mine = Arc(source=m.out, destination=m.into)


def add_derivative(m):
    m.time = ContinuousSet(bounds=(0, 1))
    m.stock = pyo.Var(m.time)
    m.mine = DerivativeVar(m.stock)


def add_free_boolean(m):
    m.choice = pyo.BooleanVar()
    m.mine = pyo.LogicalConstraint(expr=m.choice.land(~m.choice))


def add_disjunction(m):
    m.mine = Disjunction(expr=[[m.game.edge_flow["a"] <= 1], [m.game.edge_flow["a"] >= 20]])


def add_pair_with_a_free_variable(m):
    m.price = pyo.Var(initialize=0)
    m.mine = pair(m.price >= 0, m.game.edge_flow["a"] <= 4)


@pytest.mark.parametrize(
    "add",
    [
        add_range,
        add_arc,
        add_derivative,
        add_free_boolean,
        add_disjunction,
        add_pair_with_a_free_variable,
    ],
)
@pytest.mark.parametrize("make", [plain_model, revenue_model])
def test_what_cannot_be_honoured_is_refused_by_name(make, add):
    add(m := make())
    with pytest.raises(asrg.InputError, match="mine"):
        solve(m)


def test_a_condition_on_flows_is_not_optimised_over():
    m = revenue_model()
    m.mine = pyo.SOSConstraint(var=m.game.edge_flow, sos=1)
    with pytest.raises(asrg.InputError, match="mine is a SOSConstraint"):
        solve(m)


def test_a_disjunct_counts_if_and_only_if_it_is_fixed_to_true():
    m = revenue_model(bounds=(0, 30))
    m.on, m.off = Disjunct(), Disjunct()
    m.either = Disjunction(expr=[m.on, m.off])
    m.on.cap = pyo.Constraint(expr=m.toll <= 10)
    m.off.cap = pyo.Constraint(expr=m.toll <= 1)
    m.on.game = two_links(m.toll)
    m.on.indicator_var.fix(True)
    m.off.indicator_var.fix(False)
    assert list(solve(m).equilibria) == ["game", "on.game"]
    assert (m.toll.value, m.on.game.edge_flow["a"].value) == pytest.approx((10, 6))
    m.off.indicator_var.fix(True)
    assert "either" in solve(m).solver.message


def test_a_variable_is_held_to_its_own_bounds_and_domain():
    m = revenue_model(bounds=(0, 30))
    m.revenue.deactivate()
    m.toll.fix(40, skip_validation=True)
    assert "toll is fixed at 40" in solve(m).solver.message
    m.toll.fix(2.5)
    assert condition(m) == "optimal"
    m.toll.bounds = (20, 1e9)
    assert condition(m, method="newton") == "infeasible"
    m.toll.bounds, m.toll.domain = (0, 30), pyo.Integers
    assert condition(m) == "infeasible"
    m.toll.fix(2)
    m.unused = pyo.Var(within=pyo.Integers, bounds=(0.2, 0.8))
    assert "unused" in solve(m).solver.message


def test_a_variable_of_another_model_is_refused():
    other = revenue_model(initialize=1)
    with pytest.raises(asrg.InputError, match="toll is not part of this model"):
        solve(plain_model(other.toll))


EDITS = {
    "unit_cost[a]": lambda g: g.unit_cost["a"].set_value(5 * g.edge_flow["a"]),
    "slope[b]": lambda g: g.slope["b"].set_value(0),
    "cost[p0]": lambda g: g.cost["p0"].set_value(g.social_cost),
    "edge_total[a]": lambda g: g.edge_total["a"].set_value(g.edge_total["a"].body == 2),
    "edge_total[b]": lambda g: g.edge_total["b"].deactivate(),
    "balance": lambda g: g.balance.__delitem__(("p1", "s", "t")),
    "kkt[p0,s,a]": lambda g: g.kkt["p0", "s", "a"].set_value((g.flow["p0", "a"] == 0, 1)),
    "potential": lambda g: g.del_component("potential"),
    "edges": lambda g: g.edges.add("c"),
}


@pytest.mark.parametrize("name", EDITS)
@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_an_edited_block_is_refused_by_name(name, copy):
    m = copy(plain_model())
    assert condition(m) == "optimal"
    EDITS[name](m.game)
    for call in (lambda: solve(m), lambda: asrg.solve(m.game), lambda: solve(m.clone())):
        with pytest.raises(asrg.InputError, match=re.escape(f"game.{name}")):
            call()


def test_an_avoided_edge_is_not_opened_by_lifting_its_bound():
    m = pyo.ConcreteModel()
    edges = [Edge(name, "s", "t", "x") for name in "ab"]
    m.game = RoutingGame(edges=edges, players=[Player("p", "s", "t", 1, avoid="a")])
    m.game.flow["p", "a"].setub(None)
    with pytest.raises(asrg.InputError, match=r"flow\[p,a\]"):
        solve(m)


def test_a_redefined_social_cost_is_honoured():
    m = revenue_model(bounds=(0, 30))
    m.game.social_cost.set_value((m.game.edge_flow["a"] - 5) ** 2)
    m.revenue.set_value(-m.game.social_cost)
    assert condition(m) == "locallyOptimal"
    assert m.toll.value == pytest.approx(14.5, rel=1e-4)


@pytest.mark.parametrize("rename", [True, False])
def test_a_scaled_model_is_refused(rename):
    m = revenue_model(bounds=(0, 30))
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.toll] = 0.1
    scaled = pyo.TransformationFactory("core.scale_model").create_using(m, rename=rename)
    with pytest.raises(asrg.InputError, match=r"game\.\w+.*scale_model"):
        solve(scaled)
    assert condition(m) == "locallyOptimal"
    assert m.toll.value == pytest.approx(18.5)


def test_the_transformation_keeps_a_fixed_flow():
    m = revenue_model(bounds=(0, 30), initialize=1)
    m.game.edge_flow["a"].fix(4)
    pyo.TransformationFactory("asrg.nlp").apply_to(m)
    run_ipopt(Nlp(m), {"bound_relax_factor": 0})
    assert (m.game.edge_flow["a"].value, m.toll.value) == pytest.approx((4, 19), rel=1e-5)


@pytest.mark.parametrize("kind", [pyo.Param, pyo.Var])
def test_the_transformation_lets_a_queues_capacity_change(kind):
    m = pyo.ConcreteModel()
    m.rate = kind(initialize=3, **({"mutable": True} if kind is pyo.Param else {}))
    if kind is pyo.Var:
        m.rate.fix()
    edges = [Edge("queue", "s", "t", asrg.Queue(m.rate)), Edge("flat", "s", "t", 1)]
    m.game = RoutingGame(edges=edges, players=[Player("p", "s", "t", 10)])
    pyo.TransformationFactory("asrg.nlp").apply_to(m)
    m.rate.set_value(9)
    run_ipopt(Nlp(m), {"bound_relax_factor": 0})
    assert m.game.edge_flow["queue"].value == pytest.approx(6, rel=1e-5)  # rate - sqrt(rate)


@pytest.mark.filterwarnings("ignore:the model has free variables")
@pytest.mark.parametrize("batch", sampled(range(12), quick=[0]))
def test_no_change_to_a_model_gives_a_success_that_breaks_it(batch):
    successes = 0
    for seed in range(40 * batch, 40 * batch + 40):
        m = small_model(rng := random.Random(seed))
        change_something(m, rng)
        with contextlib.suppress(asrg.InputError, asrg.MethodError):
            if pyo.check_optimal_termination(solve(m)):
                successes += 1
                assert not list(faults(m)), seed
    assert 5 <= successes <= 35


def plain_game():
    return asrg.Game.parallel(["x", "x"], [10])


@pytest.mark.parametrize("index", [(), ([1, 2],)])
@pytest.mark.parametrize("kind", [pyo.Block, partial(RoutingGame, game=plain_game())])
@pytest.mark.parametrize(
    "make", [two_links, plain_game, lambda: RoutingGame([1, 2], game=plain_game())]
)
def test_a_block_rule_that_returns_a_game_is_refused(index, kind, make):
    m = plain_model()
    with pytest.raises(asrg.InputError, match=r"rule of day.*block\.game = RoutingGame"):
        m.day = kind(*index, rule=lambda block, *_: make())


def test_a_rule_may_return_the_indexed_game_that_it_has_added():
    def rule(block):
        block.game = RoutingGame([1, 2], game=plain_game())
        return block.game

    m = pyo.ConcreteModel()
    m.day = pyo.Block(rule=rule)
    assert condition(m) == "optimal"
    assert m.day.game[2].edge_flow["e1"].value == pytest.approx(5)


def test_a_block_that_the_rule_of_a_game_returns_is_honoured():
    def rule(game):
        extra = pyo.Block(concrete=True)
        extra.most = pyo.Constraint(expr=game.edge_flow["e1"] <= 4)
        return extra

    m = pyo.ConcreteModel()
    m.game = RoutingGame(game=plain_game(), rule=rule)
    assert condition(m) == "infeasible"


def test_a_model_without_an_active_game_is_refused():
    m = revenue_model()
    m.game.deactivate()
    for model in (m, pyo.ConcreteModel()):
        with pytest.raises(asrg.InputError, match="no active RoutingGame"):
            solve(model)
