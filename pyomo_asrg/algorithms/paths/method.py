"""The method ``paths``: add shortest routes, and equilibrate the routes at hand, by turns.

It solves any network. But no proof says that equilibration converges for atomic players: with costs
past degree 3 the game need not be monotone, and players can chase one another. So a `Watchdog`
follows the relative gap, and changes how hard the steps push whenever it stalls.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_asrg.algorithms.paths.assignment import Assignment
from pyomo_asrg.algorithms.paths.equilibrate import StepSettings
from pyomo_asrg.algorithms.run import NOT_CONVERGED, STOPS, Run, Stop
from pyomo_asrg.certificate.certificate import DEFAULT_TOL
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.game.game import Game, features_of
from pyomo_asrg.network.features import BASIC, FLEETS, Feature
from pyomo_asrg.shortest.search import is_large

_SUPPORTED = BASIC | FLEETS | {Feature.LEADER, Feature.ALTRUISM, Feature.QUOTA}
_MOST_FLOWS = 20_000_000  # players x edges; it keeps several such arrays
_SETTLED = 1e-3  # of `tol`: a gap at which no spare round is needed
USUAL_SETTINGS = StepSettings(
    sweeps=20, relaxation=1.4, longest=1.0, accelerated=300, second_order=4
)
# The usual settings; then, by turns, more sweeps for a crawl and shorter steps for a cycle.
_SETTINGS = (
    USUAL_SETTINGS,
    StepSettings(sweeps=100, relaxation=1.0, longest=1.0, accelerated=3000, second_order=20),
    StepSettings(sweeps=2, relaxation=1.0, longest=0.5),
    StepSettings(sweeps=500, relaxation=1.7, longest=1.0),
    StepSettings(sweeps=1, relaxation=0.3, longest=0.5),
)
_WINDOW = 6  # rounds in which the gap should halve
_ROUNDING = 1e-13  # a gap that no change of step could lower


def _spare_rounds(run: Run, assignment: Assignment, is_warm: bool) -> int:
    """Return how many rounds to add once the gap is met, since flat costs settle after it does.

    A small game can afford several. One of middle size gets one, if precision is asked of it.
    """
    if assignment.is_small:
        return 3
    origins = np.bincount(run.network.commodity_player).max()
    return int(run.tol <= DEFAULT_TOL and not (is_warm or is_large(run.network.graph, origins)))


def refusal(game: Game) -> str | None:
    """Say why the method cannot be used, if so."""
    if unsupported := features_of(game).refusal(_SUPPORTED):
        return unsupported
    size = len(game.players) * len(game.edges)
    return f"it would hold {size:,} flows several times over" if size > _MOST_FLOWS else None


def solve(run: Run, *, warm_start: Equilibrium | None = None) -> None:
    """Run rounds until the certificate passes, or the gap stalls beyond remedy."""
    run.details.update(rounds=0, sweeps=0, stalls=0)
    with np.errstate(all="ignore"):
        assignment, watchdog = Assignment(run, warm_start), Watchdog()
        best = assignment.snapshot()
        spare = _spare_rounds(run, assignment, is_warm=warm_start is not None)
        try:
            while not watchdog.has_given_up:
                gap = assignment.measure()
                if assignment.has_new_costs:
                    watchdog.forget()
                if watchdog.observe(gap):
                    best = assignment.snapshot()
                if gap <= run.tol:
                    spare -= 1
                    is_done = spare < 0 or gap <= run.tol * _SETTLED
                    if is_done and run.offer(assignment.result(best)):
                        return
                run.details.update(rounds=run.details["rounds"] + 1, stalls=watchdog.stalls)
                done = min(1.0, math.log(min(max(gap, run.tol), 1)) / math.log(run.tol))
                run.tick(f"round {run.details['rounds']}, gap {gap:.1e}", done)
                assignment.improve(watchdog.settings)
            run.remark = f". The gap stalled, and {watchdog.stalls} changes of step did not help"
            raise Stop(NOT_CONVERGED)
        except STOPS:
            run.offer(assignment.result(best))
            raise


class Watchdog:
    """Follows the gap from round to round."""

    def __init__(self) -> None:
        self.stalls = 0
        self.forget()

    def forget(self) -> None:
        """Start afresh, because the gap now means something else."""
        self._best = self._at_window_start = math.inf
        self._rounds = self._fruitless = 0

    @property
    def settings(self) -> StepSettings:
        """The settings for the next round."""
        return _SETTINGS[self.stalls % len(_SETTINGS)]

    @property
    def has_given_up(self) -> bool:
        """Whether all settings have been tried twice with no gain, or only rounding is left."""
        return self._fruitless >= (1 if self._best < _ROUNDING else 2 * len(_SETTINGS))

    def observe(self, gap: float) -> bool:
        """Take a round's gap, and tell whether it is the best so far."""
        is_best = gap <= self._best
        self._best = min(self._best, gap)
        self._rounds += 1
        if self._rounds % _WINDOW == 0:
            self.stalls += not self._best < self._at_window_start / 2
            gained = self._best < 0.99 * self._at_window_start
            self._fruitless = 0 if gained else self._fruitless + 1
            self._at_window_start = self._best
        return is_best
