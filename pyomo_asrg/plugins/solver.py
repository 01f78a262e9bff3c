"""``SolverFactory("asrg")``."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import OptSolver, Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from pyomo_asrg.algorithms import methods
from pyomo_asrg.algorithms.options import with_profile
from pyomo_asrg.algorithms.run import Clock
from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.errors import MethodError, SolveError
from pyomo_asrg.formulations.block import flow_model
from pyomo_asrg.formulations.kkt import variable_values
from pyomo_asrg.formulations.surroundings import beyond_the_games, decisions_in, games_in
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
        model: Any,
        *,
        tee: bool = False,
        timelimit: float | None = None,
        load_solutions: bool = True,
        options: Any = None,
        options_string: str = "",
        **keywords: Any,
    ) -> SolverResults:
        """Solve the games in `model`, and load the values if all of them are certified.

        `options` and other keywords go to `pyomo_asrg.solve`, for this call only. The results
        carry ``equilibria``, a dict from each block's name to its `Equilibrium`.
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
        settings.setdefault("tee", tee)
        blocks = games_in(model)

        results = SolverResults()
        results.problem.name, results.solver.name = model.name, "asrg"
        equilibria: dict[str, Equilibrium] = {}
        results.__dict__.update(equilibria=equilibria, best=None)
        try:
            if extra := beyond_the_games(model, blocks):
                answer = _solve_design(model, blocks, extra, clock, settings)
            else:
                answer = _solve_games(blocks, clock, settings)
        except SolveError as error:
            results.solver.status, results.solver.termination_condition = _FAILURES[error.reason]
            results.solver.message, results.__dict__["best"] = str(error), error.best
        else:
            equilibria.update(zip((block.name for block in blocks), answer.equilibria, strict=True))
            notes = [f"{name} by {e.method}, {e.certificate}" for name, e in equilibria.items()]
            results.solver.status = SolverStatus.ok
            results.solver.termination_condition = answer.condition
            results.solver.message = "; ".join([*answer.notes, *notes])
            _hand_over(model, results, blocks, answer, load_solutions)
        if settings["tee"]:
            print(
                *(f"{name}\n{e}" for name, e in equilibria.items()),
                results.solver.message,
                sep="\n",
            )
        results.solver.wallclock_time = time.perf_counter() - started
        return results


class _Answer(NamedTuple):
    equilibria: list[Equilibrium]
    condition: Any = Condition.optimal
    decisions: Sequence[tuple[Any, float]] = ()
    notes: Sequence[str] = ()


def _solve_games(blocks: list[Any], clock: Clock, settings: dict[str, Any]) -> _Answer:
    equilibria = []
    for block in blocks:
        try:
            equilibria.append(solve(block, time_limit=clock.left(), **settings))
        except SolveError as error:
            raise SolveError(f"{block.name}: {error}", error.best, error.reason) from None
    return _Answer(equilibria)


def _solve_design(
    model: Any, blocks: list[Any], extra: str, clock: Clock, settings: dict[str, Any]
) -> _Answer:
    from pyomo_asrg.algorithms.design.multistart import solve_design

    if (method := settings.pop("method", "auto")) not in ("auto", "ipopt"):
        methods.load(method)  # an unknown name has its own error
        raise MethodError(
            f"the model has {extra}, which {method} cannot honour; use method='ipopt'"
        )
    design, summary, is_forced = solve_design(model, time_limit=clock.left(), **settings)
    has_objective = any(True for _ in model.component_data_objects(pyo.Objective, active=True))
    decisions = list(zip(decisions_in(model, blocks), design.decisions, strict=True))
    if is_forced or not has_objective:
        return _Answer(design.equilibria, Condition.optimal, decisions)
    return _Answer(design.equilibria, Condition.locallyOptimal, decisions, [summary])


def _hand_over(model: Any, results: Any, blocks: list[Any], answer: _Answer, load: bool) -> None:
    """Put the values in the results, where ``model.solutions.load_from`` finds them."""
    values = list(answer.decisions)
    for block, found in zip(blocks, answer.equilibria, strict=True):
        values += variable_values(flow_model(block, found.game), flows_of(found))
    symbols, solution = SymbolMap(), Solution()
    solution.status = SolutionStatus(answer.condition.value)
    for variable, value in values:
        symbols.addSymbol(variable, name := variable.name)
        solution.variable[name] = {"Value": value}
    results.solution.insert(solution)
    results._smap = symbols
    if load:
        model.model().solutions.load_from(results)
        results.solution.clear()
