"""Find which origin each part of a player's flow comes from.

Balance at every node is not enough for a player with several origins: flow from A to D and from B
to C balances the trips A to C and B to D, and serves neither. So the certificate needs the flow of
each origin, the *split*. If the method did not give that, it is looked for here, first on nearly
shortest routes and then on ever longer ones. What is found is a claim, which the certificate tests.

A *commodity* is one player's trips from one origin, and an *arc* is one commodity's copy of an
edge. At an equilibrium, a commodity's nearly shortest arcs are a tree and a few more, the *chords*.
Every flow that serves its trips is their flow along the tree, plus some flow round the cycle that
each chord closes. So a linear program needs an unknown only for each chord, to make the
commodities together fit within the player's flow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.lazy_scipy import SparseArray, csgraph, optimize, sparse
from pyomo_asrg.network.flows import Flows, dense_rows
from pyomo_asrg.network.network import Network

# Shares of the longest distance. An equilibrium keeps to shortest paths, so the narrow searches
# nearly always succeed.
_DETOURS = (1e-7, 1e-4, 1e-3, 1e-2, np.inf)
_MOST_CHORDS = 50_000  # of any search but the first; a linear program with more takes minutes
_ARCS_AT_ONCE = 1_000_000  # before they are pruned, which bounds the memory
_UNIT = 1e6  # demand in the LP, so that its 1e-7 tolerance is 1e-13 of the demand
_ROUNDING = 1e-14  # of a sum: what is left over in adding it up
_FITS = 1e-13  # of the demand: the most by which a split may exceed the flow on an edge
_DEAREST = 1e200  # stands for an infinite cost, which would close an edge that has flow


def commodity_flows(flows: Flows, player: int, marginal: np.ndarray) -> SparseArray:
    """Return a sparse matrix with a row for each of the player's origins.

    The rows sum to the player's flow, less its `empty_flows`. They serve their trips if the search
    finds a way.
    """
    network = flows.network
    span = network.commodities_of(player)
    if flows.by_commodity is not None:
        return flows.by_commodity[span]
    own, demands = np.maximum(flows.row(player), 0), network.commodity_demands[span]
    split = sparse.csr_array((len(demands), len(own)))
    if not len(demands):
        return split
    if flows.empty is not None:
        own = _left(own, dense_rows(flows.empty, slice(player, player + 1))[0])
    elif network.returns_empty[player] and demands.any():  # what serves no trip runs empty
        return _within(own, _search(network, span, own, marginal))
    if np.count_nonzero(demands) > 1:
        split = _within(own, _search(network, span, own, marginal))
    placed = split.sum(axis=0)
    # One origin takes all that is left, so that a fault is not spread too thin to be seen.
    edges = np.flatnonzero(own - placed > np.where(placed > 0, _ROUNDING * demands.sum(), 0))
    rows = np.full(len(edges), demands.argmax())
    return split + sparse.csr_array(((own - placed)[edges], (rows, edges)), split.shape)


def empty_flows(flows: Flows, player: int, loaded: np.ndarray) -> np.ndarray:
    """Return a player's empty vehicles on each edge: as given, or else all that is not `loaded`."""
    if flows.empty is not None:
        return dense_rows(flows.empty, slice(player, player + 1))[0]
    return _left(flows.row(player), loaded) if flows.network.returns_empty[player] else 0 * loaded


def with_empty_flows(flows: Flows) -> Flows:
    """Return `flows`, once it is known which of them are empty vehicles."""
    network = flows.network
    if flows.empty is None and network.returns_empty.any():
        rows = [sparse.csr_array((1, network.edge_count))] * network.player_count
        for player in network.empty_inflows:
            with np.errstate(all="ignore"):
                loaded = commodity_flows(flows, player, flows.marginal_costs(player)).sum(axis=0)
            rows[player] = sparse.csr_array(empty_flows(flows, player, loaded)[None])
        flows.empty = sparse.vstack(rows, format="csr")
    return flows


def _left(own: np.ndarray, taken: np.ndarray) -> np.ndarray:
    return np.where(own - taken > _FITS * own, own - taken, 0)


