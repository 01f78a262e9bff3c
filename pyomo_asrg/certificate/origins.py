"""Find which origin each part of a player's flow comes from.

Balance at every node is not enough for a player with several origins: flow from A to D and from B
to C balances the trips A to C and B to D, and serves neither. So the certificate needs the flow of
each origin. If the method did not give that, a linear program looks for it, first on nearly
shortest routes and then on ever longer ones. A *commodity* is one player's trips from one origin.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.lazy_scipy import SparseArray, optimize, sparse
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.network import Network
from pyomo_asrg.shortest.graph import incidence

# An equilibrium keeps to shortest paths, so the narrow searches nearly always succeed.
_DETOURS = (1e-7, 1e-4, 1e-2, np.inf)
_MOST_UNKNOWNS = 400_000
_UNIT = 1e6  # demand in the LP, so that its 1e-7 tolerance is 1e-13 of the demand
_ROUNDING = 1e-14  # of the demand: what the LP leaves over in adding up
_DELIVERED = 1e-13  # of the demand: the most that a split may fail to deliver
_DEAREST = 1e200  # stands for an infinite cost, which would close an edge that has flow


def commodity_flows(flows: Flows, player: int, marginal: np.ndarray) -> SparseArray:
    """Return a sparse matrix with a row for each of the player's origins.

    The rows sum to the player's flow. They serve their trips if the search finds a way.
    """
    network = flows.network
    span = network.commodities_of(player)
    if flows.by_commodity is not None:
        return flows.by_commodity[span]
    own = np.maximum(flows.row(player), 0)
    split = np.zeros((span.stop - span.start, network.edge_count))
    demands = network.commodity_demands[span]
    if np.count_nonzero(demands) > 1:
        split = _search(network, span, own, marginal)
    if len(split):
        leftover = own - split.sum(axis=0)
        leftover[(leftover < _ROUNDING * demands.sum()) & split.any(axis=0)] = 0
        split[demands.argmax()] += leftover
    return sparse.csr_array(split)


def _search(network: Network, span: slice, own: np.ndarray, marginal: np.ndarray) -> np.ndarray:
    graph = network.graph
    weights = np.where(own > 0, np.nan_to_num(np.maximum(marginal, 0), posinf=_DEAREST), np.inf)
    distances = graph.distances(weights, network.commodity_origin[span])
    open_to = np.isfinite(distances[:, graph.tails] + weights)
    with np.errstate(invalid="ignore"):
        detour = distances[:, graph.tails] + weights - distances[:, graph.heads]
    detour /= distances[np.isfinite(distances)].max() or 1
    split, tried = np.zeros(detour.shape), 0
    for allowed in _DETOURS:
        candidates = open_to & (detour <= allowed)
        count = np.count_nonzero(candidates)
        if count == tried or (tried and count > _MOST_UNKNOWNS):
            continue
        split, undelivered = _deliver(network, span, own, candidates)
        tried = int(count)
        if undelivered < _DELIVERED:
            break
    return split


def _deliver(
    network: Network, span: slice, own: np.ndarray, candidates: np.ndarray
) -> tuple[np.ndarray, float]:
    """Serve as much of the trips as fits within `own`; return the split and the share left."""
    graph, trips = network.graph, network.trips_of(span)
    scale = _UNIT / network.commodity_demands[span].sum()
    rows, edges = np.nonzero(candidates)
    # What a trip fails to deliver travels on an arc of its own, from its source to its sink.
    offsets = graph.size * np.concatenate([rows, network.trip_commodity[trips] - span.start])
    tails = offsets + np.concatenate([graph.tails[edges], network.trip_source[trips]])
    heads = offsets + np.concatenate([graph.heads[edges], network.trip_sink[trips]])
    arcs = np.arange(len(tails))
    inflow = network.net_inflow(span).ravel()
    balance = incidence(tails, heads, len(inflow))
    origins = graph.size * np.arange(len(candidates)) + network.commodity_origin[span]
    independent = np.setdiff1d(np.concatenate([heads, tails]), origins)
    result = optimize.linprog(
        arcs >= len(edges),
        A_ub=sparse.csr_array(
            (np.ones(len(edges)), (edges, arcs[: len(edges)])), shape=(len(own), len(arcs))
        ),
        b_ub=own * scale,
        A_eq=balance[independent],
        b_eq=inflow[independent] * scale,
    )
    split = np.zeros(candidates.shape)
    if not result.success:
        return split, 1.0
    split[rows, edges] = np.maximum(result.x[: len(edges)], 0) / scale
    return split, result.fun / _UNIT
