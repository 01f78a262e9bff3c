"""Flow conservation and edge totals as the rows of a linear program."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyomo_asrg.game.network import Network

if TYPE_CHECKING:
    from scipy.sparse import coo_array, csr_array


class ArcShares(NamedTuple):
    """``balance @ x == inflows``, where x[j] is commodity `owners[j]`'s share on `edges[j]`.

    ``use @ x`` is each edge's total flow over its size.
    """

    edges: np.ndarray
    owners: np.ndarray
    balance: coo_array
    inflows: np.ndarray
    use: csr_array


def arc_shares(network: Network, sizes: np.ndarray) -> ArcShares:
    """Write the rows for each commodity that has demand, over the edges that it may use."""
    from scipy import sparse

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
