"""Newton's method on the routes at hand: the half of ``paths`` that shifts flow.

The *excess cost* is what the flow pays beyond each trip's cheapest known route, and is zero at an
equilibrium on those routes. Each step linearises every marginal cost, solves that `LinearGame`, and
searches along the line to its solution. Costs are evaluated outside the compiled loops, so any cost
function runs at the same speed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.paths.coupling import Coupling
from pyomo_asrg.algorithms.paths.layout import Point
from pyomo_asrg.algorithms.paths.linear_game import LinearGame
from pyomo_asrg.algorithms.paths.marginal import MarginalCosts
from pyomo_asrg.algorithms.paths.route_set import RouteSet
from pyomo_asrg.algorithms.paths.segments import list_segments
from pyomo_asrg.algorithms.run import Run

_MOST_STEPS = 30
_REDUCTION = 0.02  # of the excess cost, after which new routes are worth more than further steps
_CRAWL_REDUCTION = 0.1  # the same, once sweeps have crawled and steps are dear
_CRAWL = 0.7  # of the excess cost: if a whole step leaves more, the sweeps are crawling
_STEPS_UNDER_ROWS = 10  # second-order steps in a row
_ROUNDING = 1e-15  # relative, of a sum of marginal costs


class StepSettings(NamedTuple):
    """How hard each Newton step pushes."""

    sweeps: int
    relaxation: float  # above 1 a sweep overshoots, which speeds up a congested network
    longest: float  # the most of the step that is taken
    accelerated: int = 0  # the most steps with momentum, if the sweeps crawl
    second_order: int = 0  # the most steps on all PASs at once, if momentum falls short too


USUAL_SETTINGS = StepSettings(20, relaxation=1.4, longest=1.0, accelerated=300, second_order=4)


class Equilibrator:
    """Improves the flows of a RouteSet in place."""

    def __init__(self, run: Run, routes: RouteSet, marginal: MarginalCosts) -> None:
        self._run, self._routes, self._marginal = run, routes, marginal
        # Extra slope for edges whose cost outran its tangent, as BPR's does from zero flow.
        self._stiffness: np.ndarray | None = None
        self._reduction = _REDUCTION

    def improve(self, settings: StepSettings, enough: float = 0.0) -> Point:
        """Shift flow until the excess cost on the known routes has fallen well; return the flows.

        It need fall no lower than the share `enough` of what it was.
        """
        segments, point = list_segments(self._routes)
        if not len(segments.bounds):
            return point
        all_flows, compiler = self._routes.route_flows(), self._routes.compiler
        coupling = Coupling(self._marginal.network, segments, point.layout)
        goal, last, share = None, np.inf, 0.0
        for _ in range(_MOST_STEPS):
            model = self._marginal.linear_model(point, self._stiffness)
            game = LinearGame(
                self._run, compiler, segments, point.layout, coupling, model, all_flows.copy()
            )
            excess = game.sweep(settings.sweeps, settings.relaxation)
            goal, is_spent = goal or max(self._reduction, enough) * excess, False
            has_remedy = settings.second_order and (self._marginal.has_rows or not game.is_crowd)
            if has_remedy and share == 1 and excess > max(_CRAWL * last, goal):
                self._reduction = _CRAWL_REDUCTION
                is_spent = not self._overcome_crawl(game, settings, goal * _CRAWL)
            share = self._line_search(point, game.shift, model.base, settings.longest)
            self._stiffen(point, game.shift, share)
            all_flows[:] = (
                game.flows if share == 1 else all_flows + share * (game.flows - all_flows)
            )
            point, last = point.moved(share * game.shift), excess
            if excess <= goal or is_spent:
                break
        return point

    def _overcome_crawl(self, game: LinearGame, settings: StepSettings, goal: float) -> bool:
        """Tell whether momentum or second-order steps brought the excess cost down to `goal`."""
        if self._marginal.has_rows:  # their penalties are too stiff for momentum
            return game.take_newton_steps(max(settings.second_order, _STEPS_UNDER_ROWS), goal)
        has_met = game.accelerate(settings.accelerated, goal)
        return has_met or game.take_newton_steps(settings.second_order, goal)

    def _line_search(
        self, point: Point, shift: np.ndarray, marginal: np.ndarray, share: float
    ) -> float:
        """Return about how far along `shift` flow still moves from dearer routes to cheaper."""
        network, direction = self._marginal.network, shift
        if not network.regard.is_selfish:  # in money, L is the gradient of the joint cost
            direction = shift / network.price_weights[point.layout.players]
        descent = (marginal * direction).sum()  # BLAS would start threads of its own
        noise = _ROUNDING * (marginal * np.abs(direction)).sum()
        for _ in range(60):
            rise = ((self._marginal.at(point.moved(share * shift)) - marginal) * direction).sum()
            # For a quadratic, 1 is the minimum along the line and 2 is no gain at all.
            if rise <= 1.5 * abs(descent) + noise:
                break
            share *= np.clip(np.sqrt(abs(descent) / rise), 0.1, 0.7)
        return share

    def _stiffen(self, point: Point, shift: np.ndarray, share: float) -> None:
        """If only a `share` of a step was taken, note how much steeper the costs are ahead."""
        if self._stiffness is not None:
            self._stiffness = self._stiffness / 4
        if share < 1:
            use = self._marginal.use(point)
            ahead = np.maximum(use, self._marginal.use(point.moved(np.sqrt(share) * shift)))
            gained = self._marginal.steepness(ahead) - self._marginal.steepness(use)
            before = 0 if self._stiffness is None else self._stiffness
            self._stiffness = np.maximum(before, gained / 4)
