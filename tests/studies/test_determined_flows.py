"""The cross-check says when answers differ only in flows that no cost depends on."""

import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player
from tests.studies.test_cross_check import add_method  # noqa: F401 - a fixture

TRAFFIC = Game(
    [Edge("a", "s", "t", "x"), Edge("b", "s", "t", "x")],
    [Player(name, "s", "t", 2, atomic=False) for name in ("cars", "vans")],
)
FREE_STRETCH = asrg.Piecewise([9], [4, "4 + (x - 9)^2"])


@pytest.fixture
def compare(add_method):  # noqa: F811
    def compare(game, first, second):
        add_method("first", np.array(first, dtype=float))
        add_method("second", np.array(second, dtype=float))
        return asrg.cross_check(game, methods=["first", "second"])

    return compare


@pytest.mark.parametrize(
    ("game", "first", "second"),
    [
        (Game.parallel([2, 2, "x"], [4]), [[3, 0, 1]], [[2, 1, 1]]),
        (Game.parallel([FREE_STRETCH, 4], [4]), [[4, 0]], [[3, 1]]),
        (TRAFFIC, [[2, 0], [0, 2]], [[1, 1], [1, 1]]),
    ],
)
def test_moves_that_change_no_cost_are_told_apart(game, first, second, compare):
    check = compare(game, first, second)
    assert check.verdict == "different equilibria"
    assert check.distance("first") == 0.25
    assert "All other flows match to 0.0e+00" in check.summary


@pytest.mark.parametrize("atomic", [True, False])
def test_a_cost_that_barely_rises_is_still_compared(atomic, compare):
    edges = [Edge("flat", "s", "t", 1), Edge("rising", "s", "t", "1 + 1e-12*x^2")]
    game = Game(edges, [Player("p", "s", "t", 4, atomic=atomic)])
    assert "too flat for tol" in compare(game, [[4, 0]], [[3, 1]]).summary


def test_atomic_players_are_compared_one_by_one(compare):
    game = Game.parallel(["1 + 1e-12*x"] * 2, [2, 2])
    assert "too flat for tol" in compare(game, [[2, 0], [0, 2]], [[1, 1], [1, 1]]).summary
