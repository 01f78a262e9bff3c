"""Background flow in game files: a key of its own in version 3, part of the formula before."""

import csv
import json

import pandas as pd
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player
from pyomo_asrg.game.costs import as_cost
from pyomo_asrg.game.road_costs import OnBackground
from tests.support import ROOT

SAVED = ROOT / "tests" / "saved"


def figures(game, folder):
    """Return the capacity, background and volume over capacity of each link."""
    asrg.write_links(asrg.solve(game), folder / "links.csv")
    rows = csv.DictReader((folder / "links.csv").read_text().splitlines())
    keys = ("capacity", "background", "volume_over_capacity")
    return [tuple(float(row[key]) if row.get(key) else None for key in keys) for row in rows]


def saved(game, folder):
    asrg.write_game(game, folder / "game.json")
    assert asrg.read_game(folder / "game.json") == game
    return json.loads((folder / "game.json").read_text())


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_file_of_each_version_keeps_its_figures(version, tmp_path):
    """Release 4ce04a5 wrote versions 1 and 2. The 20 vehicles cross four links in a row."""
    expected = [(100, 30, 0.5), (40, 2.5, 0.5625), (80, 0, 0.25), (50, 5, 0.5)]
    game = asrg.read_game(SAVED / f"background_v{version}.json")
    assert figures(game, tmp_path) == expected
    assert [edge.cost(20) for edge in game.edges] == pytest.approx(
        [2.01875, 3.84375, 1.03125, 1.25]
    )
    assert saved(game, tmp_path)["version"] == 3
    assert figures(asrg.read_game(tmp_path / "game.json"), tmp_path) == expected


def test_the_background_is_a_key_of_its_own(tmp_path):
    links = pd.DataFrame({"from": [1], "to": [2], "cost": ["2x"], "background": ["1/3"]})
    data = saved(asrg.read_tables(links, {(1, 2): 5}), tmp_path)
    assert (data["version"], data["edges"][0]["cost"]) == (3, {"cost": "2*x", "background": "1/3"})


def test_pieces_and_costs_by_player_on_a_background(tmp_path):
    cost = OnBackground(asrg.Piecewise([2], [5, "5 + (x - 2)^2"]), 3)
    data = saved(Game([Edge("a", 1, 2, {"p": cost})], [Player("p", 1, 2, 1)]), tmp_path)
    own = data["edges"][0]["cost"]["by_player"]["p"]
    assert (data["version"], own["background"], own["cost"]["breakpoints"]) == (3, 3, [2])


@pytest.mark.parametrize(
    "formula",
    [
        "1 + (x + 5)^2",
        "x^1.5 + ((x + 5)/20)^4",
        "5 + x + ((x + 5)/20)^4",
        "((x + 5)/20)^4 + ((x + 6)/20)^2",
    ],
)
def test_a_typed_formula_is_written_as_version_1_and_reads_back_equal(formula, tmp_path):
    assert saved(Game.parallel([formula], [10]), tmp_path)["version"] == 1
    result = asrg.solve(asrg.read_game(tmp_path / "game.json"))
    assert result.social_cost == pytest.approx(10 * as_cost(formula)(10))


def test_a_typed_formula_keeps_its_capacity(tmp_path):
    assert figures(Game.parallel(["3*(1 + (x/20)^4) + 1"], [10]), tmp_path) == [(20, None, 0.5)]


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        ({"cost": "x", "background": -1}, "background flow is negative"),
        ({"cost": "x", "background": None}, "background flow is not usable"),
        ({"background": 1}, "'cost' is missing"),
        ({"cost": "(x + 1", "background": 1}, "not closed"),
        ("(x + 1", "not closed"),
    ],
)
def test_a_faulty_cost_names_its_edge(cost, message, tmp_path):
    data = saved(Game.parallel(["x"], [1]), tmp_path)
    data["edges"][0]["cost"] = cost
    (tmp_path / "game.json").write_text(json.dumps(data))
    with pytest.raises(asrg.InputError, match=f"edge 'e1'.*{message}"):
        asrg.read_game(tmp_path / "game.json")
