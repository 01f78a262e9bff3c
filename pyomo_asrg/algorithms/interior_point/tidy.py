"""Clean an interior point, which leaves a trace of flow on every edge."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_asrg.equilibrium.flows import Flows
from pyomo_asrg.equilibrium.routes import split_into_routes
from pyomo_asrg.formulations.flow_model import FlowModel
from pyomo_asrg.formulations.kkt import marginal_view
from pyomo_asrg.game.network import Network


def tidy_points(model: FlowModel) -> Iterator[Flows]:
    """Yield the model's present flows without their detours, cleanest first, then as they are."""
    network, graph = model.network, model.network.graph
    raw = np.maximum(np.nan_to_num(model.commodity_flows()), 0)
    flows = Flows.of_commodities(network, raw)
    detours, scales = np.zeros(raw.shape), np.zeros((len(raw), 1))
    with np.errstate(invalid="ignore"):
        for commodity, _, marginal, distances in marginal_view(model, flows):
            k = commodity.place
            detours[k] = distances[graph.tails] + marginal - distances[graph.heads]
            scales[k] = distances[network.trip_sink[network.trips_of(k)]].max()
    for allowed in (1e-9, 1e-6, 1e-3):
        yield _rebalanced(network, np.where(detours <= allowed * scales, raw, 0))
    yield _rebalanced(network, raw)
    yield flows


def _rebalanced(network: Network, flows: np.ndarray) -> Flows:
    """Split `flows` into routes, and scale each trip's routes to carry its demand exactly."""
    result = np.zeros(flows.shape)
    for commodity, row in enumerate(flows):
        routes = list(split_into_routes(network, commodity, row))
        served: dict[int, float] = {}
        for trip, _, flow in routes:
            served[trip] = served.get(trip, 0) + flow
        for trip, edges, flow in routes:
            result[commodity, edges] += flow / served[trip] * network.trip_demand[trip]
    return Flows.of_commodities(network, result)
