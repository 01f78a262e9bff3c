"""A game states its features, and whatever does not list one refuses it."""

import enum
from fractions import Fraction

import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player
from pyomo_asrg.algorithms.methods import METHODS
from pyomo_asrg.algorithms.parallel import split
from pyomo_asrg.certificate.certificate import measure
from pyomo_asrg.certificate.precise import PreciseFlows
from pyomo_asrg.equilibrium.result import flows_of
from pyomo_asrg.game.game import features_of, network_of
from pyomo_asrg.game.player_array import PlayerArray
from pyomo_asrg.game.uniqueness import why_unique
from pyomo_asrg.network import feasibility, network
from pyomo_asrg.network.features import Feature
from pyomo_asrg.shortest.graph import Graph

NEW, PHRASE = enum.Enum("Later", "FERRY").FERRY, "edge 'e1' is a ferry"


def links():
    return Game.parallel(["1 + x", "1 + x"], [2, 2])


@pytest.fixture
def add_feature(monkeypatch):
    """Give every game made from then on a feature that nothing lists."""
    find = network.find_features

    def with_new(*arguments):
        found = find(*arguments)
        found[NEW] = PHRASE
        return found

    return lambda: monkeypatch.setattr(network, "find_features", with_new)


def test_each_feature_names_a_holder():
    edges = [Edge("a", "s", "t", "x", toll={"q": 1}), Edge("b", "s", "t", "x", toll=2)]
    players = [
        Player("p", "s", "t", 1, avoid=["a"]),
        Player("q", "s", "t", 1),
        Player("cars", "s", "t", 1, atomic=False),
    ]
    assert features_of(Game([*edges, Edge("c", "t", "s", 1)], players)) == {
        Feature.NETWORK: "the edges are not parallel links from one source to one sink",
        Feature.NONATOMIC: "player 'cars' is nonatomic",
        Feature.OWN_TOLL: "player 'q' has its own toll",
        Feature.AVOIDED_EDGE: "player 'p' avoids an edge",
    }
    assert not features_of(Game(edges[1:], players[1:2], zones=["s", "t"]))
    with pytest.raises(asrg.MethodError, match=r"^newton does not apply: player 'q' has its own"):
        asrg.solve(Game(edges, players), "newton")


def test_no_player_of_an_array_is_made_to_find_them(monkeypatch):
    monkeypatch.setattr(PlayerArray, "__getitem__", lambda *_: pytest.fail("a player was made"))
    assert not features_of(links())


@pytest.mark.parametrize("method", METHODS)
def test_every_method_refuses_a_new_feature(method, add_feature):
    add_feature()
    with pytest.raises(asrg.MethodError, match=f"^{method} does not apply: {PHRASE}"):
        asrg.solve(links(), method)


@pytest.mark.parametrize(
    ("subject", "call"),
    [
        ("exact enumeration", asrg.all_equilibria),
        ("exact enumeration", lambda game: asrg.find_equilibrium(game, 100)),
        ("GraphFlow", lambda game: asrg.graph_flow(game, [4, 4])),
        ("decompose", lambda game: asrg.decompose(game, [2, 2])),
        ("enforcing_tolls", asrg.enforcing_tolls),
        ("system_optimum", asrg.system_optimum),
        ("wardrop", asrg.wardrop),
        ("newton", asrg.price_of_anarchy),
        ("merge_players", lambda game: asrg.coalition(game, ["p1", "p2"])),
        ("the certificate", lambda game: asrg.certify(game, [[1, 1], [1, 1]])),
        ("the game file format", lambda game: asrg.write_game(game, "game.json")),
        ("to_networkx", asrg.to_networkx),
        ("sensitivity", lambda game: asrg.sensitivity(game, toll="e1")),
        ("RoutingGame", lambda game: asrg.RoutingGame(game=game).construct()),
    ],
)
def test_everything_else_refuses_it(subject, call, add_feature, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    add_feature()
    with pytest.raises(asrg.MethodError, match=f"^{subject} does not apply: {PHRASE}"):
        call(links())


def test_no_uniqueness_is_claimed_with_it(add_feature):
    assert why_unique(links()) == "the links are parallel"
    add_feature()
    assert why_unique(links()) is None


def test_compact_and_exact_flows_take_no_shortcut_with_it(monkeypatch):
    monkeypatch.setattr(split, "_SMALL_ARRAY", 0)
    game = links()
    stores = flows_of(asrg.solve(game)), PreciseFlows(game, [[Fraction(1)] * 2] * 2, 64)
    assert all(measure(flows).accepts() for flows in stores)
    features_of(game)[NEW] = PHRASE
    for flows in stores:
        with pytest.raises(asrg.MethodError, match=PHRASE):
            measure(flows)


def test_a_saved_result_is_not_accepted_with_it(add_feature, tmp_path):
    asrg.write_result(asrg.solve(Game.parallel(["x"], [1]), epsilon=0.1), tmp_path / "r.json")
    add_feature()
    with pytest.raises(asrg.MethodError, match=PHRASE):
        asrg.read_result(tmp_path / "r.json", Game.parallel(["x"], [1]))


def test_routes_reach_and_capacity_take_the_general_way_with_it(add_feature, monkeypatch):
    def searches():
        calls.clear()
        game = Game.parallel([asrg.Queue(2), asrg.Queue(2)], [3])
        found = set(calls)
        calls.clear()
        assert list(network_of(game).reach) == [3, 3]
        return found, set(calls)

    def watch(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(name) or original(*a, **k))

    calls = []
    for owner, name in ((feasibility, "bottleneck"), (Graph, "connects"), (Graph, "distances")):
        watch(owner, name)
    assert searches() == (set(), set())
    add_feature()
    assert searches() == ({"bottleneck", "connects"}, {"distances"})
