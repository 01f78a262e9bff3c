"""Rival deciders. Each expected value is worked out in its test, from the best responses."""

import math
import time

import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg
from pyomo_asrg.design.rivals import responses
from tests.two_links import plain_model, solve, two_links

campaign = pytest.mark.campaign


def owners(costs=("x", "2*x + 10"), demands=(6, 3), atomic=True, captive=0, **toll):
    """Each link's owner tolls it for the most revenue. It also has `captive` customers."""
    m = pyo.ConcreteModel()
    m.owner = pyo.Block(range(len(costs)))
    for block in m.owner.values():
        block.toll = pyo.Var(**{"bounds": (0, 60)} | toll)
    m.game = asrg.RoutingGame(
        edges=[asrg.Edge(k, "s", "t", cost, toll=m.owner[k].toll) for k, cost in enumerate(costs)],
        players=[asrg.Player(f"p{k}", "s", "t", d, atomic=atomic) for k, d in enumerate(demands)],
    )
    for k, block in m.owner.items():
        revenue = block.toll * (captive + m.game.edge_flow[k])
        block.revenue = pyo.Objective(expr=revenue, sense=pyo.maximize)
    return m


def pair(first, second, **variable):
    """Two deciders minimise functions of their Vars, beside a game that the first Var tolls."""
    m = pyo.ConcreteModel()
    m.owner = pyo.Block([0, 1])
    for block in m.owner.values():
        block.toll = pyo.Var(**variable)
    m.game = two_links(m.owner[0].toll)
    for block, loss in zip(m.owner.values(), (first, second), strict=True):
        block.loss = pyo.Objective(expr=loss(m.owner[0].toll, m.owner[1].toll))
    return m


def tolls(m):
    return [block.toll.value for block in m.owner.values()]


def state(m):
    rows = m.component_data_objects((pyo.Objective, pyo.Constraint))
    variables = m.component_data_objects(pyo.Var)
    return [row.active for row in rows], [(v.value, v.fixed, v.bounds) for v in variables]


def solved(m, **options):
    results = solve(m, **{"deciders": m.owner} | options)
    assert results.solver.termination_condition == "locallyOptimal", results.solver.message
    return results


@pytest.mark.parametrize("method", ["gradient", pytest.param("auto", marks=campaign)])
def test_two_owners_reach_their_tolls(method):
    # Link 0 carries (74 - 2 a + 2 b) / 9, so a = (37 + b) / 2 and b = (7 / 2 + a) / 2.
    m = owners()
    results = solved(m, deciders=[m.owner[0], m.owner[1]], method=method, multistart=2)
    assert tolls(m) == pytest.approx([155 / 6, 44 / 3], abs=1e-6)
    assert m.game.edge_flow[0].value == pytest.approx(155 / 27)
    assert results.gains == pytest.approx({"owner[0]": 0, "owner[1]": 0}, abs=1e-8)
    assert "for owner[1]" in results.solver.message
    assert all(b.revenue.active and not b.toll.fixed for b in m.owner.values())


@campaign
@pytest.mark.parametrize("toll", [{"bounds": (0, 1e4)}, {"bounds": (0, None), "initialize": 0}])
def test_a_long_price_war_and_no_bound_end_at_the_same_tolls(toll):
    solved(m := owners(**toll))
    assert tolls(m) == pytest.approx([155 / 6, 44 / 3], abs=1e-6)


@campaign
def test_three_owners_and_a_second_solve():
    # An owner's flow is 1 + (the sum of the others' tolls - 2 toll) / 3, so all charge 3 / 2.
    m = owners(["x"] * 3, [3], atomic=False, bounds=(0, 200))
    for _ in range(2):
        solved(m)
        assert tolls(m) == pytest.approx([1.5] * 3, abs=1e-6)


@campaign
def test_an_owner_that_is_priced_out_gains_nothing():
    # The larger player's marginal cost on link 0 is 9 + 6 + toll, which must not exceed 100.
    solved(m := owners(["x", "x + 100"], bounds=(0, 200)))
    assert tolls(m) == pytest.approx([85, 0], abs=1e-5)


@campaign
def test_an_equilibrium_that_responses_spiral_away_from():
    first, second = lambda a, b: (a - 2 * b + 5) ** 2, lambda a, b: (b + 2 * a - 15) ** 2
    solved(m := pair(first, second, bounds=(0, 10), initialize=4.9))
    assert tolls(m) == pytest.approx([5, 5], abs=1e-5)


