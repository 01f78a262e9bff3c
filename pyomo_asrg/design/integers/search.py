"""Solve a design problem with integer decisions, such as which links to build, by enumeration.

An *assignment* is a value for each integer Var. A local search over neighbouring assignments finds
a good design early. Then every assignment that the constraints allow is solved, or *pruned* by a
bound that shows it to be no better. A complete search so proves its answer optimal, unless there
are continuous decisions too, or the equilibrium may not be unique.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_asrg.algorithms.run import NOT_CONVERGED, Stop
from pyomo_asrg.design.floors import floors
from pyomo_asrg.design.integers.assignments import Assignment, Assignments
from pyomo_asrg.design.integers.pruning import Pruner
from pyomo_asrg.design.multistart import BestDesign, Search, multistart
from pyomo_asrg.design.problem import GRACE, Design, Problem
from pyomo_asrg.errors import InputError, SolveError
from pyomo_asrg.formulations.values import value_of
from pyomo_asrg.network.feasibility import CAPACITY
from pyomo_asrg.survey.survey import Survey

_TIE = 1e-10  # relative: two solves of one equilibrium may differ by so much
_STEPS_PER_SOLVE = 100  # so many steps of the enumeration are allowed for each solve of the budget


class IntegerSearch:
    """A search from the decisions `first`. Continuous ones get a local solve at each assignment."""

    def __init__(self, problem: Problem, search: Search, first: list[float]) -> None:
        self._problem, self._search, self._first = problem, search, first
        decisions = problem.survey.decisions
        self._discrete = [k for k, variable in enumerate(decisions) if not variable.is_continuous()]
        self._continuous = [k for k, variable in enumerate(decisions) if variable.is_continuous()]
        self._variables = [decisions[k] for k in self._discrete]
        self._assignments = Assignments(problem.survey, self._variables)
        self._floors = list(floors(problem.survey.games))  # the lower bounds of a valid game
        self._pruner = Pruner.of(problem)
        self._seen: set[Assignment] = set()
        self._best: Design | None = None
        self._last: Design | None = None  # its equilibria start the next solves
        self._doubt = "the continuous decisions are only local optima" if self._continuous else ""
        self._failure: SolveError | None = None
        self._solved = self._pruned = self._steps = 0

    def run(self) -> BestDesign:
        """Return the best design, or raise."""
        with self._integers_fixed() as rest:
            for assignment in self._order():
                self._step()
                if assignment not in self._seen and self._assignments.allows(assignment):
                    self._seen.add(assignment)
                    self._visit(assignment, rest)
                if self._best and not rest.objectives:
                    return BestDesign(self._best)
        if self._best is None:
            reason = NOT_CONVERGED if self._failure else "infeasible"
            cause = self._failure or self._doubt
            message = "no assignment of the integer variables gave a feasible design"
            raise SolveError(f"{message} ({cause})" if cause else message, None, reason)
        unsolved = self._failure and f"a design could not be solved ({self._failure})"
        doubt = self._doubt or unsolved
        summary = f"all assignments searched: {self._solved} solved, {self._pruned} pruned"
        if doubt:
            summary += f"; a better design may exist, as {doubt}"
        if self._best.caveat:
            summary += f"; {self._best.caveat}"
        return BestDesign(self._best, summary, not doubt)

    @contextlib.contextmanager
    def _integers_fixed(self) -> Iterator[Survey]:
        """Yield a survey of what is left to decide at any one assignment."""
        try:
            for variable in self._variables:
                variable.fixed = True
            yield Survey(self._problem.survey.model)
        finally:
            for variable in self._variables:
                variable.fixed = False

    def _order(self) -> Iterator[Assignment]:
        """Yield the model's own values, the neighbours of each new best, and then all the rest."""
        first = tuple(round(self._first[k]) for k in self._discrete)
        if all(self._assignments.admits(index, value) for index, value in enumerate(first)):
            yield first
        centre = None
        for assignment in self._assignments.walk(self._step):
            while self._best is not centre and (centre := self._best):
                values = tuple(centre.decisions[k] for k in self._discrete)
                yield from self._assignments.neighbours(values)
            yield assignment

    def _step(self) -> None:
        """Count one step of the enumeration against the time limit and the budget."""
        self._steps += 1
        if self._problem.best is not None or self._steps > _STEPS_PER_SOLVE:
            self._problem.effort.tick()  # not at once, so that there is a design to keep
        if self._steps > _STEPS_PER_SOLVE * self._problem.effort.budget:
            raise Stop("iteration limit")

    def _visit(self, assignment: Assignment, rest: Survey) -> None:
        """Solve or prune one assignment. `rest` is the model with its integers fixed."""
        for variable, value in zip(self._variables, assignment, strict=True):
            variable.set_value(value, skip_validation=True)
        if any(q.is_fixed() and value_of(q) < value_of(least) for q, least in self._floors):
            return
        part = Problem(rest, self._problem.tol, self._problem.effort)
        try:
            part.refuse_contradictions()
            if self._pruner and self._best and self._pruner.rules_out(self._best.objective):
                self._pruned += 1
                return
            self._solved += 1
            self._keep(self._solve(part), assignment)
        except SolveError as error:
            if error.reason not in ("infeasible", NOT_CONVERGED):
                raise
            self._failure = error if error.reason == NOT_CONVERGED else self._failure
        except InputError as error:
            if error.culprit != CAPACITY:  # too little capacity is just an infeasible design
                pairs = zip(self._variables[:6], assignment, strict=False)
                raise InputError(
                    f"at {', '.join(f'{v.name} = {value:g}' for v, value in pairs)}: {error}. The "
                    "model must be valid at every assignment; close a link by a large cost or toll"
                ) from None
        finally:
            if part.best and part.best.is_better_than(self._problem.best):
                self._problem.best = self._whole(part.best, assignment)
        self._problem.report(self._best.objective if self._best else None)

    def _solve(self, part: Problem) -> Design:
        """Return the best design at the integers' present values."""
        warm_starts = self._last.equilibria if self._last else ()
        if self._continuous:
            start = [self._first[k] for k in self._continuous]
            return multistart(part, self._search, start, warm_starts).design
        design = part.evaluate([], part.solver(0 if self._last else GRACE, warm_starts))
        if not part.leaves_no_choice(design):
            self._doubt = "the equilibrium is not known to be unique"
        return design

    def _keep(self, design: Design, assignment: Assignment) -> None:
        self._last = design
        whole = self._whole(design, assignment)
        if not design.broken and (self._best is None or self._is_preferred(whole, self._best)):
            self._best = whole
        if self._pruner and self._best:
            self._pruner.learn(design, self._best.objective, self._pruned)

    def _is_preferred(self, design: Design, best: Design) -> bool:
        """Compare objectives. In a tie, prefer integers nearer the user's values, or else zero."""
        if not math.isclose(design.objective, best.objective, rel_tol=_TIE):
            return design.objective < best.objective
        wanted = [self._search.given.get(variable, 0) for variable in self._variables]
        new, old = (np.take(one.decisions, self._discrete) - wanted for one in (design, best))
        return bool(np.abs(new).sum() < np.abs(old).sum())

    def _whole(self, design: Design, assignment: Assignment) -> Design:
        """Return a design of the continuous decisions as one of all the decisions."""
        values = dict(zip(self._discrete, assignment, strict=True))
        values |= dict(zip(self._continuous, design.decisions, strict=True))
        decisions = [values[k] for k in sorted(values)]
        return replace(design, decisions=decisions, names=self._problem.names)
