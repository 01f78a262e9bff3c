"""Elastic demand and flow limits, as Pyomo components. A block has them only if it needs them.

For an elastic trip of worth W, whose sink has the potential mu, and for an edge with a limit::

    demand_kkt:  0 <= amount         complements   mu + rent - W(amount) >= 0
    rent_kkt:    0 <= rent           complements   limit - amount >= 0
    limit_kkt:   0 <= shadow_price   complements   max_flow - edge_flow >= 0

The rent is what one more unit would earn, if the trip's limit allowed it.
"""

from __future__ import annotations

from collections import defaultdict

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.mpec import Complementarity, complements

from pyomo_asrg.formulations.by_edge import EdgeVar, edge_dimen
from pyomo_asrg.formulations.declaration import Declaration
from pyomo_asrg.formulations.flow_model import add_indexed, term
from pyomo_asrg.game.game import network_of
from pyomo_asrg.symbolic.integral import NoClosedFormError, integral
from pyomo_asrg.symbolic.univariate import pyomo_expressions


def side_rows(declaration: Declaration) -> dict[str, int | None]:
    """Return the names of the conditions that a block will have, and their indices' lengths."""
    network = network_of(declaration.base)
    rows: dict[str, int | None] = {"demand_kkt": 3, "rent_kkt": 3} if network.worths else {}
    has_limits = any(edge.max_flow is not None for edge in declaration.edges)
    return rows | {"limit_kkt": edge_dimen(network)} if has_limits else rows


def add_side_variables(block: BlockData, declaration: Declaration) -> None:
    """Add `amount` and `shadow_price`."""
    network = network_of(declaration.base)
    if trips := list(map(declaration.trip_key, network.worths.trips.tolist())):
        index = pyo.Set(initialize=trips, dimen=3)
        block.amount = pyo.Var(index, within=pyo.NonNegativeReals, initialize=0.0)
    if edges := [edge.name for edge in declaration.edges if edge.max_flow is not None]:
        index = pyo.Set(initialize=edges, dimen=block.edges.dimen)
        block.shadow_price = EdgeVar(network, index, within=pyo.NonNegativeReals, initialize=0.0)


def add_welfare(block: BlockData, declaration: Declaration) -> None:
    """Add `surplus` and `welfare` to a block that has costs; or note why it cannot have them."""
    worths = defaultdict(list)
    for trip in network_of(declaration.base).worths.trips.tolist():
        key, tree = declaration.trip_key(trip), declaration.demand_of(trip).inverse_demand.tree
        try:
            worths[key[0]].append(integral(tree, 0.0, block.amount[key]))
        except NoClosedFormError:
            block._why_no_welfare = (
                f"the integral of the inverse demand of {key} is infinite, or has no closed form "
                "that is known here. Write the worth of the trips yourself, in terms of `amount`"
            )
            return
    if worths:
        block.surplus = pyo.Expression(block.players)
        for name in block.players:
            block.surplus[name] = sum(worths[name]) - block.cost[name]
        block.welfare = pyo.Expression(expr=sum(map(sum, worths.values())) - block.social_cost)


def add_side_conditions(block: BlockData, declaration: Declaration) -> None:
    """Add `rent` and the conditions to a block that has potentials."""
    if network_of(declaration.base).worths:
        _add_demand_conditions(block, declaration)
    limits = {
        edge.name: complements(
            block.shadow_price[edge.name] >= 0,
            term(edge.max_flow) - block.edge_flow[edge.name] >= 0,
        )
        for edge in declaration.edges
        if edge.max_flow is not None
    }
    if limits:
        add_indexed(block, "limit_kkt", Complementarity, limits, block.edges.dimen)


def _add_demand_conditions(block: BlockData, declaration: Declaration) -> None:
    network = network_of(declaration.base)
    trips = {
        declaration.trip_key(trip): trip
        for trip in network.worths.trips.tolist()
        if network.trip_player[trip] not in declaration.leaders
    }
    limits = {key: declaration.amount_limit(trip) for key, trip in trips.items()}
    limited = pyo.Set(initialize=[key for key in trips if limits[key] is not None], dimen=3)
    block.rent = pyo.Var(limited, within=pyo.NonNegativeReals, initialize=0.0)
    demands, rents = {}, {}
    for key, trip in trips.items():
        amount, tree = block.amount[key], declaration.demand_of(trip).inverse_demand.tree
        margin = block.potential[key] - pyomo_expressions(tree, amount, 0)[0]
        if limits[key] is not None:
            margin = margin + block.rent[key]
            rents[key] = complements(block.rent[key] >= 0, limits[key] - amount >= 0)
        demands[key] = complements(amount >= 0, margin >= 0)
    add_indexed(block, "demand_kkt", Complementarity, demands, 3)
    add_indexed(block, "rent_kkt", Complementarity, rents, 3)
