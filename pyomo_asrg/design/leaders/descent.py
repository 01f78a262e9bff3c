"""The descent on the stand-ins' levers, with two moves that follow the slopes g in leaders' flows.

A private toll on a route that is too dear has no slope, so the levers' own slopes miss the gain
from moving flow there. But g shows it, since at an optimum a leader uses only routes that are
shortest under g. A stand-in uses those that are shortest under its marginal costs. So:

1. The first steps move those marginal costs towards g, which settles many routes at once.
2. Where the descent ends, the tolls rise by t g. As t grows the flows move towards the shortest
   routes under g, as in the method of Frank and Wolfe (1956), and a gain resumes the descent.

`stand_ins` defines the terms. A *row* is the objective or a constraint.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_asrg.design.gradient.descent import GradientSolve
from pyomo_asrg.design.local_optimum import best_step, negligible_gain
from pyomo_asrg.design.problem import Design, suppress_failed_trial
from pyomo_asrg.design.reduced import FINE_GAP, Point, ReducedProblem
from pyomo_asrg.design.starts import sent_by
from pyomo_asrg.design.trials import COARSE_GAP, Trials
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.formulations.declaration import Lever, declaration_of, declared_as

_SHARES = np.geomspace(
    0.5, 0.125, 12
)  # of the way from the marginal costs to g, in each first step
_LENGTHS = 4.0 ** np.arange(-5, 5)  # the values of t, where t g is as large as the marginal costs
_HALVINGS, _CORRECTIONS = 12, 3
_SLIGHT_GAIN = 100  # times a negligible one
_LESS_BROKEN = 1e-3  # the share of a violation that counts as a gain


class LeadersSolve(GradientSolve):
    """A descent from the design `start`, in a model whose leaders have stand-ins."""

    _searched_at = np.inf  # the objective when routes were last searched for

    def optimise(self, explore: bool) -> Design:
        """Return the feasible design at which neither a descent nor a new route gains."""
        trials = self.trials
        while trials.violation(trials.best) and _open_routes(trials):
            pass
        if not trials.fine:
            with suppress_failed_trial():
                _take_first_steps(trials)
            trials.return_to_best()
        design = super().optimise(explore)
        while self._is_search_due() and _open_routes(trials):
            design = super().optimise(False)
        return design

    def _is_search_due(self) -> bool:
        """Tell whether to search for routes. In a large game, not again after a slight gain."""
        trials, objective = self.trials, float(self.trials.best.values[0])
        least = _SLIGHT_GAIN * negligible_gain(trials) if trials.problem.survey.is_large else 0
        if is_due := self._searched_at - objective > least:
            self._searched_at = objective
        return is_due


class _Pull(NamedTuple):
    """By decision, and zero but for a lever: what it adds to, and g in that unit."""

    present: np.ndarray  # a marginal cost, or the worth of a trip
    wanted: np.ndarray


def _take_first_steps(trials: Trials) -> None:
    """Take every step, even one that loses: it may cross a kink to a better basin."""
    point, equilibria = trials.best, trials.best_equilibria
    for share in _SHARES:
        pull = _pull(trials, point, equilibria, np.eye(1, len(point.values))[0], COARSE_GAP)
        step = share * (pull.wanted - pull.present)
        if not (pull.wanted.any() and (end := trials.attempt(point.decisions + step, COARSE_GAP))):
            return
        point, equilibria = end, trials.reduced.equilibria


def _open_routes(trials: Trials) -> bool:
    """Search along t g, and tell whether that found a better point.

    Here g is the slope of the Lagrangian; at an infeasible point, of the broken rows. That is
    level until a route opens, so the search goes ever further, and bisects back if it overshoots.
    """
    start = trials.best
    if violation := trials.violation(start):
        sides = np.sign(start.values - trials.reduced.lower) * (trials.violations(start) > 0)
        weights, negligible = sides / trials.row_scales, _LESS_BROKEN * violation
    else:
        weights, negligible = np.append(1, -best_step(trials).duals[1:]), negligible_gain(trials)
    direction = _pull(trials, start, trials.best_equilibria, weights, FINE_GAP).wanted

    def has_gained() -> bool:
        if violation:
            return trials.violation(trials.best) < violation - negligible
        return bool(trials.best.values[0] < start.values[0] - negligible)

    def gain(length: float) -> float:
        point = trials.attempt(start.decisions + length * direction)
        found = float(weights @ (start.values - point.values)) if point else -np.inf
        for _ in range(_CORRECTIONS if found > negligible else 0):  # back to the rows that bind
            if point and trials.violation(point) and (back := trials.correction(point)).any():
                point = trials.attempt(point.decisions + back)
        return found

    level, beyond, most = 0.0, 0.0, 0.0
    for length in _LENGTHS if direction.any() else ():
        most = max(most, found := gain(length))
        if not beyond:
            level, beyond = (length, 0.0) if abs(found) <= negligible else (level, length)
        if found < most - negligible:
            break
    for _ in range(_HALVINGS if level and beyond else 0):
        if has_gained():
            break
        middle = (level + beyond) / 2
        level, beyond = (middle, beyond) if abs(gain(middle)) <= negligible else (level, middle)
    trials.return_to_best()
    return has_gained()


def _pull(
    trials: Trials, point: Point, equilibria: Sequence[Equilibrium], weights: np.ndarray, gap: float
) -> _Pull:
    """Return the pull at a solved `point`, for the sum of the rows under `weights`.

    For g the leaders send their stand-ins' flows, and each lever's Var stands for more flow.
    """
    survey, changes = trials.problem.survey, []
    places = {id(variable): k for k, variable in enumerate(survey.decisions)}
    present, signs = np.zeros((2, len(places)))
    for block, flows in zip(survey.games, map(flows_of, equilibria), strict=True):
        if own := (declaration := declaration_of(block)).stands_for:
            network, levers = flows.network, []
            for field, sign, values, some in (
                ("leaders_flows", 1, flows.marginal_matrix.ravel(), declaration.levers),
                ("leaders_amounts", -1, network.worths.at(network.amounts)[0], declaration.bonuses),
            ):
                for _, row, variable in some:
                    present[places[id(variable)]], signs[places[id(variable)]] = values[row], sign
                    levers.append(Lever(field, row, variable))
            sent = sent_by(own.leaders, flows)
            changes.append((block, replace(own, commitments=None, sent=sent, levers=tuple(levers))))
    with declared_as(changes):
        led = ReducedProblem(trials.problem)
        led.equilibria = equilibria
        slopes = signs * (weights @ led.at(point.decisions, gap).gradients)
    present = np.nan_to_num(present, posinf=0)
    return _Pull(present, slopes * (np.abs(present).sum() or 1) / (np.abs(slopes).sum() or 1))
