"""Solve the linear game outright on the routes in use, where sweeps would crawl."""

from __future__ import annotations

import numpy as np

from pyomo_asrg.algorithms.paths.choices import Choices


def direct_step(
    choices: Choices, model: tuple[np.ndarray, ...], flows: np.ndarray, shift: np.ndarray, most: int
) -> bool:
    """Level every choice that has flow on both sides, or go on until a route runs empty.

    `flows` and `shift` change in place. Return True if a route ran empty, so that another step
    would gain more; do nothing if there are over `most` such choices.
    """
    base, by_total, by_own = model
    # Each choice is moved by the one of its pairs that has the most room.
    room = flows[choices.pairs].min(axis=1)
    free = np.flatnonzero(np.maximum.reduceat(room, choices.first_pairs[:-1]) > 0)
    if not 0 < len(free) <= most:
        return False
    signs, pairs = np.zeros((len(free), shift.shape[1])), np.empty((len(free), 2), dtype=int)
    for row, choice in enumerate(free):
        start, middle, stop = choices.ends[2 * choice : 2 * choice + 3]
        signs[row, choices.edges[start:middle]], signs[row, choices.edges[middle:stop]] = 1, -1
        first, last = choices.first_pairs[choice : choice + 2]
        pairs[row] = choices.pairs[first + room[first:last].argmax()]
    players = choices.players[free]
    gaps = (signs * (base + by_total * shift.sum(axis=0) + by_own * shift)[players]).sum(axis=1)
    matrix = (signs * by_total[players]) @ signs.T
    matrix += (players[:, None] == players) * ((signs * by_own[players]) @ signs.T)
    scale = 1 / np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf))
    if not np.isfinite(matrix).all():
        return False
    # Least squares, since routes that recombine make the choices dependent.
    steps = -scale * np.linalg.lstsq(scale[:, None] * matrix * scale, scale * gaps, rcond=1e-13)[0]
    change = np.bincount(pairs.ravel(), np.outer(steps, [1, -1]).ravel(), len(flows))
    limits = np.where(change < 0, flows / -change, np.inf)
    share = min(1.0, limits.min())
    flows[:] = np.where(limits <= share, 0, flows + share * change)
    np.add.at(shift, players, share * steps[:, None] * signs)
    return bool(share < 1)
