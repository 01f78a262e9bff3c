"""A basis of the cycles of a graph, whose arcs may be taken either way."""

from __future__ import annotations

import numpy as np

from pyomo_asrg.lazy_scipy import SparseArray, csgraph, sparse


def cycle_basis(tails: np.ndarray, heads: np.ndarray, flows: np.ndarray) -> SparseArray:
    """Return cycles x arcs, with +1 on the arcs that a cycle follows and -1 on those it opposes.

    Each arc outside a spanning forest of the largest `flows` closes one cycle, which follows it.
    Every circulation is a sum of them, and a small flow is in few.
    """
    nodes, ends = np.unique(np.append(tails, heads), return_inverse=True)
    (tails, heads), root = np.split(ends.astype(np.int32), 2), len(nodes)

    def links(near: np.ndarray, far: np.ndarray, weights: np.ndarray) -> SparseArray:
        ends = near.astype(np.int32), far.astype(np.int32)
        return sparse.csr_array((weights.astype(float), ends), (root + 1, root + 1))

    # An added root has the last choice of an arc to every node, so that one tree spans them all.
    by_flow, low, high = np.argsort(-flows, kind="stable"), *np.sort([tails, heads], axis=0)
    places = np.unique((low.astype(np.int64) * root + high)[by_flow], return_index=True)[1]
    last = len(flows) + np.arange(root)
    joined = links(
        np.append(low[by_flow[places]], np.arange(root)),
        np.append(high[by_flow[places]], np.full(root, root)),
        1 + np.append(places, last),
    )
    tree = csgraph.minimum_spanning_tree(joined)
    order, parents = csgraph.breadth_first_order(tree, root, directed=False)
    ranks, entries = np.argsort(order), np.full(root + 1, -1)  # a parent has the lower rank
    arcs = by_flow[tree.data[tree.data <= len(flows)].astype(int) - 1]
    entries[np.where(parents[heads[arcs]] == tails[arcs], heads[arcs], tails[arcs])] = arcs
    chords = np.setdiff1d(np.arange(len(tails)), entries)

    # Walk up the tree from both ends of each chord until the walks meet.
    cycles, before, after = np.arange(len(chords)), tails[chords], heads[chords]
    found = [(cycles, chords, np.ones_like(cycles))]
    while (is_apart := before != after).any():
        cycles, before, after = cycles[is_apart], before[is_apart], after[is_apart]
        descends = ranks[before] > ranks[after]
        node = np.where(descends, before, after)
        found.append(
            (cycles, entries[node], np.where((heads[entries[node]] == node) == descends, 1, -1))
        )
        before, after = (
            np.where(descends, parents[node], before),
            np.where(descends, after, parents[node]),
        )
    cycles, arcs, signs = np.hstack(found)
    return sparse.csr_array((signs.astype(float), (cycles, arcs)), (len(chords), len(tails)))
