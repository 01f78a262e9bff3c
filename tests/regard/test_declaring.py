"""Bad values of owners, altruism, quotas and empty trips, and their ties to Params."""

import math
import pickle
from dataclasses import replace

import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Elastic, Game, Quota
from pyomo_asrg.game.ties import thawed
from tests.fleets.games import two_link_parts

EDGES, (P, Q) = two_link_parts().values()


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"altruism": 1.5}, "the altruism is above 1"),
        ({"altruism": -0.1}, "the altruism is negative"),
        ({"altruism": "much"}, "the altruism is not usable"),
        ({"altruism": math.nan}, "the altruism is not usable"),
        ({"owner": ["o"]}, "the owner must be text or a whole number"),
        ({"owner": "o", "atomic": False}, "a nonatomic player has no owner"),
        ({"empty_trips": "yes"}, "empty_trips must be true or false"),
        ({"empty_trips": True}, "the empty vehicles at 't' cannot all get back"),
        ({"empty_trips": True, "trips": {("s", "t"): Elastic("9 - x")}}, "needs a fixed demand"),
    ],
)
def test_a_bad_player_is_named(changes, fault):
    with pytest.raises(asrg.InputError, match=f"player 'p': .*{fault}"):
        Game(EDGES, [replace(P, **changes), Q])


def test_an_owner_has_one_altruism_and_is_no_player():
    with pytest.raises(asrg.InputError, match=r"'p' and 'q' differ in altruism, .* owner 'o'"):
        Game(EDGES, [replace(P, owner="o", altruism=0.5), replace(Q, owner="o")])
    with pytest.warns(UserWarning, match="player 'q' has the name of an owner"):
        Game(EDGES, [replace(P, owner="q"), Q])


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        (({"a": -1}, 3), "weight on edge 'a' is negative"),
        (({"a": {"p": math.inf}}, 3), "weight on edge 'a' for 'p' is not usable"),
        (({"a": {"z": 1}}, 3), "unknown player 'z'"),
        (({"z": 1}, 3), "unknown edge 'z'"),
        (({("s", "t"): 1}, 3), "2 edges join"),
        (([1, 2], 3), "weights must be a mapping"),
        (({"a": 1}, -3), "at_most is negative"),
        (({"a": 1}, None), "at_most is not usable"),
        (({"a": 1}, 3, ["z"]), "unknown player 'z'"),
        (({"a": 1}, 3, []), "players names no one"),
    ],
)
def test_a_bad_quota_is_named(arguments, fault):
    with pytest.raises(asrg.InputError, match=f"quota 'cap': .*{fault}"):
        Game(EDGES, [P, Q], quotas=[Quota("cap", *arguments)])


def test_quotas_that_cannot_be_met_are_named():
    first, second = Quota("first", {"a": 1}, 4), Quota("second", {"b": 2}, 8)
    with pytest.raises(asrg.InputError, match=r"quotas '\w+' \(.\), '\w+' \(.\): .* 112\.5%"):
        Game(EDGES, [P, Q], quotas=[first, second, Quota("slack", {"a": 1}, 99)])
    with pytest.raises(asrg.InputError, match=r"quota 'first' \(4\) and the max_flow of 'b' \(0\)"):
        Game([EDGES[0], replace(EDGES[1], max_flow=0)], [P, Q], quotas=[first])
    with pytest.raises(asrg.InputError, match="the quota name 'first' is used twice"):
        Game(EDGES, [P, Q], quotas=[first, first])
    edges, quota = [*EDGES, Edge("back", "t", "s", 1)], Quota("tunnel", {"back": 1}, 5)
    with pytest.raises(asrg.InputError, match=r"quota 'tunnel' \(5\): .* 120%"):
        Game(edges, [replace(P, empty_trips=True)], quotas=[quota])


def test_a_quota_of_zero_closes_and_an_infinite_one_only_counts():
    quotas = [Quota("ban", {"a": 1}, 0, "p"), Quota("fuel", {"a": 2, "b": 3}, math.inf)]
    result = asrg.solve(Game(EDGES, [P, Q], quotas=quotas))
    assert result.flows.ravel() == pytest.approx([0, 6, 3, 0], abs=1e-8)
    assert result.quota_use == pytest.approx({"ban": 0, "fuel": 24}, abs=1e-8)
    assert result.quota_prices["fuel"] == 0


def test_a_game_holds_numbers_and_remembers_the_params():
    m = pyo.ConcreteModel()
    m.share = pyo.Param(initialize=0.5, mutable=True)
    m.weight = pyo.Param([("s", "t")], initialize=2, mutable=True)
    quota = Quota("cap", m.weight, 40 * m.share)
    game = Game(EDGES[:1], [replace(P, altruism=m.share), Q], quotas=[quota])
    assert game.quotas == (Quota("cap", {"a": 2}, 20),)
    assert pickle.loads(pickle.dumps(game)) == game != Game(game.edges, game.players)
    assert thawed(game.players[0]).altruism is m.share
    assert thawed(game.quotas[0]).weights["s", "t"] is m.weight["s", "t"]
