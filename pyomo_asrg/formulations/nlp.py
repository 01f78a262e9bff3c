"""The KKT conditions as a nonlinear program, in three formulations.

Each condition ``0 <= f  complements  r >= 0`` gets a slack ``s == r`` with ``s >= 0``. With f
and s scaled to order one and a parameter t that is driven to zero:

- ``gap`` minimises the sum of f * s;
- ``scholtes`` requires f * s <= t;
- ``fischer_burmeister`` requires f + s == sqrt(f^2 + s^2 + 2t).

The conditions fix a potential only at a node that flow reaches; elsewhere they just bound it from
above. Where the user's model reads one, a *probe* goes there: a unit of flow that loads no edge,
and counts in f. It must take a cheapest route, which makes the potential that route's cost.
"""

from __future__ import annotations

from collections.abc import Collection, MutableMapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_asrg.equilibrium.flows import Flows
from pyomo_asrg.formulations.declaration import declaration_of
from pyomo_asrg.formulations.flow_model import Commodity, FlowModel, Key, add_indexed
from pyomo_asrg.formulations.kkt import marginal_view
from pyomo_asrg.formulations.values import flow_values, load, origin_values
from pyomo_asrg.game.network import Network
from pyomo_asrg.game.quantities import is_pyomo
from pyomo_asrg.symbolic.tree import subtrees

FORMULATIONS = ("gap", "scholtes", "fischer_burmeister")


def add_nlp_form(
    model: FlowModel,
    flows: Flows,
    formulation: str,
    t: Any,
    scaling: MutableMapping[Any, float],
    potentials: Collection[Key] = (),
) -> None:
    """Replace the block's `kkt` by a sub-block `nlp`, started from and scaled at `flows`.

    ``nlp.gap`` is the scaled sum of f * s. The factors go into the Suffix `scaling`. The entries
    of ``potential`` with the indices `potentials` are made exact.
    """
    block, network, graph = model.block, model.network, model.network.graph
    load(flow_values(block, flows))
    load(origin_values(model, flows))
    block.kkt.deactivate()
    block.del_component("nlp")
    nlp = block.nlp = pyo.Block()
    nlp.slack = pyo.Var(block.kkt.index_set(), within=pyo.NonNegativeReals)
    nlp.limit = pyo.ConstraintList()
    nlp.slack_value = pyo.Constraint(block.kkt.index_set())

    views = list(marginal_view(model, flows))
    _add_probes(model, [(view[0], view[2]) for view in views], set(potentials))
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
            if flow.lb is None or flow.lb < 0:  # the user's bound; `kkt` still held it at zero
                flow.setlb(0)
            products.append(per_flow * per_cost * (flow * slack))
            f, s = per_flow * flow, per_cost * slack
            if key in nlp.probe:
                scaling[nlp.probe[key]] = 1
                f, products[-1] = f + nlp.probe[key], products[-1] + s * nlp.probe[key]
            if formulation == "scholtes":
                rows[key] = products[-1] - t <= 0
            elif formulation == "fischer_burmeister":
                rows[key] = f + s - pyo.sqrt(f**2 + s**2 + 2 * t) == 0
    nlp.gap = pyo.Expression(expr=pyo.quicksum(products))
    add_indexed(nlp, "complementarity", pyo.Constraint, rows, 3)


def _add_probes(
    model: FlowModel, marginal_costs: list[tuple[Commodity, np.ndarray]], potentials: set[Key]
) -> None:
    """Send a unit of `probe` to each of `potentials`, starting on the cheapest route."""
    nlp, network, graph = model.block.nlp, model.network, model.network.graph
    nlp.probe = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals, initialize=0.0)
    nlp.probe_balance = pyo.ConstraintList()
    for commodity, marginal in marginal_costs if potentials else ():
        targets = {n for n in commodity.nodes if model.node_key(commodity, n) in potentials}
        if not targets:
            continue
        probes = {e: nlp.probe[*commodity.key, model.edge_names[e]] for e in commodity.edges}
        for node, inflow in model.net_inflows(commodity, probes).items():
            nlp.probe_balance.add(inflow == int(node in targets))
        weights = np.full(network.edge_count, np.inf)
        weights[commodity.edges] = marginal[commodity.edges]
        entry = graph.tree(weights, network.commodity_origin[commodity.place])
        for edge in (edge for node in targets for edge in graph.route(entry, node)):
            probes[edge].value += 1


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
    edges = declaration_of(block).edges
    for edge, most, limit in zip(edges, room.tolist(), network.limits, strict=True):
        name = edge.name
        scaling[block.edge_flow[name]] = scaling[block.edge_total[name]] = 1 / most
        total = block.edge_flow[name]
        # A limit that rests on a Param or Var can move, so it must not become a number.
        can_move = any(map(is_pyomo, subtrees(edge.cost.tree)))
        if not can_move and limit < np.inf:
            cap_total(block, total, float(limit))
    for player, edge in block.origin_total:
        demand = network.demands[network.player_place(player)] or np.inf
        most = float(min(demand, room[network.edge_place(edge)]))
        scaling[block.flow[player, edge]] = scaling[block.origin_total[player, edge]] = 1 / most


def cap_total(block: pyo.Block, total: pyo.Var, limit: float) -> None:
    """Keep a total below its pole. A bound of the user's may hold a Param, so it is left alone."""
    if total.upper is None:
        total.setub(limit)
    elif is_pyomo(total.upper) or limit < total.ub:
        block.nlp.limit.add(total <= limit)
