"""The cheapest way to move units from the nodes that have them to those that lack them.

This is the minimum-cost flow without capacities, by successive shortest paths (Ahuja, Magnanti and
Orlin, *Network Flows*, section 9.7). A linear program would take ten times as long, and a solve
needs one for each fleet in each round. `inflow` says how much must arrive at each node less how
much leaves, and an infinite weight closes an edge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.compiled import Compiler
from pyomo_asrg.shortest.graph import Adjacency, Graph

_STRANDED = 1e-12  # of the amount: more than rounding leaves behind


class Transport(NamedTuple):
    """The flow on each edge; and by node, what a unit is worth there and how many are left over."""

    flows: np.ndarray
    potentials: np.ndarray
    spare: np.ndarray


class _Room(NamedTuple):
    """For one search. The *entry* of a node is its edge e, or ``-2 - e`` if that is taken back."""

    distances: np.ndarray
    entries: np.ndarray  # -1 where the search starts
    parents: np.ndarray
    order: np.ndarray  # the nodes, as they are settled
    keys: np.ndarray  # a binary heap, of distances
    nodes: np.ndarray  # and their nodes


def cheapest_transport(graph: Graph, weights: np.ndarray, inflow: np.ndarray) -> Transport | None:
    """Return the flow of least weight that has this `inflow`, or None if there is none."""
    found = _as_far_as_possible(graph, weights, inflow)
    stranded = min(found.spare.clip(0).sum(), -found.spare.clip(max=0).sum())
    return found if stranded <= _STRANDED * inflow.clip(0).sum() else None


def stranded_node(graph: Graph, weights: np.ndarray, inflow: np.ndarray) -> int | None:
    """Return a node whose spare units cannot all reach nodes that lack them, if there is one."""
    if cheapest_transport(graph, weights, inflow):
        return None
    return int(_as_far_as_possible(graph, weights, inflow).spare.argmax())


def _as_far_as_possible(graph: Graph, weights: np.ndarray, inflow: np.ndarray) -> Transport:
    found = Transport(np.zeros(len(weights)), np.zeros(graph.size), -inflow.astype(float))
    most = 2 * len(weights) + graph.size
    entries, parents, order = np.empty((3, graph.size), np.int64)
    heap = np.empty(most), np.empty(most, np.int64)
    room = _Room(np.empty(graph.size), entries, parents, order, *heap)
    compiler = Compiler(len(weights) * int(np.count_nonzero(inflow)))
    weights = weights.astype(float)
    while (found.spare > 0).any() and (found.spare < 0).any():
        count = compiler(_search)(graph.leaving, graph.entering, weights, found, room)
        if not compiler(_send)(found, room, count):
            break
    return found


def _search(
    leaving: Adjacency, entering: Adjacency, weights: np.ndarray, found: Transport, room: _Room
) -> int:
    """Search from all nodes with spare units, and add the distances to the potentials.

    Flow may be taken back along an edge that has some. Return how many nodes were reached.
    """
    flows, potentials, spare = found
    distances, entries, parents, order, keys, nodes = room
    size = count = 0
    for node in range(len(spare)):
        distances[node], entries[node] = np.inf, -1
        if spare[node] > 0:
            distances[node], keys[size], nodes[size] = 0.0, 0.0, node
            size += 1
    while size:
        key, node, size, hole = keys[0], nodes[0], size - 1, 0
        while 2 * hole + 1 < size:
            child = 2 * hole + 1
            child += 1 if child + 1 < size and keys[child + 1] < keys[child] else 0
            if keys[size] <= keys[child]:
                break
            keys[hole], nodes[hole], hole = keys[child], nodes[child], child
        keys[hole], nodes[hole] = keys[size], nodes[size]
        if key > distances[node]:
            continue
        order[count], count = node, count + 1
        for is_back in (False, True):
            firsts, edges, ends = entering if is_back else leaving
            for index in range(firsts[node], firsts[node + 1]):
                edge, end = np.int64(edges[index]), np.int64(ends[index])
                if is_back and flows[edge] == 0:
                    continue
                reduced = 0.0 if is_back else weights[edge] + potentials[node] - potentials[end]
                through = key + max(reduced, 0.0)
                if through < distances[end]:
                    distances[end], parents[end] = through, node
                    entries[end], hole, size = -2 - edge if is_back else edge, size, size + 1
                    while hole > 0:
                        above = (hole - 1) // 2
                        if keys[above] <= through:
                            break
                        keys[hole], nodes[hole], hole = keys[above], nodes[above], above
                    keys[hole], nodes[hole] = through, end
    for node in range(len(spare)):
        potentials[node] += min(distances[node], distances[order[count - 1]])
    return count


def _send(found: Transport, room: _Room, count: int) -> bool:
    """Send what the search's tree can carry to each node that lacks units; tell if any moved."""
    flows, _, spare = found
    entries, parents, has_moved = room.entries, room.parents, False
    for sink in room.order[:count]:
        if spare[sink] >= 0:
            continue
        node, amount = sink, -spare[sink]
        while entries[node] != -1:
            amount = amount if entries[node] >= 0 else min(amount, flows[-2 - entries[node]])
            node = parents[node]
        amount = min(amount, spare[node])
        if amount > 0:
            spare[node] -= amount
            spare[sink] += amount
            node, has_moved = sink, True
            while entries[node] != -1:
                if entries[node] >= 0:
                    flows[entries[node]] += amount
                else:
                    flows[-2 - entries[node]] -= amount
                node = parents[node]
    return has_moved
