"""Explore with Adam (Kingma and Ba, 2015), before an optimiser settles in the nearest minimum.

The objective has a kink wherever a route opens, and many shallow minima between them. Long steps
along an average of the gradients stride over those. Lengths are in each decision's natural *size*.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.design.trials import COARSE_GAP, Trials

_LONGEST, _SHORTEST, _MOST_STEPS, _STEPS_A_DECISION = 0.3, 0.03, 40, 5
_BETA_1, _BETA_2 = 0.8, 0.9  # the decay of its two averages, quick because the steps are few
_EPSILON = 1e-4  # of the steepest slope: a fainter one may be rounding, and gets a shorter step
_UNPAID_TOLL_CUT = 0.25  # a toll that no one pays has no slope, and falls by this share each step
_PROJECTIONS = 3  # on the bounds and on the linearised constraints, by turns


def explore(trials: Trials) -> None:
    """Take Adam's steps from the best point."""
    sizes, point, bounds = trials.sizes, trials.best, trials.reduced.bounds.T
    count, (mean, square) = (
        min(_STEPS_A_DECISION * (1 + len(sizes)), _MOST_STEPS),
        np.zeros((2, len(sizes))),
    )
    for taken, length in enumerate(np.geomspace(_LONGEST, _SHORTEST, _MOST_STEPS)[:count], 1):
        slopes = point.slopes * sizes
        mean += (1 - _BETA_1) * (slopes - mean)
        square += (1 - _BETA_2) * (slopes**2 - square)
        spread = np.sqrt(square / (1 - _BETA_2**taken))
        if not (spread.any() or point.is_unpaid_toll.any()):
            return
        spread += _EPSILON * spread.max() or 1
        step = -length * mean / (1 - _BETA_1**taken) / spread
        fall = np.maximum(length, _UNPAID_TOLL_CUT * point.decisions / sizes)
        step = sizes * np.where(point.is_unpaid_toll, -fall, step)
        for _ in range(_PROJECTIONS):
            step = np.clip(step, *(bounds - point.decisions))
            step += trials.correction(point, step)
        point = trials.attempt(point.decisions + step, COARSE_GAP) or point
