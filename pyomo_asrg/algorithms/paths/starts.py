"""The routes from which ``paths`` starts: an earlier result's, or those of all players pooled.

The first rounds move most of the flow, and are the dearest. Where many players share the same
trips, as fleets with shares of one matrix do, those rounds are run once, on the sum of their trips.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pyomo_asrg.algorithms.methods import check_warm_start
from pyomo_asrg.algorithms.paths.assignment import Assignment
from pyomo_asrg.algorithms.paths.equilibrate import USUAL_SETTINGS
from pyomo_asrg.algorithms.run import Run, Stop
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.equilibrium.routes import route_table
from pyomo_asrg.lazy_scipy import SparseArray, sparse
from pyomo_asrg.network.flows import Flows, RouteTable, ranges
from pyomo_asrg.network.network import POOLABLE, Network

_MANY_TRIPS = 10_000  # with fewer, a round's time does not depend on their number
_POOLED_GAP = 1e-2  # about what the players' differences leave, however well the pool is solved
_MOST_POOLED_ROUNDS = 8


def pooled_routes(run: Run) -> RouteTable:
    """Return routes on which each trip is split as all on its pair of nodes are; maybe none."""
    network = run.network
    is_many = network.player_count > 1 and len(network.trip_demand) >= _MANY_TRIPS
    if not (is_many and network.features.within(POOLABLE)):
        return RouteTable.of([])
    pooled, pairs = network.pooled()
    if 2 * len(pooled.trip_demand) > len(pairs):
        return RouteTable.of([])
    assignment = Assignment(run, pooled, RouteTable.of([]))
    with suppress(Stop):  # the game's own first round stops too, and then has a point to keep
        for _ in range(_MOST_POOLED_ROUNDS):
            gap = assignment.measure()
            assignment.improve(USUAL_SETTINGS)
            if gap <= _POOLED_GAP:
                break
    table = assignment.routes()
    firsts = table.trips.searchsorted(np.arange(len(pooled.trip_demand) + 1))
    counts = np.diff(firsts)[pairs] * (network.trip_demand > 0)
    trips, rows = ranges(firsts[pairs], firsts[pairs] + counts)
    shares = table.flows / pooled.trip_demand[table.trips]
    return table.select(rows)._replace(trips=trips, flows=shares[rows] * network.trip_demand[trips])


def earlier_routes(run: Run, earlier: Equilibrium) -> RouteTable:
    """Return the routes of `earlier` that are open in ``run.game``, scaled to its demands."""
    game, network = run.game, run.network
    check_warm_start(game, earlier)
    flows = flows_of(earlier)
    table = RouteTable.joined(flows.routes or list(_split_loads(flows)))
    players = _same_players(run, earlier)
    old = _trip_keys(flows.network, players[flows.network.trip_player])[table.trips]
    new = _trip_keys(network, network.trip_player)
    order = np.argsort(new)
    trips = order[np.minimum(np.searchsorted(new[order], old), len(order) - 1)]
    keep = (new[trips] == old) & (network.trip_demand[trips] > 0)
    for player, closed in network.avoided.items():
        crossings = np.append(0, np.cumsum(np.isin(table.pool, closed)))
        is_open = crossings[table.stops] == crossings[table.starts]
        keep &= is_open | (network.trip_player[trips] != player)
    rows = np.flatnonzero(keep)[np.argsort(trips[keep], kind="stable")]
    table = table._replace(trips=trips).select(rows)
    served = np.bincount(table.trips, table.flows)[table.trips]
    demands = network.trip_demand[table.trips]
    demands = np.where(
        np.isin(table.trips, network.worths.trips), served.clip(max=demands), demands
    )
    return table._replace(flows=table.flows / served * demands)


def earlier_prices(run: Run, earlier: Equilibrium) -> np.ndarray:
    """Return the prices of `earlier` for the rows of ``run.game``, with quotas matched by name."""
    by_name = earlier.quota_prices
    return np.append(earlier.shadow_prices, [by_name.get(q.name, 0) for q in run.game.quotas])


def earlier_empty_flows(run: Run, earlier: Equilibrium) -> SparseArray | None:
    """Return the loads of the empty vehicles in `earlier`, for the players of ``run.game``."""
    if (flows := flows_of(earlier)).empty is None:
        return None
    players, shape = _same_players(run, earlier), (len(run.game.players), len(earlier.game.players))
    kept = np.flatnonzero(players >= 0)
    return sparse.csr_array((flows.network.pce[kept], (players[kept], kept)), shape) @ flows.empty


def _same_players(run: Run, earlier: Equilibrium) -> np.ndarray:
    """Return the index in ``run.game`` of each player of `earlier`, or -1."""
    indices = {player.name: index for index, player in enumerate(run.game.players)}
    return np.array([indices.get(player.name, -1) for player in earlier.game.players])


def _split_loads(flows: Flows) -> Iterator[RouteTable]:
    for player, size in enumerate(flows.network.pce):
        table = route_table(flows, player)
        yield table._replace(flows=size * table.flows)


def _trip_keys(network: Network, players: np.ndarray) -> np.ndarray:
    size = network.graph.size
    return (players * size + network.trip_source) * size + network.trip_sink
