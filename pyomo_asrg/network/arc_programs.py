"""Linear programs over the flow of each *commodity*, one player's trips from one origin."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.lazy_scipy import SparseArray, optimize, sparse
from pyomo_asrg.network.network import Network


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
