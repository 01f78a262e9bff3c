"""A `Run` is what every method is given: the tolerance, a clock, and a place for its best point.

A method only offers points. The run certifies each and keeps the best, so no method can return an
unchecked answer, and one that is stopped loses nothing.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

from pyomo_asrg.algorithms.methods import positive
from pyomo_asrg.certificate.certificate import meets_epsilon
from pyomo_asrg.display import Report
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.errors import InputError, RejectedError, solve_error
from pyomo_asrg.game.game import Game, network_of
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.translation import translated, translated_back

_NO_TIME = 1e-9  # seconds: a limit must be above zero


class Stop(Exception):  # noqa: N818 - it ends a run; `Run.result` makes the error
    """Raised inside a method to end it; the argument is the reason."""


NOT_CONVERGED = "not converged"  # the reason of a method that gives up
STOPS = (Stop, KeyboardInterrupt)  # on either, a method offers its best point and raises again


def reason_of(stop: BaseException) -> str:
    """Return why one of `STOPS` ended a run."""
    return "interrupted" if isinstance(stop, KeyboardInterrupt) else str(stop)


class Clock:
    """A time limit, and a way to show progress."""

    def __init__(self, time_limit: float | None, report: Report | None = None) -> None:
        limit = math.inf if time_limit is None else positive(time_limit, "the time limit")
        self._deadline = time.monotonic() + limit
        self._report = report

    def left(self) -> float:
        """Return the seconds left, as a limit to pass on."""
        return max(self._deadline - time.monotonic(), _NO_TIME)

    def in_time(self, status: str = "", done: float | None = None) -> bool:
        """Show progress, and tell whether there is time left."""
        if self._report and status:
            self._report(status, done)
        return time.monotonic() < self._deadline

    def tick(self, status: str = "", done: float | None = None) -> None:
        """Show progress, and stop the method if time is up."""
        if not self.in_time(status, done):
            raise Stop("time limit")


class Run(Clock):
    """One method at work on one game. Its `network` is the game's translation."""

    def __init__(
        self,
        game: Game,
        method: str,
        tol: float,
        time_limit: float | None = None,
        report: Report | None = None,
        tee: bool = False,
    ) -> None:
        super().__init__(
            time_limit, report and (lambda text, done: report(f"{method}: {text}", done))
        )
        self.game, self.method, self.tee = game, method, tee
        self.network = translated(network_of(game))
        self.tol = positive(tol, "tol")
        if self.tol >= 1:
            raise InputError(f"tol must be below 1, not {tol}")
        self.epsilon: float | None = None  # if set, the paper's measure is the test, not tol
        self.best: Equilibrium | None = None
        self.details: dict[str, Any] = {}
        self.remark = ""  # what the method has to add if it fails

    def offer(self, flows: Flows) -> bool:
        """Certify `flows`, keep them if they are the best so far, and tell whether they pass.

        They may be flows of the game or of its translation; the certificate judges the game.
        """
        flows = translated_back(flows)
        candidate = Equilibrium(self.game, flows, self.method)
        if self.best is None or candidate.certificate.error <= self.best.certificate.error:
            self.best = candidate
        return self._accepts(candidate)

    def _accepts(self, point: Equilibrium) -> bool:
        if self.epsilon is None:
            return point.certificate.accepts(self.tol)
        return meets_epsilon(point.certificate, self.epsilon)

    def result(self, work: Callable[[], None]) -> Equilibrium:
        """Do `work`, and return its best point if the certificate accepts it."""
        reason, has_finished = NOT_CONVERGED, False
        try:
            work()
            has_finished = True
        except STOPS as stop:
            reason = reason_of(stop)
        if self.best is None:
            raise solve_error(
                f"{self.method} stopped with no point ({reason}){self.remark}", None, reason
            )
        self.best.details.update(self.details)
        if self._accepts(self.best) and reason != "interrupted":
            met = {"tol": self.tol} if self.epsilon is None else {"epsilon": self.epsilon}
            self.best.details.update(met)
            return self.best
        goal = f"tol={self.tol:g}" if self.epsilon is None else f"epsilon={self.epsilon:g}"
        raise (RejectedError if has_finished else solve_error)(
            f"{self.method} did not reach {goal} ({reason}): its best point has "
            f"{self.best.certificate}{self.remark}",
            self.best,
            reason,
        )
