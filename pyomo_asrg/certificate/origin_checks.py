"""The certificate's checks on the flow from each origin: least costs, balance and detours.

An edge's *reduced cost* is its marginal cost, plus the distance to its tail, less that to its head.
Summed along a route, it is that route's *detour*: how much dearer it is than the shortest.

Small games take these figures from SciPy and NumPy. Large ones take them from a compiled loop, a
batch of origins at a time, with distances from the quick search that ``paths`` uses too. Those are
not trusted: they are first lowered until they are proven to be lower bounds. A *commodity* is one
player's trips from one origin.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.compiled import Compiler, compiled
from pyomo_asrg.lazy_scipy import SparseArray
from pyomo_asrg.machine import in_threads
from pyomo_asrg.network.network import Network
from pyomo_asrg.shortest.graph import Adjacency, Graph
from pyomo_asrg.shortest.search import Search, batches, hierarchy_for, is_large, lower_to_bounds


class OriginChecks(NamedTuple):
    """What is found for a run of commodities."""

    shortest: np.ndarray  # each trip's least marginal cost
    imbalance: float  # the most flow that one of them loses or makes at a node
    detour: float  # the longest path in reduced costs, over the edges that one of them uses


def check_origins(
    network: Network, span: slice, split: SparseArray, marginal: np.ndarray, barriers: np.ndarray
) -> OriginChecks:
    """Check a player's commodities `span`, whose flows are the rows of `split`."""
    check = _in_batches if is_large(network.graph, span.stop - span.start) else _at_once
    return check(network, span, split, marginal, marginal + barriers)


def _at_once(
    network: Network, span: slice, split: SparseArray, marginal: np.ndarray, weights: np.ndarray
) -> OriginChecks:
    graph, trips = network.graph, network.trips_of(span)
    distances = graph.distances(weights, network.commodity_origin[span])
    return OriginChecks(
        distances[network.trip_commodity[trips] - span.start, network.trip_sink[trips]],
        np.abs((split @ graph.incidence().T).toarray() - network.net_inflow(span)).max(),
        _dearest_detour(graph, distances, marginal, *split.nonzero()),
    )


def _dearest_detour(
    graph: Graph, distances: np.ndarray, marginal: np.ndarray, rows: np.ndarray, edges: np.ndarray
) -> float:
    """Return the longest path in reduced costs over the edges that each origin uses."""
    tails, heads = (rows * graph.size + ends[edges] for ends in (graph.tails, graph.heads))
    reduced = np.maximum(distances.flat[tails] + marginal[edges] - distances.flat[heads], 0)
    longest = np.zeros(distances.size)
    waiting = np.bincount(heads, minlength=distances.size)
    while (ready := waiting[tails] == 0).any():
        np.maximum.at(longest, heads[ready], longest[tails[ready]] + reduced[ready])
        np.subtract.at(waiting, heads[ready], 1)
        tails, heads, reduced = tails[~ready], heads[~ready], reduced[~ready]
    # Edges on or behind a cycle are never ready; a route takes each of them at most once.
    return longest.max() + np.bincount(tails // graph.size, reduced, 1).max()


def _in_batches(
    network: Network, span: slice, split: SparseArray, marginal: np.ndarray, weights: np.ndarray
) -> OriginChecks:
    graph, count = network.graph, span.stop - span.start
    search = Search(graph, weights, hierarchy_for(graph, count), Compiler(count * len(weights)))

    def check(batch: slice) -> OriginChecks:
        origins, trips = network.commodity_origin[batch], network.trips_of(batch)
        labels = search.labels(origins)
        lower_to_bounds(graph, weights, origins, labels)
        rows = split[batch.start - span.start : batch.stop - span.start]
        rows.sum_duplicates()
        missing, detours = network.net_inflow(batch), np.zeros(len(origins))
        compiled(_walk_flows)(
            graph.leaving,
            tails=graph.tails,
            heads=graph.heads,
            marginal=marginal,
            labels=labels,
            rows=_Rows(rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data),
            room=_Room(
                is_ahead=np.zeros(len(weights), bool),
                waiting=np.zeros(graph.size, int),
                ready=np.zeros(graph.size, int),
                longest=np.zeros(graph.size),
            ),
            missing=missing,
            detours=detours,
        )
        shortest = labels[network.trip_sink[trips], network.trip_commodity[trips] - batch.start]
        return OriginChecks(shortest, np.maximum(missing.max(), -missing.min()), detours.max())

    shortest, imbalances, detours = zip(*in_threads(check, batches(span)), strict=True)
    return OriginChecks(np.concatenate(shortest), np.max(imbalances), np.max(detours))


class _Rows(NamedTuple):
    """A compressed sparse matrix, origins x edges."""

    firsts: np.ndarray
    edges: np.ndarray
    flows: np.ndarray


class _Room(NamedTuple):
    """For the origin at hand. The first is by edge, and the others by node."""

    is_ahead: np.ndarray  # whether the edge has flow, and has not been passed yet
    waiting: np.ndarray  # how many such edges enter the node
    ready: np.ndarray  # a stack of nodes that wait for none
    longest: np.ndarray


def _walk_flows(
    leaving: Adjacency,
    tails: np.ndarray,
    heads: np.ndarray,
    marginal: np.ndarray,
    labels: np.ndarray,
    rows: _Rows,
    room: _Room,
    missing: np.ndarray,
    detours: np.ndarray,
) -> None:
    """Take each origin's flow off what is `missing` at the nodes, and find `_dearest_detour`."""
    is_ahead, waiting, ready, longest = room
    for lane in range(len(detours)):
        first, last = rows.firsts[lane], rows.firsts[lane + 1]
        for index in range(first, last):
            edge, flow = rows.edges[index], rows.flows[index]
            missing[lane, heads[edge]] -= flow
            missing[lane, tails[edge]] += flow
            is_ahead[edge] = flow != 0
            waiting[heads[edge]] += flow != 0
            longest[tails[edge]] = longest[heads[edge]] = 0.0
        dearest = unreached = 0.0
        for start in rows.edges[first:last]:
            ready[0], top = tails[start], 1 if is_ahead[start] and not waiting[tails[start]] else 0
            while top:
                node, top = ready[top - 1], top - 1
                for index in range(leaving.firsts[node], leaving.firsts[node + 1]):
                    edge, head = leaving.edges[index], leaving.ends[index]
                    if is_ahead[edge]:
                        reduced = labels[node, lane] + marginal[edge] - labels[head, lane]
                        through = longest[node] + np.maximum(reduced, 0.0)
                        longest[head] = np.maximum(longest[head], through)
                        dearest = np.maximum(dearest, through)
                        is_ahead[edge], waiting[head] = False, waiting[head] - 1
                        if not waiting[head]:
                            ready[top], top = head, top + 1
        for edge in rows.edges[first:last]:
            if is_ahead[edge]:
                reduced = labels[tails[edge], lane] + marginal[edge] - labels[heads[edge], lane]
                unreached += np.maximum(reduced, 0.0)
                is_ahead[edge], waiting[heads[edge]] = False, 0
        detours[lane] = dearest + unreached
