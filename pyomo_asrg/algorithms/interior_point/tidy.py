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
from pyomo_asrg.formulations.flow_model import FlowModel
from pyomo_asrg.formulations.kkt import marginal_view
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.network import Network

_DETOURS = (1e-9, 1e-6, 1e-3)  # shares of a trip's cost or size that count as none, in turn


def tidy_points(model: FlowModel) -> Iterator[Flows]:
    """Yield the model's present flows without their detours, cleanest first, then as they are."""
    graph, worths = model.network.graph, model.network.worths
    raw = np.maximum(np.nan_to_num(model.commodity_flows()), 0)
    amounts = np.clip(np.nan_to_num(model.amounts()), 0, worths.most)
    prices = np.maximum(np.nan_to_num(model.shadow_prices()), 0)
    flows = _point(model.network, raw, amounts, prices)
    network = flows.network
    detours, scales = np.zeros(raw.shape), np.zeros((len(raw), 1))
    shortest = np.zeros(len(network.trip_demand))
    with np.errstate(invalid="ignore"):
        for commodity, _, marginal, distances in marginal_view(model, flows):
            k, trips = commodity.index, network.trips_of(commodity.index)
            detours[k] = distances[graph.tails] + marginal - distances[graph.heads]
            shortest[trips] = distances[network.trip_sink[trips]]
            scales[k] = shortest[trips].max()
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
        has_room = flows.totals < (1 - allowed) * network.max_flows
        yield _rebalanced(network, kept, at_bounds, np.where(has_room, 0, prices))
    yield _rebalanced(network, raw, amounts, prices)
    yield flows


def _point(network: Network, flows: np.ndarray, amounts: np.ndarray, prices: np.ndarray) -> Flows:
    """Return the flows and amounts of those who respond, with the leaders' as they are given."""
    if network.leaders_flows is not None:
        flows = flows + network.leaders_flows
        leads = network.leads[network.trip_player[network.worths.trips]]
        amounts = np.where(leads, network.amounts, amounts)
    return Flows.of_commodities(network.with_amounts(amounts), flows, prices)


def _rebalanced(
    network: Network, flows: np.ndarray, amounts: np.ndarray, prices: np.ndarray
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
    return _point(network, result, amounts, prices)
