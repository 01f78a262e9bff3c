"""``SolverFactory("asrg")``. Importing this module registers it; `pyomo solve` does so too."""

from __future__ import annotations

import time
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import OptSolver, Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from pyomo_asrg.algorithms.run import positive
from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.errors import MethodError, SolveError
from pyomo_asrg.formulations.block import flow_model
from pyomo_asrg.formulations.kkt import variable_values
from pyomo_asrg.formulations.surroundings import beyond_the_games, games_in
from pyomo_asrg.version import __version__

_FAILURES = {
    "time limit": (SolverStatus.aborted, Condition.maxTimeLimit),
    "iteration limit": (SolverStatus.warning, Condition.maxIterations),
    "interrupted": (SolverStatus.aborted, Condition.userInterrupt),
    "not converged": (SolverStatus.warning, Condition.noSolution),
}
# Keywords that any Pyomo solver is given, and that ask nothing of one that writes no files.
_FILE_KEYWORDS = (
    *("keepfiles", "symbolic_solver_labels", "file_determinism", "report_timing"),
    *("solver_io", "warmstart"),
)


@pyo.SolverFactory.register("asrg", doc="Equilibria of atomic splittable routing games")
class RoutingGameSolver(OptSolver):
    """Solves every active `RoutingGame` of a model."""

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
        limits = (timelimit, settings.pop("timelimit", None), settings.pop("time_limit", None))
        limit = next((positive(value, "the time limit") for value in limits if value), None)
        tee = settings.pop("tee", tee)
        blocks = games_in(model)
        if extra := beyond_the_games(model, blocks):
            raise MethodError(f"the model has {extra}, which an equilibrium method cannot honour")

        results = SolverResults()
        results.problem.name, results.solver.name = model.name, "asrg"
        equilibria: dict[str, Equilibrium] = {}
        results.__dict__["equilibria"] = equilibria
        values: list[tuple[Any, float]] = []
        try:
            for block in blocks:
                spent = time.perf_counter() - started if equilibria else 0
                left = limit and max(limit - spent, 1e-9)
                found = equilibria[block.name] = solve(block, time_limit=left, tee=tee, **settings)
                values += variable_values(flow_model(block, found.game), flows_of(found))
                if tee:
                    print(f"{block.name}\n{found}")
        except SolveError as error:
            results.solver.status, results.solver.termination_condition = _FAILURES[error.reason]
            results.solver.message = f"{block.name}: {error}"
            results.__dict__["best"] = error.best
            if tee:
                print(results.solver.message)
        else:
            results.solver.status = SolverStatus.ok
            results.solver.termination_condition = Condition.optimal
            results.solver.message = "; ".join(
                f"{name} by {found.method}, {found.certificate}"
                for name, found in equilibria.items()
            )
            _hand_over(model, results, values, load_solutions)
        results.solver.wallclock_time = time.perf_counter() - started
        return results


def _hand_over(model: Any, results: Any, values: list[tuple[Any, float]], load: bool) -> None:
    """Put the values in the results, where ``model.solutions.load_from`` finds them."""
    symbols, solution = SymbolMap(), Solution()
    solution.status = SolutionStatus.optimal
    for variable, value in values:
        symbols.addSymbol(variable, name := variable.name)
        solution.variable[name] = {"Value": value}
    results.solution.insert(solution)
    results._smap = symbols
    if load:
        model.model().solutions.load_from(results)
        results.solution.clear()
