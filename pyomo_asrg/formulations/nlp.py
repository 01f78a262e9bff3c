"""The KKT conditions as a nonlinear program, in three formulations.

Each condition ``0 <= f  complements  r >= 0`` gets a slack ``s == r`` with ``s >= 0``. With f
and s scaled to order one and a parameter t that is driven to zero:

- ``gap`` minimises the sum of f * s;
- ``scholtes`` requires f * s <= t;
- ``fischer_burmeister`` requires f + s == sqrt(f^2 + s^2 + 2t).
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_asrg.equilibrium.flows import Flows
from pyomo_asrg.formulations.flow_model import Commodity, FlowModel, add_indexed
from pyomo_asrg.formulations.kkt import marginal_view, variable_values
from pyomo_asrg.game.network import Network

FORMULATIONS = ("gap", "scholtes", "fischer_burmeister")


def add_nlp_form(model: FlowModel, flows: Flows, formulation: str, t: Any, scaling: Any) -> None:
    """Replace the block's `kkt` by a sub-block `nlp`, started from and scaled at `flows`.

    ``nlp.gap`` is the scaled sum of f * s. The factors go into the Suffix `scaling`.
    """
    block, network, graph = model.block, model.network, model.network.graph
    for variable, value in variable_values(model, flows):
        variable.set_value(value, skip_validation=True)
    block.kkt.deactivate()
    block.del_component("nlp")
    nlp = block.nlp = pyo.Block()
    nlp.slack = pyo.Var(block.kkt.index_set(), within=pyo.NonNegativeReals)
    nlp.slack_value = pyo.Constraint(block.kkt.index_set())

    views = list(marginal_view(model, flows))
    levels = [_level(network, *view) for view in views]
    top = max(levels, default=0) or 1.0
    room = _room(network, flows.totals, top)
    _scale_totals(model, room, scaling)
    products, rows = [], {}
    for (commodity, _, marginal, distances), level in zip(views, levels, strict=True):
        level = level or top
        demand = network.commodity_demands[commodity.place] or network.total_demand or 1.0
        for node in commodity.nodes:
            key = model.node_key(commodity, node)
            scaling[block.balance[key]], scaling[block.potential[key]] = 1 / demand, 1 / level
        for edge in commodity.edges:
            key = (*commodity.key, model.edge_names[edge])
            flow, slack = model.variable(commodity, edge), nlp.slack[key]
            reduced = marginal[edge] + distances[graph.tails[edge]] - distances[graph.heads[edge]]
            slack.set_value(max(float(reduced), 0.0))
            nlp.slack_value[key] = slack == block.kkt[key]._args[1].args[1]
            per_flow, per_cost = 1 / float(min(demand, room[edge])), 1 / max(level, slack.value)
            scaling[flow] = per_flow
            scaling[slack] = scaling[nlp.slack_value[key]] = per_cost
            products.append(per_flow * per_cost * (flow * slack))
            if formulation == "scholtes":
                rows[key] = products[-1] - t <= 0
            elif formulation == "fischer_burmeister":
                f, s = per_flow * flow, per_cost * slack
                rows[key] = f + s - pyo.sqrt(f**2 + s**2 + 2 * t) == 0
    nlp.gap = pyo.Expression(expr=pyo.quicksum(products))
    add_indexed(nlp, "complementarity", pyo.Constraint, rows, 3)


def _level(
    network: Network,
    commodity: Commodity,
    own: np.ndarray,
    marginal: np.ndarray,
    distances: np.ndarray,
) -> float:
    """Return a commodity's typical marginal cost. The least alone is too low at a rough start."""
    least = distances[network.trip_sink[network.trips_of(commodity.place)]].max()
    paid = own[own > 0] @ marginal[own > 0] / (network.commodity_demands[commodity.place] or 1)
    return float(max(least, paid))


def _room(network: Network, totals: np.ndarray, level: float) -> np.ndarray:
    """Return, for each edge, about the most flow that anyone would put on it."""
    room = np.minimum(network.total_demand or 1.0, network.limits * 0.999)
    ceiling = 4 * np.maximum(level, network.costs_at(np.zeros(len(room)))[0])
    for _ in range(200):
        cost, slope = network.costs_at(room)
        too_dear = ~(cost + room * slope <= ceiling) & (room > totals)
        if not too_dear.any():
            break
        room[too_dear] *= 0.7
    return room


def _scale_totals(model: FlowModel, room: np.ndarray, scaling: Any) -> None:
    block, network = model.block, model.network
    for name, most, limit in zip(model.edge_names, room.tolist(), network.limits, strict=True):
        scaling[block.edge_flow[name]] = scaling[block.edge_total[name]] = 1 / most
        total = block.edge_flow[name]
        if limit < (np.inf if total.ub is None else total.ub):
            total.setub(float(limit))
    for player, edge in block.origin_total:
        demand = network.demands[network.player_place(player)] or np.inf
        most = float(min(demand, room[network.edge_place(edge)]))
        scaling[block.flow[player, edge]] = scaling[block.origin_total[player, edge]] = 1 / most
