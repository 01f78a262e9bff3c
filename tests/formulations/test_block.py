import io
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Player, RoutingGame
from pyomo_asrg.ipopt.nlp import Nlp
from pyomo_asrg.ipopt.solver import run_ipopt
from tests.support import case, expected


def declare(m):
    """One player on links a*x + toll and x: it puts (2 d - toll) / (2 a + 2) on the first."""
    m.a = pyo.Param(initialize=1, mutable=True)
    m.toll = pyo.Param(initialize=2, mutable=True)
    m.d = pyo.Param(initialize=5, mutable=True)
    m.game = RoutingGame(
        edges=[Edge("a", "s", "t", lambda x: m.a * x, toll=m.toll), Edge("b", "s", "t", "x")],
        players=[Player("p", "s", "t", m.d)],
    )
    return m


def solved(m, **keywords):
    pyo.assert_optimal_termination(pyo.SolverFactory("asrg").solve(m, **keywords))
    return m


def first(block):
    return block.flow["p", "a"].value


def printed(m):
    m.pprint(page := io.StringIO())
    return page.getvalue()


@pytest.mark.parametrize("method", ["auto", "eqmcost", "ipopt"])
def test_values_follow_mutable_params(method):
    m = solved(declare(pyo.ConcreteModel()), method=method)
    assert first(m.game) == pytest.approx(2)
    assert pyo.value(m.game.cost["p"]) == pytest.approx(17)
    assert pyo.value(m.game.social_cost) == pytest.approx(13)
    m.a, m.toll, m.d = 3, 4, 10
    assert solved(m, method=method).game.edge_flow["a"].value == pytest.approx(2)
    assert m.game.flow["p", "b"].value == pytest.approx(8)
    m.d = -1
    with pytest.raises(asrg.InputError, match="game: player 'p'"):
        solved(m)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_has_its_own_params(copy):
    m = solved(declare(pyo.ConcreteModel()))
    other = copy(m)
    other.a = 3
    assert first(solved(other).game) == pytest.approx(1)
    assert first(solved(m).game) == pytest.approx(2)


def test_abstract_model():
    abstract = declare(pyo.AbstractModel())
    for a, flow in ((3, 1), (7, 0.5)):
        instance = abstract.create_instance({None: {"a": {None: a}}})
        assert first(solved(instance).game) == pytest.approx(flow)
    with pytest.raises(asrg.InputError, match="create_instance"):
        solved(abstract)


def test_indexed_nested_abstract_blocks_from_rules():
    m = pyo.AbstractModel()
    m.periods = pyo.Set(initialize=["peak", "night"])
    m.d = pyo.Param(m.periods, initialize={"peak": 8, "night": 2})
    m.city = pyo.Block()
    m.city.game = RoutingGame(
        m.periods,
        edges=[Edge(name, "s", "t", "x") for name in "ab"],
        players=lambda city, t: [Player("p", "s", "t", city.model().d[t])],
    )
    instance = solved(pickle.loads(pickle.dumps(m.create_instance())))
    assert [first(game) for game in instance.city.game.values()] == pytest.approx([4, 1])
    assert "kkt" in printed(instance)


def test_demand_that_starts_at_zero_and_a_var_without_a_value():
    m = pyo.ConcreteModel()
    m.d, m.capacity = pyo.Param(initialize=0, mutable=True), pyo.Var()
    edges = [Edge("a", (0, 0), (0, 1), asrg.BPR(1, m.capacity))]
    m.game = RoutingGame(edges=edges, players=[Player("p", (0, 0), (0, 1), m.d)])
    with pytest.raises(asrg.InputError, match=r"'a'.*capacity has no value"):
        m.game.to_game()
    m.capacity.fix(2)
    assert first(solved(m).game) == 0
    m.d = 2
    assert pyo.value(solved(m).game.social_cost) == pytest.approx(2.3)


def test_a_bad_declaration_fails_at_once():
    m = pyo.ConcreteModel()
    with pytest.raises(asrg.InputError, match="'a'"):
        m.game = RoutingGame(edges=[Edge("a", "s", "t", "-x")], players=[Player("p", "s", "t", 1)])
    with pytest.raises(asrg.InputError, match="either"):
        RoutingGame(edges=[])


def model_of(name):
    m = pyo.ConcreteModel()
    m.game = RoutingGame(game=case(name))
    return m


