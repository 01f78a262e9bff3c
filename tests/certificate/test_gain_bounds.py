"""`gain_bounds` against true best responses, found by SciPy from the players' own objectives."""

import numpy as np
import pytest
from scipy.optimize import minimize

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Elastic, Game, Player


def test_a_price_on_unused_room_hides_no_gain():
    # At the price 4 both links cost 5, but the player can fill the first and save 4 a unit.
    edges = [Edge("a", "s", "t", 1, max_flow=8), Edge("b", "s", "t", 5)]
    game = Game(edges, [Player("p", "s", "t", 10)])
    assert asrg.certify(game, [[3, 7]], shadow_prices=[4, 0]).gain_bounds == pytest.approx([20])


@pytest.mark.parametrize("seed", range(12))
def test_no_best_response_gains_more(seed):
    """The flows are an equilibrium under tighter limits, so their prices are on unused room."""
    rng = np.random.default_rng(seed)
    times, slopes, tolls = rng.uniform([1, 0.01, 0], [6, 0.2, 1], (3, 3)).T
    sizes, values = rng.uniform(0.5, 2, (2, 2))
    limits = np.array([*rng.uniform(2, 4, 2), np.inf])
    times[2] += 8

    def game(limits):
        costs = (asrg.Polynomial([a, 0, b]) for a, b in zip(times, slopes, strict=True))
        edges = [Edge(k, "s", "t", cost, tolls[k], limits[k]) for k, cost in enumerate(costs)]
        players = [
            Player(k, "s", "t", demand, pce=sizes[k], value_of_time=values[k])
            for k, demand in enumerate([6, Elastic("40 - 2*x")])
        ]
        return Game(edges, players)

    near = asrg.solve(game(limits * rng.uniform(0.5, 0.95)))
    flows = near.flows.copy()
    flows[0] += seed % 2 * flows[0, 0] / 3 * np.array([-1, 0, 1])  # and every other is off balance
    bounds = asrg.certify(game(limits), flows, shadow_prices=near.shadow_prices).gain_bounds

    for player in range(2):
        others = sizes[1 - player] * flows[1 - player]

        def loads(own, player=player, others=others):
            return others + sizes[player] * own

        def objective(own, player=player, loads=loads):
            worth = player * (40 * own.sum() - own.sum() ** 2)
            return own @ (values[player] * (times + slopes * loads(own) ** 2) + tolls) - worth

        rows = [{"type": "ineq", "fun": lambda own, loads=loads: (limits - loads(own))[:2]}]
        rows += [{"type": "eq", "fun": lambda own: own.sum() - 6}] * (player == 0)
        best = minimize(objective, flows[player], bounds=[(0, None)] * 3, constraints=rows)
        assert best.success
        gain = objective(flows[player]) - best.fun
        assert 0.01 < gain <= bounds[player] * (1 + 1e-6)
