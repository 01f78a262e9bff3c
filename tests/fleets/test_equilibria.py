"""Equilibria with sizes, values of time, costs by player, elastic demand and limits."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pytest

import pyomo_asrg as asrg
from benchmarks.peers.pytraf_paths import lorries_and_cars_apart
from pyomo_asrg import Edge, Elastic, Game, Player
from pyomo_asrg.game.uniqueness import why_unique
from pyomo_asrg.network import feasibility
from tests.fleets.definitions import check, draw
from tests.fleets.games import cournot, hearn, two_links
from tests.support import assert_all_agree, road_file, road_game, sampled

BOTH = pytest.mark.parametrize("method", ["paths", "ipopt"])


@pytest.mark.parametrize("seed", sampled(range(200), quick=range(8)))
def test_both_methods_meet_the_definitions_and_agree_where_unique(seed):
    drawn = draw(seed)
    game = drawn.game()
    first, second = (asrg.solve(game, method) for method in ("paths", "ipopt"))
    check(drawn, first)
    check(drawn, second)
    assert why_unique(game) or seed % 3 or any(len(f.trips) > 1 for f in drawn.fleets)
    if why_unique(game):
        np.testing.assert_allclose(first.flows, second.flows, atol=1e-6)
    # The certificate finds prices for itself, given the flows and amounts.
    assert asrg.certify(game, first.flows, demands=first.demands).accepts(1e-8)


@BOTH
def test_two_links_with_a_limit(method):
    result = asrg.solve(two_links(max_flow=4), method)
    assert result.flows[:, 0] == pytest.approx([3, 1])
    assert result.shadow_prices == pytest.approx([19, 0])
    assert result.costs == pytest.approx([3 * 4 + 3 * 20, 4 + 2 * 20])  # no one pays the price


@BOTH
def test_hearns_nine_nodes_with_limits(method):
    game = hearn()
    loads = asrg.solve(game, method).edge_flows
    pairs = list(zip(game.edges, loads, strict=True))
    integrals = (e.cost.free_flow_time * x * (1 + 0.03 * (x / e.max_flow) ** 4) for e, x in pairs)
    assert sum(integrals) == pytest.approx(1572.27115, abs=1e-5)
    full = {edge.name for edge, load in pairs if load > edge.max_flow - 1e-6}
    assert full == {"1-5", "2-5", "5-9", "7-3", "7-4", "9-8"}


@BOTH
@pytest.mark.parametrize(("count", "limit"), [(1, 100), (3, 1e9), (7, 100)])
def test_cournot(method, count, limit):
    result = asrg.solve(cournot(count, a=12, b=0.5, limit=limit), method)
    each = 12 / (0.5 * (count + 1))
    assert [d["s", "t"] for d in result.demands.values()] == pytest.approx([each] * count)
    assert result.surplus == pytest.approx([0.5 * each**2] * count)


@BOTH
@pytest.mark.parametrize(
    ("demand", "amount", "worth"),
    [
        (Elastic("10 - x"), 4, 32),
        (Elastic("10 - x", limit=3), 3, 25.5),
        (Elastic("5 - x"), 0, 0),
        (Elastic(-1), 0, 0),
        (Elastic("10 - x", limit=0), 0, 0),
        (Elastic("10 - 2*sqrt(x)"), 4, 40 - 32 / 3),
        (Elastic("2*sqrt(13 - x)"), 4, 4 / 3 * (13**1.5 - 27)),
        (Elastic("12/sqrt(x)", limit=1e6), 4, 48),
        (Elastic("24/x", limit=50), 4, math.inf),
        (Elastic(asrg.Piecewise([2], [8, "10 - x"])), 4, 30),
    ],
)
def test_worths_of_every_shape(method, demand, amount, worth):
    game = Game([Edge("e", "s", "t", 6)], [Player("p", "s", "t", demand)])
    result = asrg.solve(game, method)
    assert result.demands == {"p": {("s", "t"): pytest.approx(amount, abs=1e-8)}}
    assert result.welfare == pytest.approx(worth - 6 * amount)


def test_a_price_far_above_the_first_trips_cost():
    edges = [Edge("a", "s", "t", "x", max_flow=4), Edge("b", "s", "t", "2*x + 1e9")]
    result = asrg.solve(Game(edges, two_links().players))
    assert result.shadow_prices[0] == pytest.approx(1e9 + 9, abs=1)


@BOTH
def test_an_amount_at_its_limit_is_exactly_that(method):
    lorries = Player("p", "s", "t", Elastic(500, 0.7), pce=3)
    result = asrg.solve(Game(two_links().edges, [lorries]), method)
    assert result.demands["p"]["s", "t"] == 0.7


def test_a_trip_of_infinite_worth_that_may_not_travel():
    game = two_links()
    players = [*game.players, Player("r", "s", "t", Elastic("1/x", limit=0))]
    assert asrg.solve(Game(game.edges, players)).edge_flows[0] == pytest.approx(49 / 6)


@BOTH
@pytest.mark.parametrize("limit", [0, 1e-4])
def test_a_closed_or_nearly_closed_edge(method, limit):
    result = asrg.solve(two_links(max_flow=limit), method)
    assert result.edge_flows == pytest.approx([limit, 9 - limit], abs=1e-9)
    # The larger player's marginal cost on the other link is 2 * 9 + 10 + 2 * 6.
    assert result.shadow_prices[0] >= 40 - 7 * limit - 1e-6


@BOTH
def test_a_limit_that_the_demand_just_fills(method):
    edges = [Edge("a", "s", "t", "x", max_flow=4), Edge("b", "s", "t", "2*x + 10", max_flow=5)]
    result = asrg.solve(Game(edges, two_links().players), method)
    assert result.flows[:, 0] == pytest.approx([3, 1])
    assert result.shadow_prices[0] - result.shadow_prices[1] == pytest.approx(19)


def test_a_player_may_be_past_its_own_queue_on_an_edge_that_it_leaves_to_others():
    edges = [Edge("a", "s", "t", {"p": asrg.Queue(2), "q": 0.1}), Edge("b", "s", "t", 1)]
    result = asrg.solve(Game(edges, [Player("p", "s", "t", 1), Player("q", "s", "t", 5)]))
    assert result.flows.tolist() == [[0, 1], [5, 0]]
    assert result.social_cost == pytest.approx(1.5)


def lorries(toll=0):
    """In load, the demands are 6 and 3, and the toll in time is the same for both."""
    edges = [Edge("a", "s", "t", "x", toll=toll), Edge("b", "s", "t", "2*x + 10")]
    players = [
        Player("lorries", "s", "t", 2, pce=3, value_of_time=4),
        Player("vans", "s", "t", 2, pce=1.5, value_of_time=2),
    ]
    return Game(edges, players)


def test_every_method_takes_what_translates_to_parallel_links():
    game = lorries({"lorries": 20, "vans": 10})
    found = asrg.cross_check(game)
    assert_all_agree(found)
    assert {entry.status for entry in found.entries.values()} == {"certified"}
    assert asrg.solve(game).method == "newton"
    for entry in found.entries.values():
        assert entry.result.edge_flows[0] == pytest.approx((74 - 2 * 5) / 9)
    (exact,) = asrg.all_equilibria(game)
    assert 3 * exact.exact_flows[0][0] + Fraction(3, 2) * exact.exact_flows[1][0] == Fraction(64, 9)
    cost = Fraction(float(exact.costs.max())).limit_denominator(10**4)
    assert asrg.find_equilibrium(game, cost) == exact
    assert asrg.find_equilibrium(game, cost - Fraction(1, 10**9)) is None
    guaranteed = asrg.solve(game, "eqmcost", epsilon=1)
    assert [sum(row) for row in guaranteed.exact_flows] == [2, 2]
    margins = [exact.paths(player.name)[0].marginal_cost for player in game.players]
    assert asrg.graph_flow(game, margins)[1] == pytest.approx([2, 2])


@pytest.mark.parametrize(
    ("game", "cause"),
    [
        (two_links(max_flow=4), "edge 'a' has a max_flow"),
        (cournot(2), "player 'p1' has elastic demand"),
        (two_links(cost={"p": "x", "q": "2*x"}), "edge 'a' has a cost for each player"),
        (lorries(toll=1), "weigh the toll on edge 'a' differently"),
    ],
)
def test_the_rest_is_refused_by_name(game, cause):
    for method in ("newton", "eqmcost", "eqmcost_types"):
        with pytest.raises(asrg.MethodError, match=f"^{method} does not apply: .*{cause}"):
            asrg.solve(game, method)
    if "toll" not in cause:
        with pytest.raises(asrg.MethodError, match=cause):
            asrg.all_equilibria(game)
    assert_all_agree(asrg.cross_check(game))


def test_the_certificate_rejects_a_wrong_price_or_an_exceeded_limit():
    game, right = two_links(max_flow=4), [[3, 3], [1, 2]]
    assert asrg.certify(game, right, shadow_prices={"a": 19}).accepts()
    assert asrg.certify(game, right).accepts()
    for prices in ([18.999, 0], [19.001, 0], [0, 0], [20, 1], [0, -19]):
        assert not asrg.certify(game, right, shadow_prices=prices).accepts(1e-6), prices
    # The equilibrium without the limit; then one under a toll of 23.5, which leaves room.
    free, tolled = (asrg.solve(two_links(toll=toll)).flows for toll in (0, 23.5))
    assert asrg.certify(game, free).imbalance == pytest.approx(49 / 6 / 4 - 1)
    assert asrg.certify(game, tolled, shadow_prices=[23.5, 0]).relative_gap == pytest.approx(1 / 4)
    # Each player is at its best within the room that the other leaves, but no one price fits both.
    assert not asrg.certify(game, [[2, 4], [2, 1]]).accepts(1e-3)


@pytest.mark.parametrize("limit", [10, 1e12])
def test_the_certificate_rejects_a_wrong_amount(limit):
    game = cournot(2, a=12, b=1, limit=limit)
    assert asrg.certify(game, [[4], [4]]).accepts()
    for amount in (0, 3.9999, 4.0001):
        assert not asrg.certify(game, [[amount], [amount]]).accepts(1e-6)
    # At 3 and 3, the best reply is 4.5, which would earn 20.25 and not 18.
    assert asrg.certify(game, [[3], [3]]).gain_bounds[0] >= 2.25
    claimed = {"p1": {("s", "t"): 4}, "p2": {("s", "t"): 4.1}}
    assert asrg.certify(game, [[4], [4]], demands=claimed).imbalance > 0.02
    assert asrg.certify(cournot(2, a=12, b=1, limit=3), [[4], [4]]).imbalance == 0.25


def test_amounts_that_the_flows_do_not_tell_must_be_given():
    edges = [Edge("ab", "a", "b", 1), Edge("bc", "b", "c", 1)]
    trips = dict.fromkeys([("a", "b"), ("b", "c"), ("a", "c")], Elastic("5 - x"))
    game = Game(edges, [Player("p", trips=trips)])
    with pytest.raises(asrg.InputError, match="demands="):
        asrg.certify(game, [[7, 7]])
    assert asrg.certify(game, [[7, 7]], demands={"p": {("a", "c"): 3}}).accepts()
    assert not asrg.certify(game, [[7, 7]], demands={"p": {("a", "c"): 2}}).accepts(1e-3)


def test_limits_that_cannot_carry_the_demand_name_the_edges():
    game = hearn()
    tight = [replace(e, max_flow=14) if e.name in ("1-5", "1-6") else e for e in game.edges]
    with pytest.raises(asrg.InputError, match=r"of '1-.' \(14\), '1-.' \(14\): .* 107\.14%"):
        Game(tight, game.players)
    with pytest.raises(asrg.InputError, match=r"max_flow of 'a' \(0\)"):
        Game([Edge("a", "s", "t", "x", max_flow=0)], two_links().players)
    with pytest.raises(asrg.InputError, match=r"max_flow of 'a' \(5\)"):  # the load counts
        Game([Edge("a", "s", "t", "x", max_flow=5)], [Player("p", "s", "t", 3, pce=2)])
    edges = [Edge("a", "s", "t", "x", max_flow=4), Edge("b", "s", "t", asrg.Queue(5))]
    with pytest.raises(asrg.InputError, match="does not fit"):
        Game(edges, two_links().players)


def test_paths_names_them_if_the_check_of_the_game_ran_out_of_work(monkeypatch):
    monkeypatch.setattr(feasibility, "_MOST_WORK", 0)
    game = hearn()
    tight = [replace(e, max_flow=14) if e.name in ("1-5", "1-6") else e for e in game.edges]
    game = Game(tight, game.players)
    with pytest.raises(asrg.InputError, match=r"max_flow of '1-.' \(14\), '1-.' \(14\)"):
        asrg.solve(game)


@pytest.mark.parametrize(
    ("player", "fault"),
    [
        ({"pce": 0}, "the pce must be above zero"),
        ({"pce": "big"}, "the pce is not usable"),
        ({"value_of_time": -1}, "the value_of_time is negative"),
        ({"value_of_time": math.nan}, "the value_of_time is not usable"),
        ({"demand": Elastic("1 + x", 5)}, "inverse demand rises"),
        ({"demand": Elastic("x")}, "inverse demand rises"),
        ({"demand": Elastic("(3 - x)^2", 5)}, "inverse demand rises"),
        ({"demand": Elastic(5)}, "needs a limit"),
        ({"demand": Elastic("5*exp(-x)")}, "needs a limit"),
        ({"demand": Elastic("5/(1 + x)")}, "needs a limit"),
        ({"demand": Elastic("1 + sqrt(2 - x)")}, "breaks off at x = 2"),
        ({"demand": Elastic(asrg.Piecewise([1], [9, "5 - x"]))}, "jumps at x = 1"),
        ({"demand": Elastic("5 - y")}, "inverse demand: in the formula"),
        ({"demand": Elastic("5 - x", -1)}, "the limit is negative"),
    ],
)
def test_a_bad_value_names_the_player(player, fault):
    with pytest.raises(asrg.InputError, match=f"^player 'p': .*{fault}"):
        Game([Edge("a", "s", "t", "x")], [Player("p", "s", "t", **{"demand": 1, **player})])


@pytest.mark.parametrize(
    ("edge", "fault"),
    [
        ({"max_flow": -1}, "the max_flow is negative"),
        ({"max_flow": math.nan}, "the max_flow is not usable"),
        ({"cost": {}}, "name no player"),
        ({"cost": {"p": "x", "z": "x"}}, "unknown player 'z'"),
        ({"cost": {"p": "x", "q": "20 - x"}}, "for player 'q': the cost falls"),
    ],
)
def test_a_bad_value_names_the_edge(edge, fault):
    with pytest.raises(asrg.InputError, match=f"edge 'a': .*{fault}"):
        two_links(**edge)


def test_a_player_without_a_cost_may_not_use_the_edge():
    assert asrg.solve(two_links(cost={"p": "x"})).flow("q", "a") == 0
    assert not asrg.certify(two_links(cost={"p": "x"}), [[6, 0], [3, 0]]).accepts(0.5)
    with pytest.raises(asrg.InputError, match=r"player 'q'.*unreachable"):
        Game([Edge("a", "s", "t", {"p": "x"})], two_links().players)


def test_each_claim_of_uniqueness():
    def braess(sizes=(1, 1), values=(1, 1), **last):
        ends = [("s", "a"), ("a", "t"), ("s", "b"), ("b", "t")]
        edges = [Edge(k, *pair, "1 + x") for k, pair in enumerate(ends)]
        players = [
            Player(name, "s", "t", demand, pce=size, value_of_time=value)
            for name, demand, size, value in zip("pq", (2, 3), sizes, values, strict=True)
        ]
        return Game([*edges, Edge(4, "a", "b", **{"cost": "x", **last})], players)

    assert why_unique(braess((1, 2), (3, 1), toll=1))
    assert why_unique(braess((1, 2), (3, 6), max_flow=1))
    assert not why_unique(braess((1, 2), (3, 1), max_flow=1))
    assert not why_unique(braess(cost={"p": "x", "q": "2*x"}))
    assert why_unique(cournot(3)) == "the links are parallel"
    # A constant worth beside a constant cost leaves the amount open.
    assert not why_unique(Game([Edge("a", "s", "t", 5)], [Player("p", "s", "t", Elastic(5, 9))]))


@pytest.mark.campaign
def test_a_city_with_every_feature_is_solved_from_cold_and_from_warm():
    plain = road_game("Anaheim", {"a": 0.3, "b": 0.2})
    loads = asrg.solve(plain).edge_flows
    busy = set(np.argsort(-loads)[:20].tolist())
    edges = [
        replace(e, max_flow=0.8 * loads[k]) if k in busy else e for k, e in enumerate(plain.edges)
    ]
    players = [
        replace(
            p,
            pce=size,
            value_of_time=2,
            trips={k: Elastic(f"150 - {100 / d}*x") for k, d in p.trips.items() if d},
        )
        for p, size in zip(plain.players, (2.5, 1.5, 1), strict=True)
    ]
    game = Game(edges, players, zones=plain.zones)
    cold = asrg.solve(game)
    assert (cold.shadow_prices > 0).sum() >= 5
    warm = asrg.solve(game, warm_start=cold)
    assert warm.details["rounds"] <= 2
    assert warm.welfare == pytest.approx(cold.welfare, rel=1e-8)


@pytest.mark.parametrize("network", ["SiouxFalls", "Anaheim"])
def test_cars_and_lorries_load_the_links_as_in_pytraf(network):
    pytest.importorskip("pytraf")
    assert lorries_and_cars_apart(road_game(network), road_file(network, "net"), 1e-12) <= 1e-5


def gated(worth):
    edges = [
        Edge("gate", "s", "m", 1, max_flow=4),
        Edge("u", "m", "t", "x^4"),
        Edge("v", "m", "t", "3 + x"),
    ]
    return Game(edges, [Player("a", "s", "t", 4), Player("b", "s", "t", Elastic(worth, 5))])


@pytest.mark.parametrize("price", [1e3, 1e14, 1e30])
def test_a_vast_price_excuses_no_wrong_split_behind_it(price):
    wrong = [[4, 1.2, 2.8], [0, 0, 0]]  # 5 u^4 = 3 + 2 (4 - u) has the root 1.1486
    assert not asrg.certify(gated("10 - x"), wrong, shadow_prices=[price, 0, 0]).accepts(1e-4)


def test_no_room_for_a_trip_of_infinite_worth():
    with pytest.raises(asrg.InputError, match=r"'gate' \(4\).*infinite worth.*\('s', 't'\)"):
        gated("10/sqrt(x)")
    with pytest.raises(asrg.InputError, match=r"'r' \(0\).*infinite worth"):
        Game([Edge("r", "s", "t", "x", max_flow=0)], [Player("a", "s", "t", Elastic("1/x", 5))])


def test_a_queue_is_not_called_a_max_flow():
    edges = [Edge("r", "s", "t", asrg.Queue(3)), Edge("q", "s", "t", 1, max_flow=1)]
    with pytest.raises(asrg.InputError, match="a queue cannot be full"):
        Game(edges, [Player("a", "s", "t", 4)])


def test_the_fields_of_a_users_dataclass_keep_their_positions():
    @dataclass(frozen=True)
    class Road(Edge):
        lanes: int = 1

    @dataclass(frozen=True)
    class Firm(Player):
        staff: int

    road = Road("r", "s", "t", asrg.Polynomial([0, 1]), 0, 2)
    firm = Firm("a", {("s", "t"): 10}, True, (), 3)
    assert (road.lanes, road.max_flow, firm.staff, firm.pce) == (2, None, 3, 1)
    game = Game([road, Edge("q", "s", "t", "x")], [firm])
    assert asrg.solve(game).edge_flows == pytest.approx([5, 5])
