"""Whether the demand fits under the queues' capacities and the edges' limits."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_asrg.errors import InputError
from pyomo_asrg.game.arc_shares import arc_shares
from pyomo_asrg.game.features import Feature
from pyomo_asrg.game.flow_limits import Bottleneck, bottleneck, bottleneck_at
from pyomo_asrg.game.network import Network
from pyomo_asrg.game.translation import translated

CAPACITY = ("capacity",)  # the culprit of an InputError when the demand does not fit
# With no other features, the capacities of the links add up, and no LP is needed.
_CAPACITIES_ADD = frozenset({Feature.NONATOMIC, Feature.OWN_TOLL, Feature.ELASTIC})
_MOST_NAMED = 8
_SLIVER = 1e-9  # of the least limit: an amount that stands for more than none
_FULL = 1 - 1e-12  # a load this near to 1 is 1 but for rounding


def least_load(network: Network, limits: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Route all demand so that the fullest edge is as empty as can be.

    Returns
    -------
    load : float
        The flow on the fullest edge, as a share of its limit.
    flows : ndarray
        Commodities x edges.
    bottlenecks : ndarray
        The edges that keep the load from being lower.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    demands = network.commodity_demands
    flows = np.zeros((len(demands), network.edge_count))
    edges, owners, balance, inflows, use = arc_shares(network, limits)
    limited = np.flatnonzero(np.isfinite(limits))
    # The unknowns are each commodity's shares of its demand, then the load.
    result = linprog(
        np.append(np.zeros(len(edges)), 1),
        A_ub=sparse.hstack([use[limited], -np.ones((len(limited), 1))]),
        b_ub=np.zeros(len(limited)),
        A_eq=sparse.hstack([balance, sparse.csr_array((balance.shape[0], 1))]),
        b_eq=inflows,
    )
    if not result.success:
        return np.inf, flows, limited
    flows[owners, edges] = np.maximum(result.x[:-1], 0) * demands[owners]
    return result.fun, flows, limited[result.ineqlin.marginals < 0]


def fixed_load(network: Network) -> Network:
    """Return the demand that must travel, in units of load."""
    network = translated(network)
    return network.with_amounts(np.zeros(len(network.worths)))


def check_capacity(network: Network) -> None:
    """Refuse demand that cannot be routed strictly under each queue's capacity, or each limit."""
    whole, network = network, fixed_load(network)
    capacities, max_flows = network.limits - network.background, network.max_flows
    if (capacities <= 0).any():
        raise _refusal(network, np.flatnonzero(capacities <= 0), "the leaders fill {edges}")
    if (capacities <= network.total_demand).any():
        if network.features.within(_CAPACITIES_ADD):
            load, edges = network.total_demand / capacities.sum(), np.arange(len(capacities))
        else:
            load, _, edges = least_load(network, capacities)
        if load >= _FULL:
            fault = f"it needs {load:.1%} of it, and the cost is infinite from 100%"
            fault = f"the demand does not fit under the capacity of {{edges}}: {fault}"
            raise _refusal(network, edges, fault)
    if (max_flows < network.total_demand).any():
        limits = np.minimum(max_flows, capacities * _FULL**2)
        _refuse(network, limits, bottleneck(network, limits))
    _check_priceless(whole, lambda loaded: bottleneck(loaded, max_flows))


def _check_priceless(network: Network, find: Callable[[Network], Bottleneck | None]) -> None:
    """Refuse limits that shut out a trip whose first unit has infinite worth: no price can."""
    if not network.worths or Feature.FLOW_LIMIT not in network.features:
        return
    network = translated(network)
    worths, limits = network.worths, network.max_flows
    is_priceless = (worths.at(0 * worths.most)[0] == np.inf) & (worths.most > 0)
    if not is_priceless.any():
        return
    sliver = _SLIVER * limits[limits > 0].min(initial=network.total_demand) / is_priceless.sum()
    if found := find(network.with_amounts(np.where(is_priceless, worths.most.clip(max=sliver), 0))):
        trips = [network.trip_ends(trip) for trip in worths.trips[is_priceless][:_MOST_NAMED]]
        fault = (
            "the max_flow of {edges} leaves no room for a trip whose first unit has infinite "
            f"worth, so no shadow price is high enough. Such trips: {', '.join(map(str, trips))}"
        )
        raise _refusal(network, found.edges, fault, limits)


def check_limits_at(network: Network, weights: np.ndarray) -> None:
    """Refuse the demand if `weights` on the edges prove that their limits cannot carry it."""
    fixed = fixed_load(network)
    _refuse(fixed, fixed.max_flows, bottleneck_at(fixed, fixed.max_flows, weights))
    _check_priceless(network, lambda loaded: bottleneck_at(loaded, fixed.max_flows, weights))


def _refuse(network: Network, limits: np.ndarray, found: Bottleneck | None) -> None:
    if found:
        need = (
            f"at least {found.need * 100:.10g}% of it" if found.need < np.inf else "a way through"
        )
        bound = "max_flow"
        if (limits < network.max_flows)[found.edges].any():
            bound, need = "max_flow or capacity", f"{need}, and a queue cannot be full"
        fault = f"the demand does not fit under the {bound} of {{edges}}: it needs {need}"
        raise _refusal(network, found.edges, fault, limits)


def _refusal(
    network: Network, edges: np.ndarray, fault: str, limits: np.ndarray | None = None
) -> InputError:
    names, limits = list(network.edge_indices), network.limits if limits is None else limits
    listed = ", ".join(f"{names[e]!r} ({limits[e]:g})" for e in edges[:_MOST_NAMED])
    error = InputError(
        fault.replace("{edges}", listed + " and others" * (len(edges) > _MOST_NAMED))
    )
    error.culprit = CAPACITY
    return error
