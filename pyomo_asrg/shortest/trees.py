"""Recover shortest routes from *labels*, the distances of the nodes from each origin.

An edge is *tight* if its tail's label and its weight add up to its head's label. A walk back from
a sink over tight edges is a shortest route, and it can stop at the first node that an earlier walk
has reached. So each origin's tree covers its sinks and no more.

A route is known by its *signature*, the sum of a random 64-bit mark for each of its edges. Equal
routes have equal signatures, and so do the differences of two pairs that differ in the same edges.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.compiled import Compiler
from pyomo_asrg.shortest.graph import Adjacency, Graph

_ROUNDING = 2.0**-52


class _Walks(NamedTuple):
    """By node, for the origin at hand. A walk's nodes are a stack."""

    lane: np.ndarray  # the last origin whose tree reached the node
    visitor: np.ndarray  # the last walk that came by; for a node of the tree, the one that added it
    entry: np.ndarray
    signature: np.ndarray
    depth: np.ndarray
    stack: np.ndarray


class _Branches(NamedTuple):
    """Route k is the first `shared[k]` edges of route `stems[k]`, and then its own `edges`."""

    stems: np.ndarray
    shared: np.ndarray
    edges: np.ndarray


class Trees:
    """A shortest route to each of `sinks`, from the origin whose labels are column `lanes`.

    Lane k goes by row ``rows[k]`` of the `weights`. The lanes must be in rising order.
    A sink that cannot be reached has length 0.

    Attributes
    ----------
    signatures, lengths : ndarray
        Of each route.
    """

    def __init__(
        self,
        graph: Graph,
        weights: np.ndarray,
        rows: np.ndarray,
        marks: np.ndarray,
        labels: np.ndarray,
        origins: np.ndarray,
        lanes: np.ndarray,
        sinks: np.ndarray,
        compiler: Compiler,
    ) -> None:
        self._compiler, own = compiler, np.empty(len(origins) * graph.size, dtype=np.uint32)
        stems, shared = np.zeros((2, len(sinks)), dtype=np.int64)
        self._branches = _Branches(stems, shared, own)
        self.signatures, self.lengths = np.zeros((2, len(sinks)), dtype=np.int64)
        compiler(_grow)(
            graph.entering,
            all_weights=weights,
            rows=rows,
            marks=marks,
            labels=labels,
            origins=origins,
            lanes=lanes,
            sinks=sinks,
            walks=_Walks(*np.full((len(_Walks._fields), graph.size), -1)),
            branches=self._branches,
            signatures=self.signatures,
            lengths=self.lengths,
        )

    def read(self, edges: np.ndarray) -> None:
        """Fill in the `edges` of the routes, end to end."""
        starts = np.cumsum(self.lengths) - self.lengths
        self._compiler(_read)(self._branches, starts, self.lengths, edges)


def _grow(
    entering: Adjacency,
    all_weights: np.ndarray,
    rows: np.ndarray,
    marks: np.ndarray,
    labels: np.ndarray,
    origins: np.ndarray,
    lanes: np.ndarray,
    sinks: np.ndarray,
    walks: _Walks,
    branches: _Branches,
    signatures: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Fill in the `branches`, `signatures` and `lengths`.

    Edges of zero cost can be tight all round a cycle, so a walk is a depth-first search: it takes
    the tightest edge to a node where it has not been, and backs up if there is none.
    """
    firsts, edges, tails = entering
    lane_of, visitor, entries, signature, depth, stack = walks
    slack = len(labels) * _ROUNDING  # labels may add up a path's weights in any order
    used = 0
    for walk in range(len(sinks)):
        lane, sink = lanes[walk], sinks[walk]
        weights = all_weights[rows[lane]]
        if labels[sink, lane] == np.inf:
            continue
        lane_of[origins[lane]], signature[origins[lane]], depth[origins[lane]] = lane, 0, 0
        node, top = sink, 0
        while lane_of[node] != lane:
            visitor[node], entry, least = walk, firsts[node], np.inf
            for index in range(firsts[node], firsts[node + 1]):
                through = labels[tails[index], lane] + weights[edges[index]]
                if through < least and visitor[tails[index]] != walk:
                    entry, least = index, through
            if least - labels[node, lane] <= slack * labels[node, lane]:
                entries[node], stack[top] = edges[entry], node
                node, top = tails[entry], top + 1
            elif top:
                node, top = stack[top - 1], top - 1
            else:
                raise AssertionError("the labels are not distances")
        branches.stems[walk], branches.shared[walk] = visitor[node], depth[node]
        for below in range(top - 1, -1, -1):
            head = stack[below]
            branches.edges[used], used = entries[head], used + 1
            signature[head] = signature[node] + marks[entries[head]]
            lane_of[head], depth[head], node = lane, depth[node] + 1, head
        signatures[walk], lengths[walk] = signature[sink], depth[sink]


def _read(branches: _Branches, starts: np.ndarray, lengths: np.ndarray, out: np.ndarray) -> None:
    used = 0
    for route in range(len(starts)):
        mine, shared = out[starts[route] :], branches.shared[route]
        stem, own = out[starts[branches.stems[route]] :], branches.edges[used:]
        for index in range(shared):
            mine[index] = stem[index]
        for index in range(lengths[route] - shared):
            mine[shared + index] = own[index]
        used += lengths[route] - shared
