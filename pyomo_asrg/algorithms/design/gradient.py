"""One local solve of a design problem by gradients through the equilibrium.

1. Coarse steps. Every route that opens is a kink, and small ones pit the objective with shallow
   minima. Averaged, normalised gradient steps of shrinking length (Adam) stride over them.
2. SciPy's SLSQP goes on from the best of those points, until it stalls.
3. The test in `stationarity` either passes, or gives a step to try. A step that gains leads back
   to 2, and one that does not adds its tangent plane to the test.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_asrg.algorithms.design.problem import GRACE, Design, Problem
from pyomo_asrg.algorithms.design.reduced import Point, Reduced
from pyomo_asrg.algorithms.design.scaling import in_tolls, sizes_by_effect
from pyomo_asrg.algorithms.design.stationarity import STEP, Outlook, near, outlook
from pyomo_asrg.errors import ASRGError, InputError, SolveError

_COARSE_GAP, _FINE_GAP = 1e-6, 1e-9  # of the equilibria on the way; the last one meets `tol`
# Three runs, each from the best point so far: the first and last step, as shares of the sizes.
_STRIDES, _MOST_STRIDES = ((0.5, 0.08), (0.3, 0.04), (0.15, 0.02)), 30
_FALL = 0.25  # of its value, in each step
_FIRST_STEP = 0.05  # SLSQP's
_MOMENTUM, _MEMORY = 0.7, 0.9  # Adam's two rates, short because the steps are few
_FAINT = 1e-4  # of the steepest slope: a fainter one may be rounding, and gets a shorter stride
# A gain is negligible below the lesser of two shares: of the objective for each decision, and of
# the most that a test step was ever worth. The third is a floor, for an optimum of zero.
_OF_OBJECTIVE, _OF_BEST_STEP, _FLOOR = 1e-7, 1e-2, 1e-8
# For so many fine solves the descent asks for more, which finishes a small problem exactly.
_KEENER, _KEEN_IF_SMALL, _KEEN_IF_LARGE = 1e-2, 100, 40
_PATIENCE = 8  # solves without a gain, after which SLSQP has stalled
_MOST_ROUNDS, _MOST_TRIALS = 50, 30
_BESIDE = 1e-2  # of a test step: far enough to cross a kink that the design sits on
_DIVERGED = 1e20  # times its size, as in IPOPT
_INVALID = 1e6  # in scaled units: it makes SLSQP shorten its step


class _StallError(Exception):
    """Ends a run of SLSQP."""


class GradientSolve:
    """A descent from the design `start`. `sizes` holds the natural size of each decision."""

    def __init__(self, problem: Problem, start: Design) -> None:
        self._problem = problem
        self._points: list[Point] = []  # those solved finely
        self._fault: ASRGError | None = None  # why the last invalid point was so
        self._steepest = 0.0
        self._keen_solves = _KEEN_IF_LARGE if problem.surroundings.is_large else _KEEN_IF_SMALL
        self._reduced = Reduced(problem)
        self._reduced.equilibria = start.equilibria
        first = np.clip(start.decisions, *self._reduced.bounds.T)
        self._start_from(self._reduced.at(first, _COARSE_GAP))

    def _start_from(self, point: Point) -> None:
        """Take the point that was solved last as the best, and its scales as the problem's."""
        self._best, self._best_equilibria = point, self._reduced.equilibria
        self.sizes = sizes_by_effect(self._reduced, point, self._problem.surroundings)
        self._sizes = np.array(self.sizes)
        self._row_scales = np.abs(self._best.gradients * self._sizes).max(axis=1)
        self._row_scales[self._row_scales == 0] = 1

    def optimise(self, is_bold: bool) -> Design:
        """Return a design that passes the test, or raise. If `is_bold`, it may begin untolled."""
        if is_bold:
            self._try_without_tolls()
        self._stride()
        self._reduced.equilibria = self._best_equilibria
        self._best = self._reduced.at(self._best.decisions, _FINE_GAP)
        self._points.append(self._best)
        for _ in range(_MOST_ROUNDS):
            before = self._best
            self._run_slsqp()
            if self._violation(self._best):
                if self._best is before:
                    break
            elif (passed := self._test()) is not None:
                return self._design(passed)
            elif self._best is before and len(self._points) >= self._keen_solves + _MOST_TRIALS:
                break
        if self._violation(self._best):
            broken = self._reduced.names[int(np.argmax(self._violations(self._best)))]
            raise SolveError(f"no decisions were found that meet {broken}", None, "infeasible")
        if isinstance(self._fault, InputError):
            raise InputError(
                f"the optimiser was held up where the game is not valid ({self._fault}). "
                "Bound the Vars so that it always is"
            )
        raise SolveError("the descent stalled at a design that fails the test of a local optimum")

    def salvage(self) -> None:
        """Let the problem keep the best point of a descent that did not finish."""
        with contextlib.suppress(SolveError, InputError):
            self._judge(GRACE)

    def has_flattened(self) -> bool:
        """Return False: the test is relative to the objective, however steep the start was."""
        return False

    def _judge(self, grace: float = 0.0) -> Design:
        solve_game = self._problem.solver(grace, self._best_equilibria)
        return self._problem.judge(self._best.decisions.tolist(), solve_game, self.sizes)

    def _design(self, passed: Outlook) -> Design:
        design = self._judge()
        if design.broken:
            raise SolveError(f"the equilibrium breaks {design.broken}", None, "infeasible")
        sense = sum(int(goal.sense) for goal in self._problem.surroundings.objectives)
        rows = self._reduced.constraint_rows.items()
        return replace(
            design, duals={index: sense * float(passed.duals[row]) for index, row in rows}
        )

    def _try(self, decisions: np.ndarray, gap: float = _FINE_GAP) -> Point | None:
        """Solve at `decisions`, and keep the point if it is the best. None if it is not valid."""
        low, high = self._reduced.bounds.T
        decisions = np.clip(decisions, low, high)
        for bound in (low, high):  # SLSQP leaves rounding errors on its bounds
            decisions = np.where(np.abs(decisions - bound) < 1e-12 * self._sizes, bound, decisions)
        try:
            point = self._reduced.at(decisions, gap)
        except (InputError, SolveError) as error:
            if isinstance(error, SolveError) and error.reason != "not converged":
                raise
            self._fault = error
            return None
        if gap == _FINE_GAP:
            self._points.append(point)
        if self._rank(point) < self._rank(self._best):
            self._best, self._best_equilibria = point, self._reduced.equilibria
        for index in np.flatnonzero(np.abs(self._best.decisions) > _DIVERGED * self._sizes)[:1]:
            raise SolveError(f"{self._problem.names[index]} grows without bound", None, "unbounded")
        self._problem.report(self._best.values[0] if not self._violation(self._best) else None)
        return point

    def _violations(self, point: Point) -> np.ndarray:
        beyond = np.maximum(self._reduced.lower - point.values, point.values - self._reduced.upper)
        return np.maximum((beyond - point.errors) / self._row_scales - 1e-12, 0)

    def _violation(self, point: Point) -> float:
        return float(self._violations(point).max())

    def _rank(self, point: Point) -> tuple[float, float]:
        return self._violation(point), point.values[0]

    def _negligible(self) -> float:
        """Return the gain in the objective that does not count."""
        slope = float(np.abs(self._best.gradients[0]) @ self._sizes)
        self._steepest = max(self._steepest, slope, self._row_scales[0] * bool(slope))
        best_step = STEP * self._steepest
        lesser = min(
            _OF_OBJECTIVE * len(self._sizes) * abs(self._best.values[0]), _OF_BEST_STEP * best_step
        )
        aim = _KEENER if len(self._points) < self._keen_solves else 1
        return max(aim * lesser, _FLOOR * best_step)

    def _has_gained(self, before: Point) -> bool:
        if violation := self._violation(before):
            return self._violation(self._best) < violation
        return bool(before.values[0] - self._best.values[0] > self._negligible())

    def _try_without_tolls(self) -> None:
        """Start from the least tolls if that is no worse: a toll on an empty edge has no slope."""
        tolled, start = in_tolls(surroundings := self._problem.surroundings), self._best
        least = np.clip(0, *self._reduced.bounds.T)
        decisions = np.where([v in tolled for v in surroundings.decisions], least, start.decisions)
        point = self._try(decisions, _COARSE_GAP) if (decisions != start.decisions).any() else None
        if point and self._rank(point) <= self._rank(start):
            self._start_from(point)

    def _stride(self) -> None:
        """Take the coarse steps, each projected on the constraints' tangents."""
        count = min(3 * (1 + len(self._sizes)), _MOST_STRIDES)
        mean, square = np.zeros((2, len(self._sizes)))
        taken = 0
        for longest, shortest in _STRIDES:
            point, self._reduced.equilibria = self._best, self._best_equilibria
            for length in np.geomspace(longest, shortest, count):
                slopes, taken = point.gradients[0] * self._sizes, taken + 1
                self._steepest = max(self._steepest, float(np.abs(slopes).sum()))
                mean += (1 - _MOMENTUM) * (slopes - mean)
                square += (1 - _MEMORY) * (slopes**2 - square)
                spread = np.sqrt(square / (1 - _MEMORY**taken))
                if not spread.any():
                    return
                spread += _FAINT * spread.max()
                step = -length * mean / (1 - _MOMENTUM**taken) / spread
                # A toll that has emptied its edge has no slope, and loses nothing by falling.
                fall = np.maximum(length, _FALL * point.decisions / self._sizes)
                step[point.is_idle] = -fall[point.is_idle]
                step = self._projected(point, step, spread / spread.max())
                point = self._try(point.decisions + step * self._sizes, _COARSE_GAP) or point

    def _projected(self, point: Point, step: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the nearest step, in the norm of `weights`, that meets the linearised rows."""
        if len(point.values) == 1:
            return step
        slopes = point.gradients * self._sizes
        return self._minimise(
            lambda d: weights @ (d - step) ** 2 / 2,
            lambda d: weights * (d - step),
            lambda d: point.values + slopes @ d,
            lambda _: slopes,
            point,
        )

    def _run_slsqp(self) -> None:
        """Run SLSQP from the best point, until it converges or stalls."""
        start, sizes = self._best, self._sizes
        steepest = np.abs(start.gradients[0] * sizes).max()
        scale = _FIRST_STEP / steepest if steepest else 1.0
        solved: dict[bytes, Point | None] = {np.zeros(len(sizes)).tobytes(): start}
        marker, idle = start, 0.0

        def at(step: np.ndarray) -> Point | None:
            nonlocal marker, idle
            if (key := step.tobytes()) not in solved:
                solved[key] = point = self._try(start.decisions + step * sizes)
                # Under curved constraints it comes from outside, and the best point must wait.
                idle += 1 if point is None or not self._violation(point) else 0.1
                if self._has_gained(marker):
                    marker, idle = self._best, 0
                is_late = len(self._points) >= self._keen_solves and not self._violation(self._best)
                if idle >= _PATIENCE or (is_late and self._outlook().gain <= self._negligible()):
                    raise _StallError
            return solved[key]

        def objective(step: np.ndarray) -> float:
            point = at(step)
            return _INVALID if point is None else (point.values[0] - start.values[0]) * scale

        with contextlib.suppress(_StallError):
            self._minimise(
                objective,
                lambda step: (at(step) or start).gradients[0] * sizes * scale,
                lambda step: (at(step) or start).values,
                lambda step: (at(step) or start).gradients * sizes,
                start,
            )

    def _minimise(
        self,
        objective: Callable[[np.ndarray], float],
        gradient: Callable[[np.ndarray], np.ndarray],
        values: Callable[[np.ndarray], np.ndarray],
        slopes: Callable[[np.ndarray], np.ndarray],
        start: Point,
    ) -> np.ndarray:
        """Return SLSQP's step from `start`, in units of the sizes, given the rows' functions."""
        from scipy.optimize import minimize

        lower, upper, scales = self._reduced.lower, self._reduced.upper, self._row_scales

        def rows(kind: str, which: np.ndarray, bounds: np.ndarray, sign: int) -> Iterator[Any]:
            if which.any():
                yield {
                    "type": kind,
                    "fun": lambda d: sign * (values(d)[which] - bounds[which]) / scales[which],
                    "jac": lambda d: sign * slopes(d)[which] / scales[which, None],
                }

        constraints = [
            *rows("eq", lower == upper, lower, 1),
            *rows("ineq", (lower < upper) & np.isfinite(lower), lower, 1),
            *rows("ineq", (lower < upper) & np.isfinite(upper), upper, -1),
        ]
        return minimize(
            objective,
            np.zeros(len(self._sizes)),
            jac=gradient,
            method="SLSQP",
            bounds=(self._reduced.bounds - start.decisions[:, None]) / self._sizes[:, None],
            constraints=constraints,
            options={"ftol": 1e-14, "maxiter": 1000},
        ).x

    def _test(self) -> Outlook | None:
        """Return the outlook by which the best point passes, or None if it does not."""
        first = self._best
        for _ in range(_MOST_TRIALS):
            design = self._best
            found = self._outlook()
            if found.gain <= self._negligible():
                self._look_beside(design)
                return None if self._has_gained(first) else found
            self._try(design.decisions + found.step)
            if self._has_gained(first):
                break
        return None

    def _outlook(self) -> Outlook:
        """Return the outlook from the best point: by its own plane, if that is enough."""
        design, sizes = self._best, self._sizes
        found = outlook(self._reduced, design, [design], sizes)  # its duals are the sharpest
        if found.gain <= self._negligible():
            return found
        return outlook(self._reduced, design, near(design, self._points, sizes), sizes)

    def _look_beside(self, design: Point) -> None:
        """Follow the gradients on both sides of `design`, which may sit on a ridge or an edge."""
        signs = np.random.default_rng(0).choice([-1, 1], len(self._sizes))
        for side in (signs, -signs):
            if beside := self._try(design.decisions + side * _BESIDE * STEP * self._sizes):
                plane = replace(design, gradients=beside.gradients)
                found = outlook(self._reduced, design, [plane], self._sizes)
                if found.gain > self._negligible():
                    self._try(design.decisions + found.step)
