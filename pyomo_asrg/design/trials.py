"""The points at which the games have been solved and differentiated, and the best of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_asrg.algorithms.run import NOT_CONVERGED
from pyomo_asrg.design.problem import Design, Problem
from pyomo_asrg.design.reduced import Point, Reduced
from pyomo_asrg.design.scaling import sizes_by_effect
from pyomo_asrg.errors import ASRGError, InputError, SolveError

COARSE_GAP, FINE_GAP = 1e-6, 1e-9  # of the equilibria on the way; the last one meets `tol`
_ROUNDING = 1e-12  # of a decision's size, or of a row's scale
_STEEPEST_ON_A_BOUND = 1e3  # times the steepest free slope
_DIVERGED = 1e20  # times a decision's size, as in IPOPT


class Trials:
    """A record of points, from the design `start` on.

    Attributes
    ----------
    best : Point
        The feasible point of least objective, or the one that is nearest to feasible.
    points, fine : list of Point
        All that were valid, and those of them solved to `FINE_GAP`.
    sizes, row_scales : ndarray
        The natural size of each decision, and the steepest slope of each row in those units.
    steepest : ndarray
        For each decision, the steepest slope of the objective so far, in those units.
    fault : ASRGError or None
        Why the last invalid point was so.
    """

    def __init__(self, problem: Problem, start: Design) -> None:
        self.problem, self.reduced = problem, Reduced(problem)
        self.fine: list[Point] = []
        self.fault: ASRGError | None = None
        self.reduced.equilibria = start.equilibria
        first = np.clip(start.decisions, *self.reduced.bounds.T)
        self.start_from(self.reduced.at(first, COARSE_GAP))
        self.points = [self.best]

    def start_from(self, point: Point) -> None:
        """Take the point that was solved last as the best, and its scales as the problem's."""
        self.sizes = np.array(sizes_by_effect(self.reduced, point, self.problem.survey))
        self.best, self.best_equilibria = self._tamed(point), self.reduced.equilibria
        slopes = np.abs(self.best.gradients * self.sizes).max(axis=1)
        self.steepest, self.row_scales = self.free_slopes(point), np.where(slopes > 0, slopes, 1)

    def free_slopes(self, point: Point) -> np.ndarray:
        """Return the objective's absolute slopes by size; 0 where they press on a bound."""
        slopes, (low, high) = point.gradients[0] * self.sizes, self.reduced.bounds.T
        is_pressed = np.where(slopes > 0, point.decisions <= low, point.decisions >= high)
        return np.where(is_pressed, 0, np.abs(slopes))

    def _tamed(self, point: Point) -> Point:
        """Drop the slopes of rows that are constant but for rounding, and cap those on a bound.

        A steep penalty that rests on its bound would drown all other slopes. A lower slope there
        can only make the test of an optimum stricter.
        """
        gradients = point.gradients.copy()
        is_constant = np.abs(gradients * self.sizes).max(axis=1) <= point.errors
        gradients[1:][is_constant[1:]] = 0
        if free := self.free_slopes(point).max():
            most = _STEEPEST_ON_A_BOUND * free / self.sizes
            gradients[0] = np.clip(gradients[0], -most, most)
        return replace(point, gradients=gradients)

    def return_to_best(self) -> None:
        """Start the next solves from the best point's equilibria."""
        self.reduced.equilibria = self.best_equilibria

    def sharpen(self) -> None:
        """Solve the best point again, finely."""
        self.return_to_best()
        self.best = self._tamed(self.reduced.at(self.best.decisions, FINE_GAP))
        self.fine.append(self.best)

    def centre_on(self, design: Design) -> None:
        """Take `design` as the best point, solved finely from its own equilibria."""
        if not self.fine or self.best.decisions.tolist() != design.decisions:
            self.reduced.equilibria = design.equilibria
            self.best = self._tamed(self.reduced.at(np.array(design.decisions, float), FINE_GAP))
            self.best_equilibria = self.reduced.equilibria
            self.steepest = np.maximum(self.steepest, self.free_slopes(self.best))
            self.fine.append(self.best)
        self.return_to_best()

    def judge_best(self, grace: float = 0.0) -> Design:
        """Return the best point as a design, certified in the user's own model."""
        solve_game = self.problem.solver(grace, self.best_equilibria)
        return self.problem.judge(self.best.decisions.tolist(), solve_game, self.sizes.tolist())

    def attempt(self, decisions: np.ndarray, gap: float = FINE_GAP) -> Point | None:
        """Solve at `decisions`, and keep the point if it is the best. None if it is not valid."""
        low, high = self.reduced.bounds.T
        decisions = np.clip(decisions, low, high)
        for bound in (low, high):
            is_on = np.abs(decisions - bound) < _ROUNDING * self.sizes
            decisions = np.where(is_on, bound, decisions)
        try:
            point = self._tamed(self.reduced.at(decisions, gap))
        except (InputError, SolveError) as error:
            if isinstance(error, SolveError) and error.reason != NOT_CONVERGED:
                raise
            self.fault = error
            return None
        self.points.append(point)
        if gap == FINE_GAP:
            self.fine.append(point)
        if self.rank(point) < self.rank(self.best):
            self.best, self.best_equilibria = point, self.reduced.equilibria
            self.steepest = np.maximum(self.steepest, self.free_slopes(point))
        for index in np.flatnonzero(np.abs(self.best.decisions) > _DIVERGED * self.sizes)[:1]:
            raise SolveError(f"{self.problem.names[index]} grows without bound", None, "unbounded")
        self.problem.report(None if self.violation(self.best) else self.best.values[0])
        return point

    def violations(self, point: Point) -> np.ndarray:
        """Return by how much each scaled row is broken."""
        beyond = np.maximum(self.reduced.lower - point.values, point.values - self.reduced.upper)
        return np.maximum((beyond - point.errors) / self.row_scales - _ROUNDING, 0)

    def violation(self, point: Point) -> float:
        """Return the largest of `violations`, which is 0 at a feasible point."""
        return float(self.violations(point).max())

    def is_flat(self, point: Point) -> bool:
        """Tell whether the broken rows have no slope; at a feasible point, the objective."""
        is_broken = self.violations(point) > 0
        return not point.gradients[is_broken if is_broken.any() else 0].any()

    def is_stranded(self, point: Point) -> bool:
        """Tell whether a point is infeasible, with no slope towards feasibility."""
        return bool(self.violation(point)) and self.is_flat(point)

    def rank(self, point: Point) -> tuple[bool, float, float]:
        """Return a key that is less for a better point."""
        return self.is_stranded(point), self.violation(point), point.values[0]
