"""The step of Levenberg and Marquardt's method for a sum of squares, within bounds.

With residuals r and their Jacobian J, it minimises ``|r + J d|^2 + sum of damping * d^2``. Many
residuals hold a single decision, as a prior does, and only add to the diagonal. The others make a
dense system, of the order of their number or of the decisions', whichever is less.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.lazy_scipy import SparseArray, linalg

_MOST_PASSES = 4  # that hold further decisions on their bounds


def damped_step(
    residuals: np.ndarray, jacobian: SparseArray, damping: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """Return the step. `bounds` has its lowest and highest value for each decision."""
    is_single, (low, high) = np.diff(jacobian.indptr) <= 1, bounds.T
    singles, dense = (
        jacobian[np.flatnonzero(is_single)],
        jacobian[np.flatnonzero(~is_single)].toarray(),
    )
    diagonal, slopes = damping + (singles**2).sum(axis=0), residuals @ jacobian
    is_free, step = np.where(slopes > 0, low < 0, high > 0), np.zeros(len(slopes))
    for _ in range(_MOST_PASSES):
        held = dense @ np.where(is_free, 0, step)
        roots = diagonal[is_free] ** 0.5
        wanted = -(slopes + held @ dense)[is_free] / roots
        step[is_free] = _solve(dense[:, is_free] / roots, wanted) / roots
        is_outside, step = (step < low) | (step > high), np.clip(step, low, high)
        if not is_outside.any():
            break
        is_free &= ~is_outside
    return step


def _solve(matrix: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the x with ``x + matrix' matrix x = wanted``."""
    height, width = matrix.shape
    if not (height and width):
        return wanted
    if width <= height:
        return linalg.lu_solve(linalg.lu_factor(np.eye(width) + matrix.T @ matrix), wanted)
    factor = linalg.lu_factor(np.eye(height) + matrix @ matrix.T)  # Woodbury's identity
    return wanted - linalg.lu_solve(factor, matrix @ wanted) @ matrix
