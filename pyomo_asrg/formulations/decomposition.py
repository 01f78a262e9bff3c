"""The convex QP that splits given edge totals h among the players.

It is Theorem 4 of Bhaskar and Lolakapuri (arXiv:1804.10044): at the totals of an equilibrium, its
solution is that equilibrium. With f[i, e] player i's flow on edge e, and l_e the edge's cost::

    minimise    sum over i, e of  (l_e(h_e) + toll[i, e]) * f[i, e] + l'_e(h_e) * f[i, e]^2 / 2
    subject to  each f[i, .] is a feasible flow, and sum over i of f[i, e] == h_e

A nonatomic player has no quadratic term. The totals are held by an exact penalty: as hard rows they
would repeat flow conservation, and IPOPT needs independent rows. At equilibrium totals zero is a
multiplier of those rows, so any positive penalty gives the solution of the QP. A *commodity* is one
player's trips from one origin.
"""

from __future__ import annotations

import numpy as np
import pyomo.environ as pyo

from pyomo_asrg.formulations.flow_model import FlowModel, add_flows, commodities
from pyomo_asrg.game.game import Game, network_of
from pyomo_asrg.game.quantities import Quantity, is_pyomo

_SLACK = 1e-8  # relative: how far a total may exceed h in `capped_model`
_IDLE_SIZE = 1e-2  # of the demand: the size by which an idle edge's bound is loosened


def decomposition_model(game: Game, totals: np.ndarray, by_share: bool) -> FlowModel:
    """Build the scaled QP for the totals h; the Pyomo model is the result's `block`.

    If `by_share`, a miss is penalised as a share of its edge's total, so that rounding in h falls
    on the large edges. Otherwise the multipliers stay small, and the smallest players precise.
    """
    model, sums, sizes, cost_scale = _without_totals(game, totals)
    qp, demand = model.block, model.network.total_demand
    qp.over = pyo.Var(qp.edges, within=pyo.NonNegativeReals)
    qp.under = pyo.Var(qp.edges, within=pyo.NonNegativeReals)
    penalties = []
    for name, flow, total, size in zip(qp.edges, sums, totals.tolist(), sizes, strict=True):
        qp.total[name] = flow - qp.over[name] + qp.under[name] == total
        for item in (qp.total[name], qp.over[name], qp.under[name]):
            qp.scaling_factor[item] = 1 / size
        penalties.append(
            cost_scale * (demand / size if by_share else 1) * (qp.over[name] + qp.under[name])
        )
    qp.objective.set_value(qp.objective.expr + sum(penalties))
    return model


def capped_model(game: Game, totals: np.ndarray) -> FlowModel:
    """Build the QP with each total at most h. The multipliers of `total` are enforcing tolls.

    The bounds are a little loose. That gives IPOPT an interior, and of all the multipliers it
    selects those of least revenue.
    """
    model, sums, sizes, _ = _without_totals(game, totals)
    qp, demand = model.block, model.network.total_demand
    for name, flow, total, size in zip(qp.edges, sums, totals.tolist(), sizes, strict=True):
        if is_pyomo(flow):
            qp.total[name] = flow <= total + _SLACK * (total or _IDLE_SIZE * demand)
            qp.scaling_factor[qp.total[name]] = 1 / size
    return model


def _without_totals(
    game: Game, totals: np.ndarray
) -> tuple[FlowModel, list[Quantity], list[float], float]:
    """Return the QP with no rows in `total`; each edge's flow and size; and a typical cost."""
    network, players = network_of(game), tuple(game.players)
    qp = pyo.ConcreteModel("decomposition")
    model = FlowModel(qp, game, commodities(game, players))
    add_flows(qp, game, model.closed())
    model.add_conservation(players)
    qp.total = pyo.Constraint(qp.edges)
    scaling = qp.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    cost, slope = network.costs_at(totals)
    sizes = np.where(totals > 0, totals, network.total_demand).tolist()
    for commodity in model.layout:
        demand = network.commodity_demands[commodity.index]
        for node in commodity.nodes:
            scaling[qp.balance[model.node_key(commodity, node)]] = 1 / demand
        for edge in commodity.edges:
            scaling[model.variable(commodity, edge)] = 1 / min(demand, sizes[edge])

    tolls = network.toll_matrix
    cost_scale = (
        float((cost + tolls.max(axis=0) + totals * slope) @ totals) / network.total_demand or 1
    )
    terms, sums = [], []
    for edge in range(network.edge_count):
        keys = [model.flow_key(i, edge) for i in range(len(players))]
        flows = {i: flow for i, key in enumerate(keys) if (flow := qp.flow[key]).ub is None}
        sums.append(pyo.quicksum(flows.values()))
        for i, flow in flows.items():
            terms.append(float(cost[edge] + tolls[i, edge]) * flow)
            if players[i].atomic:
                terms.append(float(slope[edge] / 2) * flow**2)
            if keys[i] in qp.origin_total:
                most = min(network.demands[i], sizes[edge])
                scaling[flow] = scaling[qp.origin_total[keys[i]]] = 1 / most
    qp.objective = pyo.Objective(expr=sum(terms))
    scaling[qp.objective] = 1 / (cost_scale * network.total_demand)
    return model, sums, sizes, cost_scale
