import os
import pickle

import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg.algorithms.parallel import newton, split
from pyomo_asrg.certificate.certificate import measure
from pyomo_asrg.game.game import network_of
from tests.algorithms.hard_parallel_games import hard_game
from tests.support import PARALLEL, assert_same, assert_solves, case, expected, sampled

HARD_GAMES = int(os.environ.get("ASRG_HARD_GAMES", 250))


def test_auto_picks_newton_on_parallel_links():
    assert asrg.solve(case("bpr")).method == "newton"


@pytest.mark.parametrize("seed", sampled(range(HARD_GAMES), quick=range(80)))
def test_hard_games(seed):
    game = hard_game(seed)
    assert asrg.certify(game, asrg.solve(game, "newton").flows).accepts(1e-10)


@pytest.mark.parametrize("name", PARALLEL)
def test_the_safeguard_converges_without_newton_steps(name, monkeypatch):
    monkeypatch.setattr(newton._Linearised, "with_coupling", lambda self, totals: totals * np.nan)
    result = asrg.solve(case(name), "newton")
    assert result.details["line_searches"] == result.details["iterations"]
    assert_solves(name, result)


@pytest.mark.parametrize("seed", range(8))
def test_closed_form_split_is_the_qp_solution(seed):
    game = asrg.catalog.random_parallel(seed, 6, 4)
    totals = asrg.solve(game, "ipopt").edge_flows
    ours = split.Split(split.Demands(network_of(game)), totals).flows().array()
    assert_same(ours, asrg.decompose(game, totals).flows, game)


def linearised(game, totals):
    """Return the split of `totals`, the diagonal of its Jacobian, and Newton's step."""
    network = network_of(game)
    point = split.Split(split.Demands(network), totals)
    balance = newton.Balance(network, point.users, np.zeros(len(totals)))
    linear = newton._Linearised(point, balance, totals)
    stepped = linear.with_coupling(totals + linear.diagonal_step(point.levels))
    return point, balance.levels(totals)[1], stepped


def test_the_worked_example_of_the_manual():
    game = asrg.Game.parallel(["x", "4 + x^2/2"], [4, 1])
    point, diagonal, stepped = linearised(game, np.array([4.0, 1.0]))
    assert point.thresholds == pytest.approx([0, 2, 4])
    assert point.flows().array() == pytest.approx(np.array([[3, 1], [1, 0]]))
    assert point.levels == pytest.approx([7, 5.5])
    assert diagonal == pytest.approx([1.5, 3])
    assert stepped == pytest.approx([3.7, 1.3])
    assert linearised(game, stepped)[2][1] == pytest.approx(1.2771, abs=5e-5)


@pytest.mark.parametrize("seed", range(5))
def test_the_jacobian_matches_finite_differences(seed):
    rng = np.random.default_rng(seed)
    totals, change = rng.uniform(1, 3, 5), rng.normal(size=5)
    change -= change.mean()
    costs = [f"{k} + x^{2 + k % 3}" for k in range(5)]
    game = asrg.Game.parallel(costs, totals.sum() * rng.dirichlet(np.ones(7)))
    point, diagonal, _ = linearised(game, totals)
    above, below = (linearised(game, totals + step * change)[0].levels for step in (1e-6, -1e-6))
    coupling = point.coupling()(change)
    assert np.abs(coupling).max() > 1e-3
    assert diagonal * change + coupling == pytest.approx((above - below) / 2e-6, abs=1e-6)


@pytest.fixture
def always_compact(monkeypatch):
    monkeypatch.setattr(split, "_SMALL_ARRAY", 0)


@pytest.mark.parametrize("seed", sampled(range(60), quick=range(20)))
def test_compact_results_match_their_arrays(seed, always_compact):
    game = hard_game(seed)
    result = pickle.loads(pickle.dumps(asrg.solve(game)))
    costs, totals, row = result.costs, result.edge_flows, result.flow("p1")
    flows = result.flows
    assert totals == pytest.approx(flows.sum(axis=0), rel=1e-12)
    assert row == pytest.approx(flows[0], rel=1e-12)
    unit_costs = [edge.cost(x) for edge, x in zip(game.edges, totals, strict=True)]
    assert costs == pytest.approx(flows @ unit_costs, rel=1e-11)
    assert asrg.certify(game, flows).accepts(1e-10)


@pytest.mark.parametrize("seed", range(40))
def test_compact_certificate_never_understates(seed, always_compact):
    game, rng = asrg.catalog.random_parallel(seed, 12, 6), np.random.default_rng(seed)
    totals = asrg.solve(game).edge_flows
    wrong = totals * (1 + 10 ** rng.uniform(-7, -1) * rng.uniform(-1, 1, 6))
    wrong *= totals.sum() / wrong.sum()
    flows = split.Split(split.Demands(network_of(game)), wrong).flows()
    bound, true = measure(flows), asrg.certify(game, flows.array())
    assert bound.relative_gap >= true.relative_gap * (1 - 1e-6) - 1e-14
    assert bound.epsilon >= true.epsilon * (1 - 1e-6) - 1e-14
    assert (bound.gain_bounds >= true.gain_bounds * (1 - 1e-6) - 1e-12).all()


@pytest.mark.parametrize("costs", [[0, "x"], [0, 0, "x^4"], ["x", 1]])
def test_compact_certificate_on_free_and_constant_links(costs, always_compact):
    assert asrg.solve(asrg.Game.parallel(costs, [3, 0, 0.1])).edge_flows.sum() == pytest.approx(3.1)


def test_a_million_equal_players_have_the_closed_form():
    # n equal players level l + x l' / n, so x (1 + 1/n) = 1 on Pigou's links.
    n = 10**6
    result = asrg.solve(asrg.Game.parallel(["x", 1], np.full(n, 1.1 / n)))
    assert result.edge_flows[0] == pytest.approx(n / (n + 1), rel=1e-12)


def test_the_array_of_many_players_passes_on_full_queues():
    game = asrg.Game.parallel(map(asrg.Queue, [20202, 30303, 50505.1]), np.full(10**6, 0.1))
    assert asrg.certify(game, asrg.solve(game).flows).accepts(1e-10)


def test_an_array_too_large_is_refused(monkeypatch):
    result = asrg.solve(asrg.catalog.random_parallel(0, 100_000, 300, ["bpr"]))
    monkeypatch.setattr("os.sysconf", lambda name: 2**14, raising=False)
    with pytest.raises(asrg.MethodError, match=r"0\.2 GB.*\.flow\(player\)"):
        result.flows.sum()
    assert result.flow("p7").sum() == pytest.approx(result.game.players[6].demand)
    assert "first 20 of 100000 players" in str(result)
    assert asrg.cross_check(result.game).verdict == "unconfirmed"


@pytest.mark.parametrize("seed", sampled(range(20), quick=range(8)))
def test_ordinary_traffic_beside_fleets(seed):
    game = asrg.catalog.random_parallel(seed, 1 + seed % 4, 5, ["bpr", "affine", "queue"])
    cars = asrg.Player("cars", trips=game.players[0].trips, atomic=False)
    game = asrg.Game(game.edges, [*game.players[1:], cars])
    assert_same(asrg.solve(game, "newton").flows, asrg.solve(game, "ipopt").flows, game)


def test_tolls_shift_the_links():
    game = case("affine")
    edges = [asrg.Edge(e.name, "s", "t", e.cost, toll=7) for e in game.edges]
    assert_same(asrg.solve(asrg.Game(edges, game.players)).flows, expected("affine")[0], game)
