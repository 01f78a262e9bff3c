"""Find the rates of an equilibrium in one parameter, and tell how far they can be trusted.

A route is *tight* if it is among the cheapest but unused. The `Response` is found with and without
the tight routes, and on each side of a cost's breakpoint. If the answers differ, the point is a
*kink*, where the derivative is one-sided at best.

An equilibrium may be one of many side by side, as when like vehicles of one owner can swap routes.
The parts that differ among those are *undetermined*, and their rates follow one choice.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.derivatives.arcs import Arcs, tight_arcs, used_arcs
from pyomo_asrg.derivatives.perturbations import (
    NoDerivativeError,
    Perturbations,
    Rates,
    rate_heights,
)
from pyomo_asrg.derivatives.response import Response
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.errors import SolveError
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.network import Network

_BREAKPOINT_STEP = 1e-9  # a relative step across a breakpoint
_SAME_CURVATURE = 1e-3  # relative: a smaller jump in l'' does not show
SAME_RATE, _NO_RATE = 1e-6, 1e-14  # relative and absolute rounding in the rates
_ROUNDING = 1e-12  # of the largest relative rate: about what the linear solve leaves in any other


def checked_rates(
    result: Equilibrium, change: Perturbations
) -> tuple[Rates, bool, tuple[str, ...]]:
    """Return the rates, whether the point is a kink, and the parts that are undetermined."""
    flows = flows_of(result)
    network, totals = flows.network, flows.totals
    is_moved = change.demands.toarray().ravel() != 0
    is_moved[network.worths.trips] &= network.worths.most == 0
    used, tight = used_arcs(flows), tight_arcs(flows, is_moved | (network.trip_demand > 0))
    # A trip without demand can only grow, and then takes every cheapest route.
    is_kink = bool((is_moved & (network.trip_demand == 0)).any())
    narrow = Response(flows, used)
    wide = Response(flows, Arcs(*map(np.append, used, tight)), with_degenerate=True)
    responses = [wide, narrow] if is_kink else [narrow, wide]
    is_kink |= narrow.opens_empty_route(change)
    below, above = (
        network.player_costs(totals * (1 + side * _BREAKPOINT_STEP), 2)[2] for side in (-1, 1)
    )
    if not np.allclose(below[:, totals > 0], above[:, totals > 0], rtol=_SAME_CURVATURE, atol=0):
        responses += [Response(flows, used, below), Response(flows, used, above)]
    answers = []
    for response in responses:
        try:
            answers.append(response.rates(change))
        except NoDerivativeError:
            is_kink = True
    if not answers:
        raise SolveError(
            "the flows have no derivative here: flat routes tie and flow jumps, or limits bind "
            "together",
            result,
        )
    return answers[0], is_kink or _differ(flows, answers), _undetermined(network, wide)


def _differ(flows: Flows, answers: list[Rates]) -> bool:
    """Tell whether the rates differ by more than rounding, which also passes from part to part."""
    network, load = flows.network, flows.network.total_load or 1
    cost = flows.marginal_paid().sum() / load or 1  # of a unit of load
    weights = network.rows.largest_weights()[:, None]
    of_flows = np.array([_by_owner(network, answer.flows) for answer in answers])
    of_prices = np.array([weights * answer.prices for answer in answers])
    parts = (of_flows, load), (of_prices, cost), (answers[0].flows, load), (answers[0].empty, load)
    rounding = _ROUNDING * max(np.abs(part).max(initial=0) / unit for part, unit in parts)
    return any(
        np.ptp(part, axis=0).max() > SAME_RATE * np.abs(part).max() + rounding * unit + _NO_RATE
        for part, unit in parts[:2]
    )


def _by_owner(network: Network, flows: np.ndarray) -> np.ndarray:
    """Return the rates of `flows` summed by owner, as load and as value: all that others feel."""
    if (groups := network.regard.groups) is None:
        return flows
    sums = np.zeros((2, network.player_count, network.edge_count))
    for total, weights in zip(sums, (network.pce, network.value_of_time), strict=True):
        np.add.at(total, groups, (weights / weights.mean())[:, None] * flows.reshape(total.shape))
    return sums


def _undetermined(network: Network, response: Response) -> tuple[str, ...]:
    """Name the parts of the equilibrium of which a random sum differs among its neighbours."""
    edges, random, found = network.edge_count, np.random.default_rng(0), []
    for name, part, rows in (
        ("flows", "flows", slice(None)),
        ("edge_flows", "loads", slice(None)),
        ("empty_flows", "empty", slice(None)),
        ("demands", "amounts", slice(None)),
        ("shadow_prices", "prices", slice(edges)),
        ("quota_prices", "prices", slice(edges, None)),
    ):
        slopes = Rates(*(np.zeros((height, 1)) for height in rate_heights(network)))
        weights = getattr(slopes, part)[rows]
        weights[:] = random.normal(size=weights.shape)
        try:
            if weights.size:
                response.check_determined(slopes)
        except NoDerivativeError:
            found.append(name)
    return tuple(found)
