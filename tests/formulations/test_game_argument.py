"""`RoutingGame(game=Game(...))` keeps the Params and Vars that the Game was made from."""

import pickle
from dataclasses import asdict, dataclass, replace

import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player, RoutingGame
from tests.two_links import condition


def tolled(toll, demand=10):
    """The player sends (2 demand - toll) / 4 over link a."""
    edges = [Edge("a", "s", "t", "x", toll=toll), Edge("b", "s", "t", "x")]
    return Game(edges, [Player("p", "s", "t", demand)])


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.toll = pyo.Var(bounds=(0, 30), initialize=4)
    m.demand = pyo.Param(initialize=10, mutable=True)
    return m


@pytest.mark.parametrize(
    "arguments",
    [
        lambda game: {"game": game},
        lambda game: {"game": Game(game.edges, [Player("q", "s", "t", 10)])},
        lambda game: {"game": asrg.merge_players(game, ["p"], "q")},
        lambda game: {"game": Game([e.with_toll(e.toll) for e in game.edges], game.players)},
        lambda game: {"game": Game([replace(e, max_flow=99) for e in game.edges], game.players)},
        lambda game: {
            "game": Game([replace(replace(e), cost="x") for e in game.edges], game.players)
        },
        lambda game: {"edges": game.edges, "players": game.players},
    ],
)
def test_a_var_stays_a_decision(m, arguments):
    m.game = RoutingGame(**arguments(tolled(m.toll)))
    m.revenue = pyo.Objective(expr=m.toll * m.game.edge_flow["a"], sense=pyo.maximize)
    assert condition(m) == "locallyOptimal"
    assert m.toll.value == pytest.approx(10)


@pytest.mark.parametrize(
    ("make", "edge", "flow"),
    [
        (lambda d: tolled(4, d), "a", 9),
        (lambda d: Game.parallel(["x", "x"], iter([d, 2])), "e1", 11),
        (lambda d: Game.parallel([lambda x: x + d, "x"], [30]), "e1", 10),
    ],
)
def test_a_param_stays_mutable(m, make, edge, flow):
    m.game = RoutingGame(game=make(m.demand))
    m.demand = 20
    assert condition(m) == "optimal"
    assert m.game.edge_flow[edge].value == pytest.approx(flow)


def test_a_toll_that_is_replaced_is_a_number(m):
    game = tolled(m.toll)
    m.toll = 8
    m.game = RoutingGame(game=Game([e.with_toll(0) for e in game.edges], game.players))
    assert asrg.solve(m.game).edge_flows == pytest.approx([5, 5])


@pytest.mark.parametrize("toll", [0, 4, 4.5])
@pytest.mark.parametrize("copy", [Edge.with_toll, lambda edge, toll: replace(edge, toll=toll)])
def test_so_is_one_that_is_replaced_by_its_own_value(m, toll, copy):
    m.toll = toll
    game = tolled(m.toll)
    m.game = RoutingGame(edges=[copy(game.edges[0], toll), game.edges[1]], players=game.players)
    m.toll = 8
    assert asrg.solve(m.game).flow("p", "a") == pytest.approx((20 - toll) / 4)


def test_a_replaced_player_keeps_its_param(m):
    game = tolled(4, m.demand)
    m.game = RoutingGame(edges=game.edges, players=[replace(game.players[0], name="q")])
    m.demand = 20
    assert asrg.solve(m.game).flow("q", "a") == pytest.approx(9)


def test_the_tie_is_no_field(m):
    assert asdict(tolled(m.toll).edges[0]) == asdict(tolled(4).edges[0])


def test_a_dataclass_that_replace_would_freeze_is_refused(m):
    @dataclass(frozen=True)
    class Road(Edge):
        lanes: int = 1

    road = Road("a", "s", "t", asrg.Polynomial([0, 1]), m.toll)
    game = Game([road], [Player("p", "s", "t", 10)])
    with pytest.raises(asrg.InputError, match=r"would freeze.*toll of Road 'a'"):
        replace(game.edges[0], lanes=2)


def test_the_map_is_kept(m):
    game = tolled(m.toll)
    edges = [game.edges[0].with_toll(m.toll), game.edges[1]]
    places = {"s": (0, 0), "t": (1, 1)}
    game = Game(edges, game.players, zones=["s"], coordinates=places, crs="EPSG:4326")
    m.game = RoutingGame(game=game)
    assert m.game.to_game() == game


def test_a_game_itself_holds_the_present_values(m):
    game = tolled(m.toll, m.demand)
    m.toll, m.demand = 8, 20
    assert asrg.solve(game).edge_flows == pytest.approx([4, 6])
    assert b"ConcreteModel" not in pickle.dumps(game)


def test_to_game_cuts_the_tie(m):
    m.game = RoutingGame(game=tolled(m.toll, m.demand))
    m.copy = RoutingGame(game=m.game.to_game())
    m.toll.fix(8)
    m.demand = 20
    assert condition(m) == "optimal"
    assert (m.game.edge_flow["a"].value, m.copy.edge_flow["a"].value) == pytest.approx((8, 4))


def test_a_game_from_an_old_value_of_a_var_is_refused(m):
    game = tolled(m.toll)
    m.toll = 8
    with pytest.raises(asrg.InputError, match="would freeze the Var toll"):
        m.game = RoutingGame(game=game)


def test_a_game_from_an_old_value_of_a_param_keeps_it_and_warns(m):
    game = tolled(4, m.demand)
    m.demand = 20
    with pytest.warns(UserWarning, match="will not follow demand"):
        m.game = RoutingGame(game=game)
    assert asrg.solve(m.game).edge_flows == pytest.approx([4, 6])


def test_a_game_from_another_model_keeps_its_values_and_warns(m):
    other = pyo.ConcreteModel()
    with pytest.warns(UserWarning, match="toll, of another model"):
        other.game = RoutingGame(game=tolled(m.toll))
    m.toll = 8
    assert condition(other) == "optimal"
    assert other.game.edge_flow["a"].value == pytest.approx(4)


def test_a_slice_of_tolls_is_told_to_become_a_reference():
    m = pyo.ConcreteModel()
    m.toll = pyo.Var(["peak"], ["e1"], initialize=4)
    m.toll.fix()
    game = asrg.Game.parallel(["x", "x"], [10])
    with pytest.raises(asrg.InputError, match=r"pass pyo\.Reference\(toll\['peak', :\]\)"):
        m.refused = asrg.RoutingGame(game=game, tolls=m.toll["peak", :])
    m.game = asrg.RoutingGame(game=game, tolls=pyo.Reference(m.toll["peak", :]))
    assert asrg.solve(m.game).edge_flows == pytest.approx([4, 6])
