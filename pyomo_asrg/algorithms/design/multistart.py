"""Solve a design problem from the model's own values, and from seeded random ones."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from pyomo_asrg.algorithms.design.local import Design, LocalSolve, Settings
from pyomo_asrg.algorithms.design.reformulation import check_formulation
from pyomo_asrg.algorithms.interior_point.settings import own_options
from pyomo_asrg.algorithms.options import check_count
from pyomo_asrg.algorithms.run import STOPS, Clock, Stop, reason_of
from pyomo_asrg.equilibrium.certificate import DEFAULT_TOL
from pyomo_asrg.errors import InputError, MethodError, SolveError, solve_error, unknown
from pyomo_asrg.formulations.surroundings import decisions_in, games_in, integer_in
from pyomo_asrg.game.uniqueness import why_unique
from pyomo_asrg.progress import progress_bar

# A loose first relaxation can leave a flat region; a tight one keeps to the start's own basin.
_LOOSE, _TIGHT = 1e-2, 1e-4
_OPTIONS = ("tol", "multistart", "seed", "formulation", "ipopt_options", "time_limit", "progress")


class BestDesign(NamedTuple):
    """The best design found. `is_forced` if the games left nothing to choose."""

    design: Design
    summary: str
    is_forced: bool = False


def solve_design(
    model: Any,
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
    games = games_in(model)
    decisions = decisions_in(model, games)
    if (integer := integer_in(games, decisions)) is not None:
        raise MethodError(
            f"{integer.name} is an integer variable, and IPOPT solves continuous problems. Apply "
            "TransformationFactory('asrg.nlp') to the model, then solve it with a MINLP solver "
            "such as SCIP, BARON, Bonmin or MindtPy; or fix it, and loop over its values"
        )
    if len(list(model.component_data_objects(pyo.Objective, active=True))) > 1:
        raise InputError("the model has more than one active objective")
    with progress_bar(progress) as report:
        options = {"print_level": 5 * tee, **own_options(ipopt_options)}
        settings = Settings(tol, formulation, options, Clock(time_limit))
        own = [variable.value for variable in decisions]
        if not decisions and all(why_unique(game.to_game()) for game in games):
            only = LocalSolve(model, own, settings)
            return BestDesign(only.design_at(only.starts), "the equilibrium is unique", True)
        found: list[Design] = []
        failures: list[Exception] = []
        try:
            for done, (start, relaxation) in enumerate(_starts(decisions, found, count, seed)):
                if report:
                    report(f"design: start {max(done, 1)} of {count}", done / (count + 1))
                try:
                    settings.clock.tick()
                    found.append(LocalSolve(model, start, settings).optimise(relaxation))
                except (SolveError, InputError) as error:  # the game may be invalid at this start
                    if getattr(error, "reason", "") in ("time limit", "interrupted"):
                        raise Stop(error.reason) from None  # type: ignore[union-attr]
                    failures.append(error)
        except STOPS as stop:
            best = min(found, key=lambda design: design.objective, default=None)
            reason = reason_of(stop)
            raise solve_error(f"the search stopped early ({reason})", best, reason) from None
    unbounded = [error for error in failures if getattr(error, "reason", "") == "unbounded"]
    if not found or unbounded:
        raise (unbounded or failures)[0]
    summary = f"a local optimum, the best of {count} start(s); a better one may exist"
    return BestDesign(min(found, key=lambda design: design.objective), summary)


def _starts(
    decisions: Sequence[Any], found: list[Design], count: int, seed: int
) -> Iterator[tuple[Sequence[float | None], float]]:
    """Yield the model's own values twice, then a Latin hypercube over the bounds."""
    own = [variable.value for variable in decisions]
    yield own, _LOOSE
    yield own, _TIGHT
    # Where a bound is missing, the values seen so far set the scale.
    seen = np.array([[v or 0 for v in own], *(design.decisions for design in found)], dtype=float)
    reach = 3 * np.maximum(np.abs(seen).max(axis=0), 1)
    rng, columns = np.random.default_rng(seed), []
    for variable, span in zip(decisions, reach, strict=True):
        low, high = variable.bounds
        low = low if low is not None else 0 if high is None or high > 0 else high - span
        shares = (rng.permutation(count - 1) + rng.random(count - 1)) / max(count - 1, 1)
        columns.append(low + shares * (span if high is None else high - low))
    for start in np.array(columns).T.tolist():
        yield start, _TIGHT
