"""One model of the marginal cost: who counts whose cost, and rows with prices."""

import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player
from pyomo_asrg.certificate.marginal import marginal_blocks
from pyomo_asrg.game.costs import as_cost
from pyomo_asrg.game.game import network_of
from pyomo_asrg.game.road_costs import OnBackground, road_of, with_background_apart
from pyomo_asrg.network import marginal
from pyomo_asrg.network.coupling import Regard
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.translation import translated
from tests.support import assert_all_agree, case, expected


def test_values_and_slopes_match_a_hand_calculation():
    # x^3 at x = 2 with a toll of 5, and an idle edge whose curvature is infinite.
    edges = [Edge("a", "s", "t", "x^3", toll=5), Edge("b", "s", "t", "1 + x^1.5")]
    players = [Player("p", "s", "t", 0.5), Player("cars", "s", "t", 1.5, atomic=False)]
    network, flows = network_of(Game(edges, players)), np.array([[0.5, 0], [1.5, 0]])
    costs = np.array([[8, 1], [12, 0], [12, np.inf]])
    assert marginal.marginal_costs(network, costs, flows).tolist() == [[19, 1], [13, 1]]
    slopes = marginal.marginal_slopes(network, costs, flows)
    assert slopes.by_total.tolist() == [[18, 0], [12, 0]]
    assert slopes.by_own.tolist() == [[12, 0], [0, 0]]


@pytest.mark.parametrize("seed", range(5))
def test_a_marginal_cost_is_the_slope_of_what_its_player_minimises(seed):
    rng = np.random.default_rng(seed)
    sizes, values, outside = rng.uniform([0.5, 0.5, 0], [3, 3, 1], (4, 3)).T
    groups, tolls, flows = rng.integers(3, size=4), rng.random((4, 2)), rng.random((4, 2))
    quota, prices = rng.random(8), rng.random(3)
    edges = [
        Edge(e, "s", "t", OnBackground(asrg.Polynomial([1, 0, e + 1]), 2), dict(enumerate(row)))
        for e, row in enumerate(tolls.T)
    ]
    players = [Player(k, "s", "t", 1, pce=sizes[k], value_of_time=values[k]) for k in range(4)]
    weights = {e: dict(enumerate(row)) for e, row in enumerate(quota.reshape(4, 2).T * sizes)}
    network = network_of(Game(edges, players, quotas=[asrg.Quota("q", weights, 99)]))
    network = network.with_regard(Regard(np.ones(4), outside, groups))

    def lagrangian(player, f):
        loads = sizes[:, None] * f
        times = values * (f @ (1 + np.array([1, 2]) * (loads.sum(axis=0) + 2) ** 2))
        weights = np.where(groups == groups[player], 1, outside[player])
        rows = np.append(loads.sum(axis=0), quota @ loads.ravel())
        return weights @ times + tolls[player] @ f[player] + prices @ rows

    steps = 1e-30j * np.eye(8).reshape(4, 2, 4, 2)  # a complex step has no rounding
    slopes = [[lagrangian(k, flows + step).imag * 1e30 for step in steps[k]] for k in range(4)]
    point = Flows(network, flows, None, prices)
    np.testing.assert_allclose(point.marginal_matrix, slopes)
    np.testing.assert_allclose(next(marginal_blocks(point, prices)).marginal, slopes)
    in_loads = Flows(translated(network), sizes[:, None] * flows, None, prices)
    np.testing.assert_allclose(values[:, None] * in_loads.marginal_matrix, slopes)


@pytest.mark.parametrize("cost", [asrg.BPR(1, 4), asrg.Queue(9)])
def test_a_background_is_a_constant_in_the_load(cost):
    game = Game.parallel([OnBackground(cost, 3), "1 + x"], [5, 2])
    assert network_of(game).costs.background.tolist() == [3, 0]
    assert_all_agree(asrg.cross_check(game))
    loads = asrg.solve(game).edge_flows
    assert asrg.solve(game).social_cost == pytest.approx(loads @ [cost(loads[0] + 3), 1 + loads[1]])


@pytest.mark.parametrize("name", ["affine", "fleet_and_traffic"])
def test_the_certificate_catches_a_fault_in_the_shared_definition(name, monkeypatch):
    right = marginal._counted_harm
    monkeypatch.setattr(marginal, "_counted_harm", lambda *arguments: right(*arguments) / 2)
    with pytest.raises(asrg.SolveError) as caught:
        asrg.solve(case(name), "paths")
    assert caught.value.best.certificate.relative_gap > 1e-4
    assert asrg.certify(case(name), expected(name)[0]).accepts()


def test_the_certificate_sees_a_fault_in_the_methods_marginal_cost(monkeypatch):
    edges = [Edge("a", 1, 2, "x"), Edge("b", 1, 2, "5 + x/3")]
    game = Game(edges, [Player("p", 1, 2, 10), Player("q", 1, 2, 6, pce=2, value_of_time=2)])
    # A load of 22, split where 2a = 5 + 2b/3.
    assert asrg.system_optimum(game).social_cost == pytest.approx(198.8125)
    with pytest.raises(asrg.MethodError, match="only method='paths' finds the optimum"):
        asrg.system_optimum(game, method="ipopt")
    times = Regard.times
    monkeypatch.setattr(Regard, "times", lambda *arguments: times(*arguments) / 2)
    with pytest.raises(asrg.SolveError):
        asrg.system_optimum(game, time_limit=2)


@pytest.mark.parametrize(
    ("formula", "background"),
    [("1 + ((x + 30)/100)^4", 30), ("1 + ((x + 30)/100)^4 + x^1.5/100", None)],
)
def test_a_formula_holds_background_flow_only_if_every_x_is_shifted(formula, background):
    assert getattr(with_background_apart(as_cost(formula)), "background", None) == background
    assert road_of(as_cost(formula)) == (100, 30)
