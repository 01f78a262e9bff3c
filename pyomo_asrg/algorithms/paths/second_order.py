"""A Newton step on all paired alternative segments (PASs) at once, for where sweeps crawl.

Let A have a row for each PAS in use, with +1 and -1 in the cells of its two sides, and let J
hold the slopes of the marginal costs. With g the difference in cost between each PAS's sides, the
moves z that make them equal solve ``(A J A' + D) z = -g``.

The diagonal D, a multiple of |g| over the flow on the emptier side, is the affine scaling of
Coleman and Li (1996). It keeps a move within the flow there is, makes the system regular although
routes recombine, and vanishes at the solution.

Sweeps crawl because of *stiff* edges, such as those at a flow limit: so steep that they outweigh
all else in the many PASs that cross them. The system is solved by iteration, with a preconditioner
that takes those edges exactly and the rest by its diagonal.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_asrg.algorithms.paths.layout import Layout
from pyomo_asrg.algorithms.paths.marginal import LinearModel
from pyomo_asrg.algorithms.paths.segments import Segments, signed_cells
from pyomo_asrg.algorithms.paths.sweep_kernels import State
from pyomo_asrg.lazy_scipy import SparseArray, linalg, sparse

Operator = Callable[[np.ndarray], np.ndarray]

_DAMPING = 2  # with less, many moves are cut short, and that upsets the others
_LEAST_DAMPING = 1e-12  # of a PAS's own rate
_LEAST_DIAGONAL = 1e-7  # the same, in the preconditioner: with less it would lose its digits
_MOST_STIFF = 400  # edges: the order of a dense matrix
_ITERATIONS = 50
_ACCURACY = 0.02  # more is wasted, as many moves are then cut short


def newton_moves(
    segments: Segments, layout: Layout, model: LinearModel, state: State, rise: Operator
) -> np.ndarray:
    """Return the flow to move onto the first side of each PAS. `rise` multiplies by J."""
    firsts = segments.first_pairs[:-1].astype(int)
    rooms = np.add.reduceat(state.flows[segments.pairs], firsts).min(axis=1)
    free, moves = np.flatnonzero((rooms > 0) & (state.rates > 0)), np.zeros(len(firsts))
    if not len(free):
        return moves
    rows, rates = signed_cells(segments, layout, free), state.rates[free]
    columns = rows.T.tocsr()
    gaps = rows @ (model.base + rise(state.shift))
    damping = _DAMPING * np.abs(gaps) / rooms[free] + _LEAST_DAMPING * rates
    if np.isfinite(damping).all():
        diagonal, precondition = _preconditioner(rows, layout, model, rates, damping)
        steps = _bicgstab(
            lambda z: rows @ rise(columns @ z) + damping * z, precondition, gaps, 1 / diagonal
        )
        moves[free] = -steps if np.isfinite(steps).all() else 0
    return moves


def _preconditioner(
    rows: SparseArray, layout: Layout, model: LinearModel, rates: np.ndarray, damping: np.ndarray
) -> tuple[np.ndarray, Operator]:
    """Return the diagonal without the stiff edges, and the inverse of it with them (Woodbury).

    An edge is stiff if its shares in the rates of all PASs add up to more than one.
    """
    crossings = sparse.csr_array((np.abs(rows.data), rows.indices, rows.indptr), rows.shape)
    shares = layout.by_column(model.by_total * ((1 / (rates + damping)) @ crossings))
    stiff = np.argsort(-shares)[: min(_MOST_STIFF, np.count_nonzero(shares > 1))]
    places = np.full(layout.width, -1)
    places[stiff] = np.arange(len(stiff))
    is_stiff = places[layout.columns] >= 0
    diagonal = crossings @ (np.where(is_stiff, 0, model.by_total) + model.by_own)
    diagonal += damping + _LEAST_DIAGONAL * rates
    if not len(stiff):
        return diagonal, lambda gaps: gaps / diagonal
    cells = np.flatnonzero(is_stiff)
    entries, shape = (cells, places[layout.columns[cells]]), (len(is_stiff), len(stiff))
    loads = (rows @ sparse.csr_array((np.ones(len(cells)), entries), shape)).T.tocsr()
    rises = rows @ sparse.csr_array((model.by_total[cells], entries), shape)
    rises = sparse.diags_array(1 / diagonal) @ rises
    *factor, _ = linalg.lapack.dgetrf(np.eye(len(stiff)) + (loads @ rises).toarray())

    def solve(gaps: np.ndarray) -> np.ndarray:
        moves = gaps / diagonal
        return moves - rises @ linalg.lapack.dgetrs(*factor, loads @ moves)[0]

    return diagonal, solve


def _bicgstab(
    times: Operator, precondition: Operator, target: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Run BiCGSTAB (van der Vorst, 1992), with `weights` in the norm of the residual.

    SciPy's has no such norm, and would start the threads of BLAS for every sum.
    """
    solution, residual, direction, shadow = 0 * target, target, target, precondition(target)
    overlap = (shadow * residual).sum()
    goal = _ACCURACY**2 * abs(overlap)
    for _ in range(_ITERATIONS):
        pushed = times(first := precondition(direction))
        length = overlap / (shadow * pushed).sum()
        halfway = residual - length * pushed
        turned = times(second := precondition(halfway))
        turn = np.nan_to_num((weights * turned * halfway).sum() / (weights * turned**2).sum())
        solution = solution + length * first + turn * second
        residual = halfway - turn * turned
        if not (weights * residual**2).sum() > goal:
            break
        overlap, before = (shadow * residual).sum(), overlap
        direction = residual + overlap / before * length / turn * (direction - turn * pushed)
    return solution
