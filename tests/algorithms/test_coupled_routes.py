"""The `ipopt` method over routes, with owners, altruism, quotas and empty trips."""

from dataclasses import replace

import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Elastic, Game, Player, Quota
from pyomo_asrg.algorithms.interior_point import empty_trips, routes
from pyomo_asrg.algorithms.interior_point.loading import earlier_loading, incremental_loading
from pyomo_asrg.algorithms.run import Run
from pyomo_asrg.certificate.certificate import measure
from pyomo_asrg.formulations.nlp import FORMULATIONS
from pyomo_asrg.network.translation import translated_back
from pyomo_asrg.shortest.graph import Graph
from tests.algorithms.test_route_model import on_routes
from tests.fleets.definitions import check, draw
from tests.support import sampled

EQUAL_LINKS = [Edge(name, "s", "t", "x") for name in "ab"]
# Two vehicles are spare at each of c and d, and two are lacking at each of a and b.
MATCHING = Game(
    [
        *(Edge(u + v, u, v, 1) for u, v in ("ac", "bd")),
        *(Edge(u + v, u, v, "x") for u, v in ("ca", "db")),
        *(Edge(u + v, u, v, "x + 2") for u, v in ("cb", "da")),
    ],
    [Player("p", trips={("a", "c"): 2, ("b", "d"): 2}, empty_trips=True)],
)


@pytest.fixture(params=["ipopt_alone", "projection_first"])
def either_start(request, monkeypatch):
    if request.param == "projection_first":
        monkeypatch.setattr(routes, "_FEW_ROUTES", 0)


@pytest.mark.parametrize("formulation", sampled(FORMULATIONS, quick=["gap"]))
def test_a_quota_on_one_player(formulation, either_start):
    edges = [Edge("a", "s", "t", "x"), Edge("b", "s", "t", "2*x + 10")]
    quotas = [Quota("permits", {"a": 1}, 3, "p"), Quota("open", {"b": 1}, np.inf)]
    game = Game(edges, [Player("p", "s", "t", 6), Player("q", "s", "t", 3)], quotas=quotas)
    result = on_routes(game, formulation=formulation)
    assert result.edge_flows == pytest.approx([6, 3])
    assert result.quota_prices == pytest.approx({"permits": 13, "open": 0})


def test_a_quota_of_nothing_closes_its_edges():
    game = Game(EQUAL_LINKS, [Player("p", "s", "t", 2)], quotas=[Quota("ban", {"a": 5}, 0)])
    assert on_routes(game).flows.tolist() == [[0, 2]]


def test_the_river_basin_of_krawczyk_and_uryasev():
    worths = ("2.9 - 0.02*x", "2.88 - 0.1*x", "2.85 - 0.02*x")
    firms = [Player(k, "s", "t", Elastic(worth)) for k, worth in enumerate(worths)]
    weights = (3.25, 1.25, 4.125), (2.2915, 1.5625, 2.8125)
    quotas = [Quota(k, {"river": dict(enumerate(row))}, 100) for k, row in enumerate(weights)]
    result = on_routes(Game([Edge("river", "s", "t", "x/100")], firms, quotas=quotas))
    assert result.flows[:, 0] == pytest.approx([21.144796, 16.027853, 2.725963], abs=1e-6)
    assert result.quota_prices == pytest.approx({0: 0.574360, 1: 0}, abs=1e-6)


def test_pigous_altruists(either_start):
    edges = [Edge("a", "s", "t", "x"), Edge("b", "s", "t", 1)]
    game = Game(edges, [Player("p", "s", "t", 1, atomic=False, altruism=0.25)])
    assert on_routes(game).edge_flows == pytest.approx([0.8, 0.2])


def test_an_altruist_whose_own_cost_is_flat_counts_that_of_others():
    """On the shared edge its marginal cost is 1 + (1 + f) * 2 / 2, and on the other 3."""
    edges = [
        Edge("shared", "s", "t", {"p": 1, "q": "x^2"}),
        Edge("other", "s", "t", {"p": 3}),
    ]
    game = Game(edges, [Player("p", "s", "t", 4, altruism=0.5), Player("q", "s", "t", 1)])
    assert on_routes(game).flows[0] == pytest.approx([1, 3])


def test_an_owner_leaves_its_saddle():
    players = [Player(v, "s", "t", 1, value_of_time=v, owner="o") for v in (3, 1)]
    even = asrg.solve(Game(EQUAL_LINKS, [replace(player, owner=None) for player in players]))
    for start in (None, even):
        result = on_routes(Game(EQUAL_LINKS, players), warm_start=start)
        assert result.owner_costs == pytest.approx({"o": 23 / 6})


def test_empty_vehicles_choose_where_to_go(either_start):
    """With y on each crossing edge, the marginal costs 2 (2 - y) and 2 y + 2 meet at 1/2."""
    assert on_routes(MATCHING).empty_flows[0] == pytest.approx([0, 0, 1.5, 1.5, 0.5, 0.5])


def test_empty_vehicles_that_a_loading_in_slices_would_jam():
    """The fleet's own trips would fill the queue, which is its empty vehicles' only way."""
    edges = [
        Edge("queue", "b", "a", "1 / (1 - x)"),
        Edge("out", "a", "b", 1),
        Edge("in", "c", "b", 0),
        Edge("around", "c", "a", 1e3),
    ]
    players = [Player("p", "a", "b", 0.9, empty_trips=True), Player("q", "c", "a", 5, atomic=False)]
    result = on_routes(Game(edges, players))
    assert result.empty_flows[0] == pytest.approx([0.9, 0, 0, 0])
    assert result.edge_flows[0] == pytest.approx(0.999)


def test_a_start_keeps_the_flows_and_prices_of_an_answer():
    player = replace(MATCHING.players[0], pce=2, value_of_time=3)
    game = Game(MATCHING.edges, [player], quotas=[Quota("permits", {"ca": 1}, 1)])
    run = Run(game, "ipopt", 1e-10)
    assert measure(translated_back(earlier_loading(run, on_routes(game)).point())).accepts()
    of_another_game = earlier_loading(run, on_routes(MATCHING))
    assert np.array_equal(of_another_game.own_flows(), incremental_loading(run).own_flows())


@pytest.mark.parametrize("seed", range(5))
def test_cycles_keep_the_balance_and_take_no_more_than_an_edge_has(seed):
    rng = np.random.default_rng(seed)
    tails, heads = rng.integers(8, size=(2, 30))
    tails[:8], heads[:8] = np.arange(8), np.arange(1, 9) % 8
    graph, flows = Graph(tails, heads, 8), rng.random(30)
    cycles = list(empty_trips.cycles_in_use(graph, flows))
    signs, taken = np.zeros((len(cycles), 30)), np.zeros(30)
    for row, (followed, opposed) in zip(signs, cycles, strict=True):
        row[followed], row[opposed] = 1, -1
    assert not (graph.incidence() @ signs.T).any()
    assert np.linalg.matrix_rank(signs) == len(cycles) == 30 - 7
    sides = [side for cycle in cycles for side in cycle]
    for side, share in zip(sides, empty_trips.shares_of(sides, flows), strict=True):
        assert (share > 0) == bool(side)
        taken[side] += share
    assert (taken <= flows + 1e-15).all()


@pytest.mark.parametrize("seed", sampled(range(40), quick=[3]))
def test_games_with_every_feature(seed):
    drawn = draw(seed, has_regard=True)
    check(drawn, on_routes(drawn.game()))
