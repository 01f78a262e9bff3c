"""The routes to start from: none, or those of an earlier result."""

from __future__ import annotations

import numpy as np

from pyomo_asrg.algorithms.options import check_warm_start
from pyomo_asrg.algorithms.run import Run
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.equilibrium.routes import routes_of
from pyomo_asrg.network.flows import RouteTable
from pyomo_asrg.network.network import Network


def starting_routes(run: Run, earlier: Equilibrium | None) -> RouteTable:
    """Return the routes of `earlier` that are open in ``run.game``, scaled to its demands."""
    if earlier is None:
        return RouteTable.of([])
    game, network = run.game, run.network
    check_warm_start(game, earlier)
    flows = flows_of(earlier)
    table = flows.routes
    if table is None:
        table = RouteTable.of(
            [r for p in range(len(earlier.game.players)) for r in routes_of(flows, p)]
        )
    indices = {player.name: index for index, player in enumerate(game.players)}
    players = np.array([indices.get(player.name, -1) for player in earlier.game.players])
    old = _trip_keys(flows.network, players[flows.network.trip_player])[table.trips]
    new = _trip_keys(network, network.trip_player)
    order = np.argsort(new)
    trips = order[np.minimum(np.searchsorted(new[order], old), len(order) - 1)]
    keep = (new[trips] == old) & (network.trip_demand[trips] > 0)
    for player, closed in network.avoided.items():
        crossings = np.append(0, np.cumsum(np.isin(table.pool, closed)))
        is_open = crossings[table.stops] == crossings[table.starts]
        keep &= is_open | (network.trip_player[trips] != player)
    table = table._replace(
        flows=table.flows * flows.network.pce[flows.network.trip_player[table.trips]]
    )
    rows = np.flatnonzero(keep)[np.argsort(trips[keep], kind="stable")]
    table = table._replace(trips=trips).select(rows)
    served = np.bincount(table.trips, table.flows)[table.trips]
    demands = network.trip_demand[table.trips]
    demands = np.where(
        np.isin(table.trips, network.worths.trips), served.clip(max=demands), demands
    )
    return table._replace(flows=table.flows / served * demands)


def _trip_keys(network: Network, players: np.ndarray) -> np.ndarray:
    size = network.graph.size
    return (players * size + network.trip_source) * size + network.trip_sink
