"""The flows of a block's leaders: players that move first, as in a Stackelberg game.

A leader has no equilibrium conditions. Its flows are decisions, under the model's objective.
`leader_balance` conserves them, and `leader_limit` keeps them to demand caps, flow limits and
quotas.

`leader_flow`, `leader_balance` and `leader_limit` are a Var and Constraints like the user's own, so
a design problem chooses and checks them as it does any other. The game reads `leader_flow` as it
reads a Var in a toll, and `leader_total` copies it to the block's `flow` and `amount`. A
*commodity* is one player's trips from one origin. A large block defers all four components.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from pyomo_asrg.formulations.declaration import Commitment, Declaration, declaration_of
from pyomo_asrg.formulations.flow_model import FlowModel, add_indexed, edge_dimen, term
from pyomo_asrg.formulations.side_conditions import can_bind, quota_use
from pyomo_asrg.game.parts import Elastic
from pyomo_asrg.game.quantities import is_pyomo
from pyomo_asrg.lazy_scipy import SparseArray
from pyomo_asrg.symbolic.tree import subtrees
from pyomo_asrg.symbolic.univariate import pyomo_expressions

_OFF_ZERO = 1e-12  # a worth may be infinite at 0


def add_leaders(block: BlockData, declaration: Declaration) -> Declaration:
    """Add the leaders' components; return the declaration that holds their flows."""
    model = FlowModel(block, declaration.base, declaration.leaders_layout)
    if declaration.commitments is None:
        keys = [key for _, _, key in model.arcs()]
        arcs = pyo.Set(initialize=keys, dimen=edge_dimen(model.network, 2))
        block.leader_flow = pyo.Var(arcs, within=pyo.NonNegativeReals)
        commitments = (Commitment(c.index, e, block.leader_flow[key]) for c, e, key in model.arcs())
        declaration = replace(declaration, commitments=tuple(commitments))
        _add_feasibility(model, declaration)
    totals = [
        block.flow[model.flow_key(*pair)] == flow
        for pair, flow in declaration.leaders_flows().items()
    ]
    totals += [
        block.amount[declaration.trip_key(trip)] == amount
        for trip, amount in declaration.leaders_amounts().items()
    ]
    add_indexed(block, "leader_total", pyo.Constraint, dict(enumerate(totals, 1)), 1)
    return declaration


def leaders_values(block: BlockData, flows: SparseArray | None) -> Iterator[tuple[VarData, float]]:
    """Yield each Var that a block has of `leader_flow`, with its value in commodities x edges."""
    if flows is not None and (commitments := declaration_of(block).commitments):
        array = flows.toarray().clip(0)
        yield from ((v, float(array[k, edge])) for k, edge, v in commitments if is_pyomo(v))


def _add_feasibility(model: FlowModel, declaration: Declaration) -> None:
    block, network = model.block, model.network
    limits, balance = [], {}
    for commodity in model.layout:
        trips = declaration.players[commodity.player].trips
        origin = network.nodes[network.commodity_origin[commodity.index]]
        flows = {e: block.leader_flow[model.arc_key(commodity, e)] for e in commodity.edges}
        for node, inflow in model.net_inflows(commodity.nodes, flows).items():
            demand = trips.get((origin, network.nodes[node]), 0)
            row = inflow >= 0 if isinstance(demand, Elastic) else inflow == term(demand)
            balance[model.node_key(commodity, node)] = row
    add_indexed(block, "leader_balance", pyo.Constraint, balance, 3)
    for trip, amount in declaration.leaders_amounts().items():
        if (cap := declaration.demand_cap(trip)) is not None and is_pyomo(amount):
            limits.append(amount <= cap)
        worth = declaration.demand_of(trip).inverse_demand
        if any(map(is_pyomo, subtrees(worth.tree))) and is_pyomo(amount):
            # As for anyone, nothing travels once the worth is spent; but that point can move.
            last = pyomo_expressions(worth.tree, amount + _OFF_ZERO, 0)[0]
            limits.append(amount * last >= 0)
    loads, sent = defaultdict(list), declaration.leaders_flows()
    for (player, edge), flow in sent.items():
        loads[edge].append(term(declaration.players[player].pce) * flow)
    for edge, parts in loads.items():
        if (limit := declaration.edges[edge].max_flow) is not None:
            limits.append(sum(parts) <= term(limit))
    by_name = {(model.player_names[p], model.edge_names[e]): flow for (p, e), flow in sent.items()}
    for quota in declaration.quotas:
        if can_bind(quota, use := quota_use(quota, by_name.items())):
            limits.append(use <= term(quota.at_most))
    add_indexed(block, "leader_limit", pyo.Constraint, dict(enumerate(limits, 1)), 1)
