"""The solver for `pyomo.contrib.solver`, Pyomo's newer interface."""

from __future__ import annotations

import io
import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from pyomo.common.config import ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core.base.block import BlockData

from pyomo_asrg.version import __version__

if TYPE_CHECKING:
    from pyomo_asrg.plugins.outcome import Outcome

_CONDITIONS = {
    None: TerminationCondition.convergenceCriteriaSatisfied,
    "time limit": TerminationCondition.maxTimeLimit,
    "iteration limit": TerminationCondition.iterationLimit,
    "interrupted": TerminationCondition.interrupted,
    "not converged": TerminationCondition.error,
    "infeasible": TerminationCondition.locallyInfeasible,  # a local search proves no more
    "unbounded": TerminationCondition.unbounded,
}


class ContribSolver(SolverBase):
    """Solves every active `RoutingGame` of a model, and any design problem around them."""

    name = "asrg"

    def available(self) -> Availability:
        """Return `FullLicense`: the solver needs nothing that the package does not."""
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        """Return the version of pyomo-asrg."""
        return tuple(int(part) for part in __version__.split("."))

    def solve(self, model: BlockData, **keywords: Any) -> Results:
        """Solve the games in `model`. `keywords` override `config`, for this call only.

        ``solver_options`` takes the options of `pyomo_asrg.solve`, or of a design problem.
        """
        # Importing the package registers this class, and must not load the algorithms.
        from pyomo_asrg.plugins.outcome import solve_model
        from pyomo_asrg.plugins.solution_loader import OutcomeLoader, pyomo_error
        from pyomo_asrg.survey.survey import Survey

        timestamp, started = datetime.now(UTC), time.perf_counter()
        config = self.config(value=keywords, preserve_implicit=True)
        timer, log = config.timer or HierarchicalTimer(), io.StringIO()
        with _timed(timer, "solve"):
            logs = [*config.tee, log] if config.tee else []
            outcome = solve_model(Survey(model), _options(config), logs)
        if outcome.failure and config.raise_exception_on_nonoptimal_result:
            raise pyomo_error(
                NoOptimalSolutionError,
                f"{outcome.message}. For results in place of this error, set "
                "raise_exception_on_nonoptimal_result=False and load_solutions=False",
            )
        results = _results_of(outcome)
        results.solution_loader = OutcomeLoader(outcome)
        if config.load_solutions:
            with _timed(timer, "load solution"):
                results.solution_loader.load_solution()
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solver_log = config, log.getvalue()
        results.timing_info.start_timestamp, results.timing_info.timer = timestamp, timer
        results.timing_info.wall_time = time.perf_counter() - started
        return results


@contextmanager
def _timed(timer: HierarchicalTimer, step: str) -> Iterator[None]:
    timer.start(step)
    try:
        yield
    finally:  # the timer may be the user's, who goes on with it after an error
        timer.stop(step)


def _options(config: SolverConfig) -> dict[str, Any]:
    options = config.solver_options.value()
    if config.time_limit is not None:
        # Here 0 is a limit, but among the options it means that there is none.
        options["timelimit"] = max(config.time_limit, sys.float_info.min)
    if config.threads:  # 0 leaves the choice to the solver
        options["threads"] = config.threads
    return options


def _results_of(outcome: Outcome) -> Results:
    results = Results()
    results.termination_condition = _CONDITIONS[outcome.failure]
    if outcome.design:
        # As for any local solver, `optimal` says that its tests are met. Only a bound is a proof.
        is_optimal = not outcome.failure
        results.solution_status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
    results.incumbent_objective = outcome.objective()
    for goal in outcome.survey.objectives:
        no_bound = -math.inf * int(goal.sense)
        results.objective_bound = outcome.objective() if outcome.is_proven else no_bound
    extras = {
        "message": outcome.message,
        "equilibrium_solves": outcome.solves,
        "equilibria": outcome.equilibria,
        "best": outcome.best,
    }
    for name, value in extras.items():
        # Declared first, or Pyomo would turn a dict into a ConfigDict, which alters its keys.
        results.extra_info.declare(name, ConfigValue()).set_value(value)
    return results
