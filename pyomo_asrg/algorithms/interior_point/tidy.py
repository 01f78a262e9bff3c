"""Clean an interior point, which leaves a trace of flow on every edge.

The certificate would count those traces as flow on dear routes. So flow is taken off each edge that
is not on a nearly shortest route, and the rest is scaled up to carry each trip's demand again. How
near is near enough is not known, so several cleaned points are offered in turn. A *commodity* is
one player's trips from one origin.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_asrg.equilibrium.routes import split_into_routes
from pyomo_asrg.formulations.empty_trips import empty_potentials
from pyomo_asrg.formulations.flow_model import FlowModel
from pyomo_asrg.formulations.kkt import marginal_view
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.network import Network
from pyomo_asrg.shortest.graph import Graph

_DETOURS = (1e-9, 1e-6, 1e-3)  # shares of a trip's cost or size that count as none, in turn
_TRACE = 1e-14  # of a player's empty vehicles: a flow that is only rounding


def tidy_points(model: FlowModel) -> Iterator[Flows]:
    """Yield the model's present flows without their detours, cleanest first, then as they are."""
    graph, worths = model.network.graph, model.network.worths
    raw = np.maximum(np.nan_to_num(model.commodity_flows()), 0)
    amounts = np.clip(np.nan_to_num(model.amounts()), 0, worths.most)
    prices = np.maximum(np.nan_to_num(model.prices()), 0)
    if (empty := model.empty_flows()) is not None:
        empty = np.maximum(np.nan_to_num(empty), 0)
    flows = _point(model.network, raw, amounts, prices, empty)
    network = flows.network
    detours, scales = np.zeros(raw.shape), np.zeros((len(raw), 1))
    shortest = np.zeros(len(network.trip_demand))
    with np.errstate(invalid="ignore"):
        for commodity, _, marginal, distances in marginal_view(model, flows):
            k, trips = commodity.index, network.trips_of(commodity.index)
            detours[k] = distances[graph.tails] + marginal - distances[graph.heads]
            shortest[trips] = distances[network.trip_sink[trips]]
            scales[k] = shortest[trips].max()
        empty_detours = _empty_detours(model, flows, shortest)
    costs = shortest[worths.trips]
    first, last = (worths.at(x)[0] for x in (0 * amounts, worths.most))
    for allowed in _DETOURS:
        kept = np.where((detours <= allowed * scales) & (network.max_flows > 0), raw, 0)
        at_bounds = np.where(
            (last > costs) & (amounts > (1 - allowed) * worths.most), worths.most, amounts
        )
        at_bounds[
            (first < (1 + allowed) * costs)
            & (amounts < allowed * (network.total_demand + worths.most.clip(max=1)))
        ] = 0
        has_room = flows.row_use < (1 - allowed) * network.rows.bounds
        direct = None if empty is None else empty * (empty_detours <= allowed)
        yield _rebalanced(network, kept, at_bounds, np.where(has_room, 0, prices), direct)
    yield _rebalanced(network, raw, amounts, prices, empty)
    yield flows


def _empty_detours(model: FlowModel, flows: Flows, shortest: np.ndarray) -> np.ndarray:
    """Return the empty vehicles' reduced costs, as shares of their player's dearest trip."""
    network, graph = flows.network, flows.network.graph
    detours = np.full((network.player_count, network.edge_count if model.empties else 0), np.inf)
    for layout in model.empties:
        marginal, potentials = empty_potentials(layout, flows)
        reduced = marginal + potentials[graph.tails] - potentials[graph.heads]
        dearest = shortest[network.trip_player == layout.player].max(initial=0)
        detours[layout.player] = np.where(network.max_flows > 0, reduced / (dearest or 1), np.inf)
    return detours


def _point(
    network: Network,
    flows: np.ndarray,
    amounts: np.ndarray,
    prices: np.ndarray,
    empty: np.ndarray | None,
) -> Flows:
    """Return the flows and amounts of those who respond, with the leaders' as they are given."""
    if network.leaders_flows is not None:
        flows = flows + network.leaders_flows
        leads = network.leads[network.trip_player[network.worths.trips]]
        amounts = np.where(leads, network.amounts, amounts)
    return Flows.of_commodities(network.with_amounts(amounts), flows, prices, empty)


def _rebalanced(
    network: Network,
    flows: np.ndarray,
    amounts: np.ndarray,
    prices: np.ndarray,
    empty: np.ndarray | None,
) -> Flows:
    """Split `flows` into routes, and scale each trip's routes to carry its demand exactly."""
    result, settled = np.zeros(flows.shape), network.with_amounts(amounts)
    for commodity, row in enumerate(flows):
        routes = list(split_into_routes(settled, commodity, row))
        served: dict[int, float] = {}
        for trip, _, flow in routes:
            served[trip] = served.get(trip, 0) + flow
        for trip, edges, flow in routes:
            result[commodity, edges] += flow / served[trip] * settled.trip_demand[trip]
    if empty is not None:
        empty = empty.copy()
        for player, inflow in network.empty_inflows.items():
            empty[player] = _delivering(
                network.graph, _without_loops(network.graph, empty[player]), inflow
            )
    return _point(network, result, amounts, prices, empty)


def _without_loops(graph: Graph, flows: np.ndarray) -> np.ndarray:
    """Take off all flow that goes in a circle: on edges that cost nothing, IPOPT leaves any."""
    flows = flows.copy()
    for edge in np.argsort(flows)[np.count_nonzero(flows == 0) :].tolist():
        while flows[edge]:
            entries = graph.tree(np.where(flows > 0, 1.0, np.inf), graph.heads[edge])
            back = graph.route(entries, graph.tails[edge])
            if not back and graph.tails[edge] != graph.heads[edge]:
                break
            flows[[edge, *back]] -= flows[[edge, *back]].min()
    return flows


def _delivering(graph: Graph, flows: np.ndarray, inflow: np.ndarray) -> np.ndarray:
    """Return the flows nearest to `flows` that have this `inflow`; a small one changes little."""
    used = np.flatnonzero(flows > _TRACE * inflow.clip(0).sum())
    ends, result = graph.incidence()[:, used].toarray(), np.zeros(len(flows))
    weights, missing = np.sqrt(flows[used]), inflow - ends @ flows[used]
    result[used] = flows[used] + weights * np.linalg.lstsq(ends * weights, missing, rcond=None)[0]
    return np.where(result > _TRACE * inflow.clip(0).sum(), result, 0)
