import subprocess
import sys

import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player, compiled
from pyomo_asrg.algorithms.paths import method
from pyomo_asrg.algorithms.paths.equilibrate import StepSettings
from pyomo_asrg.catalog.generators import FAMILIES
from tests.support import assert_same, assert_solves, case, sampled


def braess(count):
    return Game(case("braess").edges, [Player(k, "s", "t", 6 / count) for k in range(count)])


def disable_steps(monkeypatch, *settings):
    """A step of no length stands for one that gets nowhere."""
    for name in settings:
        monkeypatch.setattr(method, name, StepSettings(1, 1.0, 0.0))


def varied(seed):
    return asrg.catalog.random_network(seed, 4, 8, 24, FAMILIES, extras=True)


@pytest.mark.parametrize("count", sampled([1, 2, 3, 5, 20, 300], quick=range(21)))
def test_equal_players_on_braess(count):
    result = asrg.solve(braess(count))
    assert result.method == "paths"
    middle = max(0, (40 * count / (count + 1) - 27) / 6.5)
    assert result.edge_flows[2] == pytest.approx(middle, abs=1e-7)


@pytest.mark.campaign
def test_one_player_is_optimal_and_many_approach_wardrop():
    assert asrg.solve(braess(1)).social_cost == pytest.approx(498)
    assert asrg.system_optimum(braess(3)).social_cost == pytest.approx(498)
    assert asrg.wardrop(braess(3)).social_cost == pytest.approx(552)
    assert 551 < asrg.solve(braess(300)).social_cost < 552


@pytest.mark.parametrize("seed", sampled(range(100, 125), quick=range(100, 106)))
def test_agrees_with_ipopt_and_lists_its_routes(seed):
    game = varied(seed)
    result = asrg.solve(game, "paths")
    assert_same(result.flows, asrg.solve(game, "ipopt").flows, game)
    for player, flows, cost in zip(game.players, result.flows, result.costs, strict=True):
        routes = result.paths(player.name)
        on_edges = [sum(r.flow for r in routes if edge.name in r.edges) for edge in game.edges]
        assert on_edges == pytest.approx(flows)
        assert sum(route.flow * route.cost for route in routes) == pytest.approx(cost)


@pytest.mark.parametrize("method", ["paths", "ipopt"])
def test_zones_and_zero_cost_cycles(method):
    edges = [
        Edge("in", "a", "z", 0),
        Edge("out", "z", "b", 0),
        Edge("there", "a", "m", 0),
        Edge("back", "m", "a", 0),
        Edge("loop", "m", "m", 0),
        Edge("long", "m", "b", "5 + x"),
    ]
    game = Game(
        edges, [Player("p", trips={("a", "b"): 1, ("a", "z"): 2, ("z", "b"): 3})], zones=["z"]
    )
    assert asrg.solve(game, method).flows[0] == pytest.approx([2, 3, 1, 0, 0, 1])
    assert not asrg.certify(game, [[3, 4, 0, 0, 0, 0]]).accepts(0.1)
    with pytest.raises(asrg.InputError, match="crossing a zone"):
        Game(edges[:2], game.players, zones=["z"])


@pytest.mark.parametrize("power", [1.5, 4, 16.83])
def test_a_free_route_beats_one_that_starts_at_zero(power):
    edges = [Edge("a", "s", "t", f"x^{power}"), Edge("b", "s", "u", 0), Edge("c", "u", "t", 0)]
    assert list(asrg.solve(Game(edges, [Player("p", "s", "t", 1)])).edge_flows) == [0, 1, 1]


def test_nearly_full_queues_in_series():
    edges = [Edge(f"{a}{k}", a, b, asrg.Queue(k)) for a, b in ("sm", "mt") for k in (1, 2, 7)]
    game = Game(edges, [Player("p", "s", "t", 6), Player("q", "s", "t", 3.9)])
    one_stage = asrg.solve(Game.parallel(map(asrg.Queue, (1, 2, 7)), [6, 3.9]), "eqmcost")
    assert_same(asrg.solve(game).flows, np.tile(one_stage.flows, 2), game)


