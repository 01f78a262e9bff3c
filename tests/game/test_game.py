import dataclasses
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player
from tests.support import assert_all_agree

ONE = [Player("acme", "s", "t", 10)]


def with_cost(cost, players=ONE):
    return Game([Edge("ok", "s", "t", "x"), Edge("odd", "s", "t", cost)], players)


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        (-1, "negative"),
        ("x - 1", "negative"),
        ("20 - x", "falls"),
        ("(x - 1)^2", "falls"),
        ("1/(1 + x)", "falls"),
        ("sqrt(x)", "not convex"),
        ("log(1 + x)", "not convex"),
        ("100*x + 12*x^2 - x^3", "not convex"),
        ("(x - 3.3)^4 - 1e-5*(x - 3.3)^2 + 200*x", "not convex"),
        ("1/(12 - x) - x/100", "falls"),
        ("1/(5 - x) + log(1 + x)", "not convex"),
        ("1/x", "infinite"),
        ("5 - sqrt(25 - x^2)", "undefined"),
        (asrg.BPR(1, 5, power=0.5), "not convex"),
        (asrg.BPR(1, 0), "capacity"),
        (asrg.BPR(1, -5), "negative"),
        (asrg.BPR(math.nan, 5), "finite"),
        (asrg.Queue(-1), "negative"),
        (asrg.Polynomial([]), "coefficient"),
        (asrg.Polynomial([1, math.inf]), "finite"),
        (asrg.Piecewise([2], ["x", "2*x - 2"]), "kink"),
        (asrg.Piecewise([2], ["x", "x + 1"]), "jumps"),
        (asrg.Piecewise([2, 2.0001], ["x", "x - (x - 2)^2", "0.9998*x + 0.00040001"]), "convex"),
        (asrg.Piecewise([2], ["x"]), "piece"),
        (asrg.Piecewise([3, 2], [1, 1, 1]), "rise"),
        (lambda x: x + abs(x - 3), "kink"),
        (lambda x: pyo.Expr_if(x**2 <= 9, x, 2 * x - 3), "kink"),
        (lambda x: max(x, 1), "Expr_if"),
        (lambda x: math.exp(x), "pyomo.environ"),
        (lambda x: pyo.floor(x), "floor"),
        ("2*y", "unknown name"),
        (None, "not a number"),
        (True, "not a number"),
        ([1, 2], "not a number"),
    ],
)
def test_bad_cost_names_the_edge(cost, cause):
    with pytest.raises(asrg.InputError, match=f"edge 'odd'.*{cause}"):
        with_cost(cost)


@pytest.mark.parametrize(
    "cost",
    [
        0,
        3,
        "x^4",
        "x^1.5",
        "x*sqrt(x)",
        "x*log(1 + x)",
        "sqrt(1 + x^2)",
        "exp(x) - 1 - x",
        "exp(100*x)",
        "-log(1 - x/4)",
        "x/(3 - x)",
        "1/(9 - x^2)",
        "1/(3 - x)^2",
        "100*x + 40*x^2 - x^3",  # concave only past the total demand
        asrg.BPR(2, 5, power=0),
        asrg.BPR(0, 5),
        asrg.Piecewise([2], [5, "5 + (x - 2)^1.5"]),
        asrg.Piecewise([20], ["x", "3*x"]),
        lambda x: pyo.cosh(x / 5),
        lambda x: 7,
    ],
)
def test_legal_cost_is_solved(cost):
    assert_all_agree(asrg.cross_check(with_cost(cost, [*ONE, Player("bolt", "s", "t", 2)])))


def test_cost_is_judged_only_on_flows_that_can_reach_it():
    edges = [Edge("main", "a", "b", "x"), Edge("lane", "b", "c", "10*x + 6*x^2 - x^3")]
    Game(edges, [Player("big", "a", "b", 100), Player("small", "a", "c", 1)])
    with pytest.raises(asrg.InputError, match="'lane'"):
        Game(edges, [Player("big", "a", "c", 100)])


LINK = Edge("e", "s", "t", "x")


@pytest.mark.parametrize(
    ("edges", "players", "message"),
    [
        ([LINK, LINK], ONE, "'e' is used twice"),
        ([LINK], ONE * 2, "'acme' is used twice"),
        ([], ONE, "at least one edge"),
        ([LINK], [], "at least one player"),
        ([("e", "s", "t", 1)], ONE, "Edge"),
        ([LINK], [Player("p", "s", "tt", 1)], "'p': unknown node 'tt'; did you mean 't'"),
        ([LINK], [Player("p", "t", "s", 1)], "'p'.*unreachable"),
        ([LINK], [Player("p", "s", "s", 1)], "'p'.*same node"),
        ([LINK], [Player("p", "s", "t", -1)], "'p'.*negative"),
        ([LINK], [Player("p", "s", "t", math.inf)], "'p'.*finite"),
        ([LINK], [Player("p", "s", "t", "lots")], "'p'.*number"),
        ([LINK], [Player("p", "s", "t", 1, atomic="no")], "'p'.*atomic"),
        ([LINK], [Player("p", "s", "t", 1, avoid=["e"])], "'p'.*unreachable.*avoids"),
        ([LINK], [Player("p", "s", "t", 1, avoid=["f"])], "'p': unknown edge 'f'"),
        ([Edge("e", "s", "t", 1, toll=-2)], ONE, "'e'.*toll of -2 makes its cost negative"),
        ([Edge("e", "s", "t", 1, toll={"acne": 1})], ONE, "'e'.*unknown player 'acne'"),
        ([Edge("e", "s", "t", asrg.Queue(10))], ONE, "does not fit.*'e'"),
    ],
)
def test_bad_game(edges, players, message):
    with pytest.raises(asrg.InputError, match=message):
        Game(edges, players)


def test_queues_are_shared_between_players():
    edges = [
        Edge("left", "a", "m", 1),
        Edge("right", "b", "m", 1),
        Edge("bridge", "m", "t", asrg.Queue(10)),
    ]
    Game(edges, [Player("p", "a", "t", 5), Player("q", "b", "t", 4.99)])
    with pytest.raises(asrg.InputError, match="'bridge'"):
        Game(edges, [Player("p", "a", "t", 5), Player("q", "b", "t", 5)])


def test_game_is_immutable_and_picklable():
    game = with_cost(lambda x: 1 + x**2)
    assert pickle.loads(pickle.dumps(game)) == game == with_cost("1 + x^2")
    assert hash(game) == hash(with_cost("1 + x^2"))
    assert game != with_cost("1 + x^3")
    with pytest.raises(dataclasses.FrozenInstanceError):
        game.edges = ()
    with pytest.raises(TypeError):
        game.players[0].trips["s", "t"] = 3


def test_parallel_keeps_an_array_of_demands():
    demands = np.arange(1e6)
    game = Game.parallel(["x", "2*x"], demands)
    demands[-1] = -1
    assert game.players[-1] == Player("p1000000", "s", "t", 999_999)
    with pytest.raises(asrg.InputError, match="'p1000000'"):
        Game.parallel(["x"], demands)
