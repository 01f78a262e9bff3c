"""Files that a release wrote must always open whole."""

import csv
import json
from fractions import Fraction

import pytest

import pyomo_asrg as asrg
from tests.support import ROOT

FOLDER = ROOT / "tests" / "saved" / "fe74d73"
SOCIAL_COSTS = FOLDER / "social_costs.json"
GAMES = sorted(FOLDER.glob("*.game.json"))
RESULTS = sorted(set(FOLDER.iterdir()) - {*GAMES, SOCIAL_COSTS})


def content(path):
    return json.loads(path.read_text(encoding="utf-8"))


def test_no_file_is_missing():
    assert {path.name for path in RESULTS} == set(content(SOCIAL_COSTS))


@pytest.mark.parametrize("path", GAMES, ids=lambda path: path.name)
def test_a_game_is_written_again_as_it_was(path, tmp_path):
    asrg.write_game(asrg.read_game(path), tmp_path / "again.json")
    assert content(tmp_path / "again.json") == content(path)


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.name)
def test_a_result_opens_whole(path, tmp_path):
    game = asrg.read_game(FOLDER / f"{path.name.partition('.')[0]}.game.json")
    result = asrg.read_result(path, game)
    assert result.social_cost == pytest.approx(content(SOCIAL_COSTS)[path.name], rel=1e-13)
    if path.suffix == ".csv":
        rows = list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))
        assert result.flows.ravel().tolist() == [float(row["flow"]) for row in rows]
        return
    asrg.write_result(result, tmp_path / "again.json")
    saved, again = content(path), content(tmp_path / "again.json")
    for key in ("method", "flows", "details", "exact_flows", "origin_flows"):
        assert again.get(key) == saved.get(key), key


def test_exact_flows_are_fractions_again():
    game = asrg.read_game(FOLDER / "gadget.game.json")
    result = asrg.read_result(FOLDER / "gadget.rational.json", game)
    assert result.exact_flows[1][5] == Fraction(55552, 23) - 100
