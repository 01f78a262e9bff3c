"""A block's equilibrium conditions as a nonlinear program (NLP), in three formulations.

Each condition ``0 <= f  complements  r >= 0`` gets a slack ``s == r`` with ``s >= 0``. With the
*pair* f and s scaled to order one, and a parameter t that is driven to zero:

- ``gap`` minimises the sum of f * s;
- ``scholtes`` requires f * s <= t (Scholtes, 2001);
- ``fischer_burmeister`` requires f + s == sqrt(f^2 + s^2 + 2t) (Fischer, 1992).

Most pairs are the flow and the reduced cost of a *commodity*, one player's trips from one origin,
on an edge. The *side* pairs are those of elastic demand, flow limits, quotas and empty trips.

A *potential* is a commodity's least marginal cost to a node. The conditions fix it only where flow
arrives; elsewhere they just bound it from above. Where the user's model reads one, a *probe* goes
there: a unit of flow that loads no edge, and counts in f. It must take a cheapest route, which
makes the potential that route's cost.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData

from pyomo_asrg.formulations import safeguards
from pyomo_asrg.formulations.declaration import declaration_of
from pyomo_asrg.formulations.empty_trips import node_key
from pyomo_asrg.formulations.flow_model import FlowModel, Key, add_indexed
from pyomo_asrg.formulations.kkt import MarginalView, marginal_view
from pyomo_asrg.formulations.placeholders import cost_nodes
from pyomo_asrg.formulations.side_conditions import can_bind
from pyomo_asrg.formulations.values import flow_values, load, origin_values, value_of
from pyomo_asrg.game.quantities import Quantity, is_infinite, is_pyomo
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.names import Name, unflat
from pyomo_asrg.network.network import Network
from pyomo_asrg.pyomo_internals import sides_of

FORMULATIONS = ("gap", "scholtes", "fischer_burmeister")
_LEAST_AMOUNT = 0.1  # of a usual trip


class _Scales(NamedTuple):
    """The typical sizes by which variables and rows are divided."""

    network: Network  # with each elastic amount at its typical size
    loads: np.ndarray  # by edge
    costs: dict[Key, float]  # marginal costs, by the commodity's (player, origin)

    def of_empty_trips(self, name: Name) -> tuple[float, float]:
        """Return about how many of a player's vehicles run empty, and at what marginal cost."""
        network = self.network
        index = network.names.player_index(name)
        count = network.empty_inflows[index].clip(0).sum() or network.total_demand or 1
        costs = (cost for key, cost in self.costs.items() if key[0] == name)
        return float(count), max(costs, default=1.0)


def add_nlp_form(
    model: FlowModel,
    flows: Flows,
    formulation: str,
    t: Quantity,
    scaling: pyo.Suffix,
    potentials: Collection[Key] = (),
) -> None:
    """Replace the block's conditions by a sub-block `nlp`, started from and scaled at `flows`.

    ``nlp.gap`` is the scaled sum of f * s. The factors go into the Suffix `scaling`. The entries
    of ``potential`` with the indices `potentials` are made exact.
    """
    block = model.block
    load(flow_values(block, flows))
    load(origin_values(model, flows))
    block.kkt.deactivate()
    block.del_component("nlp")
    nlp = block.nlp = pyo.Block()
    nlp.slack = pyo.Var(block.kkt.index_set(), within=pyo.NonNegativeReals)
    nlp.limit = pyo.ConstraintList()
    nlp.slack_value = pyo.Constraint(block.kkt.index_set())

    views = list(marginal_view(model, flows))
    scales = _scales_at(flows, views)
    _add_probes(model, views, set(potentials))
    _scale_totals(model, scales, scaling)
    _scale_empty_trips(model, scales, scaling)
    products, rows = [], {}
    for view in views:
        for key, f, s, product in _add_flow_pairs(model, view, scales, scaling):
            products.append(product)
            if formulation != "gap":
                rows[key] = pair_row(formulation, f, s, product, t)
    for f, s in _add_side_pairs(model, scales, scaling):
        products.append(f * s)
        if formulation != "gap":
            nlp.side_rows.add(pair_row(formulation, f, s, products[-1], t))
    nlp.gap = pyo.Expression(expr=pyo.quicksum(products))
    add_indexed(nlp, "complementarity", pyo.Constraint, rows, block.kkt.dim())


