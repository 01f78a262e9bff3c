"""Whether the demand can be routed at all: below the costs' poles, and within the flow limits.

Only the demand that must travel counts, so elastic trips are left out. An edge's *limit* is its
`max_flow`, or a hair below the pole of its cost, such as a queue's capacity. A city has too many
flows for one linear program to test them. But for any weights w >= 0 on the limited edges, every
routing has (Iri, 1971; Onaga and Kakusho, 1971)::

    sum over trips of demand * distance(w)  <=  sum over edges of w * load

So weights under which the left side exceeds the sum of w * limit prove that the demand does not
fit, and name the edges at fault: a `Bottleneck`. They are found by column generation. A linear
program mixes each commodity's shortest-path loadings so far, and its duals are the next weights. A
*commodity* is one player's trips from one origin.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_asrg.errors import InputError
from pyomo_asrg.lazy_scipy import SparseArray, optimize, sparse
from pyomo_asrg.network.features import Feature
from pyomo_asrg.network.network import Network
from pyomo_asrg.network.translation import translated

CAPACITY = ("capacity",)  # the culprit of an InputError when the demand does not fit
# With no other features, the capacities of the links add up, and no LP is needed.
_CAPACITIES_ADD = frozenset({Feature.NONATOMIC, Feature.OWN_TOLL, Feature.ELASTIC})
_MOST_NAMED = 8
_MOST_DECIMALS = 7
_TINY_AMOUNT = 1e-9  # of the least limit: an amount that stands for more than none
_FULL = (1 - 1e-12) ** 2  # of a pole: the most that fits, so that the pole itself is `_OVERFULL`
_OVERFULL = 1 + 1e-12  # a share of the limits that is more than all of them, rounding aside
# About a second's work, in entries of the linear programs. A case that is still open is left to
# the methods, which come upon such weights too.
_MOST_WORK = 300_000
_EDGES_PER_ENTRY, _WORK_OF_A_ROUND = 20, 2000  # what searches and a call count in those units
_NO_WEIGHT = 1e-9  # of the largest: the duals of the linear program are no more exact


def least_load(network: Network, limits: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Route all demand so that the fullest edge is as empty as can be.

    Returns
    -------
    load : float
        The flow on the fullest edge, as a share of its limit.
    flows : ndarray
        Commodities x edges.
    weights : ndarray
        On the edges, for `check_limits_at`: they prove that the load cannot be lower.
    """
    demands = network.commodity_demands
    flows, weights = np.zeros((len(demands), network.edge_count)), np.zeros(network.edge_count)
    edges, owners, balance, inflows, use = arc_shares(network, limits)
    limited = np.flatnonzero(np.isfinite(limits))
    # The unknowns are each commodity's shares of its demand, then the load.
    result = optimize.linprog(
        np.append(np.zeros(len(edges)), 1),
        A_ub=sparse.hstack([use[limited], -np.ones((len(limited), 1))]),
        b_ub=np.zeros(len(limited)),
        A_eq=sparse.hstack([balance, sparse.csr_array((balance.shape[0], 1))]),
        b_eq=inflows,
    )
    if not result.success:
        return np.inf, flows, weights
    flows[owners, edges] = np.maximum(result.x[:-1], 0) * demands[owners]
    weights[limited] = np.maximum(-result.ineqlin.marginals, 0) / limits[limited]
    return result.fun, flows, weights


def _fixed_demand(network: Network) -> Network:
    """Return the demand that must travel, in units of load."""
    network = translated(network)
    return network.with_amounts(np.zeros(len(network.worths)))


def check_capacity(network: Network) -> None:
    """Refuse demand that cannot be routed strictly under each queue's capacity, or each limit."""
    whole, network = network, _fixed_demand(network)
    poles, limits = network.poles, _limits(network)
    if (poles <= 0).any():
        raise _refusal(network, np.flatnonzero(poles <= 0), "the leaders fill {edges}")
    if (limits < network.total_demand).any():
        if network.features.within(_CAPACITIES_ADD):
            found = _proof(
                network.total_demand, np.ones(len(limits)), limits, np.arange(len(limits))
            )
        else:
            found = bottleneck(network, limits)
        _refuse(network, found)
    _check_room_for_infinite_worth(whole, lambda loaded: bottleneck(loaded, network.max_flows))


def _limits(network: Network) -> np.ndarray:
    return np.minimum(network.max_flows, network.poles * _FULL)


