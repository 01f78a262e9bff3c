"""A start for the route model, by gradient projection on all trips at once.

Each route r gives flow to its trip's cheapest route b::

    min(flow[r], step * (cost[r] - cost[b]) / curvature[r])

The curvature is the rate at which that difference would close if every route gave the same amount.
This converges slowly, but it soon empties the long detours of a loading. They overlap so much that
they would make IPOPT's linear systems dense.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.algorithms.interior_point.columns import Columns
from pyomo_asrg.game.marginal import marginal_slopes

_STEPS = 30  # they then cost about as much as one search for shortest routes
_HALVINGS = 30  # a step of 1e-9 of the last one is no step


def shift_flows(columns: Columns) -> None:
    """Take some steps on the routes at hand."""
    step = 1.0
    for _ in range(_STEPS):
        if not (step := _shift(columns, 2 * step)):
            return


def _shift(columns: Columns, step: float) -> float:
    """Take `step`, halved until it does not overshoot; return the step taken."""
    network, own = columns.network, columns.own_flows()
    prices = columns.incidence @ columns.marginal_costs(own).ravel()
    cheapest = np.lexsort((prices, columns.trips))[columns.trips.searchsorted(columns.trips)]
    givers = np.flatnonzero((prices > prices[cheapest]) & (columns.flows > 0))
    if not len(givers):
        return 0.0
    takers = cheapest[givers]
    swaps = columns.incidence[takers] - columns.incidence[givers]
    crossings = abs(swaps).sum(axis=0).reshape(own.shape)
    with np.errstate(all="ignore"):
        slopes = marginal_slopes(network.costs_at(own.sum(axis=0), 2), network.atomic[:, None], own)
        rates = slopes.by_total * crossings.sum(axis=0) + slopes.by_own * crossings
        wanted = (prices[givers] - prices[takers]) / (abs(swaps) @ np.abs(rates).ravel())
        # Where nothing curves, the line search must be able to shorten the step.
        wanted = np.where(np.isfinite(wanted), wanted, columns.flows[givers])
        for _ in range(_HALVINGS):
            amounts = np.minimum(columns.flows[givers], step * wanted)
            change = (amounts @ swaps).reshape(own.shape)
            if (columns.marginal_costs(own + change) * change).sum() <= 0:
                columns.flows[givers] -= amounts
                np.add.at(columns.flows, takers, amounts)
                return step
            step /= 2
    return 0.0
