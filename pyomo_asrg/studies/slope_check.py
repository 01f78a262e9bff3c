"""Test the slope l' of each edge's cost l against values of l alone, for `cross_check`.

Every method, and the certificate that judges them, takes l' from one differentiator, so they would
agree on its faults. Here a difference quotient is taken in so many bits that neither its step nor
rounding matters, at any scale.
"""

from __future__ import annotations

import mpmath
import numpy as np

from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.game.parts import common_tree
from pyomo_asrg.symbolic.precise import value_at
from pyomo_asrg.symbolic.tree import Tree

_BITS = 1280  # the whole range of floats may cancel, and the step's bits and a float's are left
_STEP = 2.0**-100  # as a share of the flow
_NEARBY = 1e-12  # rounding inside l' acts like a flow that is off by far less than this share
_MISMATCH = 1e-7  # as a share of the slope
_IMMATERIAL = 1e-12  # as a share of a marginal cost: no certificate could tell


def slope_fault(result: Equilibrium) -> str | None:
    """Name an edge on which the slope that `result` rests on is not that of the cost."""
    network, totals = flows_of(result).network, result.edge_flows
    own, (costs, slopes) = network.own_costs, flows_of(result).costs
    # Each cost once, as (player, edge, tree). On an idle edge, l' is in no marginal cost.
    common = [
        (0, e, common_tree(result.game.edges[e]))
        for e in np.setdiff1d(np.flatnonzero(totals > 0), own.edges).tolist()
    ]
    edges, name_of = result.game.edges, network.names.player_name
    pairs = (pair for pair in zip(own.players, own.edges, strict=True) if result.flows[pair] > 0)
    used = common + [(k, e, edges[e].cost[name_of(k)].tree) for k, e in pairs]  # type: ignore[index]
    typical = sum(totals[e] * (costs[k, e] + totals[e] * slopes[k, e]) for k, e, _ in used) / (
        network.total_load or 1
    )
    for player, index, tree in used:
        edge, x, slope = result.game.edges[index], totals[index], slopes[player, index]
        room = _MISMATCH * abs(slope) * x + _IMMATERIAL * max(costs[player, index], typical)
        found = _quotient(tree, x)
        if not np.isfinite(found) or abs(found - slope) * x <= room:
            continue
        # Next to a pole or a breakpoint, the last digits of the flow move the slope.
        nearby = [found, *(_quotient(tree, x * (1 + s)) for s in (-_NEARBY, _NEARBY))]
        if not min(nearby) * x - room <= slope * x <= max(nearby) * x + room:
            return (
                f"the cost of edge {edge.name!r} was given the slope {slope:.9g} at x = {x:.9g}, "
                f"but its values have the slope {found:.9g}"
            )
    return None


def _quotient(tree: Tree, x: float) -> float:
    """Return the backward quotient, since a breakpoint belongs to the piece below it."""
    with mpmath.workprec(_BITS):
        point = mpmath.mpf(x)
        step = point * _STEP
        try:
            return float(mpmath.re(value_at(tree, point) - value_at(tree, point - step)) / step)
        except ZeroDivisionError:  # at a pole, or in a constant that floats take as infinite
            return np.inf
