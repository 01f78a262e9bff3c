"""Coarse steps, before a descent.

Every route that opens is a kink, and small ones pit the objective with shallow minima. Averaged,
normalised gradient steps of shrinking length (Kingma and Ba's Adam) stride over them.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from pyomo_asrg.design.reduced import Point
from pyomo_asrg.design.scaling import in_tolls
from pyomo_asrg.design.slsqp import project
from pyomo_asrg.design.trials import COARSE_GAP, Trials

# Three runs, each from the best point so far: the first and last step, as shares of the sizes.
_RUNS, _MOST_STEPS = ((0.5, 0.08), (0.3, 0.04), (0.15, 0.02)), 30
_MOMENTUM, _MEMORY = 0.7, 0.9  # Adam's two rates, short because the steps are few
_FAINT = 1e-4  # of the steepest slope: a fainter one may be rounding, and gets a shorter step
_FURTHER = 2.0 ** np.arange(-1, 12)  # sizes
_MOST_HALVINGS = 20
_FALL = 0.25  # of its value, by which a toll on an empty edge falls in each step


def try_without_tolls(trials: Trials) -> None:
    """Start from the least tolls if that is no worse: a toll on an empty edge has no slope."""
    survey, start = trials.problem.survey, trials.best
    tolled, least = in_tolls(survey), np.clip(0, *trials.reduced.bounds.T)
    decisions = np.where([v in tolled for v in survey.decisions], least, start.decisions)
    point = trials.attempt(decisions, COARSE_GAP) if (decisions != start.decisions).any() else None
    if point and trials.rank(point) <= trials.rank(start):
        trials.start_from(point)


def leave_plateau(trials: Trials) -> None:
    """Where no slope leads anywhere, go ever further along diagonals until a point is better."""
    start, count = trials.best, len(trials.sizes)
    if not trials.is_flat(start):
        return
    mixed = np.random.default_rng(0).choice([-1, 1], count)
    seen = {start.decisions.tobytes()}
    for length, direction, sign in product(_FURTHER, (np.ones(count), mixed), (1, -1)):
        step = sign * length * direction * trials.sizes
        decisions = np.clip(start.decisions + step, *trials.reduced.bounds.T)
        if decisions.tobytes() in seen:
            continue
        seen.add(decisions.tobytes())
        point = trials.attempt(decisions, COARSE_GAP)
        if point and trials.violation(start):
            point = _on_the_ramp(trials, start, point)
        if point and (point is trials.best or trials.violation(start)):
            trials.start_from(point)
            return


def _on_the_ramp(trials: Trials, start: Point, end: Point) -> Point | None:
    """Return a point up to `end` that is feasible or has a slope: bisect if it is past the ramp."""
    is_broken = trials.violations(start) > 0

    def is_level(point: Point) -> bool:
        return bool((np.abs(point.values - start.values) <= start.errors)[is_broken].all())

    near, point = start, end
    for _ in range(_MOST_HALVINGS):
        if not trials.is_stranded(point):
            return point
        near, end = (point, end) if is_level(point) else (near, point)
        middle = (near.decisions + end.decisions) / 2
        if near is end or (found := trials.attempt(middle, COARSE_GAP)) is None:
            return None
        point = found
    return None


def take_coarse_steps(trials: Trials) -> None:
    """Take the steps, each projected on the constraints' tangents."""
    sizes, taken = trials.sizes, 0
    mean, square = np.zeros((2, len(sizes)))
    for longest, shortest in _RUNS:
        trials.return_to_best()
        point = trials.best
        for length in np.geomspace(longest, shortest, min(3 * (1 + len(sizes)), _MOST_STEPS)):
            slopes, taken = point.gradients[0] * sizes, taken + 1
            mean += (1 - _MOMENTUM) * (slopes - mean)
            square += (1 - _MEMORY) * (slopes**2 - square)
            spread = np.sqrt(square / (1 - _MEMORY**taken))
            if not (spread.any() or point.is_idle.any()):
                return
            spread += _FAINT * spread.max() or 1
            step = -length * mean / (1 - _MOMENTUM**taken) / spread
            fall = np.maximum(length, _FALL * point.decisions / sizes)
            step = np.where(point.is_idle, -fall, step)
            step = project(trials, point, step, spread / spread.max())
            point = trials.attempt(point.decisions + step * sizes, COARSE_GAP) or point


def cross_to_feasibility(trials: Trials) -> None:
    """Bisect towards a point seen on the other side of the most broken row, if there is one.

    A flow may be a staircase in a toll, and no slope leads across a step of it.
    """
    near, reduced = trials.best, trials.reduced
    row = int(np.argmax(trials.violations(near)))
    bound = np.clip(near.values[row], reduced.lower[row], reduced.upper[row])

    def is_across(point: Point) -> bool:
        return bool((point.values[row] - bound) * (near.values[row] - bound) <= 0)

    far = min(filter(is_across, trials.points), key=trials.violation, default=None)
    for _ in range(_MOST_HALVINGS):
        if far is None or not (point := trials.attempt((near.decisions + far.decisions) / 2)):
            return
        near, far = (near, point) if is_across(point) else (point, far)
