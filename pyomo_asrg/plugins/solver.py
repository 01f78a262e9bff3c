"""``SolverFactory("asrg")``."""

from __future__ import annotations

import contextlib
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from pyomo.common.tee import TeeStream, capture_output
from pyomo.core.base.block import BlockData
from pyomo.opt import OptSolver, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from pyomo_asrg.algorithms import methods
from pyomo_asrg.algorithms.design.method import WAYS, solve_design
from pyomo_asrg.algorithms.design.multistart import BestDesign
from pyomo_asrg.algorithms.design.problem import Design
from pyomo_asrg.algorithms.options import with_profile
from pyomo_asrg.algorithms.run import Clock
from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.equilibrium.certificate import DEFAULT_TOL
from pyomo_asrg.errors import InputError, MethodError, SolveError, unknown
from pyomo_asrg.formulations.linked import solve_games
from pyomo_asrg.formulations.surroundings import Surroundings
from pyomo_asrg.io.files import FilePath, as_path
from pyomo_asrg.plugins.results import add_solution, describe_problem, load, wants_duals
from pyomo_asrg.version import __version__

_FAILURES = {
    "time limit": (SolverStatus.aborted, Condition.maxTimeLimit),
    "iteration limit": (SolverStatus.warning, Condition.maxIterations),
    "interrupted": (SolverStatus.aborted, Condition.userInterrupt),
    "not converged": (SolverStatus.warning, Condition.noSolution),
    "infeasible": (SolverStatus.warning, Condition.infeasible),
    "unbounded": (SolverStatus.warning, Condition.unbounded),
}
# Keywords that any Pyomo solver is given, and that ask nothing of one that writes no files.
_FILE_KEYWORDS = (
    *("keepfiles", "symbolic_solver_labels", "file_determinism", "report_timing"),
    *("solver_io", "warmstart"),
)
_NAMED = 5  # the most variables that a warning lists


