"""Demand that queues cannot carry is refused by name, in bounded time."""

import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player, Queue
from pyomo_asrg.network import feasibility
from tests.support import road_file, road_game


def two_bridges(demand):
    """The bridges carry less than 10 together, and each is reached by a wide road."""
    edges = [
        Edge("west", "s", "w", Queue(100)),
        Edge("east", "s", "e", Queue(100)),
        Edge("old bridge", "w", "t", Queue(4)),
        Edge("new bridge", "e", "t", Queue(6)),
    ]
    return Game(edges, [Player(name, "s", "t", demand / 2) for name in "pq"])


@pytest.mark.parametrize("demand", [10, 10.1, 20])
def test_the_game_names_the_full_queues(demand):
    with pytest.raises(asrg.InputError, match=r"capacity of '... bridge' \(.\).*cannot be full"):
        two_bridges(demand)


@pytest.mark.parametrize("method", ["paths", "ipopt"])
def test_the_solve_proves_what_the_game_left_open(method, monkeypatch):
    monkeypatch.setattr(feasibility, "_MOST_WORK", 0)
    assert asrg.solve(two_bridges(9.9), method).certificate.accepts()
    with pytest.raises(asrg.InputError, match=r"does not fit under the capacity of '... bridge'"):
        asrg.solve(two_bridges(10.1), method)


@pytest.mark.campaign
def test_twenty_fleets_on_sioux_falls_with_queues():
    files = road_file("SiouxFalls", "net"), road_file("SiouxFalls", "trips")
    roads = asrg.read_tntp(*files, fleets=dict.fromkeys(range(20), 0.05))
    volumes = asrg.read_tntp_flows(road_file("SiouxFalls", "flow"), roads).tolist()

    def with_queues(share):
        pairs = zip(roads.edges, volumes, strict=True)
        return Game(
            [Edge(e.name, e.tail, e.head, Queue(share * v)) for e, v in pairs], roads.players
        )

    # The published flows take shortest routes under their own times, so no routing is below them
    # on every edge: the demand fits just if the share is above 1.
    assert asrg.solve(with_queues(1.05), tol=1e-8).certificate.accepts(1e-8)
    with pytest.raises(asrg.InputError, match=r"does not fit under the capacity of '\d+-\d+'"):
        asrg.solve(with_queues(0.97))


@pytest.mark.campaign
def test_three_fleets_on_chicago_with_queues(monkeypatch):
    roads = road_game("Chicago-Sketch", {"a": 0.3, "b": 0.2, "c": 0.1})
    volumes = asrg.read_tntp_flows(road_file("Chicago-Sketch", "flow"), roads).tolist()
    sizes, mix = [], feasibility._best_mix
    monkeypatch.setattr(feasibility, "_best_mix", lambda s, o: sizes.append(s.nnz) or mix(s, o))

    def with_queues(share):
        pairs = zip(roads.edges, volumes, strict=True)
        edges = [Edge(e.name, e.tail, e.head, Queue(share * v + 1)) for e, v in pairs]
        return Game(edges, roads.players, zones=roads.zones)

    with_queues(1.5)  # the published flows fit
    assert sum(sizes[:-1]) < feasibility._MOST_WORK
    with pytest.raises(asrg.InputError, match=r"does not fit under the capacity of '\d+-\d+'"):
        with_queues(0.3)
