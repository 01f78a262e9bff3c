"""The studies, on games with owners, altruism, quotas and empty trips."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player, Quota
from pyomo_asrg.game.uniqueness import why_unique

LINKS = [Edge("town", "a", "b", "x"), Edge("ring", "a", "b", "2*x + 10")]
BOTH_WAYS = [*LINKS, Edge("back", "b", "a", "x")]


def carriers(*quotas, edges=LINKS, **traits):
    """Three carriers with 6, 3 and 3 to send. Each trait has a value for each."""
    players = [
        Player(name, "a", "b", demand, **{trait: values[k] for trait, values in traits.items()})
        for k, (name, demand) in enumerate(zip("pqr", (6, 3, 3), strict=True))
    ]
    return Game(edges, players, quotas=quotas)


def pigou(altruism):
    edges = [Edge("road", "a", "b", "x"), Edge("rail", "a", "b", 1)]
    return Game(edges, [Player("cars", "a", "b", 1, atomic=False, altruism=altruism)])


def test_an_owner_of_like_players_gives_the_flows_of_their_merger():
    quotas = [
        Quota("permits", {"town": 1}, 4, ["p", "q"]),
        Quota("noise", {"town": {"p": 2, "q": 2, "r": 1}}, 10),
        Quota("others", {"ring": {"p": 5, "r": 1}}, 9, "r"),
    ]
    owned = asrg.solve(carriers(*quotas, owner=["o", "o", None], altruism=[0.5, 0.5, 0]))
    merged = asrg.solve(asrg.merge_players(owned.game, ["p", "q"]))
    assert merged.flows[0] == pytest.approx(owned.flows[:2].sum(axis=0))
    assert merged.quota_prices == pytest.approx(owned.quota_prices)
    assert merged.owner_costs == pytest.approx(owned.owner_costs)
    assert merged.game.quotas[0].players == ("p+q",) and max(owned.quota_prices.values()) > 1


@pytest.mark.parametrize(
    ("game", "fault"),
    [
        (carriers(altruism=[0, 0.5, 0]), "'p' and 'q' differ in altruism"),
        (carriers(edges=BOTH_WAYS, empty_trips=[True, False, False]), "differ in empty_trips"),
        (carriers(Quota("permits", {"town": 1}, 3, "p")), "in the quota 'permits'"),
        (carriers(owner=[None, "o", "o"]), "'q' shares its owner 'o' with 'r'"),
    ],
)
def test_a_merger_says_why_not(game, fault):
    with pytest.raises(asrg.InputError, match=fault):
        asrg.merge_players(game, ["p", "q"])


def test_only_merged_fleets_pool_their_empty_vehicles():
    edges = [Edge("out", "a", "b", 1), Edge("back", "b", "a", 1)]
    p, q = Player("p", "a", "b", 2, empty_trips=True), Player("q", "b", "a", 2, empty_trips=True)
    assert asrg.coalition(Game(edges, [p, q]), ["p", "q"]).costs == {"p+q": pytest.approx((8, 4))}
    unlike = asrg.coalition(Game(edges, [p, replace(q, pce=2)]), ["p", "q"])
    assert unlike.costs == {"p+q": pytest.approx((8, 8))}
    assert "No empty vehicles are pooled" in str(unlike)
    assert asrg.system_optimum(Game(edges, [p, q])).social_cost == pytest.approx(8)


def test_a_coalition_of_unlike_players_has_one_owner():
    edges = [Edge(name, "a", "b", "x") for name in "ef"]
    players = [Player("dear", "a", "b", 1, value_of_time=3), Player("cheap", "a", "b", 1)]
    game = Game(edges, [players[0], Player("idle", "a", "b", 0), players[1]])
    found = asrg.coalition(game, iter(["cheap", "dear"]), "both")
    assert found.costs == {"both": pytest.approx((4, 23 / 6)), "idle": (0, 0)}
    assert found.after.owner_costs == pytest.approx({"both": 23 / 6})
    assert "best only locally" in str(found)


@pytest.mark.parametrize(
    ("traits", "name", "fault"),
    [
        ({"altruism": [0, 1, 0]}, None, "differ in altruism"),
        ({"owner": [None, "o", "o"]}, None, "'r', who must then be a member"),
        ({"owner": [None, None, "o"]}, "o", "outside the coalition"),
        ({}, "r", "outside the coalition"),
    ],
)
def test_a_coalition_draws_in_no_one_else(traits, name, fault):
    with pytest.raises(asrg.InputError, match=fault):
        asrg.coalition(carriers(pce=[1, 2, 1], **traits), ["p", "q"], name)


def test_wardrop_and_the_optimum_ignore_owners_and_altruism():
    game = carriers(owner=["o", "o", "alone"], altruism=[0.5, 0.5, 1])
    assert asrg.wardrop(game).edge_flows == pytest.approx([34 / 3, 2 / 3])
    optimum = asrg.system_optimum(game)
    assert optimum.edge_flows == pytest.approx([29 / 3, 7 / 3])
    assert optimum.game.players == (Player("planner", "a", "b", 12),)
    assert asrg.solve(carriers(altruism=[1, 1, 1])).edge_flows == pytest.approx([29 / 3, 7 / 3])


@pytest.mark.parametrize(
    ("quota", "names"),
    [
        (Quota("cap", {"town": 2}, 14), ["planner"]),
        (Quota("cap", {"town": 2}, 2, "p"), ["p", "q", "r"]),
        (Quota("cap", {"town": {"p": 2}}, 2), ["p", "q", "r"]),
    ],
)
def test_wardrop_and_the_optimum_keep_quotas(quota, names):
    # The town road carries 7 at a cost of 7, and the ring 5 at 20. Their marginal costs are 14, 30.
    optimum = asrg.system_optimum(carriers(quota))
    assert [player.name for player in optimum.game.players] == names
    assert optimum.edge_flows == pytest.approx([7, 5])
    assert optimum.quota_prices == pytest.approx({"cap": 8})
    assert asrg.wardrop(carriers(quota)).quota_prices == pytest.approx({"cap": 6.5})


def test_the_price_of_anarchy_falls_with_altruism():
    price = asrg.price_of_anarchy(pigou(0.25))
    assert price == pytest.approx((0.8**2 + 0.2) / 0.75)
    assert asrg.price_of_anarchy(pigou(1)) == pytest.approx(1)


def test_no_uniqueness_is_claimed_where_flows_can_be_traded():
    assert why_unique(carriers(owner=["o", None, None])) == "the links are parallel"
    assert why_unique(carriers(owner=["o", "o", None])) is None
    assert why_unique(carriers(altruism=[1, 1, 1])) is None


def test_enforcing_tolls_make_up_what_altruism_lacks():
    tolls = asrg.enforcing_tolls(pigou(0.25)).tolls
    assert tolls["road"] - tolls["rail"] == pytest.approx(1 - 1.25 / 2, abs=1e-3)


def test_enforcing_tolls_keep_all_four():
    traits = {"owner": ["o", "o", None], "altruism": [0, 0, 0.5], "empty_trips": [True] * 3}
    game = carriers(Quota("cap", {"town": 1}, 4, "p"), edges=BOTH_WAYS, **traits)
    found = asrg.enforcing_tolls(game)
    assert (found.game.players, found.game.quotas) == (game.players, game.quotas)
    assert found.equilibrium.edge_flows == pytest.approx([29 / 3, 7 / 3, 12], abs=1e-2)


def test_a_sweep_varies_altruism():
    model = pyo.ConcreteModel()
    model.weight = pyo.Param(initialize=0, mutable=True)
    model.game = asrg.RoutingGame(game=pigou(model.weight))
    table = asrg.sweep(model.game, {"weight": [0, 0.25, 1, 2]})
    assert list(table["flow[road]"][:3]) == pytest.approx([1, 0.8, 0.5])
    assert "player 'cars': the altruism is above 1" in table["message"][3]


def test_a_sweep_over_games_has_their_figures():
    def game(cap):
        players = [Player("p", "a", "b", 6, owner="o", empty_trips=True), Player("q", "a", "b", 3)]
        return Game(BOTH_WAYS, players, quotas=[Quota("cap", {"town": 1}, cap, "p")] if cap else [])

    table = asrg.sweep(game, {"cap": [6, 0, 3]})
    assert list(table["status"]) == ["ok"] * 3
    columns = ["quota_price[cap]", "quota_use[cap]", "owner_cost[o]", "empty_share[p]"]
    assert list(table[columns].iloc[2]) == pytest.approx([13, 3, 66 + 36, 36 / 102])
