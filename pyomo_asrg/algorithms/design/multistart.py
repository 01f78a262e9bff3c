"""Solve a design problem from the model's own values, and from seeded random ones."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base.var import VarData

from pyomo_asrg.algorithms.design.local import LocalSolve, Settings
from pyomo_asrg.algorithms.design.problem import Design, Problem, start_value
from pyomo_asrg.algorithms.design.reformulation import check_formulation
from pyomo_asrg.algorithms.interior_point.settings import own_options
from pyomo_asrg.algorithms.options import check_count
from pyomo_asrg.algorithms.run import STOPS, Clock, Stop, reason_of
from pyomo_asrg.equilibrium.certificate import DEFAULT_TOL
from pyomo_asrg.errors import InputError, MethodError, SolveError, solve_error, unknown
from pyomo_asrg.formulations.surroundings import Surroundings
from pyomo_asrg.progress import Report, progress_bar

# A loose first relaxation can leave a flat region; a tight one keeps to the start's own basin.
_LOOSE, _TIGHT = 1e-2, 1e-4
_OPTIONS = ("tol", "multistart", "seed", "formulation", "ipopt_options", "time_limit", "progress")
# Seconds past the time limit, so that a stopped run has something to keep.
_GRACE_FOR_THE_START, _GRACE_AT_THE_END = 5.0, 1.0
# Once a decision outgrows its scale so much, a slope that only flattens passes for an optimum.
_OUTGROWN, _MOST_RESCALINGS = 1e3, 3
_SAME_OBJECTIVE = 1e-6


class BestDesign(NamedTuple):
    """The best design found. `is_optimal` if none can be better."""

    design: Design
    summary: str = ""
    is_optimal: bool = True


def solve_design(
    surroundings: Surroundings,
    *,
    tol: float = DEFAULT_TOL,
    multistart: int = 1,
    seed: int = 0,
    formulation: str = "scholtes",
    ipopt_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    progress: bool = False,
    tee: bool = False,
    **others: Any,
) -> BestDesign:
    """Return the best certified local optimum over `multistart` starts, or raise."""
    for option in others:
        raise unknown("design option", option, _OPTIONS)
    check_formulation(formulation)
    count, seed = check_count(multistart, "multistart", 1), check_count(seed, "seed", 0)
    for variable in (*surroundings.decisions, *surroundings.limited):
        if not variable.is_continuous() and not variable.fixed:
            raise MethodError(
                f"{variable.name} is an integer variable, and IPOPT solves continuous problems. "
                "Apply TransformationFactory('asrg.nlp') to the model, then solve it with a MINLP "
                "solver such as SCIP, BARON, Bonmin or MindtPy; or fix it, and loop over its values"
            )
    settings = Settings(formulation, {"print_level": 5 * tee, **own_options(ipopt_options)})
    problem = Problem(surroundings, tol, Clock(time_limit))
    problem.refuse_contradictions()
    try:
        with progress_bar(progress) as report:
            return _search(problem, settings, count, seed, report)
    except STOPS as stop:
        reason = reason_of(stop)
        raise solve_error(f"the search stopped early ({reason})", problem.best, reason) from None
    except SolveError as error:
        # A feasible design that is in hand refutes IPOPT's verdict.
        is_refuted = error.reason == "infeasible" and problem.best and not problem.best.broken
        reason = "not converged" if is_refuted else error.reason
        raise SolveError(str(error), problem.best, reason) from None


def _search(
    problem: Problem, settings: Settings, count: int, seed: int, report: Report | None
) -> BestDesign:
    found: list[Design] = []
    failures: list[Exception] = []
    has_objective = bool(problem.surroundings.objectives)
    for done, decisions in enumerate(_starts(problem.surroundings.decisions, found, count, seed)):
        if report:
            report(f"design: start {done + 1} of {count}", done / count)
        with _noting(failures):
            start = problem.judge(decisions, problem.solver(0 if done else _GRACE_FOR_THE_START))
            is_forced = problem.is_forced(start)
            if not start.broken and (is_forced or not has_objective):
                return BestDesign(start)
            if is_forced:
                raise SolveError(f"the equilibrium breaks {start.broken}", None, "infeasible")
            problem.clock.tick()
            found.append(_improve(problem, start, settings, _TIGHT if done else _LOOSE))
            if not has_objective:
                return BestDesign(found[-1])
    unbounded = [error for error in failures if getattr(error, "reason", "") == "unbounded"]
    if not found or unbounded:
        raise (unbounded or failures)[0]
    summary = f"a local optimum, the best of {count} start(s); a better one may exist"
    return BestDesign(min(found, key=lambda design: design.objective), summary, False)


@contextlib.contextmanager
def _noting(failures: list[Exception]) -> Iterator[None]:
    """Note the failure of one start, at which the game may be invalid; let a stop through."""
    try:
        yield
    except (SolveError, InputError) as error:
        if isinstance(error, SolveError) and error.reason in ("time limit", "interrupted"):
            raise Stop(error.reason) from None
        failures.append(error)


def _improve(problem: Problem, start: Design, settings: Settings, relaxation: float) -> Design:
    """Return a local optimum. Should a loose relaxation lose a better start, keep closer to it."""
    design = _descend(problem, start, settings, relaxation)
    room = _SAME_OBJECTIVE * abs(start.objective)
    if relaxation == _LOOSE and not start.broken and design.objective > start.objective + room:
        with _noting([]):
            closer = _descend(problem, start, settings, _TIGHT)
            return min(design, closer, key=lambda found: found.objective)
    return design


def _descend(problem: Problem, start: Design, settings: Settings, relaxation: float) -> Design:
    """Run a local solve, and go on from its end in new scales if those of its start misled."""
    variables = problem.surroundings.decisions
    for _ in range(_MOST_RESCALINGS):
        local = LocalSolve(problem, start, settings)
        design = _optimise(problem, local, relaxation)
        scales = np.maximum(local.sizes, np.abs(start.decisions))
        outgrown = np.flatnonzero(np.abs(design.decisions) > _OUTGROWN * scales).tolist()
        if not outgrown:
            break
        start, relaxation = design, _TIGHT
    for index in outgrown:
        if None in variables[index].bounds:
            raise SolveError(f"{variables[index].name} grows without bound", None, "unbounded")
    if local.has_flattened():  # a steep term is spent, and may have hidden the others
        with _noting([]):
            again = _optimise(problem, LocalSolve(problem, design, settings), _TIGHT)
            return min(design, again, key=lambda found: found.objective)
    return design


def _optimise(problem: Problem, local: LocalSolve, relaxation: float) -> Design:
    """Run a local solve. If it fails, let the problem keep the best of its last points."""
    try:
        return local.optimise(relaxation)
    except (SolveError, *STOPS):
        for decisions in local.trail[-2:]:  # the last run may have been cut short
            with contextlib.suppress(SolveError, InputError):
                problem.judge(decisions, problem.solver(_GRACE_AT_THE_END), local.sizes)
        raise


def _starts(
    decisions: Sequence[VarData], found: list[Design], count: int, seed: int
) -> Iterator[Sequence[float]]:
    """Yield the model's own values, then a Latin hypercube over the bounds."""
    own = [start_value(variable, variable.value) for variable in decisions]
    yield own
    # Where a bound is missing, the values seen so far set the scale.
    seen = np.array([own, *(design.decisions for design in found)], dtype=float)
    reach = 3 * np.maximum(np.abs(seen).max(axis=0), 1)
    rng, columns = np.random.default_rng(seed), []
    for variable, span in zip(decisions, reach, strict=True):
        low, high = variable.bounds
        low = low if low is not None else 0 if high is None or high > 0 else high - span
        shares = (rng.permutation(count - 1) + rng.random(count - 1)) / max(count - 1, 1)
        columns.append(low + shares * (span if high is None else high - low))
    yield from np.array(columns).T.tolist()
