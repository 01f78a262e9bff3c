from dataclasses import replace

import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg.ipopt import solver
from tests.studies.least_revenue import least_revenue
from tests.support import case, road_game, sampled


def revenue(found):
    return np.dot(list(found.tolls.values()), found.target)


def assert_least_revenue(game, found):
    least = least_revenue(game, np.asarray(found.equilibrium.flows))
    assert found.is_least_revenue
    assert revenue(found) == pytest.approx(least, abs=1e-4 * found.equilibrium.social_cost)


def test_braess_reaches_the_optimum():
    found = asrg.enforcing_tolls(case("braess"))
    # At the optimum the middle route's marginal cost is 90, and the outer ones' 94.
    assert found.tolls == pytest.approx({"e1": 0, "e2": 0, "e3": 4, "e4": 0, "e5": 0}, abs=1e-5)
    assert asrg.solve(found.game, "ipopt").social_cost == pytest.approx(498, rel=1e-6)


@pytest.mark.campaign
@pytest.mark.parametrize("fleets", [None, {"a": 0.6}, {"a": 0.3, "b": 0.2, "c": 0.1}])
def test_sioux_falls_reaches_the_optimum_with_least_revenue(fleets):
    game = road_game("SiouxFalls", fleets)
    found = asrg.enforcing_tolls(game)
    assert asrg.solve(found.game).social_cost == pytest.approx(7194256.053, rel=1e-6)
    assert_least_revenue(game, found)


@pytest.mark.parametrize("seed", sampled(range(15), quick=[5, 7]))
def test_tolls_raise_the_least_revenue(seed):
    game = asrg.catalog.random_network(seed, players=6, nodes=15, edges=50)
    assert_least_revenue(game, asrg.enforcing_tolls(game))


@pytest.mark.parametrize("seed", sampled(range(15), quick=[0]))
def test_an_equilibrium_needs_no_tolls(seed):
    game = asrg.catalog.random_network(seed, players=6, nodes=15, edges=50)
    untolled = asrg.solve(game)
    assert revenue(asrg.enforcing_tolls(game, untolled.edge_flows)) <= 1e-6 * untolled.social_cost


def test_least_revenue_is_not_claimed_if_ipopt_stops_short(monkeypatch):
    run = solver.run_ipopt
    monkeypatch.setattr(
        solver, "run_ipopt", lambda *args: replace(run(*args), status=solver.ACCEPTABLE)
    )
    found = asrg.enforcing_tolls(asrg.catalog.pigou(4))
    assert not found.is_least_revenue
    assert "less revenue" in str(found)


def test_a_miss_names_ipopt_if_it_stopped_short(monkeypatch):
    run = solver.run_ipopt
    monkeypatch.setattr(solver, "run_ipopt", lambda nlp, given: run(nlp, {**given, "max_iter": 0}))
    game = asrg.catalog.pigou(4)
    with pytest.raises(asrg.SolveError, match=r"IPOPT did not solve the QP.*budget=1.*iterations"):
        asrg.enforcing_tolls(game)
    assert asrg.enforcing_tolls(game, budget=1).equilibrium.social_cost == pytest.approx(0.75)


@pytest.mark.parametrize("seed", sampled(range(8), quick=range(3)))
def test_random_networks_reach_the_optimum(seed):
    game = asrg.catalog.random_network(seed, extras=True)
    cost = asrg.solve(asrg.enforcing_tolls(game).game, "ipopt").social_cost
    assert cost == pytest.approx(asrg.system_optimum(game).social_cost, rel=1e-6)


def test_a_chosen_target():
    game = asrg.Game.parallel(["x", "2*x + 10"], [6, 3])
    assert asrg.enforcing_tolls(game, {"e1": 5, "e2": 4}).tolls["e1"] == pytest.approx(14.5)
    with pytest.raises(asrg.InputError, match="cannot carry"):
        asrg.enforcing_tolls(game, [1, 1])
    with pytest.raises(asrg.SolveError, match="misses its target"):
        asrg.enforcing_tolls(game, [9, 9])