@pytest.mark.parametrize("seed", range(3))
def test_compiled_and_plain_kernels_give_the_same_bits(seed, monkeypatch):
    monkeypatch.setattr(compiled, "_PYTHON_SECONDS", 1e9)
    plain = asrg.solve(varied(seed)).flows
    monkeypatch.setattr(compiled, "_PYTHON_SECONDS", -1)
    assert np.array_equal(asrg.solve(varied(seed)).flows, plain)


def test_a_small_game_does_not_load_the_compiler():
    script = (
        "import sys, pyomo_asrg as asrg\n"
        "from pyomo_asrg import compiled\n"
        "compiled._PYTHON_SECONDS = 1e9\n"
        "asrg.solve(asrg.catalog.random_network(0))\n"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize("method", ["paths", "ipopt"])
def test_warm_start_from_another_game(method):
    game = varied(0)
    changed = [
        Player(p.name, trips={**{k: v / 2 for k, v in p.trips.items()}, (0, 5): 0.5}, avoid=["e9"])
        for p in game.players[:0:-1]
    ]
    other = Game([edge.with_toll(0) for edge in game.edges], changed)
    warm = asrg.solve(other, warm_start=asrg.solve(game, method))
    assert_same(warm.flows, asrg.solve(other, "ipopt").flows, other)
    with pytest.raises(asrg.InputError, match="other edges"):
        asrg.solve(case("braess"), warm_start=warm)


def test_a_warm_start_drops_the_routes_that_a_player_now_avoids():
    edges = [Edge(name, "s", "t", "x") for name in "ab"]
    earlier = asrg.solve(Game(edges, [Player(name, "s", "t", 2) for name in "pq"]), "paths")
    game = Game(edges, [Player("p", "s", "t", 2, avoid=["a"]), Player("q", "s", "t", 2)])
    # q needs 2 f = (4 - f) + (2 - f).
    flows = asrg.solve(game, "paths", warm_start=earlier).flows
    assert flows == pytest.approx(np.array([[0, 2], [1.5, 0.5]]))


def test_a_fixed_demand_starts_from_an_elastic_one():
    edges = [
        Edge("a", "s", "m", "1 + x"),
        Edge("b", "m", "t", "1 + x"),
        Edge("c", "s", "t", "3 + x"),
    ]
    earlier = asrg.solve(Game(edges, [Player("p", "s", "t", asrg.Elastic("20 - x"))]))
    # 2 + 4 f = 3 + 2 (4 - f).
    result = asrg.solve(Game(edges, [Player("p", "s", "t", 4)]), warm_start=earlier)
    assert result.edge_flows == pytest.approx([1.5, 1.5, 2.5])


def test_a_step_that_cycles_is_noticed_and_changed(monkeypatch):
    disable_steps(monkeypatch, "USUAL_SETTINGS")
    monkeypatch.setattr(method, "cost_in_sweeps", lambda *_: np.inf)
    result = asrg.solve(case("paper_T"), "paths")
    assert result.details["stalls"] >= 1
    assert_solves("paper_T", result)


def test_a_stall_without_remedy_ends_with_the_best_point(monkeypatch):
    disable_steps(monkeypatch, "USUAL_SETTINGS", "_PATIENT", "_CAUTIOUS")
    monkeypatch.setattr(method, "cost_in_sweeps", lambda *_: np.inf)
    with pytest.raises(asrg.SolveError, match="stalled") as caught:
        asrg.solve(case("braess"), "paths")
    assert caught.value.best.certificate.imbalance < 1e-15


def test_time_limit_keeps_a_feasible_point():
    with pytest.raises(asrg.SolveError, match="time limit") as caught:
        asrg.solve(varied(0), time_limit=1e-9)
    assert caught.value.best.certificate.imbalance < 1e-15
