import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player
from pyomo_asrg.certificate.certificate import measure
from pyomo_asrg.game.game import network_of
from pyomo_asrg.network.flows import Flows
from tests.support import NAMES, case, expected


@pytest.mark.parametrize("name", NAMES)
def test_accepts_known_equilibria(name):
    for flows in expected(name):
        assert asrg.certify(case(name), flows).accepts(1e-13)


@pytest.mark.parametrize("name", NAMES)
def test_rejects_a_feasible_perturbation(name):
    game, flows = case(name), expected(name)[0]
    tolled = [
        Edge(e.name, e.tail, e.head, e.cost, 1e4 * (e.name in ("e1", "e"))) for e in game.edges
    ]
    other = asrg.solve(Game(tolled, game.players)).flows
    certificate = asrg.certify(game, flows + 1e-6 * (other - flows))
    assert certificate.imbalance < 1e-12
    assert certificate.relative_gap > 1e-9
    assert asrg.certify(game, flows * (1 - 1e-6)).imbalance > 1e-7


def test_measures_on_a_network_match_a_hand_calculation():
    edges = [Edge("a", "s", "m", "x"), Edge("b", "m", "t", "x"), Edge("c", "s", "t", 4, toll=1)]
    certificate = asrg.certify(Game(edges, [Player("p", "s", "t", 3)]), [[2, 2, 1]])
    # Marginal costs are 8 by m and 5 direct; the best reply, 1.25 by m, saves 1.125.
    assert certificate.relative_gap == pytest.approx(21 / 15 - 1)
    assert certificate.epsilon == pytest.approx(3)
    assert certificate.gain_bounds == pytest.approx([6])


def test_gap_does_not_depend_on_units():
    small = asrg.certify(Game.parallel(["x", "1 + x^2"], [2, 1]), [[1, 1], [1, 0]])
    costs = ["1e-9*x/1e6", "1e-9*(1 + (x/1e6)^2)"]
    large = asrg.certify(Game.parallel(costs, [2e6, 1e6]), [[1e6, 1e6], [1e6, 0]])
    assert small.relative_gap == pytest.approx(large.relative_gap) != 0


def test_a_tiny_player_cannot_hide():
    game = Game.parallel(["x", "x + 1e6"], [1, 1e-12])
    assert not asrg.certify(game, [[1, 0], [0, 1e-12]]).accepts()
    assert not asrg.certify(game, [[1, 0], [0, 0]]).accepts()


def test_swapped_destinations_are_not_feasible():
    edges = [Edge(a + b, a, b, 1) for a in "AB" for b in "CD"]
    game = Game(edges, [Player("p", trips={("A", "C"): 1, ("B", "D"): 1})])
    assert asrg.certify(game, {"p": {"AC": 1, "BD": 1}}).accepts()
    assert asrg.certify(game, {"p": {"AD": 1, "BC": 1}}).imbalance >= 0.5


@pytest.mark.parametrize(
    ("game", "flows"),
    [
        (Game.parallel([1, 1], [1]), [[2, -1]]),
        (Game.parallel([asrg.Queue(1), asrg.Queue(5)], [3]), [[3, 0]]),
        (Game.parallel([0, "x"], [1]), [[0.999, 0.001]]),
        (Game.parallel([1], [1, 0]), [[1], [1]]),
        (
            Game([Edge(k, "s", "t", 1) for k in "ab"], [Player("p", "s", "t", 1, avoid=["a"])]),
            [[1, 0]],
        ),
        (
            Game([Edge("a", "s", "t", 1), Edge("b", "t", "s", 1)], [Player("p", "s", "t", 1)]),
            [[2, 1]],
        ),
    ],
    ids=["negative", "over capacity", "free link", "no demand", "avoided", "cycle"],
)
def test_rejects(game, flows):
    assert not asrg.certify(game, flows).accepts(1e-3)


@pytest.mark.parametrize("flows", [[1, 1], [[1, np.nan]], "flows", {"p9": {}}, {"p1": {"e9": 1}}])
def test_malformed_flows(flows):
    with pytest.raises(asrg.InputError):
        asrg.certify(Game.parallel([1, 1], [2]), flows)


def test_epsilon_sees_a_dear_route_behind_a_cycle():
    layout = [("there", "s", "m", 1), ("back", "m", "s", 1), ("cheap", "m", "t", 1)]
    edges = [Edge(*edge) for edge in (*layout, ("dear", "m", "t", 5))]
    certificate = asrg.certify(Game(edges, [Player("p", "s", "t", 1)]), [[2, 1, 0, 1]])
    # The route in use is 4 dearer than the best, and the loop adds 2.
    assert 4 <= certificate.epsilon <= 6


def test_flows_by_origin_must_sum_to_the_players():
    edges = [Edge(a + b, a, b, 1) for a in "AB" for b in "CD"]
    network = network_of(Game(edges, [Player("p", trips={("A", "C"): 1, ("B", "D"): 1})]))
    served = Flows.of_commodities(network, np.array([[1.0, 0, 0, 0], [0, 0, 0, 1]]))
    assert measure(served).accepts()
    swapped = Flows(network, np.array([[0.0, 1, 1, 0]]), served.by_commodity)
    assert measure(swapped).imbalance == 0.5
