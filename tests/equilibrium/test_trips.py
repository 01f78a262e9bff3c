"""Skims, select-link analysis and the table of links."""

import csv
import json

import numpy as np
import openmatrix
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import BPR, Edge, Game, Player
from pyomo_asrg.cli.main import main
from tests.algorithms.test_paths import varied
from tests.io.test_fleet_files import MIXED
from tests.support import road_game, sampled

# acme splits 6 so that 2 f = 2 (6 - f) + 4 + 2: 4.5 on the road, and 1.5 by the tolled ferry.
GAME = Game(
    [
        Edge("in", "a", "m", BPR(2, 4, 1, 1)),
        Edge("road", "m", "b", "x"),
        Edge("=ferry", "m", "b", "4 + x", toll=2),
        Edge("side", "m", "c", 3),
    ],
    [
        Player("acme", "a", "b", 6),
        Player("cars", trips={("a", "c"): 1, ("a", "b"): 0}, atomic=False, pce=2, value_of_time=10),
    ],
    zones=["a", "b", "c"],
    zone_ids={"a": 30, "b": 10, "c": 20},
    coordinates={"a": (8, 47), "m": (8.1, 47), "b": (8.2, 47), "c": (8.1, 47.1)},
    geometry={"=ferry": [(8.1, 47), (8.15, 46.9), (8.2, 47)]},
)


@pytest.fixture(scope="module")
def result():
    return asrg.solve(GAME)


def test_skims_by_hand(result):
    skims = [result.skims("acme", m)["a", "b"] for m in ("cost", "time", "toll", "marginal_cost")]
    assert skims == pytest.approx([11.25, 10.75, 0.5, 18])
    assert result.skims("cars") == pytest.approx({("a", "c"): 90, ("a", "b"): 105})
    assert result.skims("acme", all_pairs=True) == pytest.approx({("a", "b"): 11.25, ("a", "c"): 9})
    with pytest.raises(asrg.InputError, match="did you mean 'time'"):
        result.skims("acme", "tim")


def test_a_skim_takes_no_closed_edge():
    edges = [Edge("a", 1, 2, "1 + x"), Edge("shut", 2, 3, 1, max_flow=0), Edge("c", 2, 3, 50)]
    result = asrg.solve(Game(edges, [Player("p", trips={(1, 2): 5, (2, 3): 0}, atomic=False)]))
    assert result.skims("p", all_pairs=True) == pytest.approx({(1, 2): 6, (1, 3): 56, (2, 3): 50})


def test_select_link_by_hand(result):
    found = result.select_link(["=ferry", "side"])
    assert found.trips == {"acme": {("a", "b"): pytest.approx(1.5)}, "cars": {("a", "c"): 1}}
    assert found.edge_flows == pytest.approx([3.5, 0, 1.5, 2])
    assert result.select_link(["in", "side"], "all").flows.tolist() == [[0] * 4, [1, 0, 0, 1]]
    assert "0 vehicles" in str(result.select_link(["road", "side"], "all"))
    for edges in ([], "rod"):
        with pytest.raises(asrg.InputError, match="edge"):
            result.select_link(edges)


