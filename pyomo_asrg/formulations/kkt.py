"""The equilibrium conditions of a game, as Pyomo components.

For player i, origin o and edge e from u to v, with x the edge's total flow::

    0 <= flow[i, o, e]   complements   L[i, e] + potential[i, o, u] - potential[i, o, v] >= 0
    L[i, e] = l(x) + toll[i, e] + flow[i, e] * l'(x)

The last term is the player's own effect, summed over its trips; a nonatomic player has none.
The potential of an origin is 0, and of any other node in use the least marginal cost to it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pyomo_asrg.equilibrium.flows import Flows
from pyomo_asrg.equilibrium.origins import commodity_flows
from pyomo_asrg.formulations.flow_model import Commodity, FlowModel, add_indexed, term
from pyomo_asrg.game.parts import Edge, Player
from pyomo_asrg.symbolic.univariate import pyomo_expressions


def add_conditions(model: FlowModel, edges: Sequence[Edge], players: Sequence[Player]) -> None:
    """Add potentials and the `kkt` conditions to a block that has flows and costs."""
    block = model.block
    nodes = [
        model.node_key(commodity, node) for commodity in model.layout for node in commodity.nodes
    ]
    block.potential = pyo.Var(pyo.Set(initialize=nodes, dimen=3), initialize=0.0)
    graph = model.network.graph
    conditions = {}
    for commodity, place, key in model.arcs():
        player, edge = players[commodity.player], edges[place]
        reduced = block.unit_cost[edge.name] + term(edge.toll_for(player.name))
        if player.atomic:
            reduced = reduced + block.flow[player.name, edge.name] * block.slope[edge.name]
        if graph.tails[place] != model.network.commodity_origin[commodity.place]:
            reduced = reduced + block.potential[model.node_key(commodity, graph.tails[place])]
        reduced = reduced - block.potential[model.node_key(commodity, graph.heads[place])]
        conditions[key] = complements(model.variable(commodity, place) >= 0, reduced >= 0)
    add_indexed(block, "kkt", Complementarity, conditions, 3)


def add_costs(block: Any, edges: Sequence[Edge], players: Sequence[Player]) -> None:
    """Add totals and costs to a block that has flows."""
    # Totals are variables, not sums: that keeps the Hessian sparse.
    block.edge_flow = pyo.Var(block.edges, within=pyo.NonNegativeReals, initialize=0.0)
    block.edge_total = pyo.Constraint(block.edges)
    block.unit_cost = pyo.Expression(block.edges)
    block.slope = pyo.Expression(block.edges)
    for edge in edges:
        name, total = edge.name, block.edge_flow[edge.name]
        flows = [flow for p in players if (flow := block.flow[p.name, name]).ub is None]
        block.edge_total[name] = total == pyo.quicksum(flows)
        block.unit_cost[name], block.slope[name] = pyomo_expressions(edge.cost.tree, total, 1)
    block.cost = pyo.Expression(block.players)
    for player in players:
        block.cost[player.name] = sum(
            flow * (block.unit_cost[edge.name] + term(edge.toll_for(player.name)))
            for edge in edges
            if (flow := block.flow[player.name, edge.name]).ub is None
        )
    block.social_cost = pyo.Expression(
        expr=sum(block.edge_flow[edge.name] * block.unit_cost[edge.name] for edge in edges)
    )


def marginal_view(
    model: FlowModel, flows: Flows
) -> Iterator[tuple[Commodity, np.ndarray, np.ndarray, np.ndarray]]:
    """Yield each commodity with its flows, its marginal costs and its least cost to each node."""
    network = model.network
    costs = network.costs_at(np.maximum(flows.totals, 0))
    splits: dict[int, Any] = {}
    for commodity in model.layout:
        player = commodity.player
        marginal = np.maximum(network.marginal_costs(player, flows.row(player), costs), 0)
        weights = np.full(network.edge_count, np.inf)
        weights[commodity.edges] = marginal[commodity.edges]
        distances = network.graph.distances(weights, network.commodity_origin[commodity.place])
        if commodity.is_alone:
            own = flows.row(player)
        else:
            if player not in splits:
                splits[player] = commodity_flows(flows, player, marginal).toarray()
            own = splits[player][commodity.place - network.commodities_of(player).start]
        yield commodity, own, marginal, distances
