"""``pyomo.environ.SolverFactory("asrg")``: the solver behind Pyomo's classic interface.

`outcome.solve_model` does the solving. This module sorts our options from the keywords that Pyomo's
tools give any solver, and turns the `Outcome` into Pyomo's `SolverResults`.
"""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TextIO

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.opt import OptSolver, Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from pyomo_asrg.algorithms.methods import with_profile
from pyomo_asrg.errors import InputError, brief, unknown
from pyomo_asrg.formulations import safeguards
from pyomo_asrg.io.files import FilePath, as_path
from pyomo_asrg.plugins.outcome import Outcome, fill_suffixes, solve_model, wants_duals
from pyomo_asrg.pyomo_internals import add_symbol_map, is_deferred, parse_options
from pyomo_asrg.survey.survey import Survey, own_variables
from pyomo_asrg.version import __version__

# Not "sos1" or "sos2": a special ordered set is checked, but not optimised over.
_CAPABILITIES = ("linear", "integer", "quadratic_objective", "quadratic_constraint")
_FAILURES = {
    "time limit": (SolverStatus.aborted, Condition.maxTimeLimit),
    "iteration limit": (SolverStatus.warning, Condition.maxIterations),
    "interrupted": (SolverStatus.aborted, Condition.userInterrupt),
    "not converged": (SolverStatus.warning, Condition.noSolution),
    "infeasible": (SolverStatus.warning, Condition.infeasible),
    "unbounded": (SolverStatus.warning, Condition.unbounded),
}
# How the problem's file is written. This solver writes none, so they ask nothing of it.
_WRITER_OPTIONS = (
    *("symbolic_solver_labels", "labeler", "file_determinism", "row_order", "column_order"),
    *("skip_trivial_constraints", "output_fixed_variable_bounds", "include_all_variable_bounds"),
    *("export_nonlinear_variables", "export_defined_variables", "force_objective_constant"),
    *("linear_presolve", "scale_model", "show_section_timing"),
)
_WRITER_DICTS = ("io_options", "writer_config")
# How another program is run and its answer read back, which ask nothing either.
_PROCESS_KEYWORDS = (
    *("keepfiles", "solnfile", "solver_io", "available", "use_signal_handling"),
    *("save_results", "report_timing"),
)
_ONLY_VALUES = {"select": 0, "raise_exception_on_nonoptimal_result": False}
_HAVE_NO_EFFECT = (*_WRITER_OPTIONS, *_PROCESS_KEYWORDS, "warmstart")  # every start is warm


class RoutingGameSolver(OptSolver):
    """Solves every active `RoutingGame` of a model, and any design problem around them."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**{**kwargs, "type": "asrg"})

    def has_capability(self, cap: str) -> bool:
        """Tell whether the solver takes a kind of row or variable, by Pyomo's name for it."""
        return super().has_capability(cap) or cap in _CAPABILITIES

    def available(self, exception_flag: bool = True) -> bool:
        """Return True: the solver needs nothing that the package does not."""
        return True

    def warm_start_capable(self) -> bool:
        """Return True: the decisions start from their present values."""
        return True

    def version(self) -> tuple[int, ...]:
        """Return the version of pyomo-asrg."""
        return tuple(int(part) for part in __version__.split("."))

    def solve(
        self,
        model: BlockData,
        *,
        tee: bool = False,
        timelimit: float | None = None,
        load_solutions: bool = True,
        options: Any = None,
        options_string: str = "",
        solver_options: Any = None,
        suffixes: Iterable[str] | None = None,
        logfile: FilePath | None = None,
        **keywords: Any,
    ) -> SolverResults:
        """Solve the games in `model`, and load the values if all of them are certified.

        `options`, `solver_options` and other keywords go to `pyomo_asrg.solve`, for this call
        only. The results carry ``equilibria``, a dict from each block's name to its `Equilibrium`.
        `logfile` gets what `tee` would print, and `suffixes` may ask for ``"dual"``.
        With ``deciders=[block, ...]`` each Block optimises its own Objective, and the results carry
        ``gains``, a dict from its name to the largest gain that was found for it.
        """
        started = time.perf_counter()
        settings = dict(self.options)
        for given in (options_string, options, solver_options, _own_options(keywords)):
            settings.update(parse_options(given) if isinstance(given, str) else given or {})
        settings = with_profile(settings, check=False)  # here, as it may say where the log goes
        settings.setdefault("tee", tee)
        if timelimit:
            settings["timelimit"] = timelimit
        survey = Survey(model)
        with_duals = wants_duals(model, suffixes)
        with _logs(logfile, settings["tee"]) as logs:
            outcome = solve_model(survey, settings, logs)
        duals = outcome.duals() if with_duals else {}
        results = _results_of(outcome, duals)
        if load_solutions and not outcome.failure:
            model.model().solutions.load_from(results)
            results.solution.clear()
            fill_suffixes(model, duals)  # Pyomo has filled only those at the top of the model
        results.solver.wallclock_time = time.perf_counter() - started
        return results


