"""Choose a step along the central path, on which each primal value times its dual one is mu.

A game need not be monotone, so the path can turn back. A step therefore goes along the path, and
not always down in mu, in the direction that the sign of the determinant gives (Allgower and Georg,
*Numerical Continuation Methods*). Newton's step is linear in the mu that it aims at, so two of them
give all others.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.paths.barrier.newton import Iterate

# The factors on mu that are tried, from the boldest to ones that hardly move it.
_DOWN = np.append([0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65], 1 - 0.25 * 0.6 ** np.arange(26))
_UP = 2 - _DOWN[3:]
_MOST_TURN = 0.5  # of mu: the most that a step back to the path changes it
_TO_BOUNDARY = 0.995  # the most of the way to zero that a step along the path takes any value
_CORRECTING = 0.9  # the same, for a step back to the path


class Step(NamedTuple):
    """Newton's step for mu times `factor`, and the shares of its two parts that may be taken."""

    change: Iterate
    factor: float
    primal_share: float = 1.0
    dual_share: float = 1.0


def choose_step(
    point: Iterate, to_end: Iterate, to_path: Iterate, width: float, orientation: float, most: float
) -> Step:
    """Return the farthest step along the path that stays near it, or else the shortest back to it.

    `to_end` and `to_path` are the steps for 0 and for mu. A step is near if it misses no product by
    more than `width` times its factor on mu, which must not be over `most`.
    """
    tangent = to_path.plus(to_end, -1)
    end, along = np.divide(to_end, point), np.divide(tangent, point)  # relative changes
    # Near a turn, the path has no point at this mu, so the shortest step does not hold it fixed.
    shortest = np.clip(-(end * along).sum() / (along**2).sum(), 1 - _MOST_TURN, 1 + _MOST_TURN)
    factors = np.minimum(shortest * np.append(_DOWN if orientation > 0 else _UP, 1), most)
    changes = end + factors[:, None, None] * along
    misses = np.abs(changes.prod(axis=1) * point.primal * point.dual).max(axis=1)
    is_near = (changes.min(axis=(1, 2)) > -_TO_BOUNDARY) & (misses < factors * width)
    if is_near.any():
        factor = factors[is_near.argmax()]
        return Step(to_end.plus(tangent, factor), factor)
    shares = _CORRECTING / np.maximum(-changes[-1].min(axis=1), _CORRECTING)
    return Step(to_end.plus(tangent, factors[-1]), factors[-1], *shares)