@campaign
@pytest.mark.parametrize("fixed_cost", [0, 1e7])
def test_captive_customers_leave_no_pure_equilibrium(fixed_cost):
    # Tolls of 3 are local optima, and earn 4.5. But 10 earns 10, and is then undercut.
    m = owners(["x", "x"], [1], atomic=False, captive=1, bounds=(0, 10), initialize=3)
    for block in m.owner.values():
        block.revenue.expr -= fixed_cost
    results = solve(m, deciders=m.owner)
    assert results.solver.termination_condition == "noSolution"
    assert "no pure equilibrium" in results.solver.message
    assert tolls(m) == [3, 3]

    def revenue(own, other):
        return own * (1 + min(max((1 + other - own) / 2, 0), 1))

    m.solutions.load_from(results)
    for name, (own, other) in zip(results.gains, (tolls(m), tolls(m)[::-1]), strict=True):
        most = max(revenue(k / 1000, other) for k in range(10_001))
        assert results.gains[name] == pytest.approx(most - revenue(own, other), abs=5e-3)
    assert results.best.objective == max(results.gains.values()) < 5.5 + 1e-6


def test_matching_pennies_cycle_and_keep_the_least_gain():
    first, second = lambda a, b: (1 + a) * (a - b) ** 2, lambda a, b: -(3 + a) * (a - b) ** 2
    m = pair(first, second, within=pyo.Binary, initialize=0)
    before, results = state(m), solve(m, deciders="owner")
    assert results.solver.termination_condition == "noSolution"
    assert "no pure equilibrium" in results.solver.message
    assert results.gains == {"owner[0]": 1, "owner[1]": 0}
    assert dict(zip(results.best.names, results.best.decisions, strict=True)) == {
        "owner[0].toll": 0,
        "owner[1].toll": 1,
    }
    assert state(m) == before


def test_the_newer_interface_takes_deciders():
    factory = pytest.importorskip("pyomo.contrib.solver.common.factory").SolverFactory
    m = pair(lambda a, b: (a - b) ** 2, lambda a, b: -b, within=pyo.Binary, initialize=0)
    for keywords in ({"deciders": m.owner}, {"solver_options": {"deciders": ["owner"]}}):
        results = factory("asrg").solve(m, **keywords)
        assert tolls(m) == [1, 1]
        assert results.extra_info.gains == {"owner[0]": 0, "owner[1]": 0}
        assert results.incumbent_objective is None


@campaign
@pytest.mark.parametrize("method", ["ipopt", "gradient"])
def test_a_deciders_constraint_binds_it_alone_and_has_a_dual(method):
    # With a = 20, b = 47 / 4. The first revenue's slope is then (74 - 4 a + 2 b) / 9.
    m = owners()
    m.owner[0].cap = pyo.Constraint(expr=m.owner[0].toll <= 20)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solved(m, method=method)
    assert tolls(m) == pytest.approx([20, 47 / 4], abs=1e-5)
    assert m.dual[m.owner[0].cap] == pytest.approx(17.5 / 9, rel=1e-4)


@campaign
@pytest.mark.parametrize("start", [0, 30])
def test_a_constraint_outside_all_deciders_binds_each(start):
    m = owners(initialize=start)
    m.cap = pyo.Constraint(expr=m.owner[0].toll + m.owner[1].toll <= 24)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    with pytest.warns(UserWarning, match="cap gets no dual: each decider"):
        solved(m)
    a, b = tolls(m)
    assert [a, b] == pytest.approx([min((37 + b) / 2, 24 - b), min((3.5 + a) / 2, 24 - a)], 1e-5)


@campaign
def test_a_defined_var_and_a_reference():
    m = pyo.ConcreteModel()
    m.toll, m.owner = pyo.Var([0, 1], bounds=(0, 60)), pyo.Block([0, 1])
    game = asrg.Game.parallel(["x", "2*x + 10"], [6, 3])
    links = [edge.name for edge in game.edges]
    m.game = asrg.RoutingGame(game=game, tolls=dict(zip(links, m.toll.values(), strict=True)))
    for k, block in m.owner.items():
        block.own, block.earned = pyo.Reference(m.toll[k]), pyo.Var()
        block.books = pyo.Constraint(expr=block.earned == m.toll[k] * m.game.edge_flow[links[k]])
        block.goal = pyo.Objective(expr=block.earned, sense=pyo.maximize)
    solved(m)
    assert [m.toll[0].value, m.toll[1].value] == pytest.approx([155 / 6, 44 / 3], abs=1e-5)


