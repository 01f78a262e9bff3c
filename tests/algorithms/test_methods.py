import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player
from pyomo_asrg.algorithms.methods import METHODS
from pyomo_asrg.catalog.generators import FAMILIES
from tests.support import (
    NAMES,
    NETWORKS,
    PARALLEL,
    assert_all_agree,
    assert_same,
    assert_solves,
    case,
    expected,
    methods_for,
    sampled,
)

APPLICABLE = [(method, name) for name in NAMES for method in methods_for(case(name))]
CORNER_CASES = [
    (Game.parallel(costs, demands), flows)
    for costs, demands, flows in [
        (["x", "x"], [0, 0], [[0, 0], [0, 0]]),
        (["x", "x"], [0, 2], [[0, 0], [1, 1]]),
        (["x^2"], [1, 2], [[1], [2]]),
        ([0, "x^4"], [1, 2], [[1, 0], [2, 0]]),
        ([0, "x^20"], [1, 2], [[1, 0], [2, 0]]),
        ([2, 3], [1, 2], [[1, 0], [2, 0]]),
        (["x", 1], [5, 0.1], [[0.45, 4.55], [0.1, 0]]),
        ([asrg.BPR(1, 1e6), asrg.BPR(2, 1e6)], [1, 2], [[1, 0], [2, 0]]),
        ([asrg.Piecewise([9], [4, "4 + (x - 9)^2"]), "x"], [5], [[3, 2]]),
    ]
]
MIXED = Game(
    [Edge("a", "s", "t", "x", toll={"p": 1}), Edge("b", "s", "t", "x")],
    [
        Player("p", "s", "t", 3),
        Player("q", "s", "t", 1, avoid=["a"]),
        Player("cars", "s", "t", 4, atomic=False),
    ],
)
TWELVE_LINKS = asrg.catalog.random_parallel(1, 3, 12, ["bpr"])


def test_no_method_escapes_the_shared_tests_by_refusing():
    for game in (*map(case, NETWORKS), MIXED):
        assert {"paths", "ipopt"} <= set(methods_for(game))
    for game in (*map(case, PARALLEL), *(game for game, _ in CORNER_CASES), TWELVE_LINKS):
        assert {"newton", "paths", "ipopt", "eqmcost", "eqmcost_types"} <= set(methods_for(game))
    assert {method for method, _ in APPLICABLE} == set(METHODS)


@pytest.mark.parametrize(("method", "name"), APPLICABLE)
def test_known_equilibria(method, name):
    assert_solves(name, asrg.solve(case(name), method))


@pytest.mark.parametrize("formulation", ["scholtes", "fischer_burmeister"])
@pytest.mark.parametrize("name", NAMES)
def test_other_formulations(name, formulation):
    assert_solves(name, asrg.solve(case(name), "ipopt", formulation=formulation))


@pytest.mark.parametrize(
    "name",
    sampled(
        [name for name in PARALLEL if len(case(name).players) < 4], ["pigou", "piecewise", "affine"]
    ),
)
def test_the_papers_bisection(name):
    assert_solves(name, asrg.solve(case(name), "eqmcost", search="bisection"))


@pytest.mark.parametrize("name", NAMES)
def test_decompose_recovers_each_equilibrium(name):
    for flows in expected(name):
        assert_same(asrg.decompose(case(name), flows.sum(axis=0)).flows, flows, case(name))


@pytest.mark.parametrize("name", PARALLEL)
def test_decompose_rejects_other_totals(name):
    totals = expected(name)[0].sum(axis=0)
    totals[:2] += np.array([-1e-5, 1e-5]) * totals[0]
    with pytest.raises(asrg.SolveError, match="no equilibrium"):
        asrg.decompose(case(name), totals)


@pytest.mark.parametrize("totals", [[4, 2, 0, 4, 2], [3, 3, 0, 3, 3], [1, 1, 1, 1, 1], [0] * 5])
def test_decompose_rejects_other_totals_on_a_network(totals):
    with pytest.raises(asrg.SolveError, match="no equilibrium"):
        asrg.decompose(case("braess"), totals)


@pytest.mark.parametrize(
    ("method", "game", "flows"),
    [(method, game, flows) for game, flows in CORNER_CASES for method in methods_for(game)],
)
def test_corner_cases(method, game, flows):
    assert asrg.solve(game, method).flows == pytest.approx(np.array(flows), abs=1e-8)


@pytest.mark.parametrize("method", methods_for(MIXED))
def test_own_tolls_avoided_edges_and_traffic(method):
    # Cars level the links at 4, so p needs 4 + 1 + f = 4 + (3 - f).
    assert asrg.solve(MIXED, method).flows == pytest.approx(np.array([[1, 2], [0, 1], [3, 1]]))


@pytest.mark.parametrize("seed", sampled(range(12), quick=range(4)))
def test_methods_agree_on_random_networks(seed):
    game = asrg.catalog.random_network(seed, families=FAMILIES, extras=True)
    assert_all_agree(asrg.cross_check(game))


@pytest.mark.parametrize(
    ("costs", "demands"),
    [
        (["0.003", "1000*x", 50, 60], [100, 600]),
        ([30, "0.001*x", "2*x", "300*x"], [4000, 0.2, 0.02]),
        (["x^4", "2*x + 1"], [1000, 0.01]),
        (["sqrt(x^3)", 2], [3, 4]),
        (["1 + sqrt(x^2)", 2], [3, 4]),
    ],
)
def test_methods_agree_on_lopsided_games(costs, demands):
    check = asrg.cross_check(Game.parallel(costs, demands))
    assert check.agree
    assert all(entry.status == "certified" for entry in check.entries.values())


@pytest.mark.parametrize("name", NETWORKS)
def test_eqmcost_refuses_networks(name):
    with pytest.raises(asrg.MethodError, match="not parallel"):
        asrg.solve(case(name), "eqmcost")


def test_budget_names_a_better_method_and_can_be_raised():
    with pytest.raises(asrg.MethodError, match=r"method='\w+'.*budget"):
        asrg.solve(case("bpr"), "eqmcost", budget=10)
    assert_solves("bpr", asrg.solve(case("bpr"), "eqmcost", budget=1e4))


@pytest.mark.parametrize("method", methods_for(TWELVE_LINKS))
def test_an_unreachable_tolerance_raises_with_the_best_point(method):
    with pytest.raises(asrg.SolveError) as caught:
        asrg.solve(TWELVE_LINKS, method, tol=1e-30)
    assert caught.value.best.certificate.accepts(1e-10)


@pytest.mark.parametrize(
    "arguments",
    [
        {"method": "simplex"},
        {"tol": 0},
        {"tol": float("nan")},
        {"time_limit": -1},
        {"search": "golden"},
        {"formulation": "big-M"},
        {"variables": "nodes"},
        {"variables": "routes", "ipopt_options": {"no_such_option": 1}},
        {"ipopt_options": {"no_such_option": 1}},
        {"method": "ipopt", "search": "brent"},
    ],
)
def test_bad_arguments(arguments):
    with pytest.raises(asrg.InputError):
        asrg.solve(case("affine"), **arguments)