def pair_row(
    formulation: str, f: Quantity, s: Quantity, product: Quantity, t: Quantity
) -> Quantity:
    """Return the ``scholtes`` or ``fischer_burmeister`` row of a pair, whose `product` is f * s."""
    if formulation == "scholtes":
        return product - t <= 0
    return f + s - pyo.sqrt(f**2 + s**2 + 2 * t) == 0


def _add_flow_pairs(
    model: FlowModel, view: MarginalView, scales: _Scales, scaling: pyo.Suffix
) -> Iterator[tuple[Key, Quantity, Quantity, Quantity]]:
    """Give each of a commodity's conditions its slack, and yield its index, f, s and f * s."""
    block, nlp, network, graph = model.block, model.block.nlp, scales.network, model.network.graph
    commodity, _, marginal, distances = view
    cost_scale = scales.costs[commodity.key]
    demand = network.commodity_demands[commodity.index] or network.total_demand or 1.0
    for node in commodity.nodes:
        key = model.node_key(commodity, node)
        scaling[block.balance[key]], scaling[block.potential[key]] = 1 / demand, 1 / cost_scale
    for edge in commodity.edges:
        key = model.arc_key(commodity, edge)
        flow, slack = model.variable(commodity, edge), nlp.slack[key]
        reduced = marginal[edge] + distances[graph.tails[edge]] - distances[graph.heads[edge]]
        slack.set_value(max(float(reduced), 0.0))
        nlp.slack_value[key] = slack == sides_of(block.kkt[key])[1].args[1]
        per_flow = 1 / float(min(demand, scales.loads[edge] / network.pce[commodity.player]))
        per_cost = 1 / max(cost_scale, slack.value)
        scaling[flow] = per_flow
        scaling[slack] = scaling[nlp.slack_value[key]] = per_cost
        _keep_nonnegative(flow)
        f, s, product = per_flow * flow, per_cost * slack, per_flow * per_cost * (flow * slack)
        if key in nlp.probe:
            scaling[nlp.probe[key]] = 1
            f, product = f + nlp.probe[key], product + s * nlp.probe[key]
        yield key, f, s, product


def _add_side_pairs(
    model: FlowModel, scales: _Scales, scaling: pyo.Suffix
) -> Iterator[tuple[Quantity, Quantity]]:
    """Give each side condition its slack, and yield f and s."""
    block, nlp = model.block, model.block.nlp
    nlp.side_slack = pyo.VarList(within=pyo.NonNegativeReals)
    nlp.side_rows, nlp.side_pairs = pyo.ConstraintList(), []
    for name, conditions in safeguards.own_components(block, safeguards.SIDE_CONDITIONS).items():
        sizes = _side_sizes(block, name, scales)
        for key, condition in conditions.items():
            variable, value = (side.args[1] for side in sides_of(condition))
            if (row := _without_bound(block, name, key, scales.network)) is not None:
                nlp.side_rows.add(variable == 0)
                nlp.side_rows.add(row)
                continue
            size, slack_size = sizes[key]
            slack = nlp.side_slack.add()
            slack.set_value(float(np.nan_to_num(value_of(value), posinf=0).clip(0)))
            scaling[variable] = 1 / max(size, variable.value or 0)
            definition = nlp.side_rows.add(slack == value)
            scaling[slack] = scaling[definition] = 1 / max(slack_size, slack.value)
            _keep_nonnegative(variable)
            nlp.side_pairs.append((variable, slack))
            yield scaling[variable] * variable, scaling[slack] * slack
        conditions.deactivate()


