"""Solve the linearised game on the routes at hand.

Two routes of a trip differ in a *paired alternative segment* (PAS; see `segments`). A *sweep* takes
each PAS in turn, and moves flow from its dearer side until the two cost the same or that side is
empty: projected Gauss-Seidel. Where sweeps crawl there are two remedies, momentum and the steps on
all PASs at once of `second_order`. The *excess cost* is flow times the difference that is left.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.algorithms.paths.marginal import LinearModel
from pyomo_asrg.algorithms.paths.second_order import MOST_DENSE_SEGMENTS, direct_step, newton_moves
from pyomo_asrg.algorithms.paths.segments import Segments
from pyomo_asrg.algorithms.paths.sweep_kernels import State, linearise, push, sweep
from pyomo_asrg.algorithms.run import Run
from pyomo_asrg.compiled import Compiler
from pyomo_asrg.machine import in_threads, parts

_SETTLED = 0.01  # of the first sweep's saving
_REFRESH = 10  # sweeps between looks at the PASs that had gone idle
_DIRECT_STEPS = 5
_MOST_ACTIVE = 3 * MOST_DENSE_SEGMENTS  # past this, too many will have flow on both sides
_SMOOTHING = 5  # sweeps after a Newton step, which mend the moves that were cut short
_RUN_UP = 5  # steps before momentum may be found to point the wrong way
_DIVERGED = 10  # times the first excess cost: the game need not be monotone, so momentum can fail


class LinearGame:
    """Moves the route `flows` towards the solution, and sums the change on each edge in `shift`."""

    def __init__(
        self,
        run: Run,
        compiler: Compiler,
        segments: Segments,
        model: LinearModel,
        flows: np.ndarray,
    ) -> None:
        self._run, self._compiler, self._segments, self._model = run, compiler, segments, model
        self.flows, self.shift, count = flows, np.zeros(model.base.shape), len(segments.players)
        self._state = State(
            flows,
            self.shift,
            total_shift=np.zeros(model.base.shape[1]),
            base_gaps=np.empty(count),
            rates=np.empty(count),
            is_active=np.ones(count, dtype=bool),
            moves=np.zeros(count),
            scratch=np.empty((3, model.base.shape[1])),
        )
        in_threads(
            lambda part: compiler(linearise)(segments, model, self._state, part.start, part.stop),
            parts(count, work=len(segments.edges)),
        )

    def _sweep(
        self, relaxation: float, is_full: bool, is_backward: bool = False
    ) -> tuple[float, float]:
        self._run.details["sweeps"] += 1
        self._run.tick()
        return self._compiler(sweep)(
            self._segments, self._model, self._state, relaxation, is_full, is_backward
        )

    def sweep(self, most: int, relaxation: float) -> tuple[float, bool]:
        """Sweep until the savings dwindle; return the first excess cost, and whether they did."""
        excess, saved = self._sweep(min(relaxation, 1.0), True)
        for count in range(2, most + 1):
            if self._sweep(relaxation, count % _REFRESH == 0)[1] <= _SETTLED * saved:
                return excess, True
        return excess, False

    def solve_directly(self) -> None:
        """Close the gaps of all PASs in use exactly, if they are few."""
        if np.count_nonzero(self._state.is_active) > _MOST_ACTIVE:
            return
        for _ in range(_DIRECT_STEPS):
            if not direct_step(self._segments, self._model, self.flows, self.shift):
                break
        self._state.total_shift[:] = self.shift.sum(axis=0)

    def take_newton_steps(self, most: int, goal: float) -> bool:
        """Take sparse second-order steps; tell whether the excess cost fell to `goal`."""
        for _ in range(most):
            moves = newton_moves(self._segments, self._model, self._state)
            self._compiler(push)(self._segments, self._state, moves)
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
            self._compiler(push)(self._segments, self._state, velocity)
        self._sweep(1.0, True)
        return False
