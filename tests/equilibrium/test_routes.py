"""Splitting the flow from each origin into routes."""

import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from scipy import sparse

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player
from pyomo_asrg.compiled import compiled
from pyomo_asrg.equilibrium import routes
from pyomo_asrg.equilibrium.result import flows_of
from pyomo_asrg.equilibrium.routes import route_table, routes_of, split_into_routes
from pyomo_asrg.game.game import network_of
from pyomo_asrg.network.flows import Flows
from tests.support import road_game, sampled


def from_origin(edge_flows, demands, **player):
    """Return the flows of one player from node "s". An edge's name begins with its two ends."""
    edges = [Edge(name, name[0], name[1], 1) for name in edge_flows]
    trips = {("s", sink): demand for sink, demand in demands.items()}
    network = network_of(Game(edges, [Player("p", trips=trips, **player)]))
    return Flows.of_commodities(network, np.array([list(edge_flows.values())], dtype=float))


def named_routes(flows):
    names = flows.network.names.edges
    return {" ".join(names[e] for e in edges): flow for _, edges, flow in routes_of(flows, 0)}


def assert_routes_serve_trips(flows, player):
    network, table = flows.network, route_table(flows, player)
    graph, found = network.graph, list(routes_of(flows, player))
    assert len({(trip, *edges) for trip, edges, _ in found}) == len(found)
    assert (table.flows > 0).all() and (np.diff(table.trips) >= 0).all()
    for trip, edges, _ in found:
        nodes = [network.trip_source[trip], *graph.heads[edges]]
        assert graph.tails[edges].tolist() == nodes[:-1]
        assert nodes[-1] == network.trip_sink[trip] and len(set(nodes)) == len(nodes)
    demands = np.where(network.trip_player == player, network.trip_demand, 0)
    np.testing.assert_allclose(np.bincount(table.trips, table.flows, len(demands)), demands, 1e-14)


def edge_sums(flows, player):
    table = route_table(flows, player)
    on_edges = np.repeat(table.flows, table.stops - table.starts)
    return np.bincount(table.edges(), on_edges, flows.network.edge_count)


def test_cycles_and_dead_ends_are_left_out():
    given = {"sa": 2, "at": 2, "ab": 5, "ba": 5, "tt": 9, "xt": 7, "ts": 1, "st": -1e-17}
    assert named_routes(from_origin(given, {"t": 2})) == {"sa at": 2}


def test_residues_make_no_routes():
    given = {"sa": 0.3, "at": 0.3 - 1e-16, "st": 1e-16, "sb": 1e-17, "bt": 1e-17}
    assert named_routes(from_origin(given, {"t": 0.3})) == {"sa at": 0.3}


def test_a_small_trip_takes_no_route_for_the_rounding_of_a_large_one():
    given = {"sa": 1e-3 - 1e-11, "sa2": 1e-11, "st": 1e6}
    assert named_routes(from_origin(given, {"a": 1e-3, "t": 1e6})) == {"sa": 1e-3, "st": 1e6}


@pytest.mark.parametrize("tiny", [1e-10, 1e-20, 1e-300])
def test_a_tiny_trip_keeps_its_routes(tiny):
    given = {"sa": 1 + 5 * tiny, "at": 1, "ab": 3 * tiny, "ab2": tiny}
    found = named_routes(from_origin(given, {"t": 1, "a": tiny, "b": 4 * tiny}))
    expected = {"sa": tiny, "sa ab": 3 * tiny, "sa ab2": tiny, "sa at": 1}
    assert found == pytest.approx(expected, rel=1e-14, abs=0)


def test_a_trip_that_the_flows_have_lost_takes_its_cheapest_open_route():
    given = {"sb": 0, "sa": 0, "ab": 0, "ac": 0, "cb": 0, "st": 1}
    flows = from_origin(given, {"b": 1e-20, "c": 0, "t": 1}, avoid=["sb"])
    assert named_routes(flows) == {"sa ab": 1e-20, "st": 1}
    assert_routes_serve_trips(flows, 0)


def test_a_bare_split_gives_only_what_is_delivered():
    network = from_origin({"sa": 0, "at": 0}, {"a": 1, "t": 4}).network
    found = split_into_routes(network, 0, np.array([3.0, 2.0]))
    assert sorted(route[1:] for route in found) == [([0], 1), ([0, 1], 2)]


def test_an_edge_may_come_twice_in_a_sparse_row():
    network = from_origin({"st": 0}, {"t": 3}).network
    twice = sparse.csr_array(([1.0, 2.0], [0, 0], [0, 2]), shape=(1, 1))
    assert named_routes(Flows.of_commodities(network, twice)) == {"st": 3}


def random_flows(seed, cycles):
    """Send trips of 1e-18 to 1e3 over random routes of a complete graph, and add some cycles."""
    rng, size = np.random.default_rng(seed), 7
    pairs = [(tail, head) for tail in range(size) for head in range(size) if tail != head]
    players = [
        Player(name, trips={pair: 10 ** rng.uniform(-18, 3) for pair in pairs[start::2]})
        for start, name in enumerate("pq")
    ]
    network = network_of(Game([Edge(pair, *pair, 1) for pair in pairs], players))
    rows = np.zeros((len(network.commodity_origin), len(pairs)))
    for trip, commodity in enumerate(network.trip_commodity):
        source, sink = network.trip_ends(trip)
        # All routes from an origin take the nodes in one order, so together they have no cycle.
        order = [(source + step) % size for step in range(1, (sink - source) % size)]
        walks = [
            [source, *(node for node in order if rng.random() < 0.5), sink] for _ in range(3)
        ] + [[source, sink, source]] * cycles
        for nodes in walks:
            edges = [pairs.index(pair) for pair in pairwise(nodes)]
            rows[commodity, edges] += network.trip_demand[trip] / 3
    return Flows.of_commodities(network, rows)


@pytest.mark.parametrize("seed", sampled(range(100), quick=range(5)))
def test_random_flows(seed):
    plain, with_cycles = random_flows(seed, cycles=0), random_flows(seed, cycles=1)
    for player in range(2):
        assert_routes_serve_trips(plain, player)
        assert_routes_serve_trips(with_cycles, player)
        own = plain.row(player)
        np.testing.assert_allclose(edge_sums(plain, player), own, 0, 1e-12 * own.max())


def test_machine_code_gives_the_same_routes(monkeypatch):
    plain = list(routes_of(random_flows(0, cycles=1), 1))
    monkeypatch.setattr(routes, "Compiler", lambda size: compiled)
    assert list(routes_of(random_flows(0, cycles=1), 1)) == plain


@pytest.mark.campaign
def test_a_small_game_needs_no_numba():
    script = (
        "import sys, pyomo_asrg as asrg;"
        "assert asrg.solve(asrg.Game.parallel(['x', 'x'], [6])).paths('p1');"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.campaign
@pytest.mark.parametrize("name", ["Anaheim", "Chicago-Sketch"])
def test_a_city(name):
    flows = flows_of(asrg.solve(road_game(name, {"a": 0.3})))
    for player in range(2):
        assert_routes_serve_trips(flows, player)
        np.testing.assert_allclose(edge_sums(flows, player), flows.row(player), 1e-10, 1e-8)
