"""Estimation from counts, as Pyomo models: thousands of demands, and three cost parameters."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

import pyomo_asrg as asrg
from pyomo_asrg.game.game import network_of

PRIOR_WEIGHT, PRIOR_BIAS, MOST = 0.01, 1.15, 3  # the last is of a prior
CONGESTED = 1e-3  # x l'(x) on a link that may be counted
TRUE_BPR, FIRST_BPR = (0.15, 4, 1), (0.3, 3, 1.2)  # b, the power, and a factor on the free time


def demand_from_counts(true: asrg.Equilibrium, every: int = 2) -> pyo.ConcreteModel:
    """Fit each trip's demand, which the players share, to `every` so many congested links."""
    game, loads = true.game, true.edge_flows
    pairs = list(game.players[0].trips)
    demands = np.array([sum(player.trips[pair] for player in game.players) for pair in pairs])
    noise = np.random.default_rng(0).uniform(0.5, 1.5, len(pairs))
    prior = dict(zip(pairs, (demands * PRIOR_BIAS * noise).tolist(), strict=True))
    is_congested = loads * network_of(game).costs_at(loads)[1] > CONGESTED
    counted = np.flatnonzero(is_congested)[::every] if every > 1 else range(len(loads))

    m = pyo.ConcreteModel()
    m.demand = pyo.Var(pairs, initialize=prior, bounds=lambda _, *pair: (0, MOST * prior[pair]))
    shares = [player.demand / demands.sum() for player in game.players]
    players = [
        replace(player, trips={pair: float(share) * m.demand[pair] for pair in pairs})
        for player, share in zip(game.players, shares, strict=True)
    ]
    m.game = asrg.RoutingGame(edges=game.edges, players=players, zones=game.zones)
    misses = sum((m.game.edge_flow[game.edges[e].name] - loads[e]) ** 2 for e in counted)
    strays = sum((m.demand[pair] - prior[pair]) ** 2 for pair in pairs)
    m.goal = pyo.Objective(expr=misses + PRIOR_WEIGHT * strays)
    return m


def bpr_costs(game: asrg.Game, b: object, power: object, factor: object) -> dict[object, asrg.BPR]:
    """Return every link's cost under three parameters that all share."""
    return {
        edge.name: asrg.BPR(edge.cost.free_flow_time * factor, edge.cost.capacity, b, power)
        for edge in game.edges
    }
