"""Lower bounds on distances that hold whoever made the labels.

If an origin's label is at most 0, and ``label[head] <= label[tail] + weight`` on every edge, then
no path costs less than the label of its end. Right labels miss that by rounding at most.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.compiled import compiled
from pyomo_asrg.shortest.graph import Adjacency, Graph


def lower_to_bounds(
    graph: Graph, weights: np.ndarray, origins: np.ndarray, labels: np.ndarray
) -> None:
    """Lower `labels`, nodes x origins, until they meet those conditions."""
    np.fmin(labels, np.inf, out=labels)  # an undefined label would pass every test
    labels[origins, np.arange(len(origins))] = 0
    compiled(_relax)(graph.leaving, weights, labels, np.ones(graph.size, dtype=bool))


def _relax(leaving: Adjacency, weights: np.ndarray, labels: np.ndarray, is_due: np.ndarray) -> None:
    """Bellman and Ford's method: test the edges that leave a node, whenever its labels fall."""
    firsts, edges, heads = leaving
    has_fallen, is_backward = True, True
    while has_fallen:
        has_fallen, is_backward = False, not is_backward
        for turn in range(len(is_due)):
            node = len(is_due) - 1 - turn if is_backward else turn
            if not is_due[node]:
                continue
            is_due[node], here = False, labels[node]
            for index in range(firsts[node], firsts[node + 1]):
                there, weight, falls = labels[heads[index]], weights[edges[index]], 0
                for lane in range(len(here)):
                    through, label = here[lane] + weight, there[lane]
                    falls += through < label
                    there[lane] = min(label, through) + 0.0  # as in the hierarchy's sweep
                if falls:
                    is_due[heads[index]] = has_fallen = True
