"""The hard games are feasible, so a method that fails on one has no excuse."""

import numpy as np
import pytest

from pyomo_asrg.game.game import network_of
from tests.algorithms.hard_games import hard_game_and_flows


@pytest.mark.parametrize(
    "seed", [11, *(pytest.param(seed, marks=pytest.mark.campaign) for seed in range(10))]
)
def test_the_flows_that_made_a_game_fit_it(seed):
    game, flows = hard_game_and_flows(seed)
    network = network_of(game)
    loads = network.pce @ flows
    assert (loads <= network.max_flows).all() and (loads < network.lowest_poles).all()
    for player, own in enumerate(flows):
        inflow = network.net_inflow(network.commodities_of(player)).sum(axis=0)
        np.testing.assert_allclose(network.graph.incidence() @ own, inflow, atol=1e-14)
        assert not own[network.avoided.get(player, [])].any()
