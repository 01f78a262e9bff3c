"""One descent on a design problem, by gradients taken through the equilibrium.

The objective has a kink wherever a route opens, and is flat where a toll has emptied its edge. So:

1. Adam (Kingma and Ba, 2015) takes long, averaged steps, over the shallow minima of small kinks.
2. SciPy's SLSQP goes on from the best of those points, until it stalls.
3. Bundle steps (see `local_optimum`) go on from a kink, and one that gains leads back to 2.

`Trials` solves and records each point. A *row* is the objective or a constraint, and lengths are
in each decision's natural *size*.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np

from pyomo_asrg.design.local_optimum import (
    best_step,
    has_gained,
    negligible_gain,
    take_bundle_steps,
)
from pyomo_asrg.design.problem import GRACE, Design, Problem
from pyomo_asrg.design.reduced import COARSE_GAP, Point, Trials
from pyomo_asrg.design.scaling import toll_variables
from pyomo_asrg.errors import InputError, SolveError
from pyomo_asrg.lazy_scipy import linalg, optimize

# Adam makes three runs, each from the best point so far, with these first and last step lengths.
_ADAM_RUNS, _MOST_STEPS = ((0.5, 0.08), (0.3, 0.04), (0.15, 0.02)), 30
_BETA_1, _BETA_2 = 0.7, 0.9  # the decay of its two averages, quick because the steps are few
_EPSILON = 1e-4  # of the steepest slope: a fainter one may be rounding, and gets a shorter step
_UNPAID_TOLL_CUT = 0.25  # a toll that no one pays has no slope, and falls by this share each step

# SLSQP has stalled after so many solves without a gain. An infeasible one counts for less, as
# SLSQP comes to a curved constraint from outside.
_PATIENCE, _INFEASIBLE_WEIGHT = 8, 0.1
_MOST_ROUNDS = 50  # of steps 2 and 3
# For its first solves, the descent pursues gains 100 times smaller than the test of a local optimum
# does. That finishes a small problem exactly.
_STRICTNESS, _STRICT_IF_SMALL, _STRICT_IF_LARGE = 100, 100, 40

_PLATEAU_STEPS = 2.0 ** np.arange(-1, 12)  # the lengths that are tried where there is no slope
_MOST_HALVINGS = 20
_FIRST_STEP = 0.05  # SLSQP's first step is the gradient, so the objective is scaled to this slope
_INVALID = 1e6  # the objective where a game is not valid, which makes SLSQP shorten its step
_OPTIONS = {"ftol": 1e-14, "maxiter": 1000}  # its own test fails at kinks; `has_stalled` ends it
_DEPENDENT = 1e-7  # an equation repeats others if its unit gradient is this near to their span
OfStep = Callable[[np.ndarray], Any]


class GradientSolve:
    """A descent from the design `start`. `trials` holds the points that it has solved."""

    def __init__(self, problem: Problem, start: Design) -> None:
        self.trials = Trials(problem, start)
        self._strict_solves = _STRICT_IF_LARGE if problem.survey.is_large else _STRICT_IF_SMALL

    @property
    def sizes(self) -> list[float]:
        """The natural size of each decision."""
        return self.trials.sizes.tolist()

    def optimise(self, explore: bool) -> Design:
        """Return the feasible design at which it ends. To `explore` is to try zero tolls first."""
        trials = self.trials
        if explore:
            _try_without_tolls(trials)
        if not trials.fine:  # else it is resumed, and has found its basin
            _leave_plateau(trials)
            _take_adam_steps(trials)
            trials.refine_best()
        for _ in range(_MOST_ROUNDS):
            before = trials.best
            self._descend()
            if trials.violation(trials.best):
                _bisect_to_feasibility(trials)
                self._descend()
            is_done = not trials.violation(trials.best) and (
                self._strictness() == 1 or take_bundle_steps(trials, _STRICTNESS) is not None
            )
            if is_done or trials.best is before:
                break
        if trials.violation(trials.best):
            raise self._infeasibility()
        design = trials.best_design()
        design.check_feasible()
        return design

    def resumed(self, start: Design) -> GradientSolve:
        """Return this descent, set to go on from `start` with all that it has learnt."""
        self.trials.centre_on(start)
        return self

    def keep_best(self) -> None:
        """Let the problem keep the best point of a descent that did not finish."""
        with contextlib.suppress(SolveError, InputError):
            self.trials.best_design(GRACE)

    def _infeasibility(self) -> SolveError:
        trials = self.trials
        broken = trials.reduced.names[int(np.argmax(trials.violations(trials.best)))]
        if any(map(trials.is_on_infeasible_plateau, trials.fine)):  # a feasible point may exist
            return SolveError(f"{broken} is broken where it has no slope; start elsewhere")
        return SolveError(f"no decisions were found that meet {broken}", None, "infeasible")

    def _strictness(self) -> float:
        return _STRICTNESS if len(self.trials.fine) < self._strict_solves else 1

    def _has_progressed(self, before: Point) -> bool:
        trials = self.trials
        if violation := trials.violation(before):
            return trials.violation(trials.best) < violation
        return has_gained(trials, before, self._strictness())

    def _descend(self) -> None:
        """Run SLSQP until it converges, stalls, or reaches a stationary point."""
        trials, last_gain, wasted = self.trials, self.trials.best, 0.0

        def has_stalled(point: Point | None) -> bool:
            nonlocal last_gain, wasted
            wasted += _INFEASIBLE_WEIGHT if point and trials.violation(point) else 1
            if self._has_progressed(last_gain):
                last_gain, wasted = trials.best, 0
            may_stop = self._strictness() == 1 and not trials.violation(trials.best)
            return wasted >= _PATIENCE or (
                may_stop and best_step(trials).gain <= negligible_gain(trials)
            )

        _descend_by_slsqp(trials, has_stalled)


def _try_without_tolls(trials: Trials) -> None:
    """Start from the least tolls if that is no worse: a toll on an empty edge has no slope."""
    survey, start = trials.problem.survey, trials.best
    tolled, least = toll_variables(survey), np.clip(0, *trials.reduced.bounds.T)
    decisions = np.where([v in tolled for v in survey.decisions], least, start.decisions)
    point = trials.attempt(decisions, COARSE_GAP) if (decisions != start.decisions).any() else None
    if point and trials.rank(point) <= trials.rank(start):
        trials.start_from(point)


def _leave_plateau(trials: Trials) -> None:
    """Where no slope leads anywhere, go ever further along diagonals until a point is better."""
    start, count = trials.best, len(trials.sizes)
    if not trials.is_flat(start):
        return
    mixed = np.random.default_rng(0).choice([-1, 1], count)
    seen = {start.decisions.tobytes()}
    for length, direction, sign in product(_PLATEAU_STEPS, (np.ones(count), mixed), (1, -1)):
        step = sign * length * direction * trials.sizes
        decisions = np.clip(start.decisions + step, *trials.reduced.bounds.T)
        if decisions.tobytes() in seen:
            continue
        seen.add(decisions.tobytes())
        point = trials.attempt(decisions, COARSE_GAP)
        if point and trials.violation(start):
            point = _bisect_to_slope(trials, start, point)
        if point and (point is trials.best or trials.violation(start)):
            trials.start_from(point)
            return


def _bisect_to_slope(trials: Trials, start: Point, end: Point) -> Point | None:
    """Bisect between two infeasible plateaus, for a point that is feasible or has a slope."""
    is_broken = trials.violations(start) > 0

    def is_level(point: Point) -> bool:
        return bool((np.abs(point.values - start.values) <= start.errors)[is_broken].all())

    near, point = start, end
    for _ in range(_MOST_HALVINGS):
        if not trials.is_on_infeasible_plateau(point):
            return point
        near, end = (point, end) if is_level(point) else (near, point)
        middle = (near.decisions + end.decisions) / 2
        if near is end or (found := trials.attempt(middle, COARSE_GAP)) is None:
            return None
        point = found
    return None


def _take_adam_steps(trials: Trials) -> None:
    """Take Adam's steps, each projected on the linearised constraints."""
    sizes, taken = trials.sizes, 0
    mean, square = np.zeros((2, len(sizes)))
    for longest, shortest in _ADAM_RUNS:
        trials.return_to_best()
        point = trials.best
        for length in np.geomspace(longest, shortest, min(3 * (1 + len(sizes)), _MOST_STEPS)):
            slopes, taken = point.gradients[0] * sizes, taken + 1
            mean += (1 - _BETA_1) * (slopes - mean)
            square += (1 - _BETA_2) * (slopes**2 - square)
            spread = np.sqrt(square / (1 - _BETA_2**taken))
            if not (spread.any() or point.is_unpaid_toll.any()):
                return
            spread += _EPSILON * spread.max() or 1
            step = -length * mean / (1 - _BETA_1**taken) / spread
            fall = np.maximum(length, _UNPAID_TOLL_CUT * point.decisions / sizes)
            step = np.where(point.is_unpaid_toll, -fall, step)
            step = _project(trials, point, step, spread / spread.max())
            point = trials.attempt(point.decisions + step * sizes, COARSE_GAP) or point


def _bisect_to_feasibility(trials: Trials) -> None:
    """Bisect towards a point seen on the other side of the most broken row, if there is one.

    A flow may be a staircase in a toll, and no slope leads across a step of it.
    """
    near, reduced = trials.best, trials.reduced
    row = int(np.argmax(trials.violations(near)))
    bound = np.clip(near.values[row], reduced.lower[row], reduced.upper[row])

    def is_across(point: Point) -> bool:
        return bool((point.values[row] - bound) * (near.values[row] - bound) <= 0)

    far = min(filter(is_across, trials.points), key=trials.violation, default=None)
    for _ in range(_MOST_HALVINGS):
        if far is None or not (point := trials.attempt((near.decisions + far.decisions) / 2)):
            return
        near, far = (near, point) if is_across(point) else (point, far)


class _StallError(Exception):
    """Ends a run of SLSQP."""


def _descend_by_slsqp(trials: Trials, has_stalled: Callable[[Point | None], bool]) -> None:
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


def _project(trials: Trials, point: Point, step: np.ndarray, weights: np.ndarray) -> np.ndarray:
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
