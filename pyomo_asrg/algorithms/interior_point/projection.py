"""A start for the route model, by gradient projection on all trips at once.

Each route r gives flow to its trip's cheapest route b::

    min(flow[r], step * (cost[r] - cost[b]) / curvature[r])

The curvature is the rate at which that difference would close if every route gave the same amount.
This converges slowly, but it soon empties the long detours of a loading. They overlap so much that
they would make IPOPT's linear systems dense.

A cost includes the prices that `RelaxedLimits` gives at the present flows.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.algorithms.interior_point.choices import Choices
from pyomo_asrg.algorithms.interior_point.limits import RelaxedLimits
from pyomo_asrg.algorithms.run import Clock
from pyomo_asrg.lazy_scipy import SparseArray
from pyomo_asrg.network.marginal import harm, marginal_slopes, shared_rise
from pyomo_asrg.network.network import Network

_STEPS = 150  # in a region they then cost about as much as one search for shortest routes
_GAP_LEFT = 0.02  # of the first step's: by then, the routes that are missing matter more
_HALVINGS = 30  # a step of 1e-9 of the last one is no step


def shift_flows(clock: Clock, choices: Choices, limits: RelaxedLimits) -> None:
    """Take steps on the routes at hand, until little is left to gain without new ones."""
    step, goal = 1.0, None
    for _ in range(_STEPS):
        own = choices.own_flows()
        costs = choices.route_costs(choices.marginal_costs(own, limits.prices_at(own)))
        cheapest = np.lexsort((costs, choices.trips))[choices.trips.searchsorted(choices.trips)]
        givers = np.flatnonzero((costs > costs[cheapest]) & (choices.flows > 0))
        takers = cheapest[givers]
        savings = costs[givers] - costs[takers]
        gap = choices.flows[givers] @ savings
        goal = goal or _GAP_LEFT * np.nan_to_num(gap, posinf=0)
        if gap <= goal or not (step := _shift(choices, limits, givers, takers, savings, 2 * step)):
            break
        clock.tick()


def _shift(
    choices: Choices,
    limits: RelaxedLimits,
    givers: np.ndarray,
    takers: np.ndarray,
    savings: np.ndarray,
    step: float,
) -> float:
    """Take `step`, halved until it does not overshoot; return the step taken."""
    own = choices.own_flows()
    swaps = choices.incidence[takers] - choices.incidence[givers]
    with np.errstate(all="ignore"):
        curvatures = _edge_curvatures(choices.network, limits, own, swaps)
        curvatures += _worth_curvatures(choices, givers, takers)
        wanted = savings / curvatures
        # Where nothing curves, the line search must be able to shorten the step.
        wanted = np.where(np.isfinite(wanted), wanted, choices.flows[givers])
        for _ in range(_HALVINGS):
            given = np.minimum(choices.flows[givers], step * wanted)
            change = (given @ swaps).reshape(own.shape)
            saved = _worth_gained(choices, givers, takers, given)
            if _cost_added(choices, limits, own + change, change) <= saved:
                choices.flows[givers] -= given
                np.add.at(choices.flows, takers, given)
                return step
            step /= 2
    return 0.0


def _edge_curvatures(
    network: Network, limits: RelaxedLimits, own: np.ndarray, swaps: SparseArray
) -> np.ndarray:
    """Return what the edges' costs and prices add to the curvature of each swap."""
    loads, crossings = own.sum(axis=0), abs(swaps).sum(axis=0).reshape(own.shape)
    penalties = np.where(limits.prices_at(own) > 0, limits.penalties, 0)
    costs = network.player_costs(loads, 2)
    slopes = marginal_slopes(network, costs, own, penalties)
    rates = slopes.by_total * crossings.sum(axis=0) + slopes.by_own * crossings
    if not network.regard.is_selfish:
        rates += shared_rise(network, harm(network, costs[1], crossings))
    curvatures = abs(swaps) @ np.abs(rates).ravel()
    if limits.quota_weights is not None and penalties[network.edge_count :].any():
        # The two routes of a swap may use much of a quota, and yet differ little in it.
        uses = abs(swaps @ limits.quota_weights.T)
        weights = network.price_weights[swaps.indices[swaps.indptr[:-1]] // network.edge_count]
        curvatures += weights * (uses @ (penalties[network.edge_count :] * uses.sum(axis=0)))
    return curvatures


def _worth_curvatures(
    choices: Choices, givers: np.ndarray, takers: np.ndarray
) -> np.ndarray | float:
    """Return -W' for each swap that changes an amount."""
    if not (worths := choices.network.worths):
        return 0.0
    slopes = choices.on_stays(np.nan_to_num(worths.at(choices.amounts())[1], neginf=0))
    return -slopes[givers] - slopes[takers]


def _cost_added(
    choices: Choices, limits: RelaxedLimits, own: np.ndarray, change: np.ndarray
) -> float:
    """Return the marginal cost of a `change`, at the flows `own` that it leads to."""
    marginal = choices.marginal_costs(own, limits.prices_at(own))
    # A player's cost may be infinite where it has no flow. Where it has some, this gives NaN.
    return np.where((own > 0) | (change != 0), marginal * change, 0).sum()


def _worth_gained(
    choices: Choices, givers: np.ndarray, takers: np.ndarray, given: np.ndarray
) -> float:
    """Return the worth of the change in the amounts, at the amounts that it leads to."""
    if not (worths := choices.network.worths):
        return 0.0
    stays = choices.stays
    starting = np.where(stays[givers], given, 0) - np.where(stays[takers], given, 0)
    change = np.bincount(choices.trips[givers], starting, len(choices.demands))[worths.trips]
    return worths.at(choices.amounts() + change)[0][change != 0] @ change[change != 0]
