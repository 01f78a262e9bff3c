"""Seeded properties on every cost family, over seven decades of cost and six of demand."""

import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg.algorithms.methods import METHODS
from pyomo_asrg.catalog.generators import FAMILIES
from pyomo_asrg.game.costs import Formula
from pyomo_asrg.symbolic import tree
from tests.support import assert_all_agree, assert_same, link_marginals

MIXES = [(family,) for family in FAMILIES] + [FAMILIES] * 4
EVERY = pytest.mark.parametrize(
    ("seed", "families"),
    [
        pytest.param(3 * k + j, mix, marks=[] if j == k % 3 else [pytest.mark.campaign])
        for k, mix in enumerate(MIXES)
        for j in range(3)
    ],
)


def random_game(seed, families):
    """Spread the links' costs over all seven decades, or keep them close so that all compete."""
    level = 10 ** np.random.default_rng(seed).uniform(-3, 4)
    cost_range = (1e-3, 1e4) if seed % 3 == 0 else (level, level)
    return asrg.catalog.random_parallel(
        seed, 2 + seed % 2, 4, families, cost_range=cost_range, demand_range=(1e-2, 1e4)
    )


def levels_near_equilibrium(game, seed):
    """Return marginal costs that leave the flow on a constant link bounded."""
    levels = link_marginals(game, asrg.solve(game, "ipopt").flows).min(axis=1)
    return levels * np.random.default_rng(seed).uniform(0.8, 0.97, len(levels))


@EVERY
def test_routes_agree(seed, families):
    check = asrg.cross_check(random_game(seed, families), flow_tol=1e-7)
    assert_all_agree(check)
    assert {"eqmcost", "ipopt", "decompose"} <= {
        name for name, entry in check.entries.items() if entry.status == "certified"
    }


@EVERY
def test_claim_1_graph_flow_meets_the_marginal_costs(seed, families):
    game = random_game(seed, families)
    levels = levels_near_equilibrium(game, seed)
    flows, demands = asrg.graph_flow(game, levels)
    ratio = link_marginals(game, flows) / levels[:, None]
    assert (ratio >= 1 - 1e-6).all()
    assert ratio[flows > 0] == pytest.approx(1, abs=1e-6)
    assert (flows >= 0).all()
    assert demands == pytest.approx(flows.sum(axis=1))


@EVERY
def test_claims_3_and_4_graph_flow_is_continuous_and_monotone(seed, families):
    game = random_game(seed, families)
    levels = levels_near_equilibrium(game, seed)
    player, rise = levels.argmax(), 0.02 * levels.max()
    flows, demands = asrg.graph_flow(game, levels)
    levels[player] += rise
    raised_flows, raised = asrg.graph_flow(game, levels)
    noise = 1e-9 * raised.sum()
    assert raised[player] > demands[player] or not raised[player]
    assert (np.delete(raised - demands, player) <= noise).all()
    assert raised.sum() >= demands.sum() - noise
    # Psi bounds 1 / l', and a convex cost is flattest at the smaller total.
    for edge, before, after in zip(game.edges, flows.T, raised_flows.T, strict=True):
        x = before.sum()
        if x and (slope := (edge.cost(x) - edge.cost(0.999 * x)) / (0.001 * x)) > 0:
            assert np.abs(after - before).max() <= 2 * len(levels) * rise / slope + noise


@EVERY
def test_theorem_11_supports_are_nested(seed, families):
    game = random_game(seed, families)
    flows = asrg.solve(game, "eqmcost").flows
    flows = flows[np.argsort([-player.demand for player in game.players])]
    levels = link_marginals(game, flows).min(axis=1)
    assert (np.diff(levels) <= 1e-6 * levels[0]).all()
    assert ((flows[:-1] > 0) | (flows[1:] == 0)).all()


@EVERY
def test_order_of_players_and_units_change_nothing(seed, families):
    game, method = random_game(seed, families), list(METHODS)[seed % len(METHODS)]
    flows = asrg.solve(game, method).flows
    assert_same(
        asrg.solve(asrg.Game(game.edges, game.players[::-1]), method).flows[::-1], flows, game
    )

    def in_other_units(cost):
        kilo = tree.divide(tree.X, 1000)
        rescaled = tree.map_leaves(cost.tree, lambda leaf: kilo if leaf is tree.X else leaf)
        return Formula(tree.multiply(1e-5, rescaled))

    other = asrg.Game.parallel(
        [in_other_units(edge.cost) for edge in game.edges], [1000 * p.demand for p in game.players]
    )
    assert_same(asrg.solve(other, method).flows / 1000, flows, game)


def test_lambda_of_affine_links():
    # Two players of demand V = 9 each put 4.5 on a link of total 9: 9 + 4.5.
    result = asrg.solve(asrg.Game.parallel(["x", "x"], [6, 3]), "eqmcost")
    assert result.details["bound"] == pytest.approx(13.5)


def test_graph_flow_refuses_an_unbounded_flow():
    with pytest.raises(asrg.InputError, match="'e2'"):
        asrg.graph_flow(asrg.Game.parallel(["x", 1], [1]), [2])
