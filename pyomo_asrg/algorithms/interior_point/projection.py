"""A start for the route model, by gradient projection on all trips at once.

Each route r gives flow to its trip's cheapest route b::

    min(flow[r], step * (cost[r] - cost[b]) / curvature[r])

The curvature is the rate at which that difference would close if every route gave the same amount.
This converges slowly, but it soon empties the long detours of a loading. They overlap so much that
they would make IPOPT's linear systems dense.

A cost includes the shadow prices that `RelaxedLimits` gives at the present loads.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.algorithms.interior_point.columns import Columns
from pyomo_asrg.algorithms.interior_point.route_model import RelaxedLimits
from pyomo_asrg.lazy_scipy import SparseArray
from pyomo_asrg.network.marginal import marginal_slopes
from pyomo_asrg.network.network import Network

_STEPS = 30  # they then cost about as much as one search for shortest routes
_HALVINGS = 30  # a step of 1e-9 of the last one is no step


def shift_flows(columns: Columns, limits: RelaxedLimits) -> None:
    """Take some steps on the routes at hand, and then move the shadow prices."""
    step = 1.0
    for _ in range(_STEPS):
        if not (step := _shift(columns, limits, 2 * step)):
            break
    columns.shadow_prices = limits.prices_at(columns.own_flows().sum(axis=0))


def _shift(columns: Columns, limits: RelaxedLimits, step: float) -> float:
    """Take `step`, halved until it does not overshoot; return the step taken."""
    own = columns.own_flows()
    costs = columns.route_costs(columns.marginal_costs(own, limits.prices_at(own.sum(axis=0))))
    cheapest = np.lexsort((costs, columns.trips))[columns.trips.searchsorted(columns.trips)]
    givers = np.flatnonzero((costs > costs[cheapest]) & (columns.flows > 0))
    if not len(givers):
        return 0.0
    takers = cheapest[givers]
    swaps = columns.incidence[takers] - columns.incidence[givers]
    with np.errstate(all="ignore"):
        curvatures = _edge_curvatures(columns.network, limits, own, swaps)
        curvatures += _worth_curvatures(columns, givers, takers)
        wanted = (costs[givers] - costs[takers]) / curvatures
        # Where nothing curves, the line search must be able to shorten the step.
        wanted = np.where(np.isfinite(wanted), wanted, columns.flows[givers])
        for _ in range(_HALVINGS):
            given = np.minimum(columns.flows[givers], step * wanted)
            change = (given @ swaps).reshape(own.shape)
            saved = _worth_gained(columns, givers, takers, given)
            if _cost_added(columns, limits, own + change, change) <= saved:
                columns.flows[givers] -= given
                np.add.at(columns.flows, takers, given)
                return step
            step /= 2
    return 0.0


def _edge_curvatures(
    network: Network, limits: RelaxedLimits, own: np.ndarray, swaps: SparseArray
) -> np.ndarray:
    """Return what the edges' costs and prices add to the curvature of each swap."""
    loads, crossings = own.sum(axis=0), abs(swaps).sum(axis=0).reshape(own.shape)
    penalties = np.where(limits.prices_at(loads) > 0, limits.penalties, 0)
    slopes = marginal_slopes(network, network.player_costs(loads, 2), own, penalties)
    rates = slopes.by_total * crossings.sum(axis=0) + slopes.by_own * crossings
    return abs(swaps) @ np.abs(rates).ravel()


def _worth_curvatures(
    columns: Columns, givers: np.ndarray, takers: np.ndarray
) -> np.ndarray | float:
    """Return -W' for each swap that changes an amount."""
    if not (worths := columns.network.worths):
        return 0.0
    slopes = columns.on_stays(np.nan_to_num(worths.at(columns.amounts())[1], neginf=0))
    return -slopes[givers] - slopes[takers]


def _cost_added(
    columns: Columns, limits: RelaxedLimits, own: np.ndarray, change: np.ndarray
) -> float:
    """Return the marginal cost of a `change`, at the flows `own` that it leads to."""
    marginal = columns.marginal_costs(own, limits.prices_at(own.sum(axis=0)))
    # A player's cost may be infinite where it has no flow. Where it has some, this gives NaN.
    return np.where((own > 0) | (change != 0), marginal * change, 0).sum()


def _worth_gained(
    columns: Columns, givers: np.ndarray, takers: np.ndarray, given: np.ndarray
) -> float:
    """Return the worth of the change in the amounts, at the amounts that it leads to."""
    if not (worths := columns.network.worths):
        return 0.0
    stays = columns.stays
    starting = np.where(stays[givers], given, 0) - np.where(stays[takers], given, 0)
    change = np.bincount(columns.trips[givers], starting, len(columns.demands))[worths.trips]
    return worths.at(columns.amounts() + change)[0][change != 0] @ change[change != 0]
