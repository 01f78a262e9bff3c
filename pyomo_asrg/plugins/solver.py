"""``pyomo.environ.SolverFactory("asrg")``: Pyomo's classic solver interface."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

from pyomo.core.base.block import BlockData
from pyomo.opt import OptSolver, SolverResults

from pyomo_asrg.algorithms.options import with_profile
from pyomo_asrg.errors import InputError
from pyomo_asrg.io.files import FilePath, as_path
from pyomo_asrg.plugins.keywords import own_options
from pyomo_asrg.plugins.outcome import solve_model
from pyomo_asrg.plugins.results import results_of
from pyomo_asrg.plugins.suffixes import fill_suffixes, wants_duals
from pyomo_asrg.pyomo_internals import parse_options
from pyomo_asrg.survey.survey import Survey
from pyomo_asrg.version import __version__

# Not "sos1" or "sos2": a special ordered set is checked, but not optimised over.
_CAPABILITIES = ("linear", "integer", "quadratic_objective", "quadratic_constraint")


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
        """
        started = time.perf_counter()
        settings = dict(self.options)
        for given in (options_string, options, solver_options, own_options(keywords)):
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
        results = results_of(outcome, duals)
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
