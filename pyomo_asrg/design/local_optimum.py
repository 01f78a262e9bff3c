"""The test of a local optimum, which a design must pass whichever optimiser found it.

The test solves the games again, at the design and around it. The tangent planes of those solves
either show that no short step gains, or propose one, which is then solved in its turn
(`stationarity`). A design fails if a step gains, or if the planes never rule that out.

Some models have no tangent planes. There the test is partial: it moves one decision at a time.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from pyomo_asrg.design import reduced
from pyomo_asrg.design.floors import decision_bounds
from pyomo_asrg.design.problem import Design, Problem, passing_over_failures
from pyomo_asrg.design.starts import leader_flows
from pyomo_asrg.design.stationarity import (
    OF_OBJECTIVE,
    STEP,
    BundleStep,
    has_gained,
    jumps,
    look_beside,
    take_bundle_steps,
)
from pyomo_asrg.design.trials import Trials
from pyomo_asrg.errors import InputError, SolveError

_SINGLE_STEPS = (STEP, STEP / 10, STEP / 100)  # of a decision's size, in the partial test


class Verdict(NamedTuple):
    """Whether a design passed. If not, `design` is the best point that the test found."""

    has_passed: bool
    design: Design


class OptimumTest:
    """The test for the designs of one descent from `start`, which sets its scales.

    `trials` holds the points that the descent has solved, if it keeps any. They save solves.
    """

    def __init__(self, problem: Problem, start: Design, trials: Trials | None) -> None:
        self._problem, self._start, self._trials = problem, start, trials

    def apply(self, design: Design, sizes: list[float]) -> Verdict:
        """Test a feasible design. One that passes only the partial test gets a `caveat`."""
        if not self._problem.survey.objectives:
            return Verdict(True, design)
        if reason := reduced.refusal(self._problem.survey):
            return self._by_single_steps(design, sizes, reason)
        if (trials := self._centred_on(design)) is None:
            return self._by_single_steps(design, sizes, "the model has no gradient here")
        centre = trials.best
        found = take_bundle_steps(trials)
        if found is not None:
            look_beside(trials)
        if has_gained(trials, centre):
            return Verdict(False, trials.judge_best())
        if found is not None:
            return Verdict(True, replace(design, duals=design.duals or _duals(trials, found)))
        if jumps(trials):
            return self._by_single_steps(design, sizes, "the equilibrium jumps here")
        return Verdict(False, design if trials.best is centre else trials.judge_best())

    def failure(self) -> Exception:
        """Return the error for a descent that reached no design that passes."""
        if self._trials and isinstance(self._trials.fault, InputError):
            return InputError(
                f"the optimiser was held up where the game is not valid ({self._trials.fault}). "
                "Bound the Vars so that it always is"
            )
        return SolveError("the descent stalled at a design that fails the test of a local optimum")

    def _centred_on(self, design: Design) -> Trials | None:
        """Return the trials with `design` as their best, or None if it has no tangent plane."""
        for first in (self._start, design):
            with passing_over_failures():
                self._trials = self._trials or Trials(self._problem, first)
        with passing_over_failures():
            if self._trials:
                self._trials.centre_on(design)
                return self._trials
        return None

    def _by_single_steps(self, design: Design, sizes: list[float], reason: str) -> Verdict:
        """Move each decision up and down, and judge the whole model there."""
        problem, variables = self._problem, self._problem.survey.decisions
        flows = leader_flows(problem.survey)  # one that moves alone breaks its balance
        movable = [k for k, variable in enumerate(variables) if variable not in flows]
        bounds = decision_bounds(problem.survey)
        negligible = OF_OBJECTIVE * len(movable) * abs(design.objective)
        for length, k, sign in product(_SINGLE_STEPS, movable, (1, -1)):
            decisions = list(design.decisions)
            decisions[k] = float(np.clip(decisions[k] + sign * length * sizes[k], *bounds[k]))
            if decisions == design.decisions:
                continue
            with passing_over_failures():
                problem.load_links(design)
                moved = problem.judge(decisions, problem.solver(0, design.equilibria), sizes)
                if not moved.broken and moved.objective < design.objective - negligible:
                    return Verdict(False, moved)
        extent = "moved only one decision at a time" if movable else "could not be made"
        unknown = dict.fromkeys(range(len(problem.survey.constraints)), np.nan)
        caveat = f"the test of a local optimum {extent}, as {reason}"
        return Verdict(True, replace(design, duals=design.duals or unknown, caveat=caveat))


def _duals(trials: Trials, passed: BundleStep) -> dict[int, float]:
    sense = sum(int(goal.sense) for goal in trials.problem.survey.objectives)
    rows = trials.reduced.constraint_rows.items()
    return {index: sense * float(passed.duals[row]) for index, row in rows}
