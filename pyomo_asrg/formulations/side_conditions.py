"""What only some blocks have: elastic demand, flow limits, quotas, and trips without a route.

An elastic trip sends an *amount*, whose last unit is worth W(amount) and costs the potential mu of
the trip's sink. Its *rent* is what one more unit would earn, if its demand cap allowed it. An
edge's *shadow price* is the charge on a unit of load that holds the edge to its flow limit, and a
quota's price does the same for a unit of its use::

    demand_kkt:  0 <= amount         complements   mu + rent - W(amount) >= 0
    rent_kkt:    0 <= rent           complements   demand cap - amount >= 0
    limit_kkt:   0 <= shadow_price   complements   max_flow - edge_flow >= 0
    quota_kkt:   0 <= quota_price    complements   at_most - quota_use >= 0

A demand matrix over nodes x nodes has trips without a route, as on its diagonal. They are no part
of the block's `Game`. If such a demand is a Param or Var, the row `no_route` holds it at zero.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.mpec import Complementarity, complements
from pyomo.repn import generate_standard_repn

from pyomo_asrg.errors import InputError
from pyomo_asrg.formulations.declaration import Declaration, declaration_of, state_of
from pyomo_asrg.formulations.flow_model import EdgeVar, Key, add_indexed, label, term
from pyomo_asrg.game.game import network_of
from pyomo_asrg.game.quantities import Quantity, is_pyomo
from pyomo_asrg.game.quota import Quota
from pyomo_asrg.network.names import EdgeName, Name, flat
from pyomo_asrg.symbolic.integral import NoClosedFormError, integral
from pyomo_asrg.symbolic.univariate import pyomo_expressions


def add_side_variables(block: BlockData, declaration: Declaration) -> None:
    """Add `amount` and `shadow_price`."""
    network = network_of(declaration.base)
    if trips := list(map(declaration.trip_key, network.worths.trips.tolist())):
        index = pyo.Set(initialize=trips, dimen=3)
        block.amount = pyo.Var(index, within=pyo.NonNegativeReals, initialize=0.0)
    if edges := [edge.name for edge in declaration.edges if edge.max_flow is not None]:
        index = pyo.Set(initialize=edges, dimen=block.edges.dimen)
        block.shadow_price = EdgeVar(network, index, within=pyo.NonNegativeReals, initialize=0.0)


def add_quotas(block: BlockData, declaration: Declaration) -> None:
    """Add `quota_price` and `quota_use` to a block that has flows."""
    if not declaration.quotas:
        return
    index = pyo.Set(initialize=[quota.name for quota in declaration.quotas], dimen=1)
    block.quota_price = pyo.Var(index, within=pyo.NonNegativeReals, initialize=0.0)
    block.quota_use = pyo.Expression(index)
    for quota in declaration.quotas:
        pairs = ((player, edge) for player in block.players for edge in quota.weights)
        flows = ((pair, flow) for pair in pairs if (flow := block.flow[flat(*pair)]).ub is None)
        block.quota_use[quota.name] = quota_use(quota, flows)


def quota_use(quota: Quota, flows: Iterable[tuple[tuple[Name, EdgeName], Quantity]]) -> Quantity:
    """Return how much of a quota is used by some flows, each with its (player, edge)."""
    weighted = ((quota.weight_for(*pair), flow) for pair, flow in flows)
    return sum(term(weight) * flow for weight, flow in weighted if is_pyomo(weight) or weight)


def can_bind(quota: Quota, use: Quantity) -> bool:
    """Tell whether the `use` of a quota holds any flow, and may have a finite bound."""
    return (
        is_pyomo(use)
        and not use.is_constant()
        and (is_pyomo(quota.at_most) or quota.at_most < math.inf)
    )


def add_welfare(block: BlockData, declaration: Declaration) -> None:
    """Add `surplus` and `welfare` to a block that has costs; or note why it cannot have them."""
    worths = defaultdict(list)
    for trip in network_of(declaration.base).worths.trips.tolist():
        key, tree = declaration.trip_key(trip), declaration.demand_of(trip).inverse_demand.tree
        try:
            worths[key[0]].append(integral(tree, 0.0, block.amount[key]))
        except NoClosedFormError:
            state_of(block).why_no_welfare = (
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
    quotas = {}
    for quota in declaration.quotas:
        price, use = block.quota_price[quota.name], block.quota_use[quota.name]
        # Any room that is always above zero holds the price at zero.
        room = term(quota.at_most) - use if can_bind(quota, use.expr) else price + 1
        quotas[quota.name] = complements(price >= 0, room >= 0)
    if quotas:
        add_indexed(block, "quota_kkt", Complementarity, quotas, 1)


def _add_demand_conditions(block: BlockData, declaration: Declaration) -> None:
    network = network_of(declaration.base)
    trips = {
        declaration.trip_key(trip): trip
        for trip in network.worths.trips.tolist()
        if network.trip_player[trip] not in declaration.leaders
    }
    caps = {key: declaration.demand_cap(trip) for key, trip in trips.items()}
    capped = pyo.Set(initialize=[key for key in trips if caps[key] is not None], dimen=3)
    block.rent = pyo.Var(capped, within=pyo.NonNegativeReals, initialize=0.0)
    demands, rents = {}, {}
    for key, trip in trips.items():
        amount, tree = block.amount[key], declaration.demand_of(trip).inverse_demand.tree
        margin = block.potential[key] - pyomo_expressions(tree, amount, 0)[0]
        if caps[key] is not None:
            margin = margin + block.rent[key]
            rents[key] = complements(block.rent[key] >= 0, caps[key] - amount >= 0)
        demands[key] = complements(amount >= 0, margin >= 0)
    add_indexed(block, "demand_kkt", Complementarity, demands, 3)
    add_indexed(block, "rent_kkt", Complementarity, rents, 3)


def add_no_route(block: BlockData, declaration: Declaration) -> None:
    """Add the rows `no_route`, so that no other solver passes over such a demand."""
    if rows := {key: demand <= 0 for key, demand in without_route(declaration).items()}:
        add_indexed(block, "no_route", pyo.Constraint, rows, 3)


def refuse_free_demands(block: BlockData) -> None:
    """Raise if a decision could give demand to a trip that has no route."""
    for (player, source, sink), demand in without_route(declaration_of(block)).items():
        if _is_free(demand):
            raise InputError(
                f"{block.name}: player {player!r} has no route from {source!r} to {sink!r}, but "
                f"its demand {demand} is a decision: fix it at zero, or leave that pair out"
            )


def without_route(declaration: Declaration) -> dict[Key, Quantity]:
    """Return, by (player, source, sink), each Param or Var on a trip that has no route."""
    found = {}
    for index in declaration.parametric_players:
        player, kept = declaration.players[index], declaration.base.players[index].trips
        for pair, demand in player.trips.items():
            if pair in kept:
                continue
            if is_pyomo(demand):
                found[player.name, *map(label, pair)] = demand
            elif (
                demand != 0
            ):  # `base` has a zero in its place, for want of the player's other values
                raise InputError(
                    f"player {player.name!r} has no route from {pair[0]!r} to {pair[1]!r}"
                )
    return found


def _is_free(demand: Quantity) -> bool:
    if demand.is_variable_type():
        return not demand.fixed and demand.ub != 0
    try:  # zero times a decision is not free
        return demand.is_potentially_variable() and not generate_standard_repn(demand).is_constant()
    except ValueError:  # a Param has no value, which reading the game will say
        return False
