"""The object through which either library evaluates an `Nlp` and reports its iterations."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_asrg.ipopt.nlp import Nlp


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
