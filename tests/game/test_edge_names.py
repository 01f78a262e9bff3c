"""Edges named by tuples, and edges found by their ends.

The game is two routes from 1 to 2: a direct edge of cost x, and a detour of cost x + 2. With ten
nonatomic trips and a toll t on the direct edge, it carries 6 - t / 2.
"""

import csv
import json
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Player, block
from pyomo_asrg.cli.main import main
from tests.support import ROOT

ARCS = {(1, 2): "x", (1, 3): "x", (3, 2): 2}
NAMES = {
    "pairs": list(ARCS),
    "triples": [(1, 2, "road"), (1, 3, "rail"), (3, 2, "rail")],
    "mixed": [(1, 2, 0), "up", (3, 2)],
    "texts": ["direct", "up", "down"],
}
CARS = Player("cars", 1, 2, 10, atomic=False)
each_naming = pytest.mark.parametrize("names", NAMES.values(), ids=NAMES)


def edges(names=ARCS, **direct):
    return [
        Edge(name, *ends, cost, **(direct if ends == (1, 2) else {}))
        for name, (ends, cost) in zip(names, ARCS.items(), strict=True)
    ]


def solve(m, **options):
    pyo.assert_optimal_termination(pyo.SolverFactory("asrg").solve(m, **options))


def test_the_sample_model(capsys):
    path = ROOT / "tests/inputs/pyomo_arc_names.py"
    assert main(["solve", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["social_cost"] == pytest.approx(230)


@pytest.mark.parametrize(
    ("naming", "large"), [("pairs", 1000), ("triples", 0), ("mixed", 0), ("texts", 1000)]
)
def test_every_row_of_the_block_holds(naming, large, monkeypatch):
    names = NAMES[naming]
    monkeypatch.setattr(block, "LARGE", large)
    m = pyo.ConcreteModel()
    m.game = asrg.RoutingGame(
        edges=edges(names, max_flow=5),
        players=[Player("cars", trips={(1, 2): 10, (3, 2): 1}, atomic=False)],
        costs={(1, 3): {"cars": "x"}},
    )
    m = pickle.loads(pickle.dumps(m.clone()))
    solve(m)
    game, direct = m.game, names[0]
    assert game.flow["cars", direct] is game.flow["cars", 1, 2]
    assert [game.edge_flow[ends].value for ends in ARCS] == pytest.approx([5, 5, 6])
    assert game.shadow_price[1, 2].value == pytest.approx(2)
    assert pyo.value(game.unit_cost[1, 2]) == pytest.approx(5)
    assert game.origin_flow["cars", 1, names[2]].value == pytest.approx(5)
    assert game.kkt["cars", 1, direct].active
    assert direct in game.limit_kkt
    for row in m.component_data_objects(pyo.Constraint):
        assert row.slack() >= -1e-7, row.name
    flows = game.flow.extract_values()
    assert asrg.certify(game, flows, shadow_prices={(1, 2): 2}).accepts(1e-7)


@pytest.mark.parametrize(
    ("naming", "method"), [("triples", "gradient"), ("pairs", "ipopt"), ("mixed", "ipopt")]
)
def test_tolls_over_a_set_of_arcs(naming, method):
    names = NAMES[naming]
    m = pyo.ConcreteModel()
    m.toll = pyo.Var([(1, 2)], bounds=(0, 20), initialize=1)
    players = [Player("cars", trips={(1, 2): 10, (3, 2): 1}, atomic=False)]
    m.game = asrg.RoutingGame(edges=edges(names), players=players, tolls=m.toll)
    m.revenue = pyo.Objective(expr=m.toll[1, 2] * m.game.flow["cars", 1, 2], sense=pyo.maximize)
    m.busy = pyo.Constraint(expr=m.game.edge_flow[1, 2] >= 4)  # t (6 - t / 2) peaks at a flow of 3
    solve(m, method=method)
    assert m.toll[1, 2].value == pytest.approx(4, rel=1e-5)


def test_a_leader():
    # Sending f directly leaves both routes at a cost of 7, so long as the cars use both.
    m = pyo.ConcreteModel()
    m.game = asrg.RoutingGame(edges=edges(), players=[CARS, Player("p", 1, 2, 2)], leaders=["p"])
    m.goal = pyo.Objective(expr=m.game.cost["p"] + (m.game.flow["p", 1, 2] - 1.5) ** 2)
    solve(m)
    assert m.game.leader_flow["p", 1, 1, 2].value == pytest.approx(1.5, rel=1e-4)
    assert pyo.value(m.game.cost["p"]) == pytest.approx(14)


def test_a_transformed_block_with_a_queue_can_be_read():
    m = pyo.ConcreteModel()
    m.game = asrg.RoutingGame(edges=[Edge((1, 2, 0), 1, 2, asrg.Queue(12))], players=[CARS])
    pyo.TransformationFactory("asrg.nlp").apply_to(m)
    assert m.game.edge_flow[1, 2, 0].ub == 12
    assert asrg.solve(m.game).social_cost == pytest.approx(10 / 2)


@each_naming
def test_results_and_studies(names):
    game = asrg.Game(edges(names), [CARS])
    result = asrg.solve(game)
    assert result.flow("cars", (1, 2)) == result.flow("cars", names[0]) == pytest.approx(6)
    assert {route.edges for route in result.paths("cars")} == {(names[0],), tuple(names[1:])}
    assert result.select_link((3, 2)).flows == pytest.approx(np.array([[0, 4, 4]]))
    assert result.to_frame()["edge"].tolist() == names
    assert asrg.sensitivity(game, toll=(1, 2)).flow("cars", (1, 3)) == pytest.approx(0.5)
    assert asrg.decompose(game, {(1, 2): 6, (1, 3): 4, (3, 2): 4}).social_cost == pytest.approx(60)
    # The optimum has 2 x = 2 (10 - x) + 2, so x = 5.5 and t = 1.
    assert asrg.enforcing_tolls(game).tolls[names[0]] == pytest.approx(1, rel=1e-5)
    avoiding = asrg.Game(game.edges, [Player("p", 1, 2, 10, avoid=[(1, 2)])])
    assert avoiding.players[0].avoid == (names[0],)
    assert asrg.solve(avoiding).social_cost == pytest.approx(120)


def test_a_sweep_spells_its_columns_as_pyomo_does():
    table = asrg.sweep(lambda toll: asrg.Game(edges(toll=toll), [CARS]), [0, 2])
    assert list(table["flow[1,2]"]) == pytest.approx([6, 5])


@each_naming
def test_files(names, tmp_path):
    players = [CARS, Player("idle", 1, 2, 0, avoid=[(1, 3)])]
    game = asrg.Game(edges(names), players, geometry={(1, 2): [(0, 0), (1, 1)]})
    asrg.write_game(game, tmp_path / "game.json")
    assert asrg.read_game(tmp_path / "game.json") == game
    assert asrg.from_networkx(asrg.to_networkx(game)) == game
    for name in ("result.json", "result.csv"):
        asrg.write_result(asrg.solve(game), tmp_path / name)
        assert asrg.read_result(tmp_path / name, game).edge_flows == pytest.approx([6, 4, 4])
    versions = [
        json.loads((tmp_path / f"{n}.json").read_text())["version"] for n in ("game", "result")
    ]
    assert versions == ([2, 1] if names == NAMES["texts"] else [3, 3])


@pytest.mark.parametrize(
    ("naming", "typed"), [("pairs", "3,2"), ("triples", "(3, 2, 'rail')"), ("texts", "3, 2")]
)
def test_the_command_line(naming, typed, tmp_path):
    game, links = str(tmp_path / "game.json"), tmp_path / "links.csv"
    asrg.write_game(asrg.Game(edges(NAMES[naming]), [CARS]), game)
    assert main(["select-link", game, "--link", typed, "--links", str(links)]) == 0
    loads = {
        row["link"]: float(row["load"]) for row in csv.DictReader(links.read_text().splitlines())
    }
    assert loads == pytest.approx(dict(zip(map(str, NAMES[naming]), [0, 4, 4], strict=True)))


def test_a_picture_names_the_edges():
    from matplotlib import pyplot

    figure = asrg.plot.network(asrg.solve(asrg.Game(edges(), [CARS])))
    assert "(1, 2): 6" in [text.get_text() for text in figure.axes[0].texts]
    pyplot.close(figure)


def test_ends_that_several_edges_join_are_refused():
    game = asrg.Game([*edges(NAMES["texts"]), Edge("twin", 1, 2, "x")], [CARS])
    m, message = pyo.ConcreteModel(), r"2 edges join the nodes \(1, 2\).*'direct', 'twin'"
    with pytest.raises(asrg.InputError, match=message):
        m.tolled = asrg.RoutingGame(game=game, tolls={(1, 2): 1})
    with pytest.raises(asrg.InputError, match=r"'up' and \(1, 3\) are the same edge"):
        m.twice = asrg.RoutingGame(game=game, tolls={"up": 1, (1, 3): 2})
    m.game = asrg.RoutingGame(game=game)
    with pytest.raises(KeyError, match=message):
        m.game.edge_flow[1, 2]
    with pytest.raises(KeyError):
        m.game.flow["cars", 2, 1]
    with pytest.raises(asrg.InputError, match=r"unknown edge \(2, 1\)"):
        asrg.solve(game).flow("cars", (2, 1))


def test_a_name_comes_before_ends_and_a_tuple_of_names_is_a_list():
    swapped = asrg.Game(edges([(1, 3), (1, 2), (3, 2)]), [CARS])
    assert asrg.solve(swapped).flow("cars", (1, 3)) == pytest.approx(6)
    numbered = asrg.solve(asrg.Game(edges([1, 2, 3]), [CARS]))
    assert numbered.select_link((1, 3)).edges == (1, 3)
    assert numbered.select_link([(1, 3)]).edges == (2,)


@pytest.mark.parametrize("name", [(), (1,), ((1, 2), 3), (1, 2.5), (1, ""), (1, True), [1, 2]])
def test_a_tuple_that_pyomo_would_change_or_a_file_lose_is_refused(name):
    with pytest.raises(asrg.InputError, match="flat tuple of two or more"):
        asrg.Game([Edge(name, 1, 2, "x")], [CARS])


@pytest.mark.parametrize("twin", [("1", "2"), "(1, 2)", "1,2"])
def test_names_that_a_file_would_confuse_are_refused(twin):
    with pytest.raises(asrg.InputError, match="used twice"):
        asrg.Game([Edge((1, 2), 1, 2, "x"), Edge(twin, 1, 2, "x")], [CARS])


def test_a_toll_that_reads_a_flow_has_a_rate():
    # With the direct edge's own flow f as its toll, 2 f = d - f + 2.
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=10, mutable=True)
    players = [Player("cars", 1, 2, m.demand, atomic=False)]
    m.toll = pyo.Expression(expr=0)
    m.game = asrg.RoutingGame(edges=edges(NAMES["triples"], toll=m.toll), players=players)
    m.toll.set_value(m.game.flow["cars", 1, 2])
    assert asrg.sensitivity(m.game, m.demand).flow("cars", (1, 2)) == pytest.approx(1 / 3)
