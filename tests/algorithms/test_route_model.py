"""The `ipopt` method over routes."""

import subprocess
import sys

import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player
from pyomo_asrg.algorithms.interior_point import method, routes
from pyomo_asrg.algorithms.interior_point.columns import Columns
from pyomo_asrg.algorithms.run import Run
from pyomo_asrg.catalog.generators import FAMILIES
from pyomo_asrg.game.game import network_of
from tests.algorithms.test_methods import CORNER_CASES, MIXED, TWELVE_LINKS
from tests.support import NAMES, assert_same, assert_solves, case, sampled

# Three origins feed two links, whose marginal costs 2 f and 3 + 2 (6 - f) meet at f = 3.75.
FUNNEL = Game(
    [
        *(Edge(f"from {origin}", origin, "s", "x") for origin in "abc"),
        Edge("near", "s", "t", "x"),
        Edge("far", "s", "t", "3 + x"),
    ],
    [Player("p", trips={("a", "t"): 1, ("b", "t"): 2, ("c", "t"): 3, ("s", "t"): 0})],
)


def on_routes(game, **options):
    return asrg.solve(game, "ipopt", variables="routes", **options)


@pytest.fixture
def ipopt_alone(monkeypatch):
    """Start IPOPT from the loading, since gradient projection all but solves a small game."""
    monkeypatch.setattr(routes, "_START_ROUNDS", 0)


@pytest.mark.parametrize("name", NAMES)
def test_known_equilibria(name, ipopt_alone):
    assert_solves(name, on_routes(case(name)))


@pytest.mark.parametrize("formulation", ["scholtes", "fischer_burmeister"])
@pytest.mark.parametrize("name", sampled(NAMES, ["fleet_and_traffic"]))
def test_other_formulations(name, formulation, ipopt_alone):
    assert_solves(name, on_routes(case(name), formulation=formulation))


@pytest.mark.parametrize(("game", "flows"), CORNER_CASES)
def test_corner_cases(game, flows):
    assert on_routes(game).flows == pytest.approx(np.array(flows), abs=1e-8)


def test_own_tolls_avoided_edges_and_traffic(ipopt_alone):
    assert on_routes(MIXED).flows == pytest.approx(np.array([[1, 2], [0, 1], [3, 1]]))


def test_no_route_passes_through_a_zone():
    ends = [("a", "z", 0), ("z", "b", 0), ("a", "b", "x"), ("a", "b", "3 + x")]
    edges = [Edge(f"e{k}", *edge) for k, edge in enumerate(ends)]
    game = Game(edges, [Player("p", trips={("a", "b"): 6, ("a", "z"): 1})], zones=["z"])
    assert on_routes(game).flows[0] == pytest.approx([1, 0, 3.75, 2.25])


def test_trips_with_the_same_alternatives_share_variables(ipopt_alone):
    result = on_routes(FUNNEL)
    assert result.flows[0] == pytest.approx([1, 2, 3, 3.75, 2.25])
    assert result.details["routes"] == 2


def test_a_start_that_misses_a_trip_is_made_feasible():
    short = np.array([[0.9, 0, 0, 0.9, 0], [0] * 5, [0, 0, 3, 3, 0], [0] * 5])
    flows = Columns(network_of(FUNNEL), short).own_flows()[0]
    assert [*flows[:3], flows[3:].sum()] == pytest.approx([1, 2, 3, 6])


def test_costs_that_are_all_but_tied(ipopt_alone):
    game = Game.parallel(["1 + 1e-9*x", "1 + 3e-9*x"], [4])
    assert on_routes(game, tol=1e-13).flows[0] == pytest.approx([3, 1], abs=1e-3)


@pytest.mark.parametrize("seed", sampled(range(60), quick=range(3)))
def test_random_networks(seed):
    game = asrg.catalog.random_network(seed, families=FAMILIES, extras=True)
    result = on_routes(game)
    assert asrg.certify(game, result.flows).accepts(1e-10)
    assert_same(result.flows, asrg.solve(game, "paths").flows, game)
    assert np.array_equal(on_routes(game).flows, result.flows)


def test_auto_takes_routes_only_where_they_are_the_smaller_model(monkeypatch):
    assert asrg.solve(FUNNEL, "ipopt").details["variables"] == "arcs"
    monkeypatch.setattr(method, "DEFAULT_BUDGET", 1)
    assert asrg.solve(FUNNEL, "ipopt").details["variables"] == "routes"
    assert asrg.solve(FUNNEL, "ipopt", variables="arcs").details["variables"] == "arcs"
    assert asrg.solve(case("affine"), "ipopt").details["variables"] == "arcs"


# 4 trips and 5 edges before the start; then 2 routes, at 8 each.
@pytest.mark.parametrize(("budget", "needed"), [(8, 9), (15, 16)])
def test_budget(budget, needed):
    with pytest.raises(asrg.MethodError, match=f"at least {needed} flow variables"):
        on_routes(FUNNEL, budget=budget)


def test_a_budget_passed_while_polishing_keeps_the_answer(ipopt_alone, monkeypatch):
    budgets, check = iter([100, 1]), routes.check_budget
    monkeypatch.setattr(routes, "check_budget", lambda run, n, _: check(run, n, next(budgets)))
    monkeypatch.setattr(routes, "_POLISH", 1e-30)
    assert on_routes(FUNNEL, tol=1e-6).flows[0] == pytest.approx([1, 2, 3, 3.75, 2.25])
    assert not list(budgets)


def test_ipopt_options_reach_ipopt(ipopt_alone):
    with pytest.raises(asrg.SolveError) as caught:
        on_routes(case("bpr"), ipopt_options={"max_iter": 2})
    assert (caught.value.reason, caught.value.best.details["iterations"]) == ("iteration limit", 2)


def test_an_unreachable_tolerance_raises_with_the_best_point():
    with pytest.raises(asrg.SolveError) as caught:
        on_routes(TWELVE_LINKS, tol=1e-30)
    assert caught.value.best.certificate.accepts(1e-10)


def test_progress_names_each_phase():
    said = []
    run = Run(case("bpr"), "ipopt", 1e-10, report=lambda text, done: said.append(text))
    method.solve(run, variables="routes")
    for phase in ("loading", "finding routes", "round 1", "iteration 1"):
        assert any(phase in text for text in said), phase


@pytest.mark.campaign
def test_no_code_of_paths_is_loaded():
    script = (
        "import sys, pyomo_asrg as asrg\n"
        "asrg.solve(asrg.catalog.braess(), 'ipopt', variables='routes')\n"
        "assert not [name for name in sys.modules if 'algorithms.paths' in name]"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
