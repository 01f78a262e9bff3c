"""SciPy's SLSQP (sequential quadratic programming) for a design problem: to descend or to project.

Its unknown is the step from a point, in units of each decision's natural size. `Trials` solves the
games at each point, and gives the *rows* there: the objective, and then the constraints.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pyomo_asrg.design.reduced import Point, Trials
from pyomo_asrg.lazy_scipy import linalg, optimize

_FIRST_STEP = 0.05  # SLSQP's first step is the gradient, so the objective is scaled to this slope
_INVALID = 1e6  # the objective where a game is not valid, which makes SLSQP shorten its step
_OPTIONS = {"ftol": 1e-14, "maxiter": 1000}  # its own test fails at kinks; `has_stalled` ends it
_DEPENDENT = 1e-7  # an equation repeats others if its unit gradient is this near to their span
OfStep = Callable[[np.ndarray], Any]


class _StallError(Exception):
    """Ends a run of SLSQP."""


def descend(trials: Trials, has_stalled: Callable[[Point | None], bool]) -> None:
    """Run from the best point, until SLSQP converges or `has_stalled` holds after some trial."""
    start, sizes = trials.best, trials.sizes
    steepest = trials.free_slopes(start).max()
    scale = _FIRST_STEP / steepest if steepest else 1.0
    solved: dict[bytes, Point | None] = {np.zeros(len(sizes)).tobytes(): start}

    def at(step: np.ndarray) -> Point | None:
        if (key := step.tobytes()) not in solved:
            point = trials.attempt(start.decisions + step * sizes)
            # From an infeasible plateau no slope leads back, so the step must be shortened.
            solved[key] = None if point and trials.is_on_infeasible_plateau(point) else point
            if has_stalled(point):
                raise _StallError
        return solved[key]

    def objective(step: np.ndarray) -> float:
        point = at(step)
        return _INVALID if point is None else (point.values[0] - start.values[0]) * scale

    with contextlib.suppress(_StallError):
        _minimise(
            trials,
            start,
            objective,
            gradient=lambda step: (at(step) or start).gradients[0] * sizes * scale,
            values=lambda step: (at(step) or start).values,
            jacobian=lambda step: (at(step) or start).gradients * sizes,
        )


def project(trials: Trials, point: Point, step: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the nearest step, in the norm of `weights`, that meets the linearised rows."""
    if len(point.values) == 1:
        return step
    slopes = point.gradients * trials.sizes
    return _minimise(
        trials,
        point,
        objective=lambda d: weights @ (d - step) ** 2 / 2,
        gradient=lambda d: weights * (d - step),
        values=lambda d: point.values + slopes @ d,
        jacobian=lambda _: slopes,
    )


def _minimise(
    trials: Trials,
    start: Point,
    objective: OfStep,
    gradient: OfStep,
    values: OfStep,
    jacobian: OfStep,
) -> np.ndarray:
    """Return the step from `start` of least `objective`, with the rows' `values` in bounds."""
    lower, upper, scales = trials.reduced.lower, trials.reduced.upper, trials.row_scales
    slopes = start.gradients * trials.sizes / scales[:, None]
    # SLSQP gives up on a row that is broken, even by rounding, and has no slope.
    is_inside = (lower < start.values) & (start.values < upper)
    is_range = (lower < upper) & (slopes.any(axis=1) | is_inside)

    def rows(kind: str, which: np.ndarray, bounds: np.ndarray, sign: int) -> Iterator[Any]:
        if which.any():
            yield {
                "type": kind,
                "fun": lambda d: sign * (values(d)[which] - bounds[which]) / scales[which],
                "jac": lambda d: sign * jacobian(d)[which] / scales[which, None],
            }

    constraints = [
        *rows("eq", _independent(slopes, lower == upper), lower, 1),
        *rows("ineq", is_range & np.isfinite(lower), lower, 1),
        *rows("ineq", is_range & np.isfinite(upper), upper, -1),
    ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")  # by rounding
        return optimize.minimize(
            objective,
            np.zeros(len(trials.sizes)),
            jac=gradient,
            method="SLSQP",
            bounds=(trials.reduced.bounds - start.decisions[:, None]) / trials.sizes[:, None],
            constraints=constraints,
            options=_OPTIONS,
        ).x


def _independent(slopes: np.ndarray, is_equation: np.ndarray) -> np.ndarray:
    """Mark a largest set of independent equations: SLSQP fails on one that repeats others."""
    rows, chosen = np.flatnonzero(is_equation & slopes.any(axis=1)), np.zeros(len(slopes), bool)
    if len(rows):
        units = slopes[rows] / np.linalg.norm(slopes[rows], axis=1, keepdims=True)
        triangle, order = linalg.qr(units.T, mode="r", pivoting=True)
        chosen[rows[order[: np.count_nonzero(np.abs(triangle.diagonal()) > _DEPENDENT)]]] = True
    return chosen
