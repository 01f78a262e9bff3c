"""Demand as a Param or Var over nodes x nodes, and trips of zero demand that have no route."""

import json
import pickle

import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Player
from pyomo_asrg.cli.main import main
from tests.support import ROOT

# On the line 1 -> 2 -> 3 with costs x, these trips load the edges with 4 and 6: 16 + 36 = 52.
LINE = [Edge("a", 1, 2, "x"), Edge("b", 2, 3, "x")]
OD = {(1, 3): 4, (2, 3): 2}


def model(matrix, edges=LINE, **options):
    """Node 4 is on no edge."""
    m = pyo.ConcreteModel()
    m.nodes = pyo.RangeSet(4)
    m.od = matrix(m.nodes, m.nodes)
    m.game = asrg.RoutingGame(
        edges=edges, players=[Player("cars", trips=m.od, atomic=False)], **options
    )
    return m


def demand(_, *pair):
    return OD.get(pair, 0)


def mutable(*sets):
    return pyo.Param(*sets, initialize=OD, default=0, mutable=True)


def social_cost(m, **options):
    pyo.assert_optimal_termination(pyo.SolverFactory("asrg").solve(m, **options))
    return pyo.value(m.game.social_cost)


def test_the_sample_model(capsys):
    assert main(["solve", str(ROOT / "tests/inputs/pyomo_od_param.py"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["social_cost"] == pytest.approx(52)


@pytest.mark.parametrize(
    "matrix",
    [
        lambda *sets: pyo.Param(*sets, initialize=OD),
        lambda *sets: pyo.Param(*sets, initialize=demand),
        lambda *sets: pyo.Expression(*sets, rule=demand),
        mutable,
    ],
)
def test_a_matrix_gives_the_trips(matrix):
    m = model(matrix)
    assert social_cost(m) == pytest.approx(52)
    assert social_cost(pickle.loads(pickle.dumps(m.clone()))) == pytest.approx(52)


def test_a_mutable_zero_can_grow_only_where_there_is_a_route():
    m = model(mutable)
    m.od[1, 2] = 1
    assert social_cost(m) == pytest.approx(5**2 + 6**2)
    assert asrg.sensitivity(m.game, m.od[1, 2]).social_cost == pytest.approx(2 * 5)
    for pair, cause in {(3, 1): "unreachable", (2, 2): "same node 2", (1, 4): "node 4"}.items():
        m.od[pair] = 1
        with pytest.raises(asrg.InputError, match=f"'cars'.*{cause}"):
            social_cost(m)
        assert m.game.no_route["cars", *pair].slack() == -1  # which stops any other solver
        m.od[pair] = 0


@pytest.mark.parametrize("method", ["gradient", "ipopt"])
def test_a_var_is_decided_where_there_is_a_route(method):
    m = model(lambda *sets: pyo.Var(*sets, bounds=(0, 9), initialize=demand))
    # The slope of (4 + d)^2 + 36 - 14 d is zero at d = 3.
    m.goal = pyo.Objective(expr=m.game.social_cost - 14 * m.od[1, 2])
    with pytest.raises(asrg.InputError, match=r"no route from 1 to 1.*od\[1,1\].*fix it at zero"):
        social_cost(m)
    assert asrg.solve(m.game).social_cost == pytest.approx(52)  # at the present values
    m.od.fix()
    m.od[1, 2].unfix()
    m.od[3, 1].unfix()
    m.od[3, 1].setub(0)
    assert social_cost(m, method=method) == pytest.approx(7**2 + 36, rel=1e-5)


def test_zero_times_a_decision_needs_no_route():
    m = pyo.ConcreteModel()
    m.od, m.scale = mutable([1, 2, 3], [1, 2, 3]), pyo.Var(bounds=(0, 9), initialize=1)
    trips = {pair: m.scale * m.od[pair] for pair in m.od.index_set()}
    m.game = asrg.RoutingGame(edges=LINE, players=[Player("cars", trips=trips)])
    m.goal = pyo.Objective(expr=m.game.social_cost - 208 * m.scale)  # 52 s^2 - 208 s
    assert social_cost(m) == pytest.approx(52 * 2**2, rel=1e-5)


def test_an_open_size_does_not_hide_a_trip_without_a_route():
    m = pyo.ConcreteModel()
    m.size = pyo.Var(initialize=1)
    with pytest.raises(asrg.InputError, match="'p' has no route from 3 to 1"):
        m.game = asrg.RoutingGame(edges=LINE, players=[Player("p", 3, 1, 5, pce=m.size)])


def test_costs_that_open_an_edge_give_a_pair_its_route():
    m = pyo.ConcreteModel()
    m.od = pyo.Param([(1, 2), (2, 3)], initialize={(1, 2): 0, (2, 3): 2}, mutable=True)
    m.game = asrg.RoutingGame(
        edges=[Edge("a", 1, 2, {"other": "x"}), LINE[1]],
        players=[Player("cars", trips=m.od), Player("other", 1, 2, 0)],
        costs={"a": "x"},
    )
    m.od[1, 2] = 3
    assert social_cost(m) == pytest.approx(9 + 4)
    assert m.game.balance["cars", 1, 2].slack() == pytest.approx(0, abs=1e-8)


def test_a_game_keeps_only_the_zeros_that_have_a_route(tmp_path):
    zeros = {(1, 2): 0, (2, 2): 0.0, (3, 1): 0, (1, "island"): 0}
    game = asrg.Game(LINE, [Player("cars", trips=OD | zeros), Player("idle", 3, 1, 0)])
    assert [player.trips for player in game.players] == [OD | {(1, 2): 0}, {}]
    assert asrg.solve(game).costs == pytest.approx([52, 0])
    asrg.write_game(game, tmp_path / "game.json")
    assert asrg.read_game(tmp_path / "game.json") == game
    with pytest.raises(asrg.InputError, match="same node"):
        asrg.Game(LINE, [Player("cars", 1, 1, asrg.Elastic("9 - x"))])


def test_a_matrix_of_zeros_moves_nothing():
    assert social_cost(model(lambda *sets: pyo.Param(*sets, default=0))) == 0


def test_nodes_may_be_tuples():
    m = pyo.ConcreteModel()
    m.cells = pyo.Set(initialize=[(0, 0), (0, 1)])
    m.od = pyo.Param(m.cells, m.cells, initialize={(0, 0, 0, 1): 3}, default=0)
    assert Player("p", trips=m.od).trips == {((0, 0), (0, 1)): 3}


def test_an_abstract_model_takes_a_rule():
    m = pyo.AbstractModel()
    m.nodes = pyo.RangeSet(3)
    m.od = pyo.Param(m.nodes, m.nodes, default=0)
    with pytest.raises(asrg.InputError, match=r"od, which is not constructed.*rule"):
        Player("cars", trips=m.od)
    m.game = asrg.RoutingGame(edges=LINE, players=lambda m: [Player("cars", trips=m.od)])
    assert social_cost(m.create_instance({None: {"od": OD}})) == pytest.approx(52)


def test_a_reader_takes_a_constant_matrix_and_freezes_no_other():
    links = pd.DataFrame({"from": [1, 2], "to": [2, 3], "cost": ["x", "x"]})
    constant = model(lambda *sets: pyo.Param(*sets, initialize=OD, default=0))
    assert asrg.read_tables(links, constant.od).players[0].trips == OD
    m = model(mutable)
    with pytest.raises(asrg.InputError, match=r"od can change.*extract_values"):
        asrg.read_tables(links, m.od)
    assert asrg.read_tables(links, m.od.extract_values()).players[0].trips == OD
