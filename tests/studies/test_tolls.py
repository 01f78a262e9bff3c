import pytest

import pyomo_asrg as asrg
from tests.support import case, road_game, sampled


def test_braess_reaches_the_optimum():
    found = asrg.enforcing_tolls(case("braess"))
    # At the optimum the middle route's marginal cost is 90, and the outer ones' 94.
    assert found.tolls == pytest.approx({"e1": 0, "e2": 0, "e3": 4, "e4": 0, "e5": 0}, abs=1e-5)
    assert asrg.solve(found.game, "ipopt").social_cost == pytest.approx(498, rel=1e-6)


@pytest.mark.campaign
def test_sioux_falls_with_fleets_reaches_the_optimum():
    found = asrg.enforcing_tolls(road_game("SiouxFalls", {"a": 0.3, "b": 0.2, "c": 0.1}))
    assert asrg.solve(found.game).social_cost == pytest.approx(7194256.053, rel=1e-6)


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
