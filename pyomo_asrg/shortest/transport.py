"""The cheapest way to move units from the nodes that have them to those that lack them.

This is the minimum-cost flow without capacities, solved as a linear program. `inflow` says how
much must arrive at each node less how much leaves, and an infinite weight closes an edge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.lazy_scipy import optimize
from pyomo_asrg.shortest.graph import Graph, incidence

_UNIT = 1e6  # the amount and the cost in the program, so that its 1e-7 tolerance is 1e-13 of them
_STRANDED = 1e-12  # of the amount: more than rounding leaves behind


class Transport(NamedTuple):
    """The flow on each edge, and the *potential* of each node: what a unit is worth there."""

    flows: np.ndarray
    potentials: np.ndarray


def cheapest_transport(graph: Graph, weights: np.ndarray, inflow: np.ndarray) -> Transport | None:
    """Return the flow of least weight that has this `inflow`, or None if there is none."""
    flows, amount = np.zeros(len(weights)), inflow.clip(0).sum()
    if not amount:
        return Transport(flows, np.zeros(graph.size))
    if not len(edges := np.flatnonzero(weights < np.inf)):
        return None
    positive = weights[edges][weights[edges] > 0]
    typical = np.median(positive) if len(positive) else 1
    result = optimize.linprog(
        weights[edges] * (_UNIT / typical),
        A_eq=incidence(graph.tails[edges], graph.heads[edges], graph.size),
        b_eq=inflow * (_UNIT / amount),
        method="highs-ds",
    )
    if not result.success:
        return None
    flows[edges] = result.x.clip(0) * (amount / _UNIT)
    return Transport(flows, result.eqlin.marginals * (typical / _UNIT))


def stranded_node(graph: Graph, weights: np.ndarray, inflow: np.ndarray) -> int | None:
    """Return a node whose spare units cannot all reach nodes that lack them, if there is one."""
    spare, lacking, hub = np.flatnonzero(inflow < 0), np.flatnonzero(inflow > 0), graph.size
    # A unit with no other way goes through an added hub, and only that costs anything.
    tails = np.concatenate([spare, np.full(len(lacking), hub), graph.tails])
    heads = np.concatenate([np.full(len(spare), hub), lacking, graph.heads])
    costs = np.append(np.ones(len(spare) + len(lacking)), np.where(weights < np.inf, 0, np.inf))
    found = cheapest_transport(Graph(tails, heads, hub + 1), costs, np.append(inflow, 0))
    if found is None or found.flows[: len(spare)].sum() <= _STRANDED * inflow[lacking].sum():
        return None
    return int(spare[found.flows[: len(spare)].argmax()])
