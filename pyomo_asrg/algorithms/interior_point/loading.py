"""A rough flow for ``ipopt`` to start from and to take scales from, by incremental loading.

Demand is added in slices, each on the routes that are cheapest under the slices before it. The flow
stays below the costs' poles, and pays no heed to flow limits. A *commodity* is one player's trips
from one origin.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_asrg.algorithms.run import Run
from pyomo_asrg.network.feasibility import check_limits_at, least_load
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.marginal import marginal_costs
from pyomo_asrg.network.network import Network

_MOST_HALVINGS = 200  # of the elastic amounts, which a generous limit can make far too large


def incremental_loading(run: Run) -> Flows:
    """Return flows of ``run.network`` that serve its fixed trips, and some of each elastic one."""
    network = run.network.with_amounts(_rough_amounts(run.network))
    capacities = network.lowest_poles
    for _ in range(_MOST_HALVINGS):
        if (flows := _in_slices(run, network)) is None or (flows.sum(axis=0) >= capacities).any():
            fullest, flows, weights = least_load(network, capacities)
            check_limits_at(network, weights)
            if fullest >= 1 and network.amounts.any():
                network = network.with_amounts(network.amounts / 2)
                continue
        break
    return Flows.of_commodities(network, flows)


def _in_slices(run: Run, network: Network) -> np.ndarray | None:
    """Add each commodity's demand in slices, each on its cheapest routes; commodities x edges."""
    graph, demands = network.graph, network.commodity_demands
    flows = np.zeros((len(demands), network.edge_count))
    own = np.zeros((network.player_count, network.edge_count))
    moving = np.flatnonzero(demands)
    rounds = max(4, math.ceil(100 / max(len(moving), 1)))
    for commodity in np.tile(moving, rounds):
        run.tick("loading the network")
        player, trips = network.commodity_player[commodity], network.trips_of(commodity)
        # The routes are priced as they would be with the largest slice on them.
        step = network.trip_demand[trips].max() / rounds
        costs = network.player_costs(own.sum(axis=0) + step)[:, player]
        weights = marginal_costs(network, costs, own[player] + step, players=player)
        weights = np.where(weights > -np.inf, np.maximum(weights, 0), np.inf)
        entry = graph.tree(weights + network.barriers(player), network.commodity_origin[commodity])
        for sink, demand in zip(network.trip_sink[trips], network.trip_demand[trips], strict=True):
            route = graph.route(entry, sink)
            if not route:
                return None
            flows[commodity, route] += demand / rounds
            own[player, route] += demand / rounds
    return flows


def _rough_amounts(network: Network) -> np.ndarray:
    """Return what would travel on empty roads, halved until it is worth its cost on them."""
    worths, graph = network.worths, network.graph
    if not worths:
        return np.zeros(0)
    empty = network.player_costs(np.zeros(network.edge_count), 0)[0] + network.toll_matrix
    players, trees, routes = network.trip_player[worths.trips].tolist(), {}, []
    for player, trip in zip(players, worths.trips.tolist(), strict=True):
        if (commodity := network.trip_commodity[trip]) not in trees:
            weights = empty[player] + network.barriers(player)
            trees[commodity] = graph.tree(weights, network.commodity_origin[commodity])
        routes.append(graph.route(trees[commodity], network.trip_sink[trip]))
    prices = [empty[player, route].sum() for player, route in zip(players, routes, strict=True)]
    amounts, own = worths.amounts_at(np.array(prices)), np.zeros(empty.shape)
    for player, route, amount in zip(players, routes, amounts, strict=True):
        own[player, route] += amount
    for _ in range(_MOST_HALVINGS):
        costs = network.player_costs(own.sum(axis=0), 0)[0] + network.toll_matrix
        if (
            costs[own > 0] @ own[own > 0]
            <= worths.at(amounts)[0][amounts > 0] @ amounts[amounts > 0]
        ):
            break
        amounts, own = amounts / 2, own / 2
    return amounts
