import json
from fractions import Fraction

import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player
from pyomo_asrg.catalog.generators import FAMILIES
from tests.support import CASES, NAMES, case

ODD = Game(
    [
        Edge(
            1, (0, 0), "Zürich", lambda x: pyo.Expr_if(x < 2, 5, 5 + (x - 2) ** 2), toll={7: "1/3"}
        ),
        Edge("b", (0, 0), "Zürich", asrg.Polynomial([Fraction(1, 7), 0.1, 1e-30]), toll=2.5),
    ],
    [Player(7, (0, 0), "Zürich", "0.1234567890123456789012345", atomic=False, avoid=["b"])],
)
RANDOM = [asrg.catalog.random_network(seed, families=FAMILIES, extras=True) for seed in range(5)]


@pytest.mark.parametrize("game", [*map(case, NAMES), ODD, *RANDOM])
def test_round_trip(game, tmp_path):
    asrg.write_game(game, tmp_path / "game.json")
    assert asrg.read_game(tmp_path / "game.json") == game


def test_exact_numbers():
    assert case("paper_T").players[1].demand == Fraction(55552, 23)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 4', "version 4 is newer"),
        ('"demand": 6', '"demnad": 6', "player 'p1': unknown key 'demnad'; did you mean 'demand'"),
        ('"demand": 6', '"demand": 6, "demand": 7', "twice"),
        ('"demand": 6', '"demand": NaN', "player 'p1'.*finite"),
        ('"demand": 6', '"demand": 1e999', "player 'p1'.*too large"),
        ('"demand": 6', '"demand": null', "player 'p1'"),
        ('"demand": 6', '"demand": 6,', "line 1, column"),
        (', "demand": 6', "", "player 'p1': the key 'demand' is missing"),
        ('"cost": "x"', '"cost": "x +"', "edge 'e1'"),
        ('"cost": "x"', '"cost": [1]', "edge 'e1'"),
        ('"name": "e1"', '"name": {}', "name"),
    ],
)
def test_bad_file_names_the_cause(old, new, message, tmp_path):
    text = json.dumps(json.loads((CASES / "affine.json").read_text()))
    (tmp_path / "bad.json").write_text(text.replace(old, new, 1))
    with pytest.raises(asrg.InputError, match=f"bad.json: .*{message}"):
        asrg.read_game(tmp_path / "bad.json")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "game.json").write_text("old")
    with pytest.raises(asrg.InputError, match=r"'e1'.*tan"):
        asrg.write_game(Game.parallel([lambda x: pyo.tan(x)], [1]), path)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]