@campaign
def test_a_decider_without_a_response_is_named():
    m = owners()
    m.owner[1].never = pyo.Constraint(expr=m.owner[1].toll >= 70)
    results = solve(m, deciders=m.owner, method="gradient")
    assert results.solver.termination_condition == "infeasible"
    assert "owner[1] found no best response" in results.solver.message


@pytest.mark.parametrize(
    ("limit", "condition"),
    [({"budget": 8}, "maxIterations"), ({"timelimit": 1e-3}, "maxTimeLimit")],
)
def test_a_limit_keeps_a_point(limit, condition):
    before, started = state(m := owners()), time.monotonic()
    results = solve(m, deciders=m.owner, method="gradient", **limit)
    assert results.solver.termination_condition == condition
    assert results.best.decisions == [30, 30] and math.isnan(results.gains["owner[1]"])
    assert results.solver.equilibrium_solves <= 10 and time.monotonic() < started + 6
    assert state(m) == before


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_the_model_is_as_it_was_after_ctrl_c_or_an_error(error, monkeypatch):
    calls, solve_design = [], responses.solve_design

    def failing(*arguments, **options):
        if len(calls) == 2:
            raise error
        calls.append(solve_design(*arguments, **options))
        return calls[-1]

    monkeypatch.setattr(responses, "solve_design", failing)
    m = pair(lambda a, b: (a - b) ** 2, lambda a, b: -b, within=pyo.Binary, initialize=0)
    m.owner[0].cap = pyo.Constraint(expr=m.owner[0].toll <= 1)
    before = state(m)
    if error is KeyboardInterrupt:
        results = solve(m, deciders=m.owner)
        assert results.solver.termination_condition == "userInterrupt"
        assert results.gains == {"owner[0]": 0, "owner[1]": 1}
    else:
        with pytest.raises(error):
            solve(m, deciders=m.owner)
    assert state(m) == before


def with_part(block, name, component, deciders):
    block.add_component(name, component)
    return deciders


def after(_, deciders):
    return deciders


REFUSALS = {
    "more than one active objective.*deciders=": lambda m: None,
    r"free Var owner\[1\].toll belongs to no decider": lambda m: [m.owner[0]],
    "Objective extra belongs to no": lambda m: with_part(
        m, "extra", pyo.Objective(expr=1), m.owner
    ),
    r"unknown and owner\[0\] overlap": lambda m: [m, m.owner[0]],
    r"overlap: both hold owner\[0\].toll": lambda m: with_part(
        m.owner[1], "also", pyo.Reference(m.owner[0].toll), m.owner
    ),
    "among the deciders twice": lambda m: [m.owner, m.owner[0]],
    "one active Objective, and has none": lambda m: after(m.owner[0].revenue.deactivate(), m.owner),
    r"and has owner\[0\].revenue, owner\[0\].more": lambda m: with_part(
        m.owner[0], "more", pyo.Objective(expr=1), m.owner
    ),
    r"owner\[0\] has no free Var": lambda m: after(m.owner[0].toll.fix(1), m.owner),
    r"owner\[0\].toll is not one": lambda m: [m.owner[0].toll],
    "'nobody' is not one": lambda m: "nobody",
    r"'owner\[' is not one": lambda m: "owner[",
    "3 is not one": lambda m: 3,
    "no active Block of this model": lambda m: m.clone().owner,
    r"owner\[1\] is no active Block": lambda m: after(m.owner[1].deactivate(), [m.owner[1]]),
    "deciders= is empty": lambda m: [],
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_model_that_is_not_shared_out_is_refused(message):
    m = owners()
    with pytest.raises(asrg.InputError, match=message):
        solve(m, deciders=REFUSALS[message](m))


def test_leaders_are_refused():
    m = owners()
    m.led = asrg.RoutingGame(game=plain_model().game.to_game(), leaders=["p0"])
    with pytest.raises(asrg.MethodError, match="led has leaders"):
        solve(m, deciders=m.owner)


@pytest.mark.parametrize("option", [{"multistart": 1}, {"multistrat": 3}, {"budget": -1}])
def test_a_bad_option_is_refused(option):
    before = state(m := owners())
    with pytest.raises(asrg.InputError, match=next(iter(option))):
        solve(m, deciders=m.owner, **option)
    assert state(m) == before