def assert_sums_hold(result, edges):
    demands = result.demands
    for index, player in enumerate(result.game.players):
        skims = result.skims(player.name)
        total = sum(skims[pair] * amount for pair, amount in demands[player.name].items())
        assert total == pytest.approx(result.costs[index], rel=1e-9)
    for edge in edges:
        found, own = result.select_link(result.game.edges[edge].name), result.flows[:, edge]
        assert found.flows[:, edge] == pytest.approx(own, rel=1e-9, abs=1e-9)
        totals = [sum(trips.values()) for trips in found.trips.values()]
        assert totals == pytest.approx(own, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("method", ["paths", "ipopt"])
@pytest.mark.parametrize("seed", sampled(range(20), quick=range(3)))
def test_sums_on_random_networks(seed, method):
    assert_sums_hold(asrg.solve(varied(seed), method), range(24))


def test_sums_with_real_fleets_and_on_parallel_links():
    assert_sums_hold(asrg.solve(MIXED), range(2))
    assert_sums_hold(asrg.solve(asrg.catalog.random_parallel(0, 4, 6)), range(6))


@pytest.mark.parametrize("network", sampled(["Anaheim", "Chicago-Sketch"], ["Anaheim"]))
def test_sums_on_a_city(network, tmp_path):
    result = asrg.solve(road_game(network, {"a": 0.3}))
    busiest = np.argsort(-result.edge_flows, kind="stable")[:3]
    assert_sums_hold(result, busiest)
    asrg.write_result(result, tmp_path / "result.json")
    assert_sums_hold(asrg.read_result(tmp_path / "result.json", result.game), busiest)
    lines = str(result).splitlines()
    assert len(lines) < 35
    assert "over capacity" in lines[1]
    assert lines[6].split()[0] == result.game.edges[busiest[0]].name


def test_the_link_table(result, tmp_path):
    asrg.write_links(result, tmp_path / "links.csv")
    with (tmp_path / "links.csv").open() as file:
        first, _, ferry, _ = csv.DictReader(file)
    figures = ("flow_acme", "flow_cars", "load", "time", "volume_over_capacity")
    assert [float(first[name]) for name in figures] == pytest.approx([6, 1, 8, 6, 2])
    assert (ferry["link"], ferry["capacity"], ferry["toll"]) == ("'=ferry", "", "2.0")

    asrg.write_links(result, tmp_path / "links.geojson")
    first, _, ferry, _ = json.loads((tmp_path / "links.geojson").read_text())["features"]
    assert first["geometry"] == {"type": "LineString", "coordinates": [[8, 47], [8.1, 47]]}
    assert ferry["geometry"]["coordinates"][1] == [8.15, 46.9]
    assert (ferry["properties"]["link"], ferry["properties"]["capacity"]) == ("=ferry", None)
    with pytest.raises(asrg.InputError, match="coordinates"):
        asrg.write_links(asrg.solve(MIXED), tmp_path / "links.geojson")
    assert "=ferry" in (tmp_path / "links.geojson").read_text()


def test_a_capacity_is_found_in_a_formula_with_a_background(tmp_path):
    game = Game.parallel(["3*(1 + ((x + 5)/20)^4) + 1"], [10])
    asrg.write_links(asrg.solve(game), tmp_path / "links.csv")
    assert (tmp_path / "links.csv").read_text().split()[1].endswith("20.0,5.0,0.75")


def test_skims_open_in_openmatrix_and_read_back(result, tmp_path):
    asrg.write_skims(result, tmp_path / "skims.omx")
    with openmatrix.open_file(str(tmp_path / "skims.omx")) as file:
        assert (tuple(file.shape()), file.version()) == ((3, 3), b"0.2")
        assert len(file.list_matrices()) == 6
        assert file.mapping("zone") == {10: 0, 20: 1, 30: 2}
        expected = [[0, np.nan, np.nan], [np.nan, 0, np.nan], [11.25, 9, 0]]
        np.testing.assert_allclose(file["acme_cost"][:], expected)
    graph = asrg.to_networkx(GAME)
    again = asrg.from_networkx(graph, trips=tmp_path / "skims.omx", matrix="acme_trips")
    assert again.players[0].trips == {("a", "b"): 6}


def test_skims_on_a_full_disk_keep_the_old_file(result, tmp_path):
    resource = pytest.importorskip("resource")
    (path := tmp_path / "skims.omx").write_text("old")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, before[1]))
    try:
        with pytest.raises(asrg.InputError, match=r"skims\.omx: cannot be written: File too large"):
            asrg.write_skims(result, path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    asrg.write_game(GAME, "game.json")
    assert main(["solve", "game.json", "-o", "result.json", "--links", "links.geojson"]) == 0
    assert main(["solve", "game.json", "-o", "same.csv", "--links", "same.csv"]) == 2
    capsys.readouterr()
    saved = ["game.json", "--result", "result.json", "--json"]
    assert main(["skims", *saved, *["--player", "acme"] * 2, "-o", "skims.csv"]) == 0
    [row] = json.loads(capsys.readouterr().out)["skims"]
    assert (row["origin"], row["destination"], row["cost"]) == (30, 10, pytest.approx(11.25))
    assert (tmp_path / "skims.csv").read_text().split()[1].startswith("acme,30,10,6.0,")
    assert main(["select-link", *saved, "--link", "side", "-o", "t.csv", "--links", "l.csv"]) == 0
    assert json.loads(capsys.readouterr().out)["edge_flows"] == {"in": 2, "side": 2}
    assert (tmp_path / "t.csv").read_text().split()[1] == "cars,30,20,1.0"
    assert main(["select-link", "game.json", "--link", "sde"]) == 2
    assert main(["skims", "game.json", "-o", "skims.txt"]) == 2
