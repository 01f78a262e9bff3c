"""Find the prices of flow limits and quotas that suit some flows best, by a linear program.

It makes the sum of the players' gaps least. Its unknowns are the prices of the full rows, each
trip's least cost, and a *potential* on every node for each *commodity* (one player's trips from one
origin) and each player's empty trips. A potential rises by no more than an edge's marginal cost
along it, and the least cost of an elastic trip is at most its worth.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.errors import InputError
from pyomo_asrg.lazy_scipy import SparseArray, optimize, sparse
from pyomo_asrg.network.cells import Cells
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.shortest.graph import incidence

_FULL = 1 - 1e-4  # of its bound: a row with more room than this gets no price
_MOST_ROWS = 300_000  # of the linear program: under a minute
_UNIT = 1e6  # a marginal cost in that program, so that its 1e-7 tolerance is 1e-13 of one


def best_prices(flows: Flows, is_unknown: np.ndarray) -> np.ndarray:
    """Return the prices of `flows`, with the best for each full row that `is_unknown`."""
    network, graph, prices = flows.network, flows.network.graph, flows.prices.copy()
    full = np.flatnonzero(is_unknown & (flows.row_use >= _FULL * network.rows.bounds))
    if not len(full):
        return prices
    players = np.append(network.commodity_player, np.flatnonzero(network.returns_empty))
    if len(players) * network.edge_count > _MOST_ROWS:
        keyword = "shadow_prices" if full[0] < network.edge_count else "quota_prices"
        raise InputError(
            f"the game is too large to find its {keyword.replace('_', ' ')}; give {keyword}="
        )
    with np.errstate(all="ignore"):
        marginal = flows.open_marginal_costs()
    own, (worth, _) = flows.array(), network.worths.at(network.amounts)
    paid = (np.where(own > 0, marginal, 0) * own).sum()
    if not np.isfinite(paid):
        return prices
    typical = paid / (own.sum() or 1) or worth[np.isfinite(worth)].max(initial=0) or 1

    # Each price is counted in what it adds to a unit of load at most, whatever a quota's unit.
    scales = network.rows.largest_weights()[full]
    scales = 1 / np.where(scales > 0, scales, 1)

    def charges(cells: Cells) -> SparseArray:
        weights = sparse.diags_array(scales) @ network.rows.matrix(cells)[full]
        return sparse.diags_array(network.pce[cells.players]) @ weights.T

    rows, edges = np.nonzero(np.isfinite(marginal[players]) & ~network.leads[players, None])
    size, trips = len(players) * graph.size, np.arange(len(network.trip_demand))
    tails, heads = (rows * graph.size + nodes[edges] for nodes in (graph.tails, graph.heads))
    sinks = network.trip_commodity * graph.size + network.trip_sink
    at_sinks = sparse.csr_array((np.ones(len(trips)), (trips, sinks)), (len(trips), size))

    weights = ~network.leads / np.where(network.demands > 0, network.demands, 1)
    volumes, elastic = network.trip_demand * weights[network.trip_player], network.worths.trips
    room = (network.worths.most - network.amounts) * weights[network.trip_player[elastic]]
    volumes[elastic] += np.clip(room, 0, 1)
    inflows = np.zeros((len(players), graph.size))
    for row, (player, inflow) in enumerate(network.empty_inflows.items()):
        inflows[len(network.commodity_player) + row] = inflow * weights[player]
    ceilings, upper = np.full(len(trips), np.inf), np.full(size, np.inf)
    ceilings[elastic] = worth * _UNIT / typical
    upper[np.arange(len(network.commodity_origin)) * graph.size + network.commodity_origin] = 0
    used = Cells(*own.nonzero())
    result = optimize.linprog(
        np.concatenate(
            [(weights[used.players] * own[used]) @ charges(used), -inflows.ravel(), -volumes]
        ),
        A_ub=sparse.block_array(
            [
                [-charges(Cells(players[rows], edges)), incidence(tails, heads, size).T, None],
                [None, -at_sinks, sparse.eye_array(len(trips))],
            ]
        ),
        b_ub=np.append(marginal[players[rows], edges] * _UNIT / typical, np.zeros(len(trips))),
        bounds=[
            (0, high) for high in np.concatenate([np.full(len(full), np.inf), upper, ceilings])
        ],
    )
    if result.success:
        prices[full] = np.maximum(result.x[: len(full)], 0) * scales * typical / _UNIT
    return prices
