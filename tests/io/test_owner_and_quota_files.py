"""Owners, altruism, quotas and empty trips in game files, result files, graphs and readers."""

import csv
import json
import math
from fractions import Fraction

import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player, Quota
from pyomo_asrg.cli.main import main
from tests.support import ROOT

RIVERTOWN = ROOT / "examples" / "rivertown"
ROADS = [
    Edge((1, 2, "town"), 1, 2, "x"),
    Edge((1, 2, "ring"), 1, 2, "2*x + 10"),
    Edge("back", 2, 1, "1 + x"),
]


def permits(**acme):
    """The larger carrier may put 3 on the town road, at a price of 13; it pays 66 for its trips."""
    players = [Player("acme", 1, 2, 6, **acme), Player(7, 1, 2, 3)]
    return Game(ROADS, players, quotas=[Quota("permits", {(1, 2, "town"): 1}, 3, "acme")])


def everything():
    players = [
        Player("acme", trips={(1, 2): 6, (2, 1): 1}, owner=5, altruism="1/3", empty_trips=True),
        Player(7, 1, 2, 3, owner=5, altruism="1/3", pce=2),
        Player("cars", 1, 2, asrg.Elastic("40 - x"), atomic=False, altruism=0.1),
    ]
    quotas = [
        Quota("=CO2", {(1, 2, "town"): {"acme": Fraction(2, 3), 7: 1.5}, (2, 1): 0.25}, 4),
        Quota(9, {"back": 1}, math.inf, [7, "acme"]),
    ]
    return Game(ROADS, players, quotas=quotas)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(path):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file)) if path.endswith(".csv") else json.load(file)


def save(path, text):
    with open(path, "w", encoding="utf-8") as file:
        file.write(text)
    return path


@pytest.mark.parametrize(
    ("player", "quotas", "version"),
    [
        ({"altruism": 0, "empty_trips": False, "owner": None}, [], 1),
        ({"owner": "group"}, [], 3),
        ({"altruism": 0.5}, [], 3),
        ({"empty_trips": True}, [], 3),
        ({}, [Quota("q", {}, math.inf)], 3),
    ],
)
def test_only_a_new_key_makes_version_3(player, quotas, version):
    edges = [Edge("out", 1, 2, "x"), Edge("back", 2, 1, "x")]
    game = Game(edges, [Player("p", 1, 2, 1, **player)], quotas=quotas)
    asrg.write_game(game, "game.json")
    asrg.write_result(asrg.solve(game), "result.json")
    assert saved("game.json")["version"] == saved("result.json")["version"] == version
    assert asrg.read_game("game.json") == game


def test_a_game_comes_back_equal_from_a_file_and_a_graph():
    asrg.write_game(game := everything(), "game.json")
    assert asrg.read_game("game.json") == game
    assert asrg.from_networkx(asrg.to_networkx(game)) == game
    graph = asrg.to_networkx(asrg.solve(permits(empty_trips=True)))
    assert graph.graph["quota_prices"] == pytest.approx({"permits": 13})
    assert graph[2][1]["back"]["empty_flows"] == pytest.approx({"acme": 6, 7: 0})


def edited(player=(), **quota):
    asrg.write_game(permits(), "game.json")
    data = saved("game.json")
    data["players"][0].update(player)
    data["quotas"][0].update(quota)
    return save("game.json", json.dumps(data))


def test_a_typed_quota_may_spell_its_edges_and_players_in_other_ways():
    path = edited(weights={"1, 2, town": {"7": "0,5"}, "2,1": "1/4"}, players=["7"], at_most="2,5")
    weights = {(1, 2, "town"): {7: 0.5}, "back": 0.25}
    assert asrg.read_game(path).quotas == (Quota("permits", weights, 2.5, [7]),)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"player": {"altruism": 2}}, "player 'acme'.*above 1"),
        ({"player": {"altruism": [1]}}, "player 'acme'.*altruism"),
        ({"player": {"owner": ["a"]}}, "player 'acme'.*owner must be"),
        ({"player": {"empty_trips": "no"}}, "player 'acme'.*true or false"),
        ({"at_most": -1}, "quota 'permits'.*negative"),
        ({"weights": [1]}, "quota 'permits'.*must be an object"),
        ({"weights": {"bck": 1}}, "quota 'permits'.*unknown edge 'bck'"),
        ({"weights": {"back": None}}, "quota 'permits'.*edge 'back'"),
        ({"weights": {"back": 1, " back": 2}}, "quota 'permits'.*twice"),
        ({"weights": {"back": 1, "2,1": 2}}, "quota 'permits'.*same edge"),
        ({"weights": {"1,2": 1}}, "quota 'permits'.*2 edges join"),
        ({"players": ["acne"]}, "quota 'permits'.*unknown player"),
        ({"players": []}, "quota 'permits'.*no one"),
        ({"limit": 1}, "quota 'permits'.*unknown key"),
    ],
)
def test_a_bad_value_names_its_player_or_quota(change, fault):
    with pytest.raises(asrg.InputError, match=fault):
        asrg.read_game(edited(**change))


@pytest.mark.parametrize("path", ["result.json", "result.csv"])
def test_a_result_comes_back_whole(path):
    result = asrg.solve(game := everything())
    asrg.write_result(result, path)
    back = asrg.read_result(path, game)
    assert back.quota_prices == result.quota_prices and back.quota_prices["=CO2"] > 0
    assert (back.flows == result.flows).all() and (back.empty_flows == result.empty_flows).all()
    assert back.details["optimum"] == "local" and back.details["remark"] in str(back)


