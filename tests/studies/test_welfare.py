import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player
from tests.support import case


@pytest.mark.parametrize("count", [1, 3, 20_000])
def test_price_of_anarchy_on_pigou(count):
    share = count / (count + 1)
    game = Game.parallel(["x", 1], np.full(count, 1 / count))
    assert asrg.price_of_anarchy(game) == pytest.approx((share**2 + 1 - share) / 0.75)
    assert asrg.wardrop(game).social_cost == pytest.approx(1)


def test_optimum_ignores_tolls_and_respects_avoided_edges():
    edges = [Edge("a", "s", "t", "x", toll=50), Edge("b", "s", "t", "x^2"), Edge("c", "s", "t", 12)]
    players = [Player("p", "s", "t", 1, avoid=["c"]), Player("q", "s", "t", 20, avoid=["a"])]
    optimum = asrg.system_optimum(Game(edges, players))
    # Only p may use a, and puts its all there; q fills b until 3 x^2 = 12.
    assert optimum.edge_flows == pytest.approx([1, 2, 18])
    assert optimum.social_cost == pytest.approx(1 + 8 + 216)
    assert optimum.certificate.accepts()


def test_a_free_network_has_no_price():
    assert asrg.price_of_anarchy(Game.parallel([0], [1])) == 1


def test_coalition_on_pigou():
    found = asrg.coalition(case("pigou"), ["p3", "p1"], name="both")
    # Two players put 1/3 each on the first link, where a unit then costs 2/3.
    assert list(found.costs) == ["both", "p2"]
    assert found.costs["both"] == pytest.approx((2 * (3 / 16 + 1 / 12), 2 / 9 + 1 / 3))
    assert found.costs["p2"] == pytest.approx((3 / 16 + 1 / 12, 2 / 9))


def test_members_must_be_alike():
    edges = [Edge("a", "s", "t", "x", toll={"p": 1, "q": 1}), Edge("b", "s", "t", "x")]
    game = Game(edges, [Player(name, "s", "t", 1) for name in "pqr"])
    assert asrg.merge_players(game, ["p", "q"]).edges[0].toll == {"p+q": 1}
    with pytest.raises(asrg.InputError, match="different tolls"):
        asrg.merge_players(game, ["p", "r"])
    with pytest.raises(asrg.InputError, match="unknown player"):
        asrg.merge_players(game, ["p", "z"])
