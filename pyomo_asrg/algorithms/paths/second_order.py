"""Steps on all paired alternative segments (PASs) at once, for where sweeps over them crawl.

Let A have a row for each PAS in use, with +1 and -1 on the edges of its two sides, and let J
hold the slopes of the marginal costs. With g the difference in cost between each PAS's sides, the
moves z that make them equal solve ``(A J A' + D) z = -g``.

- `direct_step` takes D = 0 and a dense matrix, and stops where a route runs empty.
- `newton_moves` is sparse, for any number of PASs. Its diagonal D, a multiple of |g| over the flow
  on the emptier side, is the affine scaling of Coleman and Li (1996). It keeps a move within the
  flow there is, makes the system regular although routes recombine, and vanishes at the solution.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.algorithms.paths.marginal import LinearModel
from pyomo_asrg.algorithms.paths.segments import Segments
from pyomo_asrg.algorithms.paths.sweep_kernels import State
from pyomo_asrg.lazy_scipy import SparseArray, sparse, sparse_linalg

_DAMPING = 10  # with less, many moves are cut short, and that upsets the others
_LEAST_DAMPING = 1e-12  # of a PAS's own rate
_MOST_PRODUCTS = 3e6  # in forming A J A'. Past this, a factor takes longer than iterating
_ITERATIONS = 50
_ACCURACY = 1e-3
MOST_DENSE_SEGMENTS = 100  # in use; more are left to `newton_moves`
_DEPENDENT = 1e-13  # relative: a singular value that is only rounding


def newton_moves(segments: Segments, model: LinearModel, state: State) -> np.ndarray:
    """Return the flow to move onto the first side of each PAS."""
    firsts, (players, width) = segments.first_pairs[:-1].astype(int), state.shift.shape
    rooms = np.add.reduceat(state.flows[segments.pairs], firsts).min(axis=1)
    free, moves = np.flatnonzero((rooms > 0) & (state.rates > 0)), np.zeros(len(firsts))
    if not len(free):
        return moves
    lengths, ends = np.diff(segments.ends), segments.ends[::2].astype(int)
    signs = np.repeat(np.tile([1.0, -1.0], len(firsts)), lengths)
    columns = np.repeat(segments.players.astype(int) * width, np.diff(ends)) + segments.edges
    rows = sparse.csr_array((signs, columns, ends), shape=(len(firsts), players * width))[free]
    gaps = rows @ (model.base + _rise(model, state.shift)).ravel()
    damping = _DAMPING * np.abs(gaps) / rooms[free] + _LEAST_DAMPING * state.rates[free]
    if np.isfinite(damping).all():
        if (np.bincount(rows.indices % width) ** 2).sum() <= _MOST_PRODUCTS:
            steps = _by_factor(rows, model, damping, gaps)
        else:
            steps = _by_iterating(rows, model, damping, gaps, state.rates[free])
        moves[free] = -steps if np.isfinite(steps).all() else 0
    return moves


def _rise(model: LinearModel, shift: np.ndarray) -> np.ndarray:
    """Return J times a shift of flow, both players x edges."""
    return model.by_total * shift.sum(axis=0) + model.by_own * shift


def _by_factor(
    rows: SparseArray, model: LinearModel, damping: np.ndarray, gaps: np.ndarray
) -> np.ndarray:

    players, width = model.base.shape
    to_loads = sparse.kron(np.ones((players, 1)), sparse.identity(width), format="csr")
    matrix = (rows * model.by_total.ravel()) @ to_loads @ (rows @ to_loads).T
    matrix += (rows * model.by_own.ravel()) @ rows.T + sparse.diags_array(damping)
    try:
        factor = sparse_linalg.splu(
            sparse.csc_matrix(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # singular after all
        return 0 * gaps
    return factor.solve(gaps)


def _by_iterating(
    rows: SparseArray, model: LinearModel, damping: np.ndarray, gaps: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """Run BiCGSTAB (van der Vorst, 1992) on the system scaled to a unit diagonal.

    SciPy's would take its sums from BLAS, whose last digits depend on the number of threads.
    """
    scale, columns = 1 / np.sqrt(rates + damping), rows.T.tocsr()

    def times(vector: np.ndarray) -> np.ndarray:
        shift = (columns @ (scale * vector)).reshape(model.base.shape)
        return scale * (rows @ _rise(model, shift).ravel() + damping * scale * vector)

    first = residual = direction = scale * gaps
    solution, overlap = 0 * first, (first * first).sum()
    goal = _ACCURACY**2 * overlap
    for _ in range(_ITERATIONS):
        pushed = times(direction)
        length = overlap / (first * pushed).sum()
        halfway = residual - length * pushed
        turned = times(halfway)
        weight = (turned * halfway).sum() / (turned * turned).sum()
        solution = solution + length * direction + weight * halfway
        residual = halfway - weight * turned
        if not (residual * residual).sum() > goal:
            break
        overlap, before = (first * residual).sum(), overlap
        direction = residual + overlap / before * length / weight * (direction - weight * pushed)
    return scale * solution


def direct_step(
    segments: Segments, model: LinearModel, flows: np.ndarray, shift: np.ndarray
) -> bool:
    """Close the gap of every PAS with flow on both sides, or go on until a route runs empty.

    `flows` and `shift` change in place. Return True if a route ran empty, so that another step
    would gain more; do nothing if there are too many for a dense matrix.
    """
    # Each PAS is moved by the one of its pairs that has the most room.
    room = flows[segments.pairs].min(axis=1)
    free = np.flatnonzero(np.maximum.reduceat(room, segments.first_pairs[:-1]) > 0)
    if not 0 < len(free) <= MOST_DENSE_SEGMENTS:
        return False
    sides = segments.ends[2 * free[:, None] + np.arange(3)].astype(int)
    rows, indices = _ranges(sides[:, 0], sides[:, 2])
    edges, columns = np.unique(segments.edges[indices], return_inverse=True)
    signs = np.zeros((len(free), len(edges)))
    signs[rows, columns] = np.where(indices < sides[rows, 1], 1, -1)
    rows, indices = _ranges(*segments.first_pairs[[free, free + 1]].astype(int))
    roomiest = np.lexsort((-room[indices], rows))[rows.searchsorted(np.arange(len(free)))]
    pairs = segments.pairs[indices[roomiest]].astype(int)
    players = segments.players[free]
    cells = np.ix_(players, edges)
    base, by_total, by_own = (values[cells] for values in model)
    costs = base + by_total * shift[:, edges].sum(axis=0) + by_own * shift[cells]
    gaps, matrix = (signs * costs).sum(axis=1), (signs * by_total) @ signs.T
    matrix += (players[:, None] == players) * ((signs * by_own) @ signs.T)
    scale = 1 / np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf))
    if not np.isfinite(matrix).all():
        return False
    # Least squares, since routes that recombine make the PASs dependent.
    steps = (
        -scale * np.linalg.lstsq(scale[:, None] * matrix * scale, scale * gaps, rcond=_DEPENDENT)[0]
    )
    change = np.bincount(pairs.ravel(), np.outer(steps, [1, -1]).ravel(), len(flows))
    limits = np.where(change < 0, flows / -change, np.inf)
    share = min(1.0, limits.min())
    flows[:] = np.where(limits <= share, 0, flows + share * change)
    np.add.at(shift, cells, share * steps[:, None] * signs)
    return bool(share < 1)


def _ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of the range, and the value, for all of these ranges end to end."""
    lengths = stops - starts
    rows = np.repeat(np.arange(len(starts)), lengths)
    return rows, np.arange(len(rows)) + (stops - np.cumsum(lengths))[rows]
