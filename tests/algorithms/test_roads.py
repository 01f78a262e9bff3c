"""Public road networks: their published solutions, and our own with fleets."""

import numpy as np
import pytest

import pyomo_asrg as asrg
from tests.support import assert_all_agree, assert_same, road_file, road_game, sampled

FLEETS = {"a": 0.3, "b": 0.2, "c": 0.1}
# The objectives of the best known Wardrop flows in the TNTP collection.
PUBLISHED_OBJECTIVES = {
    "SiouxFalls": 4231335.28710744,
    "Anaheim": 1286032.17109603,
    "Winnipeg": 827911.494629963,
    "Chicago-Sketch": 17313018.7387477,
}
# Total cost with three fleets, and of the system optimum. These are the project's own figures:
# they catch a change, and prove nothing.
OUR_TOTALS = {
    "SiouxFalls": (7322329.273, 7194256.053),
    "Anaheim": (1408447.286, 1395015.087),
    "Winnipeg": (908652.336, 890048.481),
    "Chicago-Sketch": (18754440.3, None),
}


def objective(game, flows):
    points, weights = np.polynomial.legendre.leggauss(60)
    return sum(
        x / 2 * weights @ edge.cost(x / 2 * (points + 1))
        for edge, x in zip(game.edges, flows, strict=True)
    )


@pytest.mark.parametrize(
    "network", sampled(PUBLISHED_OBJECTIVES, ["SiouxFalls", "Anaheim", "Winnipeg"])
)
def test_wardrop_objective_and_flows(network):
    game = road_game(network)
    flows = asrg.solve(game, tol=1e-13).edge_flows
    assert objective(game, flows) == pytest.approx(PUBLISHED_OBJECTIVES[network], rel=1e-10)
    published = asrg.read_tntp_flows(road_file(network, "flow"), game)
    rising = [edge.cost(1e5) > edge.cost(0) for edge in game.edges]
    assert flows[rising] == pytest.approx(published[rising], abs=1e-3)


@pytest.mark.parametrize("network", sampled(OUR_TOTALS, quick=["SiouxFalls", "Anaheim"]))
def test_fleets_and_system_optimum(network):
    game, (with_fleets, optimum) = road_game(network, FLEETS), OUR_TOTALS[network]
    assert asrg.solve(game).social_cost == pytest.approx(with_fleets, rel=1e-7)
    if optimum:
        assert asrg.system_optimum(game).social_cost == pytest.approx(optimum, rel=1e-7)


@pytest.mark.campaign
@pytest.mark.parametrize("variables", ["arcs", "routes"])
def test_paths_and_ipopt_agree_on_sioux_falls(variables):
    game = road_game("SiouxFalls", FLEETS)
    by_ipopt = asrg.solve(game, "ipopt", variables=variables)
    assert_same(asrg.solve(game, "paths").flows, by_ipopt.flows, game)


@pytest.mark.campaign
@pytest.mark.parametrize("network", ["SiouxFalls", "Anaheim"])
def test_ipopt_on_routes_finds_the_published_flows(network):
    game = road_game(network)
    flows = asrg.solve(game, "ipopt", variables="routes").edge_flows
    assert objective(game, flows) == pytest.approx(PUBLISHED_OBJECTIVES[network], rel=1e-10)
    assert_same(flows, asrg.read_tntp_flows(road_file(network, "flow"), game), game, share=1e-6)


@pytest.mark.parametrize(
    "network", sampled(["Berlin-Friedrichshain", "Anaheim", "Winnipeg"], ["Berlin-Friedrichshain"])
)
def test_cross_check_on_a_city(network):
    check = asrg.cross_check(road_game(network, {"a": 0.3, "b": 0.2}))
    assert check.entries["ipopt"].result.details["variables"] == "routes"
    if network == "Anaheim":  # it has no flat edge, so every flow must match
        assert_all_agree(check)
    else:
        assert check.agree or "All other flows match" in check.summary


@pytest.mark.campaign
def test_cross_check_on_a_region():
    game = road_game("Chicago-Sketch", {"a": 0.3, "b": 0.2, "c": 0.1})
    assert_all_agree(asrg.cross_check(game, tol=1e-8))


@pytest.mark.campaign
@pytest.mark.parametrize("network", ["Berlin-Center", "Terrassa"])
def test_ipopt_refuses_what_would_take_hours(network):
    with pytest.raises(asrg.MethodError, match="budget"):
        asrg.solve(road_game(network, {"a": 0.3, "b": 0.2}), "ipopt", time_limit=120)


@pytest.mark.parametrize(
    "network", sampled(["Berlin-Friedrichshain", "Anaheim", "Winnipeg"], ["Berlin-Friedrichshain"])
)
def test_four_times_the_demand(network):
    game = road_game(network, {"a": 0.3, "b": 0.2})
    players = [
        asrg.Player(p.name, trips={k: 4 * v for k, v in p.trips.items()}, atomic=p.atomic)
        for p in game.players
    ]
    result = asrg.solve(asrg.Game(game.edges, players, zones=game.zones), tol=1e-8)
    assert result.certificate.accepts(1e-8)


def test_flows_alone_are_certified_and_a_warm_start_needs_no_round():
    game = road_game("Anaheim", FLEETS)
    result = asrg.solve(game)
    assert asrg.certify(game, result.flows).accepts(1e-10)
    assert np.array_equal(asrg.solve(game).flows, result.flows)
    assert asrg.solve(game, warm_start=result).details["rounds"] == 0


def test_coordinates_and_braess():
    game = road_game("SiouxFalls", nodes=road_file("SiouxFalls", "node"))
    assert game.coordinates[1] == (-96.77041974, 43.61282792)
    assert asrg.solve(road_game("Braess-Example")).social_cost == pytest.approx(552)
