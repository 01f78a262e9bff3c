"""Known answers for owners, altruism, quotas and empty trips, and what the certificate rejects."""

import csv
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Elastic, Game, Player, Quota
from pyomo_asrg.game.game import led
from tests.fleets.games import two_link_parts
from tests.support import road_game

BOTH = pytest.mark.parametrize("method", ["paths", "ipopt"])
TOWN = [Edge(f"{u}{v}", u, v, f"{time} + x") for u, v, time in ("ab1", "ba1", "bc2", "cb2", "ca9")]


def quota_on_two_links():
    return Game(**two_link_parts(), quotas=[Quota("permits", {"a": 1}, 3, "p")])


def saddle():
    edges = [Edge(name, "s", "t", "x") for name in "ab"]
    return Game(edges, [Player(v, "s", "t", 1, value_of_time=v, owner="o") for v in (3, 1)])


def with_fleets(game, **changes):
    players = [replace(p, **changes) if p.atomic else p for p in game.players]
    return Game(game.edges, players, zones=game.zones)


@BOTH
def test_a_quota_on_two_links(method):
    result = asrg.solve(quota_on_two_links(), method)
    assert result.edge_flows == pytest.approx([6, 3])
    assert result.quota_prices == pytest.approx({"permits": 13})
    assert result.costs[0] == pytest.approx(66)
    assert "permits" in str(result)


@BOTH
@pytest.mark.parametrize("altruism", [0.25, 1])
def test_pigous_altruists(altruism, method):
    edges = [Edge("a", "s", "t", "x"), Edge("b", "s", "t", 1)]
    result = asrg.solve(
        Game(edges, [Player(1, "s", "t", 1, atomic=False, altruism=altruism)]), method
    )
    share = 1 / (1 + altruism)  # Chen and Kempe
    assert result.edge_flows[0] == pytest.approx(share, abs=1e-5)
    assert result.costs[0] == pytest.approx(share**2 + 1 - share, abs=1e-5)


@BOTH
def test_an_owner_does_not_stop_at_its_saddle(method):
    even = asrg.solve(with_fleets(saddle(), owner=None))
    for result in (asrg.solve(saddle(), method), asrg.solve(saddle(), method, warm_start=even)):
        assert result.owner_costs == pytest.approx({"o": 23 / 6})
        assert result.flows[0].max() == pytest.approx(5 / 6)
        assert result.details["optimum"] == "local"
        assert "best only locally" in str(result)
    assert np.isinf(asrg.certify(saddle(), even.flows).gain_bounds).all()


@BOTH
def test_a_saddle_that_traffic_keeps_restoring_is_no_answer(method):
    # The cars make both links cost 2. From any stationary point, the owner can get 8 down to 22/3.
    game = Game(saddle().edges, [*saddle().players, Player("cars", "s", "t", 2, atomic=False)])
    with pytest.raises(asrg.SolveError, match="owner 'o' could save at least") as failure:
        asrg.solve(game, method)
    best = failure.value.best
    assert best.owner_costs["o"] == pytest.approx(8)
    assert 1e-3 < best.details["owner_gain"] <= (1 + 1e-6) / 12


def test_a_slight_gain_at_a_saddle_is_reported():
    nearly_alike = [replace(saddle().players[0], value_of_time=1.02), saddle().players[1]]
    result = asrg.solve(Game(saddle().edges, [*nearly_alike, Player(0, "s", "t", 2, atomic=False)]))
    assert 0 < result.details["owner_gain"] < 1e-4
    assert "could save at least" in str(result)


@BOTH
def test_no_empty_vehicle_circles_on_free_edges(method):
    edges = [Edge("in", "z", "a", 0), Edge("out", "a", "z", 0), *TOWN[:2]]
    taxis = Player("taxis", trips={("z", "b"): 5, ("b", "z"): 1}, empty_trips=True)
    assert asrg.solve(Game(edges, [taxis]), method).flows[0] == pytest.approx([5] * 4)


