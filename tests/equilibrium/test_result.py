import pickle

import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player
from tests.support import case


@pytest.fixture(scope="module")
def tolled():
    edges = [Edge("a", "s", "t", "x", toll={"p": 2}), Edge("b", "s", "t", "x")]
    return asrg.solve(Game(edges, [Player("p", "s", "t", 5)]))


def test_players_pay_tolls_and_society_does_not(tolled):
    assert tolled.flow("p") == pytest.approx([2, 3])
    assert tolled.costs == pytest.approx([17])
    assert tolled.social_cost == pytest.approx(13)


def test_frame_table_and_pickle(tolled):
    assert list(tolled.to_frame().marginal_cost) == pytest.approx([6, 6])
    assert "social cost 13" in str(tolled)
    assert pickle.loads(pickle.dumps(tolled)).flow("p", "a") == tolled.flow("p", "a")


def test_flows_cannot_be_changed_under_the_certificate(tolled):
    with pytest.raises(ValueError, match="read-only"):
        tolled.flows[0, 0] = 5


def test_paths_of_braess():
    routes = {route.edges: route.flow for route in asrg.solve(case("braess")).paths("p1")}
    assert routes == pytest.approx(
        {("e1", "e4"): 12 / 13, ("e2", "e5"): 12 / 13, ("e1", "e3", "e5"): 2 / 13}
    )


def test_paths_serve_each_trip():
    routes = asrg.solve(case("fleet_and_traffic")).paths("fleet")
    for trip, demand in {("A", "C"): 9, ("B", "D"): 14}.items():
        serving = [route for route in routes if (route.source, route.sink) == trip]
        assert sum(route.flow for route in serving) == pytest.approx(demand)
        assert serving[0].marginal_cost == pytest.approx(serving[-1].marginal_cost)


def test_results_are_tables_in_a_notebook(tolled):
    assert "<td>a</td><td>s</td><td>t</td><td>2</td>" in tolled._repr_html_()
    assert "<td>ipopt</td><td>certified</td>" in asrg.cross_check(tolled.game)._repr_html_()
