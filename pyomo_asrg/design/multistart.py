"""Solve a continuous design problem from the model's own values, and from seeded random ones."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from pyomo.core.base.var import VarData

from pyomo_asrg.algorithms.run import STOPS, Stop
from pyomo_asrg.design.floors import decision_bounds
from pyomo_asrg.design.idle_decisions import reset_idle_decisions
from pyomo_asrg.design.local_optimum import OptimumTest, Verdict
from pyomo_asrg.design.problem import GRACE, Design, Problem
from pyomo_asrg.design.starts import led_blocks, with_random_routes
from pyomo_asrg.design.trials import Trials
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.errors import InputError, SolveError
from pyomo_asrg.survey.survey import Survey, undecidable

# Once a decision outgrows its scale so much, a slope that only flattens passes for an optimum.
_OUTGROWN, _MOST_RESCALINGS = 1e3, 3
_SAME_OBJECTIVE = 1e-6
_MOST_TESTS = 50  # of a local optimum, in one descent


class LocalSolve(Protocol):
    """One descent from one design: as an MPCC, or by gradients."""

    @property
    def sizes(self) -> list[float]:
        """The natural size of each decision."""

    @property
    def trials(self) -> Trials | None:
        """The points solved so far, if the optimiser goes by their gradients."""

    def optimise(self, is_bold: bool) -> Design:
        """Return a feasible design to be tested. A bold solve may leave the basin of its start."""

    def resumed(self, start: Design) -> LocalSolve:
        """Return a solve that goes on from `start`, a point near the end of this one."""

    def salvage(self) -> None:
        """After a failure, let the problem keep the best point reached."""


@dataclass(frozen=True)
class Search:
    """How to look for a local optimum."""

    local_solve: Callable[[Problem, Design], LocalSolve]
    way: str  # for the summary
    starts: int
    seed: int
    given: Mapping[VarData, float]  # the user's own values, for the decisions that have one


class BestDesign(NamedTuple):
    """The best design found. `is_optimal` if none can be better."""

    design: Design
    summary: str = ""
    is_optimal: bool = True


def multistart(
    problem: Problem, search: Search, own: list[float], warm_starts: Sequence[Equilibrium] = ()
) -> BestDesign:
    """Return the best certified local optimum, from the decisions `own` and further starts."""
    survey, found = problem.survey, list[Design]()
    failures: list[Exception] = []
    for done, decisions in enumerate(_starts(survey, own, found, search)):
        with _noting(failures):
            if done and led_blocks(survey):
                decisions = with_random_routes(survey, decisions, own, (search.seed, done))
            grace = 0 if done or warm_starts else GRACE
            start = problem.judge(decisions, problem.solver(grace, warm_starts))
            is_forced = problem.is_forced(start)
            if not start.broken and (is_forced or not survey.objectives):
                return BestDesign(reset_idle_decisions(problem, start, search.given, []))
            if is_forced:
                start.check_feasible()
            for condition in survey.conditions:
                for variable in survey.free_variables(condition):
                    raise undecidable(condition, variable)
            problem.effort.tick(
                f"design: start {done + 1} of {search.starts}", done / search.starts
            )
            found.append(_improve(problem, start, search, is_bold=not done))
            if not survey.objectives:
                return BestDesign(found[-1])
    unbounded = [error for error in failures if getattr(error, "reason", "") == "unbounded"]
    if not found or unbounded:
        raise (unbounded or failures)[0]
    summary = f"a local optimum {search.way}, the best of {search.starts} start(s)"
    best = min(found, key=lambda design: design.objective)
    notes = (summary, "a better one may exist", best.caveat)
    return BestDesign(best, "; ".join(filter(None, notes)), False)


@contextlib.contextmanager
def _noting(failures: list[Exception]) -> Iterator[None]:
    """Note the failure of one start, at which the game may be invalid; let a stop through."""
    try:
        yield
    except (SolveError, InputError) as error:
        if isinstance(error, SolveError) and error.reason in ("time limit", "interrupted"):
            raise Stop(error.reason) from None
        failures.append(error)


def _improve(problem: Problem, start: Design, search: Search, is_bold: bool) -> Design:
    """Return a local optimum. Should a bold solve lose a better start, keep closer to it."""
    design = _descend(problem, start, search, is_bold)
    room = _SAME_OBJECTIVE * abs(start.objective)
    if is_bold and not start.broken and design.objective > start.objective + room:
        with _noting([]):
            closer = _descend(problem, start, search, is_bold=False)
            return min(design, closer, key=lambda found: found.objective)
    return design


def _descend(problem: Problem, start: Design, search: Search, is_bold: bool) -> Design:
    """Return a design that passes the test. From one that fails, the optimiser goes on."""
    local, start, design = _solve_in_scale(problem, start, search, is_bold)
    test, last = OptimumTest(problem, start, local.trials), None
    for _ in range(_MOST_TESTS):
        with _salvaging(local):
            verdict = _test(problem, test, design, search, local.sizes)
        # An optimiser that goes by gradients has shown nothing where there are none.
        if verdict.has_passed and not (verdict.design.caveat and local.trials):
            return verdict.design
        if not verdict.design.is_better_than(last):
            break
        last = verdict.design
        local = local.resumed(last)
        with _salvaging(local):
            design = min(local.optimise(False), last, key=lambda found: found.objective)
    raise test.failure()


def _test(
    problem: Problem, test: OptimumTest, design: Design, search: Search, sizes: list[float]
) -> Verdict:
    """Test `design`, and once more if it passes and has idle decisions to take back.

    That can bring it to the edge of a plateau, from where a slope may lead further down.
    """
    verdict = test.apply(design, sizes)
    if not verdict.has_passed:
        return verdict
    reset = reset_idle_decisions(problem, verdict.design, search.given, sizes)
    return verdict if reset is verdict.design else test.apply(reset, sizes)


def _solve_in_scale(
    problem: Problem, start: Design, search: Search, is_bold: bool
) -> tuple[LocalSolve, Design, Design]:
    """Return a local solve, its start and its end. One that outgrows its scales is begun anew."""
    variables, design = problem.survey.decisions, start
    for _ in range(_MOST_RESCALINGS):
        start = design
        local = search.local_solve(problem, start)
        with _salvaging(local):
            design = local.optimise(is_bold)
        scales = np.maximum(local.sizes, np.abs(start.decisions))
        outgrown = np.flatnonzero(np.abs(design.decisions) > _OUTGROWN * scales).tolist()
        if not outgrown:
            break
        is_bold = False
    for index in outgrown:
        if None in variables[index].bounds:
            raise SolveError(f"{variables[index].name} grows without bound", None, "unbounded")
    return local, start, design


@contextlib.contextmanager
def _salvaging(local: LocalSolve) -> Iterator[None]:
    try:
        yield
    except (SolveError, *STOPS):
        local.salvage()
        raise


def _starts(
    survey: Survey, own: list[float], found: list[Design], search: Search
) -> Iterator[Sequence[float]]:
    """Yield the model's own values, then a Latin hypercube over the bounds."""
    yield own
    # Where a bound is missing, the values seen so far set the scale.
    seen = np.array([own, *(design.decisions for design in found)], dtype=float)
    reach = 3 * np.maximum(np.abs(seen).max(axis=0), 1)
    rng, count, columns = np.random.default_rng(search.seed), search.starts - 1, []
    for (low, high), span in zip(decision_bounds(survey), reach, strict=True):
        low = low if low > -np.inf else 0 if high > 0 else high - span
        shares = (rng.permutation(count) + rng.random(count)) / max(count, 1)
        columns.append(low + shares * (span if high == np.inf else high - low))
    yield from np.array(columns).T.tolist()