def _within(own: np.ndarray, split: SparseArray) -> SparseArray:
    """Take any flow beyond `own` off the split, from as few origins as will do."""
    by_edge, excess = split.tocsc(), split.sum(axis=0) - own
    for edge in np.flatnonzero(excess > _ROUNDING * own):
        parts = by_edge.data[by_edge.indptr[edge] : by_edge.indptr[edge + 1]]
        order = np.argsort(parts)
        smaller = np.cumsum(parts[order]) - parts[order]
        parts[order] = np.clip(own[edge] - smaller, 0, parts[order])
    return by_edge.tocsr()


def _search(network: Network, span: slice, own: np.ndarray, marginal: np.ndarray) -> SparseArray:
    """Return a split that serves every trip that `own` connects, and exceeds `own` least."""
    weights = np.where(own > 0, np.nan_to_num(np.maximum(marginal, 0), posinf=_DEAREST), np.inf)
    distances = network.graph.distances(weights, network.commodity_origin[span])
    longest = distances.max(where=np.isfinite(distances), initial=0) or 1
    demand, tried = network.commodity_demands[span].sum(), None
    for share in _DETOURS:
        arcs = _useful_arcs(network, span, weights, distances, share * longest)
        forest = _Forest(network, span, arcs)
        if tried is not None and len(forest.chords) > _MOST_CHORDS:
            break
        if len(forest.chords) == tried:
            continue
        tried = len(forest.chords)
        amounts = _fit(forest, arcs.edges, own, _UNIT / demand)
        split = sparse.csr_array((amounts, arcs), (len(distances), len(own)))
        if (split.sum(axis=0) - own).max() <= _FITS * demand:
            break
    return split


class _Arcs(NamedTuple):
    """Each arc's commodity, counted from the first of a span, and its edge."""

    rows: np.ndarray
    edges: np.ndarray

    def ends(self, network: Network) -> tuple[np.ndarray, np.ndarray]:
        """Return the tails and heads, in a graph where each commodity has nodes of its own."""
        graph = network.graph
        offsets = graph.size * self.rows
        return offsets + graph.tails[self.edges], offsets + graph.heads[self.edges]


