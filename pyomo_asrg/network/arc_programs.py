"""Linear programs over the flow of each *commodity*, one player's trips from one origin.

After the last of those comes one more commodity for each player with empty trips.
"""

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
    demands = _demands(network)
    moving = np.flatnonzero(demands).tolist()
    usable, inflows = zip(*(_edges_and_inflow(network, k) for k in moving), strict=True)
    incidence = network.graph.incidence().tocsc()
    edges = np.concatenate(usable)
    owners = np.repeat(moving, [len(columns) for columns in usable])
    return ArcShares(
        edges,
        owners,
        sparse.block_diag([incidence[:, columns] for columns in usable]),
        np.concatenate([inflow / demands[k] for k, inflow in zip(moving, inflows, strict=True)]),
        sparse.csr_array(
            (demands[owners] / sizes[edges], (edges, np.arange(len(edges)))),
            shape=(network.edge_count, len(edges)),
        ),
    )


def _demands(network: Network) -> np.ndarray:
    empty = [inflow.clip(0).sum() for inflow in network.empty_inflows.values()]
    return np.append(network.commodity_demands, empty)


def _edges_and_inflow(network: Network, commodity: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges that a commodity may use, and what it must deliver at each node."""
    if (index := commodity - len(network.commodity_player)) < 0:
        return network.usable_edges(commodity), network.net_inflow(slice(commodity, commodity + 1))[
            0
        ]
    player, inflow = list(network.empty_inflows.items())[index]
    return np.flatnonzero(network.barriers(player) == 0), inflow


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
    demands = _demands(network)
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