def test_the_figures_in_result_files_and_link_tables():
    result = asrg.solve(permits(owner="group", empty_trips=True))
    for path in ("result.json", "result.csv"):
        asrg.write_result(result, path)
    data, rows = saved("result.json"), saved("result.csv")
    assert data["quota_prices"] == pytest.approx({"permits": 13})
    assert data["owner_costs"] == pytest.approx({"group": 66 + 42})
    assert data["empty_shares"] == pytest.approx({"acme": 42 / 108, "7": 0})
    assert data["empty_flows"]["acme"]["back"] == pytest.approx(6)
    assert (rows[-1]["quota"], float(rows[-1]["quota_price"])) == ("permits", pytest.approx(13))
    asrg.write_links(result, "links.csv")
    assert [float(row["empty_acme"]) for row in saved("links.csv")] == pytest.approx([0, 0, 6])


@pytest.mark.parametrize("path", ["result.json", "result.csv"])
def test_a_saved_price_is_tested(path):
    result = asrg.solve(permits())
    asrg.write_result(result, path)
    with open(path, encoding="utf-8") as file:
        start, _, end = file.read().rpartition(repr(result.quota_prices["permits"]))
    with pytest.raises(asrg.SolveError, match="no equilibrium"):
        asrg.read_result(save(path, f"{start}12{end}"), permits())


def test_a_demand_table_sets_them():
    edges = save("edges.csv", "from,to,cost\na,b,x\nb,a,x\n")
    rows = "player,from,to,demand,Owner,Altruism,Empty trips\np,a,b,1,7,0.5,yes\nq,a,b,1,,,\n"
    assert asrg.read_tables(edges, save("trips.csv", rows)).players == (
        Player("p", "a", "b", 1, owner=7, altruism=0.5, empty_trips=True),
        Player("q", "a", "b", 1),
    )
    with pytest.raises(asrg.InputError, match=r"line 4: 'owner' differs .* player 'p'"):
        asrg.read_tables(edges, save("trips.csv", rows + "p,b,a,1,8,,\n"))
    two_ways = "player,from,to,demand,owner\np,a,b,1,North Co\nq,a,b,1,north\xa0co\n"
    with pytest.warns(UserWarning, match="are read as two owners"):
        asrg.read_tables(edges, save("trips.csv", two_ways))
    shared = save("trips.csv", "from,to,demand,owner,altruism\na,b,1,group,0.5\n")
    players = asrg.read_tables(edges, shared, fleets={"p": 0.5}).players
    assert [(p.owner, p.altruism) for p in players] == [("group", 0.5), (None, 0.5)]


def test_the_gmns_reader_sets_them():
    traits = {"owner": "group", "altruism": {"traffic": 0.5}, "empty_trips": {"p": True}}
    game = asrg.read_gmns(RIVERTOWN, fleets={"p": 0.1, "q": 0.1}, quiet=True, **traits)
    found = [(p.owner, p.altruism, p.empty_trips) for p in game.players]
    assert found == [("group", 0, True), ("group", 0, False), (None, 0.5, False)]


def run(capsys, *arguments, status=0):
    assert main([*arguments, "--quiet"]) == status
    out, err = capsys.readouterr()
    return json.loads(out) if "--json" in arguments else out + err


def test_the_command_line_sets_them(capsys):
    save("edges.csv", "name,from,to,cost\nroad,a,b,x\nrail,a,b,1\nback,b,a,2\n")
    save("trips.csv", "from,to,demand\na,b,1\n")
    files = "solve", "edges.csv", "--trips", "trips.csv"
    found = run(capsys, *files, "--altruism", "0.25", "--json")
    assert found["edge_flows"]["road"] == pytest.approx(1 / 1.25)
    fleets = "--fleet=p=0.5", "--fleet=q=0.5", "--owner=p=group", "--owner=q=group"
    found = run(capsys, *files, *fleets, "--empty-trips", "q", "--json")
    assert found["edge_flows"] == pytest.approx({"road": 0.5, "rail": 0.5, "back": 0.5})
    assert found["owner_costs"] == pytest.approx({"group": 1.75})
    for flag, fault in (
        ("--altruism=traffic=3", "player 'traffic': the altruism is above 1"),
        ("--owner=group", "player 'traffic': a nonatomic player has no owner"),
        ("--empty-trips=taxis", "unknown player 'taxis'"),
    ):
        assert fault in run(capsys, *files, flag, status=2)


def test_the_commands_take_a_game_file_with_them(capsys):
    asrg.write_game(everything(), "game.json")
    assert run(capsys, "solve", "game.json", "--json")["details"]["optimum"] == "local"
    asrg.write_game(permits(empty_trips=True), "game.json")
    assert "permits" in run(capsys, "solve", "game.json", "-o", "result.csv")
    assert "leave out the empty" in run(capsys, "skims", "game.json", "--result", "result.csv")
    [trip] = run(capsys, "select-link", "game.json", "--link", "back", "--json")["trips"]
    ends = {"player": "acme", "origin": 2, "destination": 1}
    assert trip == {**ends, "vehicles": pytest.approx(6), "empty": True}