class RoutingGameSolver(OptSolver):
    """Solves every active `RoutingGame` of a model, and any design problem around them."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**{**kwargs, "type": "asrg"})

    def available(self, exception_flag: bool = True) -> bool:
        """Return True: the solver needs nothing that the package does not."""
        return True

    def _get_version(self) -> tuple[int, ...]:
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
        suffixes: Iterable[str] | None = None,
        logfile: FilePath | None = None,
        **keywords: Any,
    ) -> SolverResults:
        """Solve the games in `model`, and load the values if all of them are certified.

        `options` and other keywords go to `pyomo_asrg.solve`, for this call only. The results
        carry ``equilibria``, a dict from each block's name to its `Equilibrium`. `logfile` gets
        what `tee` would print, and `suffixes` may ask for ``"dual"``.
        """
        started = time.perf_counter()
        settings = {
            **self.options,
            **self._options_string_to_dict(options_string),
            **(
                self._options_string_to_dict(options) if isinstance(options, str) else options or {}
            ),
            **{key: value for key, value in keywords.items() if key not in _FILE_KEYWORDS},
        }
        settings = with_profile(settings, check=False)  # it may hold a design problem's options
        limits = (timelimit, settings.pop("timelimit", None), settings.pop("time_limit", None))
        clock = Clock(next(filter(None, limits), None))  # to Pyomo, 0 means no limit
        tee = settings.get("tee", tee)
        settings["tee"] = tee or logfile is not None
        surroundings = Surroundings(model)
        surroundings.refuse_the_unknown()
        with_duals = wants_duals(model, suffixes)

        results = SolverResults()
        results.solver.name = "asrg"
        results.__dict__.update(equilibria={}, best=None)
        describe_problem(results, surroundings)
        with _logged(logfile, tee):
            try:
                with surroundings.values_restored():
                    best = _solve(surroundings, clock, settings, results)
            except SolveError as error:
                _report_failure(results, surroundings, error)
            else:
                _report_success(results, surroundings, best, with_duals)
            if settings["tee"]:
                tables = (f"{name}\n{found}" for name, found in results.equilibria.items())
                print(*tables, results.solver.message, sep="\n")
        if load_solutions and results.equilibria:
            load(results, surroundings)
        results.solver.wallclock_time = time.perf_counter() - started
        return results


def _solve(
    surroundings: Surroundings, clock: Clock, settings: dict[str, Any], results: SolverResults
) -> BestDesign:
    count_solves = partial(setattr, results.solver, "equilibrium_solves")
    count_solves(0)
    if fault := surroundings.contradiction():
        raise SolveError(fault, None, "infeasible")
    if not (extra := surroundings.beyond_the_games()):
        if settings.get("method") == "gradient":
            raise MethodError("gradient is for design problems, and this model has no decision")
        equilibria = solve_games(
            surroundings,
            lambda _, game: solve(game, time_limit=clock.left(), **settings),
            settings.get("tol", DEFAULT_TOL),
        )
        count_solves(len(equilibria))
        return BestDesign(Design([], equilibria))
    if (method := settings.get("method", "auto")) not in WAYS:
        if not isinstance(method, str) or method not in methods.METHODS:
            raise unknown("design method", method, WAYS)
        raise MethodError(f"the model has {extra}, which {method} cannot honour; use method='auto'")
    return solve_design(surroundings, count_solves, time_limit=clock.left(), **settings)


def _report_failure(results: SolverResults, surroundings: Surroundings, error: SolveError) -> None:
    results.solver.status, results.solver.termination_condition = _FAILURES[error.reason]
    results.solver.message, results.__dict__["best"] = str(error), error.best
    if isinstance(error.best, Design) and not error.best.broken:  # it is there to load, if wanted
        add_solution(results, surroundings, error.best, SolutionStatus.feasible, with_duals=False)


def _report_success(
    results: SolverResults, surroundings: Surroundings, best: BestDesign, with_duals: bool
) -> None:
    names = (block.name for block in surroundings.games)
    results.equilibria.update(zip(names, best.design.equilibria, strict=True))
    notes = [f"{name} by {e.method}, {e.certificate}" for name, e in results.equilibria.items()]
    if unguided := _unguided(surroundings, best.design):
        warnings.warn(unguided, stacklevel=3)
    condition = Condition.optimal if best.is_optimal else Condition.locallyOptimal
    results.solver.status, results.solver.termination_condition = SolverStatus.ok, condition
    results.solver.message = "; ".join(filter(None, [best.summary, unguided, *notes]))
    add_solution(results, surroundings, best.design, SolutionStatus(condition.value), with_duals)


def _unguided(surroundings: Surroundings, design: Design) -> str:
    """Tell of free variables that take a value with no objective to choose it."""
    if surroundings.objectives:
        return ""
    notes = []
    for variable, value in zip(surroundings.decisions, design.decisions, strict=True):
        if value != variable.value:
            notes.append(f"{variable.name} moves to {value:g}")
        elif variable in surroundings.in_games:
            notes.append(f"{variable.name} stays at {value:g}")
    listed = ", ".join(notes[:_NAMED]) + (", ..." if len(notes) > _NAMED else "")
    return listed and (
        f"the model has free variables and no objective, so any feasible values will do: {listed}. "
        "Fix a Var that is meant as data"
    )


@contextlib.contextmanager
def _logged(logfile: FilePath | None, tee: bool) -> Iterator[None]:
    """Send what is printed inside to `logfile`, and to the screen as well if `tee`."""
    if logfile is None:
        yield
        return
    try:
        log = as_path(logfile).open("w", encoding="utf-8")
    except OSError as error:
        raise InputError(f"the logfile {logfile} cannot be written: {error.strerror}") from None
    # IPOPT prints from C, past sys.stdout.
    with log, capture_output(TeeStream(log, *([sys.stdout] if tee else [])), capture_fd=True):
        yield