def _check_room_for_infinite_worth(
    network: Network, find: Callable[[Network], Bottleneck | None]
) -> None:
    """Refuse flow limits that leave no room for a trip whose first unit has infinite worth.

    Only an infinite shadow price would keep such a trip out, so the game has no equilibrium.
    """
    if not network.worths or Feature.FLOW_LIMIT not in network.features:
        return
    network = translated(network)
    worths, limits = network.worths, network.max_flows
    is_infinite = (worths.at(0 * worths.most)[0] == np.inf) & (worths.most > 0)
    if not is_infinite.any():
        return
    tiny = _TINY_AMOUNT * limits[limits > 0].min(initial=network.total_demand) / is_infinite.sum()
    if found := find(network.with_amounts(np.where(is_infinite, worths.most.clip(max=tiny), 0))):
        trips = [network.trip_ends(trip) for trip in worths.trips[is_infinite][:_MOST_NAMED]]
        fault = (
            "the max_flow of {edges} leaves no room for a trip whose first unit has infinite "
            f"worth, so no shadow price is high enough. Such trips: {', '.join(map(str, trips))}"
        )
        raise _refusal(network, found.edges, fault, limits)


def check_limits_at(network: Network, weights: np.ndarray) -> None:
    """Refuse the demand if `weights` on the edges prove that their limits cannot carry it."""
    fixed = _fixed_demand(network)
    _refuse(fixed, _bottleneck_at(fixed, _limits(fixed), weights))
    _check_room_for_infinite_worth(
        network, lambda loaded: _bottleneck_at(loaded, fixed.max_flows, weights)
    )


def _refuse(network: Network, found: Bottleneck | None) -> None:
    if found:
        need = f"at least {_percent(found.need)} of it" if found.need < np.inf else "a way through"
        bound, limits = "max_flow", _limits(network)
        if (is_queue := (limits < network.max_flows)[found.edges]).any():
            bound = "capacity" if is_queue.all() else "max_flow or capacity"
            need += ", and a queue cannot be full"
        fault = f"the demand does not fit under the {bound} of {{edges}}: it needs {need}"
        raise _refusal(network, found.edges, fault, limits)


def _percent(share: float) -> str:
    """Write a share above 1, with three digits of its excess."""
    digits = min(max(2 - math.floor(math.log10(100 * (share - 1))), 0), _MOST_DECIMALS)
    return f"{round(100 * share, digits):.10g}%"


def _refusal(
    network: Network, edges: np.ndarray, fault: str, limits: np.ndarray | None = None
) -> InputError:
    names, limits = list(network.names.edge_indices), network.poles if limits is None else limits
    listed = ", ".join(f"{names[e]!r} ({limits[e]:g})" for e in edges[:_MOST_NAMED])
    error = InputError(
        fault.replace("{edges}", listed + " and others" * (len(edges) > _MOST_NAMED))
    )
    error.culprit = CAPACITY
    return error


class Bottleneck(NamedTuple):
    """Edges, and the least share of their limits that the demand needs: infinite if those are 0."""

    need: float
    edges: np.ndarray


def bottleneck(network: Network, limits: np.ndarray) -> Bottleneck | None:
    """Look for edges that cannot carry the demand of `network`, which is in units of load."""
    is_closed, edges = limits == 0, np.flatnonzero((limits > 0) & (limits < network.total_demand))
    weights = np.where(is_closed, np.inf, 0)
    weights[edges] = 1 / limits[edges]
    commodities = np.flatnonzero(network.commodity_demands)
    columns: list[SparseArray] = []
    owners = []
    work = 0
    while work < _MOST_WORK:
        least, loads = _loadings(network, commodities, weights)
        if least == np.inf:
            _, loads = _loadings(network, commodities, is_closed.astype(float))
            return Bottleneck(np.inf, np.flatnonzero(is_closed & (loads.sum(axis=0) > 0)))
        if found := _proof(least, weights[edges], limits[edges], edges):
            return found
        shares = loads[:, edges] @ sparse.diags_array(1 / limits[edges])
        if (shares.sum(axis=0) <= _OVERFULL).all():
            return None
        if not columns:  # a commodity that can avoid every limit needs no further thought
            needy = np.flatnonzero(shares.sum(axis=1))
            commodities, shares = commodities[needy], shares[needy]
        columns.append(shares)
        owners.append(np.arange(len(commodities)))
        fullest, duals = _best_mix(mixed := sparse.vstack(columns), np.concatenate(owners))
        work += (
            mixed.nnz + len(commodities) * network.edge_count // _EDGES_PER_ENTRY + _WORK_OF_A_ROUND
        )
        if fullest <= _OVERFULL or np.array_equal(duals / limits[edges], weights[edges]):
            return None
        weights[edges] = duals / limits[edges]
    return None