def test_a_quota_of_zero_is_judged_by_its_least_weight():
    edges, players = two_link_parts().values()
    quota = Quota("ban", {"a": 1, "far": 1e12}, 0, "p")
    game = Game([*edges, Edge("far", "s", "t", 99)], players, quotas=[quota])
    assert asrg.certify(game, asrg.solve(Game(game.edges, players)).flows).imbalance > 0.1


@BOTH
def test_the_river_basin(method):
    worths = ("2.9 - 0.02*x", "2.88 - 0.1*x", "2.85 - 0.02*x")
    firms = [Player(k, "s", "t", Elastic(worth)) for k, worth in enumerate(worths)]
    weights = (3.25, 1.25, 4.125), (2.2915, 1.5625, 2.8125)
    quotas = [Quota(k, {"river": dict(enumerate(row))}, 100) for k, row in enumerate(weights)]
    result = asrg.solve(Game([Edge("river", "s", "t", "x/100")], firms, quotas=quotas), method)
    assert result.flows[:, 0] == pytest.approx([21.144796, 16.027853, 2.725963], abs=1e-6)
    assert result.quota_prices == pytest.approx({0: 0.574360, 1: 0}, abs=1e-6)


def ke_and_qian(cars=None, **fleet):
    if not (folder := os.environ.get("ASRG_TNTP_DIR")) or not Path(folder, "Ke-Qian").is_dir():
        pytest.skip("ASRG_TNTP_DIR has no folder Ke-Qian")
    links, trips = (
        [list(map(float, row)) for row in csv.reader(path.read_text().splitlines()[1:])]
        for path in (Path(folder, "Ke-Qian", name) for name in ("links.csv", "trips.csv"))
    )
    edges = [
        Edge(k, u, v, asrg.Polynomial([t, t * b / c])) for k, (u, v, t, b, c) in enumerate(links)
    ]
    players = [
        Player("fleet", trips={(u, v): amount for u, v, _, amount in trips}, **fleet),
        Player(
            "cars", trips={(u, v): amount for u, v, amount, _ in trips}, atomic=False, **cars or {}
        ),
    ]
    return Game(edges, players)


@pytest.mark.parametrize("method", ["paths", pytest.param("ipopt", marks=pytest.mark.campaign)])
@pytest.mark.parametrize(
    ("fleet", "total", "own"),
    [
        ({"atomic": False}, 1_804_661.04, None),
        ({}, 1_750_594.18, 860_809.13),
        ({"altruism": 1}, 1_732_965.11, 878_320.80),
        ({"empty_trips": True}, 1_992_917.56, 1_084_566.46),
        ({"altruism": 1, "cars": {"altruism": 1}}, 1_723_003.29, None),
    ],
)
def test_ke_and_qians_table(fleet, total, own, method):
    result = asrg.solve(ke_and_qian(**fleet), method)
    assert result.social_cost == pytest.approx(total, abs=0.01)
    assert own is None or result.costs[0] == pytest.approx(own, abs=0.01)


@BOTH
def test_an_owner_of_like_players_is_their_merger_and_altruists_are_the_planner(method):
    game = Game.parallel(["x", "2*x + 1", "x^2"], [6, 3, 1])
    first, second, third = game.players
    owned = Game(game.edges, [replace(first, owner=7), second, replace(third, owner=7)])
    result, merged = asrg.solve(owned, method), asrg.solve(asrg.merge_players(game, ["p1", "p3"]))
    assert result.edge_flows == pytest.approx(merged.edge_flows)
    assert result.owner_costs == pytest.approx({7: merged.costs[0]})
    assert "optimum" not in result.details
    planned = asrg.solve(with_fleets(game, altruism=1), method)
    assert planned.edge_flows == pytest.approx(asrg.system_optimum(game).edge_flows)


def test_an_owners_bound_covers_what_its_players_gain_together():
    game = with_fleets(Game.parallel(["x", "x"], [2, 2]), owner="o")
    bounds = asrg.certify(game, [[2, 0], [2, 0]]).gain_bounds
    assert bounds[0] == bounds[1] >= 16 - 8


