"""The certificate's conditions on one player's empty vehicles.

They must restore the balance of every node, at the least marginal cost. For any *potentials* u on
the nodes that rise by no more than an edge's cost along it, no such flow costs less than the sum of
u times each node's inflow. The minimum-cost flow proposes them. They are not trusted: a
shortest-path search first lowers them until they meet that condition.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.certificate.origin_checks import dearest_detour
from pyomo_asrg.shortest.graph import Graph
from pyomo_asrg.shortest.transport import cheapest_transport


class EmptyChecks(NamedTuple):
    """What is found for the empty vehicles."""

    least: float  # a bound on their marginal cost together
    imbalance: float  # the most that a node is left out of balance, or that a flow is below zero
    detour: float  # the longest path in reduced costs, over the edges that they use


def check_empty(
    graph: Graph, inflow: np.ndarray, flows: np.ndarray, marginal: np.ndarray, weights: np.ndarray
) -> EmptyChecks:
    """Judge `flows` that should have this `inflow`. `weights` are `marginal` with any barriers."""
    imbalance = max(np.abs(graph.incidence() @ flows - inflow).max(), -flows.min())
    spare, ends, used = np.flatnonzero(inflow < 0), np.flatnonzero(inflow), np.flatnonzero(flows)
    if not len(spare) or not (found := cheapest_transport(graph, weights, inflow)):
        return EmptyChecks(0, imbalance, marginal[used].sum())
    # An added node leads to each one with spare vehicles, at that one's potential.
    tails = np.append(graph.tails, np.full(len(spare), graph.size))
    entries = found.potentials[spare] - found.potentials[spare].min()
    extended = Graph(tails, np.append(graph.heads, spare), graph.size + 1)
    potentials = extended.distances(np.append(weights, entries), graph.size)[:-1]
    return EmptyChecks(
        least=(inflow[ends] * potentials[ends]).sum(),
        imbalance=imbalance,
        detour=dearest_detour(graph, potentials[None], marginal, 0 * used, used),
    )
