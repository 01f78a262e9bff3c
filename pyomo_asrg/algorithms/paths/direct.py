"""Solve the linear game outright on the routes in use, where sweeps would crawl."""

from __future__ import annotations

import numpy as np

from pyomo_asrg.algorithms.paths.segments import Segments


def direct_step(
    segments: Segments,
    model: tuple[np.ndarray, ...],
    flows: np.ndarray,
    shift: np.ndarray,
    most: int,
) -> bool:
    """Level every PAS that has flow on both sides, or go on until a route runs empty.

    `flows` and `shift` change in place. Return True if a route ran empty, so that another step
    would gain more; do nothing if there are over `most` such segments.
    """
    base, by_total, by_own = model
    # Each PAS is moved by the one of its pairs that has the most room.
    room = flows[segments.pairs].min(axis=1)
    free = np.flatnonzero(np.maximum.reduceat(room, segments.first_pairs[:-1]) > 0)
    if not 0 < len(free) <= most:
        return False
    signs, pairs = np.zeros((len(free), shift.shape[1])), np.empty((len(free), 2), dtype=int)
    for row, pas in enumerate(free):
        start, middle, stop = segments.ends[2 * pas : 2 * pas + 3]
        signs[row, segments.edges[start:middle]], signs[row, segments.edges[middle:stop]] = 1, -1
        first, last = segments.first_pairs[pas : pas + 2]
        pairs[row] = segments.pairs[first + room[first:last].argmax()]
    players = segments.players[free]
    gaps = (signs * (base + by_total * shift.sum(axis=0) + by_own * shift)[players]).sum(axis=1)
    matrix = (signs * by_total[players]) @ signs.T
    matrix += (players[:, None] == players) * ((signs * by_own[players]) @ signs.T)
    scale = 1 / np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf))
    if not np.isfinite(matrix).all():
        return False
    # Least squares, since routes that recombine make the PASs dependent.
    steps = -scale * np.linalg.lstsq(scale[:, None] * matrix * scale, scale * gaps, rcond=1e-13)[0]
    change = np.bincount(pairs.ravel(), np.outer(steps, [1, -1]).ravel(), len(flows))
    limits = np.where(change < 0, flows / -change, np.inf)
    share = min(1.0, limits.min())
    flows[:] = np.where(limits <= share, 0, flows + share * change)
    np.add.at(shift, players, share * steps[:, None] * signs)
    return bool(share < 1)