def _bottleneck_at(network: Network, limits: np.ndarray, weights: np.ndarray) -> Bottleneck | None:
    """Tell whether some `weights`, found elsewhere, prove that the demand does not fit."""
    edges = np.flatnonzero(weights > 0)
    least, _ = _loadings(network, np.flatnonzero(network.commodity_demands), weights)
    return _proof(least, weights[edges], limits[edges], edges)


def _proof(
    least: float, weights: np.ndarray, limits: np.ndarray, edges: np.ndarray
) -> Bottleneck | None:
    """Return the bottleneck, with the edges that matter most first, if the weights show one."""
    if least <= _OVERFULL * (room := weights @ limits):
        return None
    order = np.argsort(-weights * limits, kind="stable")
    return Bottleneck(least / room if room else np.inf, edges[order[weights[order] > 0]])


def _loadings(
    network: Network, commodities: np.ndarray, weights: np.ndarray
) -> tuple[float, SparseArray]:
    """Return the least total weight, and each commodity's load on the routes that give it."""
    least, rows, edges, loads = 0.0, [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
    for row, commodity in enumerate(commodities.tolist()):
        trips, origin = network.trips_of(commodity), network.commodity_origin[commodity]
        own = weights + network.barriers(network.commodity_player[commodity])
        entry = network.graph.tree(own, origin)
        moving = network.trip_demand[trips] > 0
        nodes, demands = network.trip_sink[trips][moving], network.trip_demand[trips][moving]
        if (entry[nodes] < 0).any():
            return np.inf, sparse.csr_array((len(commodities), network.edge_count))
        load = np.zeros(network.edge_count)
        while len(nodes):
            np.add.at(load, entry[nodes], demands)
            nodes = network.graph.tails[entry[nodes]]
            nodes, demands = nodes[nodes != origin], demands[nodes != origin]
        used = np.flatnonzero(load)
        least += own[used] @ load[used]
        rows.append(np.full(len(used), row))
        edges.append(used)
        loads.append(load[used])
    entries = np.concatenate(loads), (np.concatenate(rows), np.concatenate(edges))
    return least, sparse.csr_array(entries, (len(commodities), network.edge_count))


def _best_mix(shares: SparseArray, owners: np.ndarray) -> tuple[float, np.ndarray]:
    """Mix each commodity's loadings to ease the fullest edge; return its share, and the duals."""
    count, edge_count = shares.shape
    whole = sparse.csr_array(
        (np.ones(count), (owners, np.arange(count))), (owners.max() + 1, count + 1)
    )
    result = optimize.linprog(
        np.append(np.zeros(count), 1),
        A_ub=sparse.hstack([shares.T, -np.ones((edge_count, 1))]),
        b_ub=np.zeros(edge_count),
        A_eq=whole,
        b_eq=np.ones(whole.shape[0]),
    )
    if not result.success:
        return 0.0, np.zeros(edge_count)
    duals = -result.ineqlin.marginals
    return result.fun, np.where(duals > _NO_WEIGHT * duals.max(), duals, 0)


class ArcShares(NamedTuple):
    """Flow conservation for a linear program.

    The rows are ``balance @ x == inflows``, where x[j] is the share of commodity `owners[j]`'s
    demand that takes `edges[j]`. ``use @ x`` is each edge's total flow over its size.
    """

    edges: np.ndarray
    owners: np.ndarray
    balance: SparseArray
    inflows: np.ndarray
    use: SparseArray


def arc_shares(network: Network, sizes: np.ndarray) -> ArcShares:
    """Write the rows for each commodity that has demand, over the edges that it may use."""
    demands = network.commodity_demands
    moving = np.flatnonzero(demands).tolist()
    usable = [network.usable_edges(k) for k in moving]
    incidence = network.graph.incidence().tocsc()
    edges = np.concatenate(usable)
    owners = np.repeat(moving, [len(columns) for columns in usable])
    return ArcShares(
        edges,
        owners,
        sparse.block_diag([incidence[:, columns] for columns in usable]),
        np.concatenate([network.net_inflow(slice(k, k + 1))[0] / demands[k] for k in moving]),
        sparse.csr_array(
            (demands[owners] / sizes[edges], (edges, np.arange(len(edges)))),
            shape=(network.edge_count, len(edges)),
        ),
    )
