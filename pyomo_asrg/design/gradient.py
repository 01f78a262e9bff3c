"""One local solve of a design problem by gradients through the equilibrium.

1. Coarse steps look for a good basin.
2. SciPy's SLSQP goes on from the best of those points, until it stalls.
3. Bundle steps go on where SLSQP stalls on a kink, and one that gains leads back to 2.
"""

from __future__ import annotations

import contextlib

import numpy as np

from pyomo_asrg.design import slsqp
from pyomo_asrg.design.coarse_steps import (
    cross_to_feasibility,
    leave_plateau,
    take_coarse_steps,
    try_without_tolls,
)
from pyomo_asrg.design.problem import GRACE, Design, Problem
from pyomo_asrg.design.reduced import Point
from pyomo_asrg.design.stationarity import (
    best_step,
    has_gained,
    negligible_gain,
    take_bundle_steps,
)
from pyomo_asrg.design.trials import Trials
from pyomo_asrg.errors import InputError, SolveError

# For so many fine solves the descent asks for more than the test of a local optimum does, which
# finishes a small problem exactly.
_STRICTNESS, _STRICT_IF_SMALL, _STRICT_IF_LARGE = 100, 100, 40
_PATIENCE = 8  # solves without a gain, after which SLSQP has stalled
_OUTSIDE = 0.1  # what an infeasible one counts: SLSQP comes to a curved constraint from outside
_MOST_ROUNDS = 50


class GradientSolve:
    """A descent from the design `start`. `trials` holds the points that it has solved."""

    def __init__(self, problem: Problem, start: Design) -> None:
        self.trials = Trials(problem, start)
        self._strict_solves = _STRICT_IF_LARGE if problem.survey.is_large else _STRICT_IF_SMALL

    @property
    def sizes(self) -> list[float]:
        """The natural size of each decision."""
        return self.trials.sizes.tolist()

    def optimise(self, is_bold: bool) -> Design:
        """Return the feasible design at which it ends. If `is_bold`, it may begin untolled."""
        trials = self.trials
        if is_bold:
            try_without_tolls(trials)
        if not trials.fine:  # else it is resumed, and has found its basin
            leave_plateau(trials)
            take_coarse_steps(trials)
            trials.sharpen()
        for _ in range(_MOST_ROUNDS):
            before = trials.best
            self._descend()
            if trials.violation(trials.best):
                cross_to_feasibility(trials)
                self._descend()
            is_done = not trials.violation(trials.best) and (
                self._strictness() == 1 or take_bundle_steps(trials, _STRICTNESS) is not None
            )
            if is_done or trials.best is before:
                break
        if trials.violation(trials.best):
            raise self._infeasibility()
        design = trials.judge_best()
        design.check_feasible()
        return design

    def resumed(self, start: Design) -> GradientSolve:
        """Return this descent, set to go on from `start` with all that it has learnt."""
        self.trials.centre_on(start)
        return self

    def salvage(self) -> None:
        """Let the problem keep the best point of a descent that did not finish."""
        with contextlib.suppress(SolveError, InputError):
            self.trials.judge_best(GRACE)

    def _infeasibility(self) -> SolveError:
        trials = self.trials
        broken = trials.reduced.names[int(np.argmax(trials.violations(trials.best)))]
        if any(map(trials.is_stranded, trials.fine)):  # that is no evidence of infeasibility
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
        trials, marker, idle = self.trials, self.trials.best, 0.0

        def has_stalled(point: Point | None) -> bool:
            nonlocal marker, idle
            idle += _OUTSIDE if point and trials.violation(point) else 1
            if self._has_progressed(marker):
                marker, idle = trials.best, 0
            may_stop = self._strictness() == 1 and not trials.violation(trials.best)
            return idle >= _PATIENCE or (
                may_stop and best_step(trials).gain <= negligible_gain(trials)
            )

        slsqp.descend(trials, has_stalled)
