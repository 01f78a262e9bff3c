"""The search for the flow of each origin, where only the players' flows are given."""

import numpy as np
import pytest
from scipy.optimize import linprog

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player, lazy_scipy
from pyomo_asrg.certificate import origins
from pyomo_asrg.game.game import network_of
from tests.certificate.test_many_players import grid
from tests.support import road_game, sampled


def town(side, rng):
    edges = [Edge(k, *pair, asrg.BPR(rng.uniform(1, 3), 60)) for k, pair in enumerate(grid(side))]
    zones = range(0, side**2, 2)
    trips = {(a, b): rng.uniform(0, 3) for a in zones for b in zones if a != b}
    return Game(edges, [Player("fleet", trips=trips)])


@pytest.mark.parametrize("name", sampled(["town", "Chicago-Sketch"], quick=["town"]))
def test_a_csv_result_needs_no_large_linear_program(name, tmp_path, monkeypatch):
    game = town(7, np.random.default_rng(0)) if name == "town" else road_game(name)
    asrg.write_result(asrg.solve(game), path := tmp_path / "result.csv")
    sizes = []

    def counted(objective, **rows):
        sizes.append(len(objective))
        return linprog(objective, **rows)

    monkeypatch.setattr(lazy_scipy.optimize, "linprog", counted)
    assert asrg.read_result(path, game).certificate.accepts()
    network = network_of(game)
    assert 0 < sum(sizes) < len(network.commodity_origin) * network.graph.size / 4


@pytest.mark.parametrize("seed", sampled(range(30), quick=range(3)))
def test_any_routes_are_found_to_serve_their_trips(seed, monkeypatch):
    monkeypatch.setattr(origins, "_ARCS_AT_ONCE", 40)
    rng = np.random.default_rng(seed)
    game = town(4, rng)
    network, flows = network_of(game), np.zeros(len(game.edges))
    trips = zip(network.trip_source, network.trip_sink, network.trip_demand, strict=True)
    for source, sink, demand in trips:
        tree = network.graph.tree(rng.random(len(flows)) ** 4, source)
        flows[network.graph.route(tree, sink)] += demand
    assert asrg.certify(game, [flows]).imbalance < 1e-12
