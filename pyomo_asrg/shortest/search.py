"""Label every node with its distance from each of many origins, in the quicker of two ways.

Dijkstra's search serves small games, few origins, and graphs that contract badly.
"""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from pyomo_asrg.compiled import Compiler
from pyomo_asrg.shortest.graph import Adjacency, Graph
from pyomo_asrg.shortest.hierarchy import Hierarchy, contract

LANES = 64  # origins in a batch: enough to fill the vectors, and few enough to stay in cache
_LARGE = 100_000  # origins x edges, from which a hierarchy repays its making
_FEW_ORIGINS = 8
_TRIANGLES_PER_EDGE = 15  # customising so many takes as long as Dijkstra's search of one edge
_hierarchies: WeakKeyDictionary[Graph, Hierarchy | None] = WeakKeyDictionary()


def is_large(graph: Graph, origin_count: int) -> bool:
    """Tell whether a search from so many origins is worth compiling and contracting for."""
    return origin_count > _FEW_ORIGINS and origin_count * len(graph.tails) >= _LARGE


def hierarchy_for(graph: Graph, origin_count: int) -> Hierarchy | None:
    """Return the graph's hierarchy, if it beats Dijkstra's search from so many origins."""
    if not is_large(graph, origin_count):
        return None
    if graph not in _hierarchies:
        _hierarchies[graph] = contract(graph)
    hierarchy, searched = _hierarchies[graph], origin_count * len(graph.tails)
    return hierarchy if hierarchy and hierarchy.triangles < _TRIANGLES_PER_EDGE * searched else None


def batches(span: slice) -> list[slice]:
    """Split a run of origins into batches. They are the same for any number of threads."""
    return [slice(k, min(k + LANES, span.stop)) for k in range(span.start, span.stop, LANES)]


class Search:
    """Shortest paths under one set of `weights`, none negative. An infinite one closes its edge."""

    def __init__(
        self, graph: Graph, weights: np.ndarray, hierarchy: Hierarchy | None, compiler: Compiler
    ) -> None:
        self._graph, self._hierarchy, self._compiler = graph, hierarchy, compiler
        self.weights = np.fmin(weights, np.inf)  # so is an undefined one
        if hierarchy:
            self._customised = hierarchy.customised(self.weights)

    def labels(self, origins: np.ndarray) -> np.ndarray:
        """Return the distances, nodes x origins. Threads may call this at once."""
        graph, lanes = self._graph, np.arange(len(origins))
        if self._hierarchy:
            labels = np.full((graph.size, len(origins)), np.inf)
            labels[origins, lanes] = 0
            self._hierarchy.label(self._customised, origins, labels)
            return labels
        rows = np.full((len(origins), graph.size), np.inf)
        rows[lanes, origins] = 0
        keys, nodes = np.empty(len(self.weights) + 2), np.empty(len(self.weights) + 2, np.uint32)
        self._compiler(dijkstra)(graph.leaving, self.weights, origins, rows, keys, nodes)
        return np.ascontiguousarray(rows.T)


def dijkstra(
    leaving: Adjacency,
    weights: np.ndarray,
    origins: np.ndarray,
    rows: np.ndarray,
    keys: np.ndarray,
    nodes: np.ndarray,
) -> None:
    """Finish the `rows` of labels, each of which is 0 at its origin and infinite elsewhere.

    `keys` and `nodes` are room for a binary heap, with its root at 1. A node whose label falls is
    simply queued again, so they need two entries more than there are edges.
    """
    firsts, edges, heads = leaving
    for lane in range(len(origins)):
        origin, labels = origins[lane], rows[lane]
        keys[1], nodes[1], queued = 0.0, origin, 1
        while queued:
            reached, node = keys[1], nodes[1]
            last_key, last_node = keys[queued], nodes[queued]
            queued -= 1
            hole = 1
            while 2 * hole <= queued:
                child = 2 * hole
                child += keys[child + 1] < keys[child]  # one past the end holds last_key
                if keys[child] >= last_key:
                    break
                keys[hole], nodes[hole], hole = keys[child], nodes[child], child
            keys[hole], nodes[hole] = last_key, last_node
            if reached > labels[node]:
                continue
            for index in range(firsts[node], firsts[node + 1]):
                head, through = heads[index], reached + weights[edges[index]]
                if through < labels[head]:
                    labels[head] = through
                    queued += 1
                    hole = queued
                    while hole > 1 and keys[hole // 2] > through:
                        keys[hole], nodes[hole], hole = keys[hole // 2], nodes[hole // 2], hole // 2
                    keys[hole], nodes[hole] = through, head