@contextlib.contextmanager
def _logs(logfile: FilePath | None, tee: bool) -> Iterator[list[TextIO]]:
    """Yield `logfile`, open, with the screen if `tee`. With no file, nothing needs redirecting."""
    if logfile is None:
        yield []
        return
    try:
        log = as_path(logfile).open("w", encoding="utf-8")
    except OSError as error:
        raise InputError(f"the logfile {logfile} cannot be written: {error.strerror}") from None
    with log:
        yield [log, sys.stdout] if tee else [log]


def _results_of(outcome: Outcome, duals: Mapping[ConstraintData, float]) -> SolverResults:
    """Return results that hold the outcome's design, if it has one, with `duals`."""
    results = SolverResults()
    results.__dict__.update(equilibria=outcome.equilibria, best=outcome.best, gains=outcome.gains())
    _describe_problem(results, outcome.survey)
    solver = results.solver
    solver.name, solver.equilibrium_solves = "asrg", outcome.solves
    if outcome.failure:
        solver.status, solver.termination_condition = _FAILURES[outcome.failure]
        status = SolutionStatus.feasible
    else:
        condition = Condition.optimal if outcome.is_proven else Condition.locallyOptimal
        solver.status, solver.termination_condition = SolverStatus.ok, condition
        status = SolutionStatus(condition.value)
    solver.message = outcome.message
    if outcome.design:
        _add_solution(results, outcome, status, duals)
    return results


def _describe_problem(results: SolverResults, survey: Survey) -> None:
    """Count the model's active rows and free variables, with those the games have made so far."""
    problem, games = results.problem, survey.games
    own = sum(1 for game in games for _ in own_variables(game))
    own -= sum(variable.fixed for variable in survey.restricted)
    components = (
        c for game in games for c in safeguards.own_components(game, safeguards.ROWS).values()
    )
    rows = sum(len(component) for component in components if not is_deferred(component))
    decisions = survey.decisions
    problem.name = survey.model.name
    problem.number_of_objectives = len(survey.objectives)
    problem.number_of_constraints = rows + len(survey.constraints + survey.conditions)
    problem.number_of_variables = own + len(decisions)
    problem.number_of_binary_variables = sum(variable.is_binary() for variable in decisions)
    problem.number_of_integer_variables = sum(variable.is_integer() for variable in decisions)
    problem.number_of_continuous_variables = own + sum(v.is_continuous() for v in decisions)
    problem.sense = next((goal.sense for goal in survey.objectives), pyo.minimize)


def _add_solution(
    results: SolverResults,
    outcome: Outcome,
    status: SolutionStatus,
    duals: Mapping[ConstraintData, float],
) -> None:
    """Put the design in the results, where ``model.solutions.load_from`` finds it."""
    symbols, solution = add_symbol_map(results), Solution()
    solution.status = status

    def add(table: dict[str, object], item: pyo.Component, **entry: float | None) -> None:
        symbols.addSymbol(item, name := item.name)
        table[name] = entry

    for variable, value in outcome.values():
        add(solution.variable, variable, Value=value)
    for stand_in in outcome.deferred_values():
        symbols.addSymbol(stand_in, name := f"{stand_in.block.name}.potential")
        solution.variable[name] = {"Value": 0.0}
    for row, dual in duals.items():
        add(solution.constraint, row, Dual=dual)
    for goal in outcome.goals:
        add(solution.objective, goal, Value=outcome.objective())
        # A feasible design bounds the optimum on one side; only a proven one does on both.
        if goal.sense == pyo.minimize or outcome.is_proven:
            results.problem.upper_bound = outcome.objective()
        if goal.sense == pyo.maximize or outcome.is_proven:
            results.problem.lower_bound = outcome.objective()
    results.solution.insert(solution)


def _own_options(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return `keywords` without Pyomo's usual ones. What is left is checked as our options."""
    options = {}
    for key, value in keywords.items():
        if key in _WRITER_DICTS:
            _check_writer_options(key, value)
        elif key in _ONLY_VALUES:
            if value != (only := _ONLY_VALUES[key]):
                raise InputError(f"this solver takes only {key}={only}, not {brief(value)}")
        elif key not in _HAVE_NO_EFFECT:
            options[key] = value
    return options


def _check_writer_options(keyword: str, given: object) -> None:
    """Refuse an entry that is not about files, as it would be dropped in silence."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"{keyword} takes a dict, not {brief(given)}")
    for key in given or ():
        if key not in _HAVE_NO_EFFECT:
            raise unknown(f"{keyword} entry", key, _HAVE_NO_EFFECT)
