"""Newton's method on the routes at hand: the half of ``paths`` that shifts flow.

The *excess cost* is what the flow pays beyond each trip's cheapest known route, and is zero at an
equilibrium on those routes. Each step linearises every marginal cost, solves that `LinearGame`, and
searches along the line to its solution. Costs are evaluated outside the compiled loops, so any cost
function runs at the same speed.

Two routes of a trip differ in a *paired alternative segment* (PAS; see `segments`). The linear game
is solved by *sweeps* (projected Gauss-Seidel): each PAS in turn moves flow from its dearer side,
until the two cost the same or that side is empty. Where sweeps crawl there are two remedies:
momentum, and the steps on all PASs at once of `second_order`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.paths.marginal import LinearModel, MarginalCosts
from pyomo_asrg.algorithms.paths.route_set import RouteSet
from pyomo_asrg.algorithms.paths.second_order import MOST_DENSE_SEGMENTS, direct_step, newton_moves
from pyomo_asrg.algorithms.paths.segments import Segments, list_segments
from pyomo_asrg.algorithms.paths.sweep_kernels import State, linearise, push, sweep
from pyomo_asrg.algorithms.run import Run
from pyomo_asrg.compiled import Compiler
from pyomo_asrg.machine import in_threads, parts

_MOST_STEPS = 30
_REDUCTION = 0.05  # of the excess cost, after which new routes are worth more than further steps
_CRAWL_REDUCTION = 0.1  # the same, once sweeps have crawled and steps are dear
_CRAWL = 0.7  # of the excess cost: if a whole step leaves more, the sweeps are crawling
_ROUNDING = 1e-15  # relative, of a sum of marginal costs
_SETTLED = 0.01  # of the first sweep's saving
_REFRESH = 10  # sweeps between looks at the PASs that had gone idle
_DIRECT_STEPS = 5
_MOST_ACTIVE = 3 * MOST_DENSE_SEGMENTS  # past this, too many will have flow on both sides
_SMOOTHING = 5  # sweeps after a Newton step, which mend the moves that were cut short
_RUN_UP = 5  # steps before momentum may be found to point the wrong way
_DIVERGED = 10  # times the first excess cost: the game need not be monotone, so momentum can fail


class StepSettings(NamedTuple):
    """How hard each Newton step pushes."""

    sweeps: int
    relaxation: float  # above 1 a sweep overshoots, which speeds up a congested network
    longest: float  # the most of the step that is taken
    accelerated: int = 0  # the most steps with momentum, if the sweeps crawl
    second_order: int = 0  # the most steps on all PASs at once, if momentum falls short too


class Equilibrator:
    """Improves the flows of a RouteSet in place."""

    def __init__(self, run: Run, routes: RouteSet, marginal: MarginalCosts) -> None:
        self._run, self._routes, self._marginal = run, routes, marginal
        # Extra slope for edges whose cost outran its tangent, as BPR's does from zero flow.
        self._stiffness: np.ndarray | float = 0.0
        self._reduction = _REDUCTION

    def improve(self, flows: np.ndarray, settings: StepSettings) -> None:
        """Shift flow until the excess cost on the known routes has fallen well."""
        if (segments := list_segments(self._routes)) is None:
            return
        all_flows = self._routes.table.flows
        goal, last, share = None, np.inf, 0.0
        for _ in range(_MOST_STEPS):
            model = self._marginal.linear_model(flows, self._stiffness)
            game = LinearGame(self._run, self._routes.compiler, segments, model, all_flows.copy())
            excess, has_settled = game.sweep(settings.sweeps, settings.relaxation)
            goal, is_spent = goal or self._reduction * excess, False
            if settings.second_order and not has_settled:
                game.solve_directly()
            if settings.accelerated and share == 1 and excess > max(_CRAWL * last, goal):
                self._reduction = _CRAWL_REDUCTION
                is_spent = not (
                    game.accelerate(settings.accelerated, goal * _CRAWL)
                    or game.take_newton_steps(settings.second_order, goal * _CRAWL)
                )
            share = self._line_search(flows, game.shift, model.base, settings.longest)
            self._stiffen(
                self._marginal.on_edges(flows), self._marginal.on_edges(game.shift), share
            )
            all_flows[:] = (
                game.flows if share == 1 else all_flows + share * (game.flows - all_flows)
            )
            flows, last = flows + share * game.shift, excess
            if excess <= goal or is_spent:
                return

    def _line_search(
        self, flows: np.ndarray, shift: np.ndarray, marginal: np.ndarray, share: float
    ) -> float:
        """Return about how far along `shift` flow still moves from dearer routes to cheaper."""
        weights = self._marginal.line_search_weights
        direction = shift if weights is None else weights * shift
        descent = (marginal * direction).sum()  # BLAS would start threads of its own
        noise = _ROUNDING * (marginal * np.abs(direction)).sum()
        for _ in range(60):
            rise = ((self._marginal.at(flows + share * shift) - marginal) * direction).sum()
            # For a quadratic, 1 is the minimum along the line and 2 is no gain at all.
            if rise <= 1.5 * abs(descent) + noise:
                break
            share *= np.clip(np.sqrt(abs(descent) / rise), 0.1, 0.7)
        return share

    def _stiffen(self, own: np.ndarray, change: np.ndarray, share: float) -> None:
        """If only a `share` of a step was taken, note how much steeper the costs are ahead."""
        self._stiffness = self._stiffness / 4
        if share < 1:
            ahead = own + change * np.where(change.sum(axis=0) > 0, np.sqrt(share), 0)
            gained = self._marginal.unit_slopes(ahead) - self._marginal.unit_slopes(own)
            self._stiffness = np.maximum(self._stiffness, gained / 4)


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