def _without_bound(block: pyo.Block, name: str, key: Any, network: Network) -> Quantity | None:
    """Return the row of a flow limit or quota whose bound is a Param that is infinite now.

    Should the Param fall, that row and a price of zero admit no wrong answer.
    """
    declaration = declaration_of(block)
    if name == "limit_kkt" and network.max_flows[index := network.names.edge_index(key)] == np.inf:
        return block.edge_flow[key] <= declaration.edges[index].max_flow
    if name == "quota_kkt":
        quota = declaration.quotas[network.names.quota_index(key)]
        if can_bind(quota, block.quota_use[key].expr) and is_infinite(quota.at_most):
            return block.quota_use[key] <= quota.at_most
    return None


def _side_sizes(block: pyo.Block, name: str, scales: _Scales) -> dict[Any, tuple[float, float]]:
    """Return the typical sizes of the variable and the slack, for the side conditions `name`."""
    network, keys = scales.network, list(block.component(name))
    names = network.names
    if name in ("demand_kkt", "rent_kkt"):
        sizes = np.where(network.amounts > 0, network.amounts, network.total_demand or 1.0)
        amounts = dict(zip(block.amount, sizes.tolist(), strict=True))
        pairs = {key: (amounts[key], scales.costs[key[:2]]) for key in keys}
        return pairs if name == "demand_kkt" else {k: (b, a) for k, (a, b) in pairs.items()}
    if name in ("empty_kkt", "zone_kkt"):
        pairs = {player: scales.of_empty_trips(player) for player in {key[0] for key in keys}}
        if name == "zone_kkt":
            return {key: (pairs[key[0]][0], pairs[key[0]][0]) for key in keys}
        return {key: pairs[key[0]] for key in keys}
    per_load = (cost / network.pce[names.player_index(k[0])] for k, cost in scales.costs.items())
    price = float(min(per_load, default=1.0))
    if name == "limit_kkt":
        return {key: (price, float(scales.loads[names.edge_index(key)])) for key in keys}
    weights = network.rows.largest_weights()[network.edge_count :]
    weights, bounds = np.where(weights > 0, weights, 1), network.rows.quota_bounds
    uses = np.where((bounds > 0) & (bounds < np.inf), bounds, weights * (network.total_load or 1))
    return dict(zip(keys, zip((price / weights).tolist(), uses.tolist(), strict=True), strict=True))


def _scale_empty_trips(model: FlowModel, scales: _Scales, scaling: pyo.Suffix) -> None:
    """Scale the balances and potentials of the empty vehicles."""
    for layout in model.empties:
        count, cost = scales.of_empty_trips(model.player_names[layout.player])
        for node in layout.balanced:
            scaling[model.block.empty_balance[node_key(model, layout, node)]] = 1 / count
        for node in layout.grounds:
            scaling[model.block.empty_potential[node_key(model, layout, node)]] = 1 / cost


def _add_probes(model: FlowModel, views: list[MarginalView], potentials: set[Key]) -> None:
    """Send a unit of `probe` to each of `potentials`, starting on the cheapest route."""
    nlp, network, graph = model.block.nlp, model.network, model.network.graph
    nlp.probe = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals, initialize=0.0)
    nlp.probe_balance = pyo.ConstraintList()
    for commodity, _, marginal, _ in views if potentials else ():
        targets = {n for n in commodity.nodes if model.node_key(commodity, n) in potentials}
        if not targets:
            continue
        probes = {e: nlp.probe[model.arc_key(commodity, e)] for e in commodity.edges}
        for node, inflow in model.net_inflows(commodity.nodes, probes).items():
            nlp.probe_balance.add(inflow == int(node in targets))
        weights = np.full(network.edge_count, np.inf)
        weights[commodity.edges] = marginal[commodity.edges]
        entry = graph.tree(weights, network.commodity_origin[commodity.index])
        for edge in (edge for node in targets for edge in graph.route(entry, node)):
            probes[edge].value += 1


def _keep_nonnegative(variable: VarData) -> None:
    """Restore a bound that the user has lowered: until now, its condition still held it."""
    if variable.lb is None or variable.lb < 0:
        variable.setlb(0)


