"""Look for a short step that gains, for functions with kinks.

Where a route opens, the gradient jumps, and no single gradient is small even at an optimum. So a
*bundle step* takes the tangent planes of all points within `RADIUS` of the design, lowers each by
as much as it misses the design's own value, and asks a linear program for the best feasible step of
up to `STEP` under their maximum. If that gains next to nothing, a convex combination of nearby
gradients is balanced by the constraints: the design is stationary in the sense of Clarke and
Goldstein.

Lengths are in units of each decision's natural size. The design is the best of the trials.
`strictness` divides the gain that counts as none; the test of a local optimum leaves it at 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_asrg.design.reduced import Point, Reduced
from pyomo_asrg.design.trials import Trials
from pyomo_asrg.errors import SolveError

RADIUS, STEP = 1e-2, 1e-3
# A gain is negligible below the lesser of two shares: of the objective for each decision, and of
# what a step was worth at the steepest.
OF_OBJECTIVE, _OF_STEEPEST = 1e-7, 1e-2
# For an optimum of zero: a slope counts as none at this share of the steepest that its own
# decision has had, and a gain as rounding at this share of the present slopes.
_SPENT, _ROUNDING = 1e-6, 1e-9
_NOISE = 1e-2  # of a value's allowed error: what two fine solves of one point may differ by
_BESIDE = 1e-2  # of a step: far enough to cross a kink that the design sits on
_JUMP = 10  # times the change that the slopes at both ends explain
_MOST_STEPS, _MOST_CORRECTIONS = 60, 3


class BundleStep(NamedTuple):
    """The best step that some tangent planes allow, its gain, and the multiplier of each row."""

    step: np.ndarray
    gain: float
    duals: np.ndarray


def negligible_gain(trials: Trials, strictness: float = 1) -> float:
    """Return the gain in the objective that does not count."""
    by_objective = OF_OBJECTIVE * len(trials.sizes) * abs(trials.best.values[0])
    lesser = min(by_objective, _OF_STEEPEST * STEP * trials.steepest.sum())
    rounding = _ROUNDING * STEP * trials.free_slopes(trials.best).sum()
    return float(max(lesser / strictness, rounding, _NOISE * trials.best.errors[0]))


def has_gained(trials: Trials, before: Point, strictness: float = 1) -> bool:
    """Tell whether the objective has fallen since `before` by more than is negligible."""
    return bool(before.values[0] - trials.best.values[0] > negligible_gain(trials, strictness))


def best_step(trials: Trials, strictness: float = 1) -> BundleStep:
    """Return the bundle step from the design: by its own plane, if that shows it stationary."""
    design, gradients = trials.best, trials.best.gradients.copy()
    spent = _SPENT / strictness**2 * trials.steepest
    gradients[0, np.abs(gradients[0]) * trials.sizes <= spent] = 0
    # One plane gives the sharpest duals.
    own = replace(design, gradients=gradients)
    found = _bundle_step(trials.reduced, design, [own], trials.sizes)
    if found.gain <= negligible_gain(trials, strictness):
        return found
    return _bundle_step(trials.reduced, design, _near(trials), trials.sizes)


def take_bundle_steps(trials: Trials, strictness: float = 1) -> BundleStep | None:
    """Return a bundle step that shows the design stationary; None if a step gains, or none does.

    Each step that does not gain adds its tangent plane to the next. One that gains is lengthened.
    """
    first = trials.best
    for _ in range(_MOST_STEPS):
        found = best_step(trials, strictness)
        if found.gain <= negligible_gain(trials, strictness):
            return found
        if not _take(trials, trials.best, found.step):
            break
        if has_gained(trials, first, strictness):
            _lengthen(trials, first)
            break
    return None


def look_beside(trials: Trials) -> None:
    """Follow the gradients around the design, which may sit on a ridge or a plateau's edge.

    They are taken at both ends of two lines, since one line may run along the edge.
    """
    design, sizes = trials.best, trials.sizes
    signs = np.random.default_rng(0).choice([-1, 1], len(sizes))
    across = signs * (-1) ** np.arange(len(sizes))
    for side in (signs, -signs, across, -across)[: 2 * len(sizes)]:
        if beside := trials.attempt(design.decisions + side * _BESIDE * STEP * sizes):
            plane = replace(design, gradients=beside.gradients)
            found = _bundle_step(trials.reduced, design, [plane], sizes)
            if found.gain > negligible_gain(trials):
                _take(trials, design, found.step)


def jumps(trials: Trials) -> bool:
    """Tell whether the model jumps or has no gradient near the design, as where flat routes tie."""
    design = trials.best
    for point in _near(trials):
        slopes = np.maximum(np.abs(point.gradients), np.abs(design.gradients))
        explained = _JUMP * slopes @ np.abs(point.decisions - design.decisions) + design.errors
        if (np.abs(point.values - design.values) > explained).any():
            return True
    return isinstance(trials.fault, SolveError)


def _near(trials: Trials) -> list[Point]:
    """Return the finely solved points within `RADIUS` of the design."""
    centre, radius = trials.best.decisions, RADIUS * trials.sizes
    return [point for point in trials.fine if (np.abs(point.decisions - centre) <= radius).all()]


def _lengthen(trials: Trials, origin: Point) -> None:
    """Double the move from `origin` while that gains: a valley can be many steps long."""
    while True:
        reached = trials.best
        _take(trials, reached, reached.decisions - origin.decisions)
        if not has_gained(trials, reached):
            return


def _take(trials: Trials, design: Point, step: np.ndarray) -> bool:
    """Solve at the end of a step, and tell whether the games are valid there.

    A step along a curved constraint ends just outside it. If it gains, Newton's method leads back.
    """
    reduced, sizes = trials.reduced, trials.sizes
    first = point = trials.attempt(design.decisions + step)
    for _ in range(_MOST_CORRECTIONS):
        if point is None or not trials.violation(point) or point.values[0] >= design.values[0]:
            break
        misses = np.clip(point.values, reduced.lower, reduced.upper) - point.values
        rows = (misses != 0) | (reduced.lower == reduced.upper)
        free = sizes * (point.decisions[:, None] != reduced.bounds).all(axis=1)
        slopes = point.gradients[rows] * free / trials.row_scales[rows, None]
        back = np.linalg.lstsq(slopes, misses[rows] / trials.row_scales[rows], rcond=None)[0]
        if not 0 < np.abs(back).max() <= STEP:
            break
        point = trials.attempt(point.decisions + back * free)
    return first is not None


def _bundle_step(
    reduced: Reduced, design: Point, planes: Sequence[Point], sizes: np.ndarray
) -> BundleStep:
    """Return the best step from a feasible `design` under the tangent planes at `planes`."""
    from scipy.optimize import linprog

    reach = STEP * sizes
    is_equation = reduced.lower == reduced.upper
    slopes = np.array([point.gradients * reach for point in planes])  # planes x rows x decisions
    offsets = np.array([(design.decisions - point.decisions) / reach for point in planes])
    heights = np.array([point.values for point in planes]) + (slopes @ offsets[..., None])[..., 0]
    misses = np.abs(design.values - heights)
    scales = np.abs(slopes).max(axis=(0, 2))
    scales[scales == 0] = 1
    slopes, misses = slopes / scales[:, None], misses / scales

    # The unknowns are the step, and the change in the objective.
    blocks = [np.column_stack([slopes[:, 0], -np.ones(len(planes))])]
    limits, owners, signs = [misses[:, 0]], [0], [1]
    for sign, bounds in ((1, reduced.upper), (-1, reduced.lower)):
        slack = np.maximum(sign * (bounds - design.values), 0) / scales
        for row in np.flatnonzero(~is_equation & (slack < len(sizes))).tolist():  # within reach
            blocks.append(np.column_stack([sign * slopes[:, row], np.zeros(len(planes))]))
            limits.append(slack[row] + misses[:, row])
            owners.append(row)
            signs.append(sign)
    equations = design.gradients[is_equation] * reach / scales[is_equation, None]
    box = np.clip((reduced.bounds - design.decisions[:, None]) / reach[:, None], -1, 1)
    found = linprog(
        np.append(np.zeros(len(sizes)), 1),
        A_ub=np.vstack(blocks),
        b_ub=np.concatenate(limits),
        A_eq=np.column_stack([equations, np.zeros(len(equations))]),
        b_eq=np.zeros(len(equations)),
        bounds=[*box, (None, None)],
    )
    duals = np.zeros(len(scales))
    if not found.success:
        return BundleStep(np.zeros(len(sizes)), np.inf, duals)
    np.add.at(duals, owners, signs * found.ineqlin.marginals.reshape(len(owners), -1).sum(axis=1))
    duals[is_equation] = found.eqlin.marginals
    return BundleStep(found.x[:-1] * reach, -found.fun * scales[0], duals * scales[0] / scales)
