"""The ways in which ``ipopt`` over routes can move one player's empty vehicles.

They have no fixed ends, so they are kept as a flow on the edges. Any change of that flow that keeps
every node's balance is a sum of cycles. A cycle has two *sides*: the edges that it follows, and
those that it opposes. Give each side a part of the flow on its edges, and the two are like the two
routes of a trip: flow may move from either to the other, and no edge's flow can fall below zero.

The cycles are a basis of those among the edges in use, and those by which the cheapest transport
brings in other edges. So if no cycle can gain, the flow is a cheapest one.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pyomo_asrg.shortest.cycles import cycle_basis
from pyomo_asrg.shortest.graph import Graph

Side = list[int]
Cycle = tuple[Side, Side]
_ROUNDING = 1e-14  # of the largest flow: what is left on an edge that has been emptied


def without_traces(flows: np.ndarray) -> np.ndarray:
    """Return the `flows` on the edges, less what rounding has left behind."""
    return np.where(flows > _ROUNDING * flows.max(), flows, 0)


def cycles_in_use(graph: Graph, flows: np.ndarray) -> Iterator[Cycle]:
    """Yield the cycle that each edge in use closes in a spanning forest of the largest flows.

    A small flow is then in few cycles, and can be moved off in one step.
    """
    if not len(used := np.flatnonzero(flows)):
        return
    cycles = cycle_basis(graph.tails[used], graph.heads[used], flows[used])
    for first, stop in pairwise(cycles.indptr):
        edges, follows = used[cycles.indices[first:stop]], cycles.data[first:stop] > 0
        yield edges[follows].tolist(), edges[~follows].tolist()


def entering_cycles(graph: Graph, flows: np.ndarray, target: np.ndarray) -> Iterator[Cycle]:
    """Split the change from `flows` to `target` into cycles; yield those that use a new edge."""
    change = target - flows
    left, rises = without_traces(np.abs(change)), change > 0
    starts = np.where(rises, graph.tails, graph.heads).tolist()
    stops = np.where(rises, graph.heads, graph.tails).tolist()
    leaving = defaultdict(list)
    for edge in np.flatnonzero(left).tolist():
        leaving[starts[edge]].append(edge)
    for first in np.flatnonzero(left * (flows == 0)).tolist():
        while left[first]:
            walk, places = [first], {starts[first]: 0}
            while (node := stops[walk[-1]]) not in places:
                places[node] = len(walk)
                if not (onward := [edge for edge in leaving[node] if left[edge]]):
                    left[walk[-1]] = 0  # a dead end, which rounding has made
                    break
                walk.append(max(onward, key=left.item))
            else:
                edges = np.array(walk[places[node] :])
                left[edges] -= left[edges].min()
                if not flows[edges].all() and not rises[edges].all():
                    yield edges[rises[edges]].tolist(), edges[~rises[edges]].tolist()


def shares_of(sides: list[Side], flows: np.ndarray) -> np.ndarray:
    """Return a flow for each side, such that together they take no more than any edge has.

    The narrowest go first, and each takes at most an equal share of what is left on its edges.
    """
    widths = np.array([flows[side].min() if side else 0.0 for side in sides])
    order, left, counts = np.argsort(widths, kind="stable"), flows.copy(), np.zeros(len(flows))
    order = order[widths[order] > 0]
    for k in order:
        counts[sides[k]] += 1
    for k in order:
        widths[k] = (left[sides[k]] / counts[sides[k]]).min()
        left[sides[k]] -= widths[k]
        counts[sides[k]] -= 1
    return widths
