"""The solver behind Pyomo's newer interface, `pyomo.contrib.solver`.

`outcome.solve_model` does the solving, and this module turns its `Outcome` into that interface's
results and solution loader. Every `pyomo` command imports this module to register the solver, so
the rest of the package is imported only where it is used.
"""

from __future__ import annotations

import io
import math
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common import solution_loader
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoOptimalSolutionError,
    NoReducedCostsError,
    NoSolutionError,
)
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.staleflag import StaleFlagManager

from pyomo_asrg.errors import InputError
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
# Before Pyomo 6.10.1 the class has the second name, and `get_vars` is called `get_primals`.
_Base = getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase


class ContribSolver(SolverBase):
    """Solves every active `RoutingGame` of a model, and any design problem around them."""

    name = "asrg"
    CONFIG = SolverConfig()
    CONFIG.declare("deciders", ConfigValue(description="Blocks that each have their own Objective"))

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
        from pyomo_asrg.plugins.outcome import solve_model
        from pyomo_asrg.survey.survey import Survey

        timestamp, started = datetime.now(UTC), time.perf_counter()
        config = self.config(value=keywords, preserve_implicit=True)
        timer, log = config.timer or HierarchicalTimer(), io.StringIO()
        with _timed(timer, "solve"):
            logs = [*config.tee, log] if config.tee else []
            outcome = solve_model(Survey(model), _options(config), logs)
        if outcome.failure and config.raise_exception_on_nonoptimal_result:
            raise _pyomo_error(
                NoOptimalSolutionError,
                f"{outcome.message.rstrip('.')}. For results in place of this error, set "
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
    if config.deciders is not None:
        options["deciders"] = config.deciders
    return options


def _results_of(outcome: Outcome) -> Results:
    results = Results()
    results.termination_condition = _CONDITIONS[outcome.failure]
    if outcome.design:
        # As for any local solver, `optimal` says that its tests are met. Only a bound is a proof.
        is_optimal = not outcome.failure
        results.solution_status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
    results.incumbent_objective = outcome.objective()
    for goal in outcome.goals:
        no_bound = -math.inf * int(goal.sense)
        results.objective_bound = outcome.objective() if outcome.is_proven else no_bound
    extras = {
        "message": outcome.message,
        "equilibrium_solves": outcome.solves,
        "equilibria": outcome.equilibria,
        "best": outcome.best,
        "gains": outcome.gains(),
    }
    for name, value in extras.items():
        # Declared first, or Pyomo would turn a dict into a ConfigDict, which alters its keys.
        results.extra_info.declare(name, ConfigValue()).set_value(value)
    return results


def _pyomo_error(kind: type[Exception], message: str) -> Exception:
    """Return one of the interface's errors with our message, which Pyomo 6.9 does not take."""
    error = kind()
    error.args = (message,)
    return error


class OutcomeLoader(_Base):  # type: ignore[misc, valid-type]
    """The values and duals of one solve. They stay valid after later solves."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    def get_number_of_solutions(self) -> int:
        """Return 1 if the solve found a feasible point, and otherwise 0."""
        return 1 if self._outcome.design else 0

    def get_vars(self, vars_to_load: Iterable[VarData] | None = None) -> ComponentMap:
        """Return the values of some variables, or of the decisions and the games' variables.

        Those that a large game has not made yet are left out.
        """
        self._require_solution()
        if vars_to_load is None:
            return ComponentMap(self._outcome.values())
        asked = list(vars_to_load)  # first, since naming a large game's variables makes them
        values = ComponentMap(self._outcome.values())
        for variable in asked:
            if variable not in values and not variable.fixed:
                raise InputError(f"{variable.name} is no variable of the problem that was solved")
        return ComponentMap((variable, values.get(variable, variable.value)) for variable in asked)

    get_primals = get_vars

    def load_vars(self, vars_to_load: Iterable[VarData] | None = None) -> None:
        """Give some variables their values, or all. A fixed one keeps its own."""
        from pyomo_asrg.formulations.values import load

        values = self.get_vars(vars_to_load)
        if vars_to_load is None:
            StaleFlagManager.mark_all_as_stale()  # those that are not set below stay so
            for stand_in in self._outcome.deferred_values():
                stand_in.set_value()
        load(values.items())
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def get_duals(
        self, cons_to_load: Iterable[ConstraintData] | None = None
    ) -> dict[ConstraintData, float]:
        """Return the rate of the objective in the bound of some or all of your constraints."""
        self._require_solution()
        if self._outcome.failure:
            raise _pyomo_error(
                NoDualsError, f"only an optimum has duals, and {self._outcome.message}"
            )
        duals = self._outcome.duals()
        rows = list(duals if cons_to_load is None else cons_to_load)
        for row in rows:
            if row not in duals:
                raise _pyomo_error(
                    NoDualsError,
                    f"{row.name} has no dual: only your own active constraints have one, and not "
                    "where the optimum is on a kink",
                )
        return {row: duals[row] for row in rows}

    def get_reduced_costs(self, vars_to_load: Iterable[VarData] | None = None) -> ComponentMap:
        """Raise: this solver has none."""
        raise _pyomo_error(
            NoReducedCostsError,
            "this solver gives no reduced costs; write the bound as a Constraint, and use its dual",
        )

    def load_import_suffixes(self) -> None:
        """Fill the model's `dual` Suffix, if it has one."""
        from pyomo_asrg.plugins.outcome import fill_suffixes, wants_duals

        self._require_solution()
        model = self._outcome.survey.model
        fill_suffixes(model, self._outcome.duals() if wants_duals(model, None) else {})

    def load_solution(self) -> None:
        """Load the values and the duals."""
        self.load_vars()
        self.load_import_suffixes()

    def _require_solution(self) -> None:
        if not self._outcome.design:
            raise _pyomo_error(
                NoSolutionError,
                f"there is no solution to load: {self._outcome.message}. Solve with "
                "load_solutions=False, and check results.solution_status first",
            )
