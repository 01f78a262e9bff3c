"""Newton's method on the routes at hand: the half of ``paths`` that shifts flow.

The *excess cost* is what the flow pays beyond each trip's cheapest known route, and is zero at an
equilibrium on those routes. Each step linearises every marginal cost, solves that linear game (see
`linear_game`), and searches along the line to its solution. Costs are evaluated outside the
compiled loops, so any cost function runs at the same speed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.paths.linear_game import LinearGame
from pyomo_asrg.algorithms.paths.marginal import MarginalCosts
from pyomo_asrg.algorithms.paths.route_set import RouteSet
from pyomo_asrg.algorithms.paths.segments import list_segments
from pyomo_asrg.algorithms.run import Run

_MOST_STEPS = 30
_REDUCTION = 0.05  # of the excess cost, after which new routes are worth more than further steps
_CRAWL_REDUCTION = 0.1  # the same, once sweeps have crawled and steps are dear
_CRAWL = 0.7  # of the excess cost: if a whole step leaves more, the sweeps are crawling
_ROUNDING = 1e-15  # relative, of a sum of marginal costs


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
