"""A basis of the cycles of a graph, whose arcs may be taken either way."""

from __future__ import annotations

import numpy as np

from pyomo_asrg.lazy_scipy import SparseArray, csgraph, sparse


def cycle_basis(tails: np.ndarray, heads: np.ndarray) -> SparseArray:
    """Return cycles x arcs, with +1 on the arcs that a cycle follows and -1 on those it opposes.

    Each arc outside a spanning forest closes one cycle. Every circulation is a sum of them.
    """
    nodes, ends = np.unique(np.append(tails, heads), return_inverse=True)
    (tails, heads), root = np.split(ends.astype(np.int32), 2), len(nodes)

    def links(near: np.ndarray, far: np.ndarray) -> SparseArray:
        ends = near.astype(np.int32), far.astype(np.int32)
        return sparse.csr_array((np.ones(len(near)), ends), (root + 1, root + 1))

    # An added root joins the parts of the graph, so that one search spans them all.
    parts = csgraph.connected_components(links(tails, heads), directed=False)[1][:root]
    firsts = np.unique(parts, return_index=True)[1]
    joined = links(np.append(tails, np.full(len(firsts), root)), np.append(heads, firsts))
    order, parents = csgraph.breadth_first_order(joined, root, directed=False)
    ranks, entries = np.argsort(order), np.full(root + 1, -1)  # a parent has the lower rank
    for near, far in ((tails, heads), (heads, tails)):
        arcs = np.flatnonzero(parents[far] == near)
        entries[far[arcs]] = arcs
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
