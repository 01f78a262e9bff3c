"""Whether the demand fits under the queues' capacities."""

from __future__ import annotations

import numpy as np

from pyomo_asrg.errors import InputError
from pyomo_asrg.game.features import Feature
from pyomo_asrg.game.network import Network

CAPACITY = ("capacity",)  # the culprit of an InputError when the demand does not fit
_CAPACITIES_ADD = frozenset({Feature.NONATOMIC, Feature.OWN_TOLL})  # so that no LP is needed
_FULL = 1 - 1e-12  # a load this near to 1 is 1 but for rounding


def least_load(network: Network) -> tuple[float, np.ndarray, np.ndarray]:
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

    demands, limits = network.commodity_demands, network.limits
    flows = np.zeros((len(demands), network.edge_count))
    moving = np.flatnonzero(demands).tolist()
    usable = [network.usable_edges(k) for k in moving]
    edges, owners = np.concatenate(usable), np.repeat(moving, [len(u) for u in usable])
    incidence = network.graph.incidence().tocsc()
    limited = np.flatnonzero(np.isfinite(limits))
    # The unknowns are each commodity's shares of its demand, then the load.
    balance = sparse.block_diag([incidence[:, columns] for columns in usable])
    use = sparse.csr_array(
        (demands[owners] / limits[edges], (edges, np.arange(len(edges)))),
        shape=(network.edge_count, len(edges)),
    )[limited]
    result = linprog(
        np.append(np.zeros(len(edges)), 1),
        A_ub=sparse.hstack([use, -np.ones((len(limited), 1))]),
        b_ub=np.zeros(len(limited)),
        A_eq=sparse.hstack([balance, sparse.csr_array((balance.shape[0], 1))]),
        b_eq=np.concatenate([network.net_inflow(slice(k, k + 1))[0] / demands[k] for k in moving]),
    )
    if not result.success:
        return np.inf, flows, limited
    flows[owners, edges] = np.maximum(result.x[:-1], 0) * demands[owners]
    return result.fun, flows, limited[result.ineqlin.marginals < 0]


def check_capacity(network: Network) -> None:
    """Refuse demand that cannot be routed with every edge strictly under its limit."""
    limits = network.limits
    if (limits > network.total_demand).all():
        return
    if network.features.within(_CAPACITIES_ADD):
        load, bottlenecks = network.total_demand / limits.sum(), np.arange(len(limits))
    else:
        load, _, bottlenecks = least_load(network)
    if load >= _FULL:
        names = list(network.edge_places)
        listed = ", ".join(f"{names[e]!r} ({limits[e]:g})" for e in bottlenecks[:8])
        error = InputError(
            f"the demand does not fit under the capacity of {listed}"
            f"{' and others' if len(bottlenecks) > 8 else ''}: it needs {load:.1%} of it, "
            "and the cost is infinite from 100%"
        )
        error.culprit = CAPACITY
        raise error
