"""The cross-check of games with owners, altruism, quotas and empty trips."""

from dataclasses import replace

import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player, Quota
from tests.studies.test_cross_check import add_method  # noqa: F401 - a fixture
from tests.studies.test_determined_flows import compare  # noqa: F401 - a fixture
from tests.support import road_game

LINKS = [Edge(name, "s", "t", "x") for name in "ab"]
P, Q = (Player(name, "s", "t", 2) for name in "pq")
GAMES = {
    "'p' shares an owner": Game(LINKS, [replace(P, owner="o"), replace(Q, owner="o")]),
    "'p' has altruism": Game(LINKS, [replace(P, altruism=0.5), Q]),
    "the quota 'permits'": Game(LINKS, [P, Q], quotas=[Quota("permits", {"a": 1}, 1)]),
    # Empty vehicles need a way back, so the links are not parallel, and that may be named first.
    "'p' has empty trips|not parallel links": Game(
        [*LINKS, Edge("back", "t", "s", "x")], [replace(P, empty_trips=True), Q]
    ),
}
APART, EVEN = [[2, 0], [0, 2]], [[1, 1], [1, 1]]


@pytest.mark.parametrize("phrase", GAMES)
def test_two_families_agree_and_the_others_say_why_not(phrase):
    check = asrg.cross_check(GAMES[phrase])
    assert check.agree
    for name, entry in check.entries.items():
        assert entry.status == ("certified" if name in ("paths", "ipopt") else "left out")
    assert phrase.split("|")[0] in check.entries["decompose"].note
    assert ("compared as sums" in check.summary) == ("owner" in phrase)
    assert "owner" not in phrase or check.unique is None


@pytest.mark.parametrize("phrase", GAMES)
@pytest.mark.parametrize("method", ["newton", "eqmcost", "eqmcost_types", "graph_flow"])
def test_methods_for_parallel_links_refuse_by_name(method, phrase):
    game = GAMES[phrase]
    with pytest.raises(asrg.MethodError, match=phrase):
        asrg.graph_flow(game, [3, 3]) if method == "graph_flow" else asrg.solve(game, method)


@pytest.mark.parametrize("phrase", GAMES)
def test_the_qp_and_the_enumeration_refuse_by_name(phrase):
    game, phrase = GAMES[phrase], phrase.split("|")[0]
    with pytest.raises(asrg.MethodError, match=phrase):
        asrg.decompose(game, np.full(len(game.edges), 2))
    with pytest.raises(asrg.MethodError, match=phrase):
        asrg.all_equilibria(game)


@pytest.mark.parametrize(
    "changes", [{"owner": "o"}, {"atomic": False, "altruism": 0.5}, {"altruism": 1}]
)
def test_interchangeable_players_are_compared_by_their_sum(changes, compare):  # noqa: F811
    check = compare(Game(LINKS, [replace(P, **changes), replace(Q, **changes)]), APART, EVEN)
    assert (check.verdict, check.distance("first"), check.unique) == ("agree", 0, None)
    assert "'p', 'q' need not be unique one by one" in check.summary


def test_a_sum_is_of_load(compare):  # noqa: F811
    truck = Player("truck", "s", "t", 1, pce=2, value_of_time=2, owner="o")
    game = Game(LINKS, [replace(P, owner="o"), truck])
    assert compare(game, [[2, 0], [0, 1]], [[0, 2], [1, 0]]).agree


def test_equal_loads_with_unequal_harm_are_different(compare):  # noqa: F811
    """Costs this flat let both pass, but the dearer traffic is on another link."""
    edges = [Edge(name, "s", "t", "1 + 1e-12*x") for name in "ab"]
    players = [replace(P, value_of_time=3, owner="o"), replace(Q, owner="o")]
    assert compare(Game(edges, players), APART, APART[::-1]).verdict == "different equilibria"


def test_an_owners_local_optima_are_different(compare):  # noqa: F811
    game = Game(LINKS, [Player(v, "s", "t", 1, value_of_time=v, owner="o") for v in (3, 1)])
    best = np.array([[5 / 6, 1 / 6], [0, 1]])
    check = compare(game, best, best[:, ::-1])
    assert (check.verdict, check.unique) == ("different equilibria", None)
    assert "several local optima" in check.summary


def test_selfish_traffic_beside_an_altruist_is_told_apart(compare):  # noqa: F811
    traffic = [replace(player, atomic=False) for player in (P, Q)]
    game = Game(LINKS, [*traffic, Player("r", "s", "t", 2, altruism=0.5)])
    check = compare(game, [*APART, [1, 1]], [*EVEN, [1, 1]])
    assert "changes no marginal cost. All other flows match to 0.0e+00" in check.summary


def test_quotas_that_share_a_price_in_any_way_agree():
    game = Game(LINKS, [P, Q], quotas=[Quota(name, {"a": 1}, 1) for name in ("one", "same")])
    assert asrg.cross_check(game).agree


@pytest.mark.campaign
@pytest.mark.parametrize("network", ["SiouxFalls", "Anaheim"])
def test_all_four_together_on_a_road_network(network):
    game = road_game(network, {"vans": 0.3, "lorries": 0.2})
    *fleets, cars = game.players
    players = [*(replace(p, owner="o", altruism=0.3, empty_trips=True) for p in fleets), cars]
    free = asrg.solve(Game(game.edges, players, zones=game.zones))
    weights = np.random.default_rng(0).random(len(game.edges))
    by_name = dict(zip((edge.name for edge in game.edges), weights, strict=True))
    quota = Quota("permits", by_name, 0.99 * weights @ free.edge_flows)
    check = asrg.cross_check(Game(game.edges, players, quotas=[quota], zones=game.zones))
    assert check.agree, str(check)
    assert check.entries["ipopt"].result.quota_prices["permits"] > 0
