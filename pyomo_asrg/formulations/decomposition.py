"""The convex QP of Theorem 4, which splits edge totals h among the players.

    minimise    sum over i, e of  (l_e(h_e) + toll[i, e]) * f[i, e] + l'_e(h_e) * f[i, e]^2 / 2
    subject to  each f[i, .] is a feasible flow, and sum over i of f[i, e] == h_e

A nonatomic player has no quadratic term. The totals are held by an exact penalty: as hard rows
they would repeat flow conservation, and IPOPT needs independent rows. At equilibrium totals
zero is a multiplier of those rows, so any positive penalty gives the solution of the QP.
"""

from __future__ import annotations

import numpy as np
import pyomo.environ as pyo

from pyomo_asrg.formulations.flow_model import FlowModel, commodities
from pyomo_asrg.game.game import Game, network_of


def decomposition_model(game: Game, totals: np.ndarray, by_share: bool) -> FlowModel:
    """Build the scaled QP for the totals h; the Pyomo model is the result's `block`.

    If `by_share`, a miss is penalised as a share of its edge's total, so that rounding in h falls
    on the large edges. Otherwise the multipliers stay small, and the smallest players precise.
    """
    network, players = network_of(game), tuple(game.players)
    qp = pyo.ConcreteModel("decomposition")
    model = FlowModel(qp, game, commodities(game, players))
    model.build(players)
    scaling = qp.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    cost, slope = network.costs_at(totals)
    sizes = np.where(totals > 0, totals, network.total_demand)
    for commodity in model.layout:
        demand = network.commodity_demands[commodity.place]
        for node in commodity.nodes:
            scaling[qp.balance[model.node_key(commodity, node)]] = 1 / demand
        for edge in commodity.edges:
            scaling[model.variable(commodity, edge)] = 1 / min(demand, sizes[edge])

    qp.over = pyo.Var(qp.edges, within=pyo.NonNegativeReals)
    qp.under = pyo.Var(qp.edges, within=pyo.NonNegativeReals)
    qp.total = pyo.Constraint(qp.edges)
    tolls = np.array([network.tolls(place) for place in range(len(players))])
    level = float((cost + tolls.max(axis=0) + totals * slope) @ totals) / network.total_demand or 1
    terms = []
    for edge, name in enumerate(model.edge_names):
        flows = {i: qp.flow[p.name, name] for i, p in enumerate(players)}
        flows = {i: flow for i, flow in flows.items() if flow.ub is None}
        qp.total[name] = pyo.quicksum(flows.values()) - qp.over[name] + qp.under[name] == float(
            totals[edge]
        )
        for item in (qp.total[name], qp.over[name], qp.under[name]):
            scaling[item] = 1 / sizes[edge]
        penalty = level * network.total_demand / float(sizes[edge]) if by_share else level
        terms.append(penalty * (qp.over[name] + qp.under[name]))
        for i, flow in flows.items():
            terms.append(float(cost[edge] + tolls[i, edge]) * flow)
            if players[i].atomic:
                terms.append(float(slope[edge] / 2) * flow**2)
            if (players[i].name, name) in qp.origin_total:
                most = min(network.demands[i], sizes[edge])
                scaling[flow] = scaling[qp.origin_total[players[i].name, name]] = 1 / most
    qp.objective = pyo.Objective(expr=sum(terms))
    scaling[qp.objective] = 1 / (level * network.total_demand)
    return model