@BOTH
def test_empty_vehicles_choose_their_way_but_cross_no_zone(method):
    # Back from c, the way by b costs 3 + 4 y at the margin, and the direct one 9 + 2 (6 - y).
    vans = [Player("vans", "a", "c", 6, empty_trips=True)]
    result = asrg.solve(Game(TOWN, vans), method)
    assert result.empty_flows[0] == pytest.approx([0, 3, 0, 3, 3], abs=1e-7)
    assert result.empty_shares[0] == pytest.approx(63 / 153)
    edges = [*TOWN, Edge("ac", "a", "c", 1)]
    result = asrg.solve(Game(edges, vans, zones=["a", "b", "c"]), method)
    assert result.empty_flows[0] == pytest.approx([0, 0, 0, 0, 6, 0], abs=1e-7)


def test_the_certificate_rejects_a_wrong_price_and_an_exceeded_quota():
    game, flows = quota_on_two_links(), [[3, 3], [3, 0]]
    assert asrg.certify(game, flows).accepts()
    for price, is_right in ((13, True), (12.99, False), (0, False), (-13, False)):
        assert asrg.certify(game, flows, quota_prices={"permits": price}).accepts(1e-5) == is_right
    free = asrg.solve(Game(**two_link_parts())).flows
    assert asrg.certify(game, free).imbalance == pytest.approx(free[0, 0] / 3 - 1)
    loose = Game(game.edges, game.players, quotas=[replace(game.quotas[0], at_most=4)])
    assert not asrg.certify(loose, flows, quota_prices=[13]).accepts(
        1e-2
    )  # a price, with room left


def test_the_certificate_rejects_empty_vehicles_that_are_missing_or_stray():
    game = Game(TOWN, [Player("vans", "a", "c", 6, empty_trips=True)])
    assert asrg.certify(game, [[6, 3, 6, 3, 3]]).accepts()
    assert asrg.certify(game, [[6, 3, 6, 3, 3]], empty_flows=[[0, 3, 0, 3, 3]]).accepts()
    assert asrg.certify(game, [[6, 0, 6, 0, 0]]).imbalance == 1
    assert asrg.certify(game, [[6, 2, 6, 3, 3]]).imbalance == pytest.approx(1 / 6)
    assert asrg.certify(game, [[6, 3, 6, 3, 3]], empty_flows=[[0, 3, 0, 3, 0]]).imbalance > 0.1
    dear = asrg.certify(game, [[6, 0, 6, 0, 6]])
    assert dear.imbalance == 0
    assert dear.gain_bounds[0] == pytest.approx(6 * (21 - 3))


def test_altruists_count_the_cost_of_a_leader():
    # With the leader's 0.2 on the link of cost x, the marginal cost there is 1.25 x.
    edges = [Edge("a", "s", "t", "x"), Edge("b", "s", "t", 1)]
    players = [
        Player("bus", "s", "t", 0.2),
        Player("cars", "s", "t", 1, atomic=False, altruism=0.25),
    ]
    game = led(Game(edges, players), [0], sparse.csr_array([[0.2, 0], [0, 0]]))
    assert asrg.solve(game).edge_flows[0] == pytest.approx(0.8)


@pytest.mark.parametrize(
    "network", ["SiouxFalls", pytest.param("Anaheim", marks=pytest.mark.campaign)]
)
def test_all_together_on_a_road_network_and_again_from_that_answer(network):
    game = road_game(network, {"vans": 0.3, "lorries": 0.2})
    vans, lorries, cars = game.players
    lorries = replace(lorries, pce=2, value_of_time=3, empty_trips=True)
    players = [replace(p, owner="o", altruism=0.1) for p in (vans, lorries)] + [cars]
    free = asrg.solve(Game(game.edges, players, zones=game.zones))
    weights = np.random.default_rng(0).random(len(game.edges))
    bound = 0.96 * weights @ free.flow("lorries")
    quota = Quota(
        "q", dict(zip((e.name for e in game.edges), weights, strict=True)), bound, "lorries"
    )
    capped = Game(game.edges, players, quotas=[quota], zones=game.zones)
    for result in (asrg.solve(capped), asrg.solve(capped, warm_start=free)):
        assert weights @ result.flow("lorries") == pytest.approx(bound)
        assert result.quota_prices["q"] > 0
        assert asrg.certify(capped, result.flows, quota_prices=result.quota_prices).accepts(1e-8)
