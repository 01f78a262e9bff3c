"""Flow conservation as the rows of a linear program."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyomo_asrg.game.network import Network

if TYPE_CHECKING:
    from scipy.sparse import coo_array


class ArcShares(NamedTuple):
    """``balance @ x == inflows``, where x[j] is commodity `owners[j]`'s share on `edges[j]`."""

    edges: np.ndarray
    owners: np.ndarray
    balance: coo_array
    inflows: np.ndarray


def arc_shares(network: Network) -> ArcShares:
    """Write the rows for each commodity that has demand, over the edges that it may use."""
    from scipy import sparse

    demands = network.commodity_demands
    moving = np.flatnonzero(demands).tolist()
    usable = [network.usable_edges(k) for k in moving]
    incidence = network.graph.incidence().tocsc()
    return ArcShares(
        np.concatenate(usable),
        np.repeat(moving, [len(edges) for edges in usable]),
        sparse.block_diag([incidence[:, edges] for edges in usable]),
        np.concatenate([network.net_inflow(slice(k, k + 1))[0] / demands[k] for k in moving]),
    )
