"""Shortest paths by a customisable contraction hierarchy (Dibbelt, Strasser and Wagner, 2016).

Nodes are ranked by minimum degree, and contracted from the lowest: each one's higher neighbours
are joined by *arcs*, as in the fill of a Cholesky factor. That depends on the graph alone.
*Customising* then gives each arc, both ways, the least weight of a path through lower nodes. After
it, some shortest path between any two nodes climbs in rank and then descends. So one sweep up and
one down label every node, with no queue (PHAST: Delling and others, 2013). All origins take the
same steps, and they are the inner loop, which becomes vector instructions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.compiled import compiled
from pyomo_asrg.lazy_scipy import sparse, sparse_linalg
from pyomo_asrg.shortest.graph import Graph

_MOST_ARCS = 20  # for each edge. Road networks have 2 to 5; past this, a sweep gains little


class Arcs(NamedTuple):
    """The node of rank r is ``nodes[r]``. Its arcs, ``firsts[r]:firsts[r + 1]``, go to `uppers`.

    Those are ranks, in rising order.
    """

    nodes: np.ndarray
    firsts: np.ndarray
    uppers: np.ndarray


class Hierarchy:
    """The arcs of one graph.

    Attributes
    ----------
    triangles : int
        The work of customising.
    """

    def __init__(
        self, graph: Graph, ranks: np.ndarray, lowers: np.ndarray, uppers: np.ndarray
    ) -> None:
        keys = np.sort(lowers * graph.size + uppers)
        firsts = np.searchsorted(keys, np.arange(graph.size + 1) * graph.size)
        columns = (np.argsort(ranks), firsts, keys % graph.size)
        self.arcs, self._ranks = Arcs(*(column.astype(np.uint32) for column in columns)), ranks
        self.triangles = int((np.diff(firsts) ** 2).sum() // 2)
        self._edges = np.flatnonzero(graph.tails != graph.heads)
        tails, heads = ranks[graph.tails[self._edges]], ranks[graph.heads[self._edges]]
        arcs = keys.searchsorted(np.minimum(tails, heads) * graph.size + np.maximum(tails, heads))
        self._slots = arcs + len(keys) * (tails > heads)

    def customised(self, weights: np.ndarray) -> np.ndarray:
        """Return each arc's weight upward and downward, for each row of the edges' `weights`."""
        both = np.full((len(weights), 2, len(self.arcs.uppers)), np.inf)
        compiled(_customise)(self.arcs, self._edges, self._slots, weights, both)
        return both

    def label(
        self, customised: np.ndarray, origins: np.ndarray, firsts: np.ndarray, labels: np.ndarray
    ) -> None:
        """Finish `labels`, nodes x origins, which are 0 at each origin and infinite elsewhere.

        The origins ``firsts[k]:firsts[k + 1]`` go by row k of the `customised` weights.
        """
        reached = np.full(len(labels), -1, dtype=np.int32)
        compiled(_sweep)(self.arcs, customised, self._ranks[origins], firsts, reached, labels)


def contract(graph: Graph) -> Hierarchy | None:
    """Return the hierarchy of `graph`, or None if it would have too many arcs."""
    ranks = _minimum_degree(graph)
    ends = np.sort([ranks[graph.tails], ranks[graph.heads]], axis=0)
    order = np.argsort(ends[1], kind="stable")
    lowers, uppers = np.empty((2, _MOST_ARCS * len(order)), dtype=np.int64)
    count = compiled(_fill)(
        firsts=np.searchsorted(ends[1, order], np.arange(graph.size + 1)),
        neighbours=ends[0, order],
        parents=np.full(graph.size, -1),
        joined=np.full(graph.size, -1),
        lowers=lowers,
        uppers=uppers,
    )
    return Hierarchy(graph, ranks, lowers[:count], uppers[:count]) if count >= 0 else None


def _minimum_degree(graph: Graph) -> np.ndarray:
    """Return each node's rank. SciPy orders only as it factors, so ask for the least factor."""
    incidence = graph.incidence()
    laplacian = sparse.csc_matrix(incidence @ incidence.T + sparse.identity(graph.size))
    laplacian.indices, laplacian.indptr = (
        indices.astype(np.int32) for indices in (laplacian.indices, laplacian.indptr)
    )
    factor = sparse_linalg.spilu(
        laplacian,
        drop_tol=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return factor.perm_c.astype(np.int64)


def _fill(
    firsts: np.ndarray,
    neighbours: np.ndarray,
    parents: np.ndarray,
    joined: np.ndarray,
    lowers: np.ndarray,
    uppers: np.ndarray,
) -> int:
    """List the arcs in `lowers` and `uppers`, and return their number; -1 if they do not fit.

    A node is joined to its lower `neighbours`, and to their ancestors in the elimination tree.
    """
    count = 0
    for upper in range(len(parents)):
        joined[upper] = upper
        for index in range(firsts[upper], firsts[upper + 1]):
            lower = neighbours[index]
            while joined[lower] != upper:
                if count == len(lowers):
                    return -1
                lowers[count], uppers[count], joined[lower] = lower, upper, upper
                count += 1
                if parents[lower] < 0:
                    parents[lower] = upper
                lower = parents[lower]
    return count


def _customise(
    arcs: Arcs, edges: np.ndarray, slots: np.ndarray, weights: np.ndarray, both: np.ndarray
) -> None:
    """For each node, and each two of its arcs, offer the way through it to the arc above them."""
    _, firsts, uppers = arcs
    for row in range(len(weights)):
        upward, downward, either = both[row, 0], both[row, 1], both[row].reshape(-1)
        for index in range(len(edges)):
            either[slots[index]] = min(either[slots[index]], weights[row, edges[index]])
        for rank in range(len(firsts) - 1):
            for low in range(firsts[rank], firsts[rank + 1]):
                above, down, up = firsts[uppers[low]], downward[low], upward[low]
                for high in range(low + 1, firsts[rank + 1]):
                    while uppers[above] != uppers[high]:
                        above += 1
                    upward[above] = min(upward[above], down + upward[high])
                    downward[above] = min(downward[above], downward[high] + up)


def _sweep(
    arcs: Arcs,
    customised: np.ndarray,
    origin_ranks: np.ndarray,
    first_lanes: np.ndarray,
    reached: np.ndarray,
    labels: np.ndarray,
) -> None:
    """Relax the arcs upward from the ranks that a row's origins have `reached`, then all downward.

    Adding 0.0 makes the store unconditional. A masked one is four times slower on some processors.
    """
    nodes, firsts, uppers = arcs
    for row in range(len(customised)):
        upward, downward = customised[row, 0], customised[row, 1]
        start, stop = np.uint64(first_lanes[row]), np.uint64(first_lanes[row + 1])
        for lane in range(start, stop):
            reached[origin_ranks[lane]] = row
        for rank in range(len(nodes)):
            if reached[rank] == row:
                here = labels[nodes[rank]]
                for arc in range(firsts[rank], firsts[rank + 1]):
                    reached[uppers[arc]] = row
                    there, weight = labels[nodes[uppers[arc]]], upward[arc]
                    for lane in range(start, stop):
                        there[lane] = min(there[lane], here[lane] + weight) + 0.0
        for rank in range(len(nodes) - 1, -1, -1):
            here = labels[nodes[rank]]
            for arc in range(firsts[rank], firsts[rank + 1]):
                there, weight = labels[nodes[uppers[arc]]], downward[arc]
                if weight < np.inf:
                    for lane in range(start, stop):
                        here[lane] = min(here[lane], there[lane] + weight) + 0.0
