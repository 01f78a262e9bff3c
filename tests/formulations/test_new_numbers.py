"""A block's game at new values is the one that `Game` makes from the start, faults included."""

import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg
from pyomo_asrg.formulations.declaration import present_game

START = {"demand": 1, "lost": 0, "pce": 1, "time": 1, "toll": 0, "cap": 50, "worth": 30, "b": 1}


def declared():
    m = pyo.ConcreteModel()
    v = m.v = pyo.Var(list(START), initialize=START)
    edges = [
        asrg.Edge("queue", "a", "b", asrg.Queue(20), toll={"vans": v["toll"]}),
        asrg.Edge("road", "b", "c", asrg.BPR(2, 5, v["b"]), toll=-1),
        asrg.Edge("lane", "b", "c", {"vans": "3 + x", "cars": "4 + 9*x + x^2 - x^3/150"}),
        asrg.Edge("back", "c", "a", "1 + x"),
        asrg.Edge("spur", "c", "end", 1),
    ]
    trips = {("a", "c"): 2 * v["demand"], ("end", "a"): v["lost"], ("b", "c"): 1 + v["demand"]}
    vans = asrg.Player("vans", trips=trips, pce=v["pce"], value_of_time=v["time"], empty_trips=True)
    demand = asrg.Elastic(lambda x: v["worth"] - x, limit=2)
    cars = asrg.Player("cars", "b", "c", demand, atomic=False, avoid=[("c", "a")])
    parts = {
        "edges": edges,
        "players": [vans, cars],
        "quotas": [asrg.Quota("noise", {"road": v["pce"]}, v["cap"])],
    }
    m.game = asrg.RoutingGame(**parts)
    return m, parts


@pytest.mark.parametrize(
    "values", [{}, {"demand": 1.5, "pce": 1.2, "time": 3, "toll": 2, "cap": 1, "worth": 9, "b": 2}]
)
def test_the_same_game_and_equilibrium(values):
    m, parts = declared()
    present_game(m.game)
    m.v.set_values(values)
    game, afresh = present_game(m.game), asrg.Game(**parts)
    assert game == afresh
    found, expected = asrg.solve(game), asrg.solve(afresh)
    assert found.flows == pytest.approx(expected.flows, abs=1e-9)
    assert found.quota_prices == pytest.approx(expected.quota_prices)


@pytest.mark.parametrize(
    ("name", "value", "fault"),
    [
        ("demand", -0.5, "is negative"),
        ("demand", None, "has no value"),
        ("demand", 30, "edge 'lane'"),
        ("lost", 1, "unreachable"),
        ("time", 0.1, "makes its cost negative"),
        ("b", -1, "edge 'road'"),
    ],
)
def test_the_same_fault(name, value, fault):
    m, parts = declared()
    m.v[name].value = value
    with pytest.raises(asrg.InputError, match=fault) as afresh:
        asrg.Game(**parts)
    with pytest.raises(asrg.InputError) as found:
        present_game(m.game)
    assert str(found.value) == f"game: {afresh.value}"
