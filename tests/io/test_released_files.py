"""Files that a release wrote must always open whole."""

import csv
import json
from fractions import Fraction

import pytest

import pyomo_asrg as asrg
from tests.support import ROOT

SAVED = ROOT / "tests" / "saved"
RELEASES = ["fe74d73", "4ce04a5"]
FILES = sorted(path for release in RELEASES for path in (SAVED / release).iterdir())
GAMES = [path for path in FILES if path.name.endswith(".game.json")]
RESULTS = [path for path in FILES if path not in GAMES and path.name != "social_costs.json"]


def content(path):
    return json.loads(path.read_text(encoding="utf-8"))


def place(path):
    return path.relative_to(SAVED).as_posix()


@pytest.mark.parametrize("release", RELEASES)
def test_no_file_is_missing(release):
    names = {path.name for path in RESULTS if path.parent.name == release}
    assert names == set(content(SAVED / release / "social_costs.json"))


@pytest.mark.parametrize("path", GAMES, ids=place)
def test_a_game_is_written_again_as_it_was(path, tmp_path):
    asrg.write_game(asrg.read_game(path), tmp_path / "again.json")
    assert content(tmp_path / "again.json") == content(path)


@pytest.mark.parametrize("path", RESULTS, ids=place)
def test_a_result_opens_whole(path, tmp_path):
    game = asrg.read_game(path.parent / f"{path.name.partition('.')[0]}.game.json")
    result = asrg.read_result(path, game)
    social_cost = content(path.parent / "social_costs.json")[path.name]
    assert result.social_cost == pytest.approx(social_cost, rel=1e-13)
    if path.suffix == ".csv":
        rows = list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))
        assert result.flows.ravel().tolist() == [float(row["flow"]) for row in rows if row["edge"]]
        for row in (row for row in rows if not row["edge"]):
            assert result.demands[row["player"]][row["tail"], row["head"]] == float(row["amount"])
        return
    asrg.write_result(result, tmp_path / "again.json")
    saved, again = content(path), content(tmp_path / "again.json")
    for key in ("version", "method", "flows", "details", "demands", "shadow_prices", "exact_flows"):
        assert again.get(key) == saved.get(key), key
    entries = [sorted(zip(*d.get("origin_flows", ()), strict=True)) for d in (again, saved)]
    assert entries[0] == entries[1]


def test_exact_flows_are_fractions_again():
    game = asrg.read_game(SAVED / "fe74d73" / "gadget.game.json")
    result = asrg.read_result(SAVED / "fe74d73" / "gadget.rational.json", game)
    assert result.exact_flows[1][5] == Fraction(55552, 23) - 100
