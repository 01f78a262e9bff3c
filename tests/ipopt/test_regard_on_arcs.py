"""``ipopt`` over arcs on owners, altruism, quotas and empty trips."""

import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Player, Quota
from tests.fleets.definitions import check, draw
from tests.support import sampled


@pytest.fixture(params=sampled(["gap", "scholtes", "fischer_burmeister"], quick=["gap"]))
def solve(request):
    return lambda game: asrg.solve(game, "ipopt", variables="arcs", formulation=request.param)


def links(*costs):
    return [Edge(f"e{k}", "s", "t", cost) for k, cost in enumerate(costs, 1)]


def test_a_quota_on_two_links(solve):
    players = [Player("acme", "s", "t", 6), Player("bolt", "s", "t", 3)]
    quotas = [Quota("permits", {"e1": 1}, 3, "acme")]
    result = solve(asrg.Game(links("x", "2*x + 10"), players, quotas=quotas))
    found = [*result.edge_flows, result.quota_prices["permits"], result.costs[0]]
    assert found == pytest.approx([6, 3, 13, 66])


@pytest.mark.parametrize("altruism", [0.3, 1])
def test_altruists_on_pigous_links(solve, altruism):
    cars = Player("cars", "s", "t", 1, atomic=False, altruism=altruism)
    result = solve(asrg.Game(links("x", 1), [cars]))
    assert result.edge_flows[0] == pytest.approx(1 / (1 + altruism))


def test_an_owner_leaves_its_saddle(solve):
    players = [Player(v, "s", "t", 1, value_of_time=v, owner="o") for v in (3, 1)]
    result = solve(asrg.Game(links("x", "x"), players))
    assert result.owner_costs["o"] == pytest.approx(23 / 6)
    assert result.details["optimum"] == "local"


def test_the_river_basin(solve):
    """It is Krawczyk and Uryasev's."""
    firms = [
        Player(firm, "s", "t", asrg.Elastic(f"3 - {c} - 2*{k}*x"))
        for firm, (c, k) in enumerate([(0.1, 0.01), (0.12, 0.05), (0.15, 0.01)])
    ]
    weights = (3.25, 1.25, 4.125), (2.2915, 1.5625, 2.8125)
    quotas = [Quota(k, {"e1": dict(enumerate(own))}, 100) for k, own in enumerate(weights)]
    result = solve(asrg.Game(links("x/100"), firms, quotas=quotas))
    assert result.flows[:, 0] == pytest.approx([21.144796, 16.027853, 2.725963], abs=1e-6)
    assert result.quota_prices == pytest.approx({0: 0.574360, 1: 0}, abs=1e-6)


def test_empty_vehicles_do_not_cross_a_zone(solve):
    ends = {"out": "st", "near": "ts", "far": "ts", "in": "tz", "on": "zs"}
    costs = {"far": "2 + x", "in": 0, "on": 0}
    edges = [Edge(name, *pair, costs.get(name, "x")) for name, pair in ends.items()]
    fleet = Player("acme", "s", "t", 5, empty_trips=True)
    result = solve(asrg.Game(edges, [fleet], zones="z"))
    np.testing.assert_allclose(result.empty_flows, [[0, 3, 2, 0, 0]], atol=1e-9)


@pytest.mark.parametrize("seed", sampled(range(100), quick=[1]))
def test_random_games_meet_the_definitions(seed):
    drawn = draw(seed, has_regard=True)
    check(drawn, asrg.solve(drawn.game(), "ipopt", variables="arcs"))
