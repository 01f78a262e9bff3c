"""Seeded parallel games that are hard on a Newton method."""

import numpy as np

import pyomo_asrg as asrg
from pyomo_asrg.catalog.generators import FAMILIES


def hard_game(seed):
    """Mix families, and by turns add ties, wide demands, full queues and barely used links."""
    rng = np.random.default_rng(seed)
    players, links = (int(np.exp(rng.uniform(0, np.log(most)))) for most in (300, 40))
    spread = 10 ** rng.choice([0, 0, 1, 3.5])
    base = asrg.catalog.random_parallel(
        seed,
        players,
        links + 1,
        rng.choice(FAMILIES, rng.integers(1, 9), replace=False).tolist(),
        cost_range=(1 / spread, spread),
        demand_range=(1e-4, 1e5) if seed % 2 else (1, 10),
    )
    costs, demands = [e.cost for e in base.edges], np.array([p.demand for p in base.players])
    total = demands.sum()
    twist = seed % 5
    if twist == 1:  # equal links, and equal players
        costs += costs[: 1 + links // 2]
        demands[: players // 2] = demands[: players // 2].mean() if players > 1 else 0
    elif twist == 2:  # queues 99 % full
        shares = 10 ** rng.uniform(-2, 0, links + 1)
        costs = [asrg.Queue(share) for share in shares / shares.sum() * total / 0.99]
    elif twist == 3:  # links that open just under the largest player's marginal cost
        level = asrg.solve(base, "newton").to_frame().query("flow > 0").marginal_cost.max()
        for power in (1, 2, 4):
            free = level * (1 - 10 ** rng.uniform(-14, -3))
            costs.append(asrg.BPR(free, total * 10 ** rng.uniform(-6, 1), power=power))
    elif twist == 4:  # links far too large or too small for the demand
        costs += [asrg.BPR(rng.uniform(0.5, 3), total * 10 ** rng.uniform(-6, 6)) for _ in range(3)]
    return asrg.Game.parallel(costs, demands)
