"""The edge totals nearest to a target that a routing of the demand can have.

A rounded target is not quite any routing's totals. If it is short by a hair, the QP behind
`enforcing_tolls` has almost no interior, and its multipliers grow without bound.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.errors import InputError, SolveError
from pyomo_asrg.game.arc_shares import arc_shares
from pyomo_asrg.game.network import Network

_UNITS = 1e5  # in the whole demand, so that the solver's absolute 1e-7 is 1e-12 of it
_LEAST_SIZE = 1e-4  # of the demand: what an emptier edge counts as, when a change is weighed
_INFEASIBLE = 2  # linprog's status


def nearest_totals(network: Network, target: np.ndarray, most_over: float) -> np.ndarray:
    """Return a routing's totals, each at most `most_over` of the demand above its target.

    A change counts as a share of its edge's target, so that it falls on the large edges.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    demand = network.total_demand
    edges, _, balance, inflows, use = arc_shares(network, np.full(network.edge_count, demand))
    count = len(edges)
    target = np.minimum(target, demand)  # no route takes an edge twice
    shares, identity = target / demand, sparse.eye_array(network.edge_count)
    weights = 1 / np.maximum(shares, _LEAST_SIZE)
    room = np.minimum(most_over, (network.limits - target) / demand / 2)  # a queue cannot be full
    # The unknowns are the commodities' shares, then each edge's flow over and under its target.
    highs = _UNITS * np.concatenate([np.full(count, np.inf), room, shares])
    result = linprog(
        np.concatenate([np.zeros(count), weights, weights]),
        A_eq=sparse.block_array([[balance, None, None], [use, -identity, identity]]),
        b_eq=_UNITS * np.concatenate([inflows, shares]),
        bounds=[(0, high) for high in highs],
    )
    if result.status == _INFEASIBLE:
        raise InputError("the target cannot carry the players' demands")
    if not result.success:
        raise SolveError(f"no routing near the target was found: {result.message}")
    over, under = result.x[count:].reshape(2, -1)
    return np.maximum(target + (over - under) * demand / _UNITS, 0)
