"""Solve the game in which every marginal cost is linear, on the routes at hand.

Two routes of a trip differ in a *paired alternative segment* (PAS; see `segments`). The game is
solved by *sweeps* (projected Gauss-Seidel): each PAS in turn moves flow from its dearer side, until
the two cost the same or that side is empty. Where sweeps crawl there are two remedies: momentum,
and the steps on all PASs at once of `second_order`. The *excess cost* is what the flow pays beyond
the cheaper side of each PAS.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from pyomo_asrg.algorithms.paths import sweep_kernels as kernels
from pyomo_asrg.algorithms.paths.coupling import Coupling
from pyomo_asrg.algorithms.paths.layout import Layout
from pyomo_asrg.algorithms.paths.marginal import LinearModel
from pyomo_asrg.algorithms.paths.second_order import newton_moves
from pyomo_asrg.algorithms.paths.segments import Segments
from pyomo_asrg.algorithms.run import Run
from pyomo_asrg.compiled import Compiler
from pyomo_asrg.machine import in_threads, parts

_SETTLED = 0.03  # of the first sweep's saving
_NEGLIGIBLE = 0.05  # of the mean saving: a PAS that saves less sits out until the next full sweep
_REFRESH = 10  # sweeps between full ones
# Many players who take turns in one order undo one another's moves, and need about their number
# squared in sweeps. In a random order they do not (Lee and Wright, 2019).
_MANY_PLAYERS = 10
# In a *crowd* of tiny players, each can move only as far as the large ones make way. So those take
# further turns, in proportion to their demand and up to a limit, and nothing overshoots.
_CROWD, _MOST_TURNS = 1000, 20
_SMOOTHING = 5  # sweeps after a Newton step, which mend the moves that were cut short
_RUN_UP = 5  # steps before momentum may be found to point the wrong way
_DIVERGED = 10  # times the first excess cost: the game need not be monotone, so momentum can fail


class LinearGame:
    """Moves the route `flows` towards the solution, and sums the change in each cell in `shift`."""

    def __init__(
        self,
        run: Run,
        compiler: Compiler,
        segments: Segments,
        layout: Layout,
        coupling: Coupling,
        model: LinearModel,
        flows: np.ndarray,
    ) -> None:
        self._run, self._compiler, self._segments = run, compiler, segments
        self._layout, self._coupling, self._model = layout, coupling, model
        self._turns = np.flatnonzero(segments.firsts[1:] > segments.firsts[:-1])
        self.is_crowd = len(self._turns) > _CROWD
        if self.is_crowd:
            demands = run.network.demands[self._turns]
            more = np.minimum(2 * demands / demands.mean(), _MOST_TURNS).astype(int)
            self._turns = np.append(self._turns, np.repeat(self._turns, more))
        self.flows, self.shift, count = flows, np.zeros(len(model.base)), len(segments.bounds)
        self._state = state = kernels.State(
            flows,
            self.shift,
            total_shift=np.zeros(layout.width),
            harm_shift=coupling.harm_shift(model, self.shift),
            quota_shift=np.zeros(len(model.by_use)),
            base_gaps=np.empty(count),
            rates=np.empty(count),
            is_active=np.ones(count, dtype=bool),
            moves=np.zeros(count),
            scratch=np.zeros((3, layout.width)),
        )

        def linearise(part: slice) -> None:
            room, run = np.empty((layout.width, 2)), compiler(kernels.linearise)
            run(segments, layout.index, model, coupling.ties, state, part.start, part.stop, room)

        in_threads(linearise, parts(count, work=len(segments.columns) // 4))

    def _sweep(
        self, relaxation: float, is_full: bool, is_backward: bool = False, negligible: float = 0.0
    ) -> tuple[float, float]:
        self._run.details["sweeps"] += 1
        self._run.tick()
        game = self._segments, self._layout.index, self._model, self._coupling.ties, self._state
        return self._compiler(kernels.sweep)(
            *game, self._turns, relaxation, is_full, negligible, is_backward
        )

    def _push(self, moves: np.ndarray) -> None:
        self._compiler(kernels.push)(self._segments, self._layout.index, self._state, moves)
        self._state.harm_shift[:] = self._coupling.harm_shift(self._model, self.shift)
        self._state.quota_shift[:] = self._coupling.quota_shift(self.shift)

    def sweep(self, most: int, relaxation: float) -> float:
        """Sweep until the savings dwindle; return the first excess cost."""
        excess, first = self._sweep(min(relaxation, 1.0), True)
        saved, relaxation = first, min(relaxation, 1.0) if self.is_crowd else relaxation
        for count in range(2, most + 1):
            if len(self._turns) > _MANY_PLAYERS:
                np.random.default_rng(self._run.details["sweeps"]).shuffle(self._turns)
            mean = saved / max(1, int(np.count_nonzero(self._state.is_active)))
            _, saved = self._sweep(relaxation, count % _REFRESH == 0, negligible=_NEGLIGIBLE * mean)
            if saved <= _SETTLED * first:
                break
        return excess

    def take_newton_steps(self, most: int, goal: float) -> bool:
        """Take sparse second-order steps; tell whether the excess cost fell to `goal`."""
        rise = partial(self._coupling.rise, self._model)
        for _ in range(most):
            self._push(newton_moves(self._segments, self._layout, self._model, self._state, rise))
            for _ in range(_SMOOTHING):
                excess, _ = self._sweep(1.0, True)
            if excess <= goal:
                return True
        return False

    def accelerate(self, most: int, goal: float) -> bool:
        """Sweep with Nesterov's momentum; tell whether the excess cost fell to `goal`.

        Steep edges that many PASs share make plain sweeps crawl: they need about as many as the
        condition number, and these its root. Each step sweeps forward and back, which keeps its
        spectrum real. The momentum starts afresh when it points uphill (O'Donoghue and Candes).
        """
        rates, moves = self._state.rates, self._state.moves
        velocity = np.zeros(len(moves))
        age, first = 0, None
        for step in range(most):
            moves[:] = 0
            is_full = step % _REFRESH == 0
            excess, _ = self._sweep(1.0, is_full)
            first = first or excess
            if is_full and not goal < excess < _DIVERGED * first:
                return excess <= goal
            self._sweep(1.0, False, is_backward=True)
            velocity += moves
            age = 0 if age >= _RUN_UP and (rates * velocity * moves).sum() < 0 else age + 1
            velocity *= age / (age + 3)
            self._push(velocity)
        self._sweep(1.0, True)
        return False