def _scales_at(flows: Flows, views: list[MarginalView]) -> _Scales:
    """Take the typical sizes from a point. A commodity that pays nothing gets the largest cost."""
    network = flows.network
    costs = {view.commodity.key: _cost_scale(network, view) for view in views}
    times = (costs[v.commodity.key] / network.value_of_time[v.commodity.player] for v in views)
    sized = network.with_amounts(_amount_sizes(network))
    loads = _load_scales(sized, flows.totals, max(times, default=0) or 1.0)
    top = max(costs.values(), default=0) or 1.0
    return _Scales(sized, loads, {key: cost or top for key, cost in costs.items()})


def _amount_sizes(network: Network) -> np.ndarray:
    """Return a size for each elastic amount. One that is next to zero may have to grow."""
    moving = network.trip_demand[network.trip_demand > 0]
    usual = np.minimum(network.worths.most, moving.mean() if len(moving) else 1.0)
    return np.maximum(network.amounts, _LEAST_AMOUNT * usual)


def _cost_scale(network: Network, view: MarginalView) -> float:
    """Return a commodity's typical marginal cost. The least alone is too low at a rough start."""
    commodity, own, marginal, distances = view
    trips = network.trips_of(commodity.index)
    least = distances[network.trip_sink[trips]].max()
    if not least and network.worths:  # free roads tell nothing of what the trips are worth
        is_own = network.trip_commodity[network.worths.trips] == commodity.index
        least = network.worths.at(network.amounts / 2)[0][is_own].max(initial=0)
    paid = own[own > 0] @ marginal[own > 0] / (network.commodity_demands[commodity.index] or 1)
    return float(max(least, paid))


def _load_scales(network: Network, totals: np.ndarray, cost_scale: float) -> np.ndarray:
    """Return, for each edge, about the most load that anyone would put on it."""
    loads = np.minimum(network.total_load or 1.0, network.lowest_poles * 0.999)
    rows = slice(None if network.own_costs else 1)
    ceiling = 4 * np.maximum(cost_scale, network.player_costs(np.zeros(len(loads)))[0, rows])
    for _ in range(200):
        cost, slope = network.player_costs(loads)[:, rows]
        too_dear = ~(cost + loads * slope <= ceiling).all(axis=0) & (loads > totals)
        if not too_dear.any():
            break
        loads[too_dear] *= 0.7
    return np.where(network.max_flows > 0, np.minimum(loads, network.max_flows), loads)


def _scale_totals(model: FlowModel, scales: _Scales, scaling: pyo.Suffix) -> None:
    """Scale the sums of flows and the rows that define them, and keep each load below its pole."""
    block, network = model.block, scales.network
    edges = declaration_of(block).edges
    for edge, most, pole in zip(edges, scales.loads.tolist(), network.lowest_poles, strict=True):
        total = block.edge_flow[edge.name]
        scaling[total] = scaling[block.edge_total[edge.name]] = 1 / most
        # A pole that rests on a Param or Var can move, so it must not become a number.
        if pole < np.inf and not any(map(is_pyomo, cost_nodes(edge))):
            cap_total(block, total, float(pole))
    for key in block.origin_total:
        index = network.names.player_index(key[0])
        most = min(
            network.demands[index] or np.inf,
            scales.loads[network.names.edge_index(unflat(key[1:]))] / network.pce[index],
        )
        scaling[block.flow[key]] = scaling[block.origin_total[key]] = 1 / float(most)
    for rows in safeguards.own_components(block, ["leader_total"]).values():
        for row in rows.values():
            variable = row.expr.args[0]
            demand = network.demands[network.names.player_index(variable.index()[0])]
            scaling[variable] = scaling[row] = 1 / float(demand or network.total_demand or 1)


def cap_total(block: pyo.Block, total: pyo.Var, pole: float) -> None:
    """Keep a load below its *pole*, at which its cost is infinite.

    A bound of the user's may hold a Param, so it is left alone.
    """
    if total.upper is None:
        total.setub(pole)
    elif is_pyomo(total.upper) or pole < total.ub:
        block.nlp.limit.add(total <= pole)
