"""The two libraries that run IPOPT's algorithm, each behind a function of the same form.

cyipopt wraps IPOPT itself. POUNCE is a port to Rust, with a copy of cyipopt's `Problem`: its
status codes and the signs of its multipliers are the same, and what differs is evened out here.
Both evaluate the program, an `Nlp`, through one `Callbacks` object.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pyomo_asrg.errors import InputError
from pyomo_asrg.ipopt.nlp import Nlp

Answer = tuple[np.ndarray, dict[str, Any]]  # the last point, and the library's report

# Only speed-ups, and unknown to POUNCE and to a build of IPOPT without MUMPS.
_MUMPS_ORDERING = ("mumps_pivot_order", "mumps_permuting_scaling")
_POUNCE_AS_IPOPT = {
    # After a failure POUNCE would start again with other settings, each time with all of
    # `max_iter`. Its callers here have their own second attempts, from better starts.
    "mu_strategy_fallback": "no",
    "dual_divergence_retry": "no",
    "feral_increase_quality_retry": "no",
    "feral_infeasibility_scaling_retry": "no",
    "infeasibility_mu_strategy_retry": "no",
    "infeasibility_perturbed_start_retry": "no",
    # Its linear solver, FERAL, would spread large factors over all cores, whatever `threads` says.
    "feral_min_par_flops": 1e30,
}


class Callbacks:
    """The methods that cyipopt and POUNCE call, under the names that they look for.

    POUNCE logs an exception from a callback and goes on, and cyipopt drops one from `hessian`.
    So an exception is kept in `error`, which ends the run, for the caller to raise afterwards.

    Where the model has no finite value, cyipopt wants its exception `failure`; without one the
    values are NaN, as POUNCE wants. Either library then tries a shorter step.
    """

    def __init__(self, nlp: Nlp, go_on: Callable[[int], bool]) -> None:
        self._nlp, self._go_on = nlp, go_on
        self._pattern = nlp.rows.jacobian_pattern
        self._first = int(np.searchsorted(self._pattern.rows, 1))  # row 0 is the objective
        self.failure: type[Exception] | None = None
        self.error: BaseException | None = None
        self.iterations = 0

    def _evaluate(self, function: Callable[[], np.ndarray], size: int) -> np.ndarray:
        try:
            if np.isfinite(values := function()).all():
                return values
        except BaseException as error:
            self.error = self.error or error
        if self.failure:
            raise self.failure
        return np.full(size, np.nan)

    def _values(self, x: np.ndarray) -> np.ndarray:
        return self._evaluate(lambda: self._nlp.values(x), 1 + len(self._nlp.constraints))

    def objective(self, x: np.ndarray) -> float:
        """Return the objective."""
        return self._values(x)[0]

    def constraints(self, x: np.ndarray) -> np.ndarray:
        """Return the constraints' bodies."""
        return self._values(x)[1:]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Return the objective's first derivatives, for every variable."""
        first, gradient = self._first, np.zeros(len(x))
        entries = self._evaluate(lambda: self._nlp.jacobian(x)[:first], first)
        gradient[self._pattern.columns[:first]] = entries
        return gradient

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and column of each entry of `jacobian`."""
        return self._pattern.rows[self._first :] - 1, self._pattern.columns[self._first :]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Return the constraints' first derivatives."""
        size = len(self._pattern.rows) - self._first
        return self._evaluate(lambda: self._nlp.jacobian(x)[self._first :], size)

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and column of each entry of `hessian`."""
        pattern = self._nlp.rows.hessian_pattern
        return pattern.rows, pattern.columns

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, weight: float) -> np.ndarray:
        """Return the Lagrangian's second derivatives, with `weight` on the objective."""
        weights = np.concatenate([[weight], multipliers])
        size = len(self._nlp.rows.hessian_pattern.rows)
        return self._evaluate(lambda: self._nlp.hessian(x, weights), size)

    def intermediate(self, alg_mod: int, iter_count: int, *_: float, **__: float) -> bool:
        """Tell whether to go on. cyipopt passes arguments by position, and POUNCE by name."""
        self.iterations = iter_count
        try:
            return self._go_on(iter_count) and self.error is None
        except BaseException as error:
            self.error = self.error or error
            return False


def solve_with_cyipopt(nlp: Nlp, callbacks: Callbacks, options: Mapping[str, Any]) -> Answer:
    """Run IPOPT, which checks each option as it is given."""
    import cyipopt

    callbacks.failure = cyipopt.CyIpoptEvaluationError
    problem = _problem(cyipopt, nlp, callbacks)
    # An empty file name keeps a stray ipopt.opt in the working folder from changing the run.
    for name, value in {"option_file_name": "", **options}.items():
        if not _add_option(problem, name, _forms(value)) and name not in _MUMPS_ORDERING:
            raise _no_such_option(name, value)
    x, report = problem.solve(nlp.start())
    return x, {**report, "status_msg": report["status_msg"].decode()}


def solve_with_pounce(nlp: Nlp, callbacks: Callbacks, options: Mapping[str, Any]) -> Answer:
    """Run POUNCE, which checks its options only as a solve begins."""
    import pounce

    if options.get("option_file_name"):  # it would take the name, and read nothing
        raise InputError("POUNCE cannot read 'option_file_name'; give the options themselves")
    # Under its default rule for the barrier parameter, `mu_max` does not keep multipliers small.
    oracle = {"mu_oracle": "loqo"} if "mu_max" in options else {}
    options = {**_POUNCE_AS_IPOPT, **oracle, **options}
    forms = {name: _forms(value) for name, value in options.items() if name not in _MUMPS_ORDERING}
    while True:  # POUNCE names the first option that it refuses, which then takes its next form
        problem = _problem(pounce, nlp, callbacks)
        for name, left in forms.items():
            if not _add_option(problem, name, left):
                raise _no_such_option(name, options[name])
        try:
            x, report = problem.solve(nlp.start())
            break
        except RuntimeError as error:
            refused = [name for name in forms if str(error).startswith(f"option {name}=")]
            if not refused:
                raise
            del forms[refused[0]][0]
    words = report["status_msg"].replace("_", " ").capitalize()  # from Restoration_Failed
    return x, {**report, "status_msg": f"{words} (POUNCE)."}


def _problem(module: Any, nlp: Nlp, callbacks: Callbacks) -> Any:
    sizes = len(nlp.variables), len(nlp.constraints)
    return module.Problem(*sizes, callbacks, *nlp.variable_bounds(), *nlp.constraint_bounds())


def _forms(value: Any) -> list[Any]:
    """Return what an option's value may mean: IPOPT tells 1 from 1.0, and people do not."""
    if isinstance(value, np.generic):  # the libraries take only Python's own types
        value = value.item()
    return [value, float(value)] if type(value) is int else [value]


def _add_option(problem: Any, name: str, forms: list[Any]) -> bool:
    """Give the library the first form that it takes, and tell whether there was one."""
    for form in forms:
        try:
            problem.add_option(name, form)
            return True
        except (TypeError, ValueError, OverflowError):
            continue
    return False


def _no_such_option(name: str, value: Any) -> InputError:
    return InputError(f"IPOPT has no option {name!r} that takes {value!r}")
