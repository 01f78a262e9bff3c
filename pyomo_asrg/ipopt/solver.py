"""Run IPOPT on an `Nlp`."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_asrg.errors import InputError, MethodError
from pyomo_asrg.ipopt.nlp import Nlp

# IPOPT's ApplicationReturnStatus
SOLVED, ACCEPTABLE, INFEASIBLE, TINY_STEP, DIVERGING, STOPPED, FEASIBLE = range(7)
ITERATION_LIMIT, CPU_LIMIT, WALL_LIMIT, INVALID_OPTION = -1, -4, -5, -12
OUT_OF_TIME = (STOPPED, CPU_LIMIT, WALL_LIMIT)
# Only speed-ups, and unknown to a build without MUMPS.
_MUMPS_ORDERING = ("mumps_pivot_order", "mumps_permuting_scaling")


@dataclass(frozen=True)
class Outcome:
    """IPOPT's own account of a run."""

    status: int
    message: str
    iterations: int
    multipliers: np.ndarray


def missing_ipopt() -> str | None:
    """Say how to get IPOPT, or return None if it is there."""
    try:
        from cyipopt import CyIpoptEvaluationError  # noqa: F401
    except ImportError as error:
        return (
            f"it needs cyipopt 1.3 or later ({error}); get it with `pip install cyipopt-wheels`, "
            "`conda install -c conda-forge cyipopt`, or `pip install cyipopt` beside your own IPOPT"
        )
    return None


def run_ipopt(
    nlp: Nlp, options: Mapping[str, Any], go_on: Callable[[int], bool] = lambda iteration: True
) -> Outcome:
    """Solve from the variables' present values, and leave IPOPT's last point in them.

    `go_on` is called at each iteration, and stops IPOPT by returning False.
    """
    if problem := missing_ipopt():
        raise MethodError(f"IPOPT cannot run: {problem}")
    import cyipopt

    if not nlp.variables:
        raise InputError("the model has no free variable")
    callbacks = _Callbacks(nlp, go_on, cyipopt.CyIpoptEvaluationError)
    solver = cyipopt.Problem(
        len(nlp.variables),
        len(nlp.constraints),
        callbacks,
        *nlp.variable_bounds(),
        *nlp.constraint_bounds(),
    )
    # An empty file name keeps a stray ipopt.opt in the working folder from changing the run.
    for name, value in {"sb": "yes", "print_level": 0, "option_file_name": "", **options}.items():
        _set_option(solver, name, value)
    with _ctrl_c_deferred(callbacks):
        x, report = solver.solve(nlp.start())
    if report["status"] == INVALID_OPTION:
        raise InputError(f"IPOPT cannot run with the options {dict(options)}")
    nlp.load(x)
    if callbacks.is_interrupted:
        raise KeyboardInterrupt
    message = report["status_msg"].decode()
    return Outcome(report["status"], message, callbacks.iterations, report["mult_g"])


@contextmanager
def _ctrl_c_deferred(callbacks: _Callbacks) -> Iterator[None]:
    """Hold Ctrl-C until IPOPT's next iteration: raised inside a callback, it loses the point."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: setattr(callbacks, "is_interrupted", True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _set_option(solver: Any, name: str, value: Any) -> None:
    if isinstance(value, np.generic):  # cyipopt takes only Python's own types
        value = value.item()
    # IPOPT tells 1 from 1.0, and people do not.
    forms = [value, float(value)] if type(value) is int else [value]
    for form in forms:
        try:
            solver.add_option(name, form)
            return
        except (TypeError, OverflowError):
            continue
    if name not in _MUMPS_ORDERING:
        raise InputError(f"IPOPT has no option {name!r} that takes {value!r}")


class _Callbacks:
    """The object that cyipopt calls."""

    def __init__(self, nlp: Nlp, go_on: Callable[[int], bool], failure: type[Exception]) -> None:
        self._nlp, self._go_on, self._failure = nlp, go_on, failure
        self._pattern = nlp.rows.jacobian_pattern
        self._first = int(np.searchsorted(self._pattern.rows, 1))  # row 0 is the objective
        self.iterations, self.is_interrupted = 0, False

    def _finite(self, values: np.ndarray) -> np.ndarray:
        if not np.isfinite(values).all():
            raise self._failure  # IPOPT then tries a shorter step
        return values

    def objective(self, x: np.ndarray) -> float:
        return self._finite(self._nlp.values(x))[0]

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._finite(self._nlp.values(x))[1:]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        gradient = np.zeros(len(x))
        gradient[self._pattern.columns[: self._first]] = self._nlp.jacobian(x)[: self._first]
        return self._finite(gradient)

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._pattern.rows[self._first :] - 1, self._pattern.columns[self._first :]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._finite(self._nlp.jacobian(x)[self._first :])

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        pattern = self._nlp.rows.hessian_pattern
        return pattern.rows, pattern.columns

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, weight: float) -> np.ndarray:
        return self._finite(self._nlp.hessian(x, np.concatenate([[weight], multipliers])))

    def intermediate(self, mode: int, iteration: int, *progress: float) -> bool:
        self.iterations = iteration
        return self._go_on(iteration) and not self.is_interrupted