@pytest.mark.parametrize("name", ["bpr", "fleet_and_traffic", "paper_T"])
def test_loaded_values_satisfy_the_blocks_own_conditions(name):
    m = solved(model_of(name))
    assert m.game.to_game() == case(name)
    for row in m.component_data_objects(pyo.Constraint):
        assert pyo.value(row.body) == pytest.approx(pyo.value(row.upper), abs=1e-7)
    for condition in m.game.kkt.values():
        flow, reduced = (pyo.value(side.args[1]) for side in condition._args)
        assert min(flow, reduced) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("name", ["simple_nonlinear", "simple_disjunction", "standard_form", "nl"])
def test_pyomos_transformations_apply(name):
    m = model_of("fleet_and_traffic")
    pyo.TransformationFactory(f"mpec.{name}").apply_to(m)
    assert not list(m.component_data_objects(Complementarity, active=True))
    with pytest.raises(asrg.InputError, match="transformed"):
        solved(m)


def test_pyomos_nonlinear_form_has_the_equilibrium_as_its_solution():
    m = model_of("affine")
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m, mpec_bound=1e-8)
    run_ipopt(Nlp(m), {})
    flows = [flow.value for flow in m.game.flow.values()]
    assert flows == pytest.approx(expected("affine")[0].ravel(), abs=1e-5)


def test_solver_leaves_nothing_but_values():
    m = declare(pyo.ConcreteModel())
    before = printed(m)
    results = pyo.SolverFactory("asrg").solve(m, method="ipopt", load_solutions=False)
    assert printed(m) == before
    m.solutions.load_from(results)
    assert first(m.game) == pytest.approx(2)
    names = [c.name for c in declare(pyo.ConcreteModel()).component_objects(active=True)]
    assert [c.name for c in solved(m).component_objects(active=True)] == names


def test_options_apply_and_do_not_leak():
    m, solver = declare(pyo.ConcreteModel()), pyo.SolverFactory("asrg")
    solver.options["method"] = "ipopt"
    for options, used in (({"method": "eqmcost"}, "eqmcost"), (None, "ipopt")):
        assert solver.solve(m, options=options).equilibria["game"].method == used
    with pytest.raises(asrg.InputError, match="did you mean 'formulation'"):
        solver.solve(m, options={"formulaton": "gap"})


@pytest.mark.parametrize(
    ("keywords", "condition"),
    [
        ({"timelimit": 1e-3, "method": "eqmcost", "search": "bisection"}, "maxTimeLimit"),
        ({"method": "ipopt", "ipopt_options": {"max_iter": 1}}, "maxIterations"),
        ({"method": "ipopt", "tol": 1e-30}, "noSolution"),
    ],
)
def test_failure_is_reported_and_not_loaded(keywords, condition):
    m = model_of("bpr")
    if "tol" in keywords:  # with this many flows, rounding leaves a gap on any machine
        m, links = pyo.ConcreteModel(), [asrg.BPR(1 + k / 7, 3 + k) for k in range(6)]
        m.game = asrg.RoutingGame(game=asrg.Game.parallel(links, [k**1.5 for k in range(1, 9)]))
    results = pyo.SolverFactory("asrg").solve(m, **keywords)
    assert results.solver.termination_condition == condition
    assert not any(flow.value for flow in m.game.flow.values())


def test_tee(capfd):
    solved(model_of("bpr"), method="ipopt")
    assert not capfd.readouterr().out
    solved(model_of("bpr"), method="ipopt", tee=True)
    assert "Number of Iterations" in capfd.readouterr().out


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.add_component("goal", pyo.Objective(expr=m.game.social_cost)),
        lambda m: m.add_component("cap", pyo.Constraint(expr=m.game.edge_flow["a"] <= 1)),
        lambda m: m.game.flow["p", "a"].fix(1),
        lambda m: m.game.edge_flow["a"].setub(1),
        lambda m: setattr(m.game.flow["p", "a"], "domain", pyo.NonNegativeIntegers),
    ],
)
def test_an_equilibrium_method_refuses_what_it_cannot_honour(change):
    m = declare(pyo.ConcreteModel())
    change(m)
    with pytest.raises(asrg.MethodError, match="cannot honour"):
        solved(m, method="eqmcost")
