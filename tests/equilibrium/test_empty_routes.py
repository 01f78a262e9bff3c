"""Empty vehicles and quotas in routes, skims and select-link analysis."""

import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player, Quota
from tests.support import ROOT


def test_empty_vehicles_share_a_road_with_trips():
    edges = [Edge("ab", "a", "b", 1), Edge("bc", "b", "c", 2), Edge("ca", "c", "a", 4)]
    taxis = Player("taxis", trips={("a", "b"): 5, ("b", "c"): 2}, empty_trips=True)
    result = asrg.solve(Game(edges, [taxis, Player("vans", "b", "c", 1)]))
    assert [route.edges for route in result.paths("taxis")] == [("ab",), ("bc",)]
    empty = [(r.source, r.edges, r.flow, r.cost) for r in result.paths("taxis", empty=True)]
    assert empty == [
        ("b", ("bc", "ca"), pytest.approx(3), 6),
        ("c", ("ca",), pytest.approx(2), 4),
    ]
    assert result.paths("vans", empty=True) == []
    assert result.skims("taxis") == pytest.approx({("a", "b"): 1, ("b", "c"): 2})
    found = result.select_link("bc")
    assert found.trips["taxis"] == pytest.approx({("b", "c"): 2})
    assert found.empty_trips == {"taxis": pytest.approx({("b", "a"): 3})}
    assert found.flows == pytest.approx(np.array([[0, 5, 3], [0, 1, 0]]))
    assert found.empty_flows[0] == pytest.approx([0, 3, 3])
    assert "6 vehicles" in str(found) and "taxis (empty)" in str(found)


def test_both_kinds_of_route_make_up_the_flows_of_a_town():
    folder = ROOT / "examples" / "rivertown"
    game = asrg.read_gmns(folder, fleets={"taxis": 0.3}, empty_trips={"taxis": True}, quiet=True)
    result, names = asrg.solve(game), [edge.name for edge in game.edges]
    routes = [*result.paths("taxis"), *result.paths("taxis", empty=True)]
    rebuilt = [sum(route.flow for route in routes if name in route.edges) for name in names]
    assert rebuilt == pytest.approx(result.flows[0], abs=1e-6)
    assert sum(route.flow * route.cost for route in routes) == pytest.approx(result.costs[0])
    busiest = result.empty_flows[0].argmax()
    found = result.select_link(names[busiest])
    assert found.flows[:, busiest] == pytest.approx(result.flows[:, busiest])
    assert found.empty_flows[0, busiest] == pytest.approx(result.empty_flows[0, busiest])


def test_the_next_vehicle_keeps_to_a_quota_of_zero():
    edges = [Edge("short", "a", "b", 1), Edge("long", "a", "b", 5)]
    players = [Player("lorries", "a", "b", 0), Player("cars", "a", "b", 1)]
    result = asrg.solve(Game(edges, players, quotas=[Quota("ban", {"short": 1}, 0, "lorries")]))
    assert result.skims("lorries") == {("a", "b"): 5}
