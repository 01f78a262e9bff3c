"""A rough feasible flow, to start from and to take scales from."""

from __future__ import annotations

import math

import numpy as np

from pyomo_asrg.algorithms.run import Run
from pyomo_asrg.game.capacity import least_load
from pyomo_asrg.game.game import network_of


def incremental_loading(run: Run) -> np.ndarray:
    """Add each commodity's demand in slices, each on its cheapest routes; commodities x edges."""
    network = network_of(run.game)
    graph, demands = network.graph, network.commodity_demands
    flows = np.zeros((len(demands), network.edge_count))
    own = np.zeros((network.player_count, network.edge_count))
    moving = np.flatnonzero(demands)
    rounds = max(4, math.ceil(100 / len(moving)))
    for commodity in np.tile(moving, rounds):
        run.tick("loading the network")
        player, trips = network.commodity_player[commodity], network.trips_of(commodity)
        # The routes are priced as they would be with the largest slice on them.
        step = network.trip_demand[trips].max() / rounds
        costs = network.costs_at(own.sum(axis=0) + step)
        weights = network.marginal_costs(player, own[player] + step, costs)
        weights = np.where(weights > -np.inf, np.maximum(weights, 0), np.inf)
        entry = graph.tree(weights + network.barriers(player), network.commodity_origin[commodity])
        for sink, demand in zip(network.trip_sink[trips], network.trip_demand[trips], strict=True):
            route = graph.route(entry, sink)
            if not route:
                return least_load(network)[1]
            flows[commodity, route] += demand / rounds
            own[player, route] += demand / rounds
    return flows if (flows.sum(axis=0) < network.limits).all() else least_load(network)[1]