def _sinks(network: Network, span: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return the sink, numbered as in `_Arcs.ends`, and the demand of each trip that has any."""
    trips = network.trips_of(span)
    offsets = network.graph.size * (network.trip_commodity[trips] - span.start)
    travels = network.trip_demand[trips] > 0
    return (offsets + network.trip_sink[trips])[travels], network.trip_demand[trips][travels]


def _useful_arcs(
    network: Network, span: slice, weights: np.ndarray, distances: np.ndarray, allowed: float
) -> _Arcs:
    """Return the arcs that add at most `allowed` to a distance, and lead on to a sink."""
    graph, edges = network.graph, np.flatnonzero(np.isfinite(weights))
    step, found = _ARCS_AT_ONCE // graph.size + 1, []
    for first in range(0, len(distances), step):
        labels = distances[first : first + step]
        with np.errstate(invalid="ignore"):
            detours = labels[:, graph.tails[edges]] + weights[edges] - labels[:, graph.heads[edges]]
        rows, columns = np.nonzero(np.isfinite(detours) & (detours <= allowed))
        tails, heads = _Arcs(rows, edges[columns]).ends(network)
        sinks, _ = _sinks(network, slice(span.start + first, span.start + first + len(labels)))
        is_useful = _breadth_first(heads, tails, labels.size, sinks)[1][heads] >= 0
        found.append((first + rows[is_useful], edges[columns[is_useful]]))
    return _Arcs(*np.hstack(found))


def _breadth_first(
    tails: np.ndarray, heads: np.ndarray, size: int, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Search from an added node `size`, which leads to all `starts`.

    Return the nodes in the order reached, and each node's parent, or a negative number.
    """
    ends = np.append(tails, np.full(len(starts), size)), np.append(heads, starts)
    matrix = sparse.csr_array((np.ones(len(ends[0])), ends), (size + 1, size + 1))
    return csgraph.breadth_first_order(matrix, size)


class _Forest:
    """A tree of arcs from each origin. Its nodes are numbered so that parents precede children.

    Attributes
    ----------
    chords : ndarray
        The arcs that are in no tree.
    rivals : ndarray
        The trees' arcs that share their head with a chord.
    loads : ndarray
        Each arc's flow, if every trip follows its tree.
    """

    def __init__(self, network: Network, span: slice, arcs: _Arcs) -> None:
        size, origins = network.graph.size, network.commodity_origin[span]
        origins = origins + size * np.arange(len(origins))
        tails, heads = arcs.ends(network)
        order, parents = _breadth_first(tails, heads, size * len(origins), origins)
        numbers = np.full(len(parents), -1, dtype=order.dtype)
        numbers[order] = np.arange(len(order))
        self._tails, self._heads = numbers[tails], numbers[heads]
        self._entries = np.full(len(order), -1)  # the arc by which the tree enters each node
        from_parent = np.flatnonzero(parents[heads] == tails)
        self._entries[self._heads[from_parent]] = from_parent  # one of any parallel arcs

        entries = self._entries[self._heads]
        # No route returns to its origin, the one node with no entry, or turns back in a dead end.
        turns_back = (parents[tails] == heads) & (
            np.bincount(heads, minlength=len(parents))[tails] == 1
        )
        is_chord = (entries != np.arange(len(entries))) & (entries >= 0) & ~turns_back
        self.chords = np.flatnonzero(is_chord)
        self.rivals = np.unique(entries[self.chords])
        sinks, demands = _sinks(network, span)
        is_reached = numbers[sinks] >= 0
        self.loads = self._loads(numbers[sinks[is_reached]], demands[is_reached])

    def _loads(self, nodes: np.ndarray, demands: np.ndarray) -> np.ndarray:
        loads = np.zeros(len(self._tails))
        while (has_entry := self._entries[nodes] >= 0).any():
            arcs, demands = self._entries[nodes[has_entry]], demands[has_entry]
            np.add.at(loads, arcs, demands)
            nodes = self._tails[arcs]
        return loads

    def cycles(self) -> SparseArray:
        """Return arcs x chords: how each flow changes when one more unit takes a chord.

        The unit joins the tree's path to the chord's tail, and leaves that to its head. Both are
        followed back until they meet.
        """
        columns = np.arange(len(self.chords))
        joined, left = self._tails[self.chords], self._heads[self.chords]
        found = [(self.chords, columns, np.ones_like(columns))]
        while (is_apart := joined != left).any():
            joined, left, columns = joined[is_apart], left[is_apart], columns[is_apart]
            arcs, gains = self._entries[np.maximum(joined, left)], joined > left
            found.append((arcs, columns, np.where(gains, 1, -1)))
            joined = np.where(gains, self._tails[arcs], joined)
            left = np.where(gains, left, self._tails[arcs])
        arcs, columns, signs = np.hstack(found)
        shape = len(self._tails), len(self.chords)
        return sparse.csr_array((signs.astype(float), (arcs, columns)), shape)


def _fit(forest: _Forest, edges: np.ndarray, own: np.ndarray, scale: float) -> np.ndarray:
    """Return the flow on each arc that serves the trips, with the least flow beyond `own`.

    The unknowns are the chords' flows, and the excess on each edge that they can change. Only
    the rivals need a row to keep their flow from going negative: any other arc of a tree carries
    all that leaves its head.
    """
    if not len(forest.chords):
        return forest.loads
    cycles, count = forest.cycles(), len(edges)
    on_edges = sparse.csr_array((np.ones(count), (edges, np.arange(count))), (len(own), count))
    changes, room = on_edges @ cycles, own - on_edges @ forest.loads
    changed = np.flatnonzero(np.diff(changes.indptr))
    result = optimize.linprog(
        np.repeat([0, 1], [len(forest.chords), len(changed)]),
        A_ub=sparse.block_array(
            [[changes[changed], -sparse.eye_array(len(changed))], [-cycles[forest.rivals], None]]
        ),
        b_ub=scale * np.append(room[changed], forest.loads[forest.rivals]),
    )
    if not result.success:
        return forest.loads
    amounts = forest.loads + cycles @ result.x[: len(forest.chords)] / scale
    return np.where(amounts > _ROUNDING * forest.loads, amounts, 0)
