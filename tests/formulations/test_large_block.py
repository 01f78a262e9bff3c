"""A large block defers its conditions, and behaves as if it had them all along."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import differentiate, identify_variables
from pyomo.mpec import Complementarity
from pyomo.util.check_units import assert_units_consistent

import pyomo_asrg as asrg
from pyomo_asrg import block as block_module
from pyomo_asrg.ipopt.nlp import Nlp
from pyomo_asrg.pyomo_internals import is_deferred
from tests.support import road_game
from tests.two_links import condition, solve, two_links

GAME = asrg.catalog.random_network(3, extras=True)


@pytest.fixture
def make(monkeypatch):
    """Return a function that makes the same model with its conditions deferred, or built."""

    def make(is_large=True):
        monkeypatch.setattr(block_module, "LARGE", 0 if is_large else 10**9)
        m = pyo.ConcreteModel()
        m.toll = pyo.Param(initialize=1, mutable=True)
        m.game = asrg.RoutingGame(game=GAME, tolls={GAME.edges[0].name: m.toll})
        assert is_deferred(m.game.kkt) == is_large
        return m

    return make


def values(m):
    parts = (m.game.potential, m.game.origin_flow, m.game.flow, m.game.edge_flow)
    return {variable.name: variable.value for part in parts for variable in part.values()}


def rows(m):
    return {row.name for row in m.component_data_objects((pyo.Constraint, Complementarity))}


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_solving_and_copying_need_no_conditions(make, copy):
    m, built = make(), make(is_large=False)
    assert condition(m) == condition(built) == "optimal"
    twin = copy(m)
    assert is_deferred(m.game.kkt) and is_deferred(twin.game.kkt)
    m.toll = 50  # the values belong to the solve, not to the Params of later
    assert values(twin) == values(m) == pytest.approx(values(built))
    assert len(m.game.origin_flow) and rows(twin) == rows(built)
    assert condition(copy(twin)) == "optimal"


@pytest.mark.parametrize("look_first", [True, False])
def test_a_solution_loaded_later_has_its_potentials(make, look_first):
    m, built = make(), make(is_large=False)
    results = solve(m, load_solutions=False)
    if look_first:
        assert not any(values(m).values())
    m.solutions.load_from(results)
    assert is_deferred(m.game.kkt) != look_first
    solve(built)
    assert values(m) == pytest.approx(values(built))


@pytest.mark.parametrize(
    "look",
    [
        lambda m: len(m.game.kkt),
        lambda m: list(m.game.balance),
        lambda m: len(m.game.origin_total.index_set()),
        lambda m: len(m.find_component("game.potential")),
        lambda m: len(list(m.component_data_objects(pyo.Constraint, active=True))),
        lambda m: len(list(m.component_data_objects(Complementarity, active=True))),
        lambda m: {v.name for v in m.component_objects(pyo.Var)},
        lambda m: {v.name for v in m.component_data_objects(pyo.Var)},
        lambda m: m.collect_ctypes(active=True),
    ],
)
def test_any_look_finds_what_a_small_block_has(make, look):
    assert look(make()) == look(make(is_large=False))


@pytest.mark.parametrize("is_large", [True, False])
@pytest.mark.parametrize("target", ["nl", "lp", "gms", "bar", "mps", "scip_direct"])
def test_no_other_solver_gets_the_game_without_its_conditions(make, target, is_large, tmp_path):
    m = make(is_large)
    m.goal = pyo.Objective(expr=sum(m.game.edge_flow.values()))
    if target == "scip_direct" and target not in pyo.SolverFactory:
        pytest.skip("this Pyomo has no direct interface to SCIP")
    with pytest.raises(Exception, match=r"omplementarity|needs_solver_asrg|atan"):
        if target == "scip_direct":
            pyo.SolverFactory(target).solve(m)
        else:
            m.write(str(tmp_path / f"game.{target}"))


@pytest.mark.parametrize("name", ["mpec.simple_nonlinear", "mpec.standard_form", "asrg.nlp"])
def test_transformations_get_every_condition(make, name):
    deferred, built = (pyo.TransformationFactory(name).create_using(make(k)) for k in (True, False))
    assert rows(deferred) == rows(built)
    if name == "asrg.nlp":
        assert len(Nlp(deferred).constraints) == len(Nlp(built).constraints)


@pytest.mark.parametrize(
    "edit",
    [
        lambda g: g.del_component("kkt"),
        lambda g: g.balance.deactivate(),
        lambda g: g.kkt.deactivate(),
        lambda g: g.unit_cost[GAME.edges[1].name].set_value(3),
    ],
)
def test_edits_are_still_refused(make, edit):
    edit((m := make()).game)
    with pytest.raises(asrg.InputError, match=r"game\.(kkt|balance|unit_cost)"):
        solve(m)


def test_a_stored_solution_is_whole(make):
    m, fresh = make(), make()
    m.solutions.store_to(results := solve(m))
    fresh.solutions.load_from(results)
    assert values(fresh) == values(m)
    assert any(variable.value for variable in fresh.game.potential.values())


def test_the_guard_is_an_ordinary_row(make):
    m = make()
    row = m.game.needs_solver_asrg_or_asrg_nlp
    assert_units_consistent(row)
    assert not any(differentiate(row.body, wrt_list=list(identify_variables(row.body))))


@pytest.mark.parametrize(
    "toll", [lambda: pyo.Param(["e1"], mutable=True), lambda: pyo.Var(["e1"], dense=False)]
)
def test_a_toll_that_gets_its_value_later(toll):
    m = pyo.ConcreteModel()
    m.toll = toll()
    m.game = asrg.RoutingGame(game=asrg.Game.parallel(["x", "2*x + 10"], [6, 3]), tolls=m.toll)
    m.toll["e1"] = 18.5
    assert asrg.solve(m.game).edge_flows[0] == pytest.approx(37 / 9)


def test_an_interrupted_build_leaves_no_half_of_the_conditions(make, monkeypatch):
    m, built = make(), make(is_large=False)

    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(block_module, "add_conditions", interrupted)
        len(m.game.balance)
    assert is_deferred(m.game.balance)
    assert rows(m) == rows(built)


def test_tolls_and_costs_are_laid_over_a_game():
    source = pyo.ConcreteModel()
    source.game = two_links(5)
    game = source.game.to_game()
    m = pyo.AbstractModel()
    m.toll = pyo.Var(["a"], bounds=(0, 30))
    m.delay = pyo.Param(initialize=10, mutable=True)
    m.game = asrg.RoutingGame(
        game=game, tolls=m.toll, costs=lambda m: {"b": lambda x: 2 * x + m.delay}
    )
    m = m.create_instance()
    m.delay = 12  # so link a carries (78 - 2 toll) / 9
    m.revenue = pyo.Objective(expr=m.toll["a"] * m.game.edge_flow["a"], sense=pyo.maximize)
    assert condition(m) == "locallyOptimal"
    assert m.toll["a"].value == pytest.approx(19.5)
    assert game == source.game.to_game()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"tolls": {"e9": 1}}, "tolls: unknown edge 'e9'"),
        ({"tolls": {"e1": -1}}, "'e1'.*negative"),
        ({"tolls": {"e1": {"p9": 1}}}, "unknown player 'p9'"),
        ({"costs": {"e1": "1 - x"}}, "'e1'.*falls"),
        ({"costs": dict.fromkeys(["e1", "e2"], asrg.Queue(0.1))}, "does not fit"),
        ({"costs": [1, 2]}, "dict by edge name"),
    ],
)
def test_bad_tolls_and_costs(given, message):
    with pytest.raises(asrg.InputError, match=message):
        asrg.RoutingGame(game=asrg.catalog.pigou(), **given).construct()


def test_a_road_network_as_a_block():
    m = pyo.ConcreteModel()
    m.game = asrg.RoutingGame(game=road_game("Anaheim", {"a": 0.3, "b": 0.2}))
    assert condition(m) == "optimal"
    assert pyo.value(m.game.social_cost) == pytest.approx(1_409_031, abs=1)
    assert is_deferred(m.game.kkt)


def large_model():
    m = pyo.ConcreteModel()
    m.game = asrg.RoutingGame(game=asrg.catalog.random_parallel(0, 60, 20, ["affine"]))
    return m


def test_reading_a_potential_leaves_the_flows_fresh():
    pyo.SolverFactory("asrg").solve(m := large_model())
    assert "potential" not in vars(m.game)
    variables = [*m.game.potential.values(), *m.game.flow.values(), *m.game.edge_flow.values()]
    assert not any(variable.stale for variable in variables)


@pytest.mark.parametrize("kinds", [None, pyo.Var, (pyo.Var, pyo.Param)])
def test_a_walk_over_the_components_finds_the_deferred_vars(kinds):
    m = large_model()
    assert "game.potential" in [component.name for component in m.component_objects(kinds)]


def test_a_copy_of_a_large_model_defers_too():
    m = large_model()
    asrg.solve(m.game)
    for model in (m.clone(), pickle.loads(pickle.dumps(m)), m):
        pyo.SolverFactory("asrg").solve(model)
        assert "potential" not in vars(model.game)
