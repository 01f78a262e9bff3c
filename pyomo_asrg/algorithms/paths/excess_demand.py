"""Elastic trips as routes over private arcs (Gartner's excess-demand form).

What does not travel takes an arc of the trip's own, whose cost is the worth that it forgoes. That
cost is reckoned from the amount that travels, and not from the cap less that amount, in which a
generous cap would drown its digits.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.network.worths import Worths

_BELOW_MOST = 1 - 1e-9  # where the slope is taken, as it may be infinite at the very end
_CUT_FALL, _LOWEST_CUT = 16, 1e-100


class ExcessArcs:
    """The arc of each elastic trip.

    A worth that is infinite or vertical at 0 is continued by its tangent below a cut. The cut keeps
    under the amount, so it leaves no trace.
    """

    def __init__(self, worths: Worths) -> None:
        self._worths = worths
        self._is_steep = ~np.isfinite(worths.at(0 * worths.most)).all(axis=0)
        self._cuts = np.where(self._is_steep, worths.most / _CUT_FALL, 0)

    def costs(self, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cost of each arc, and its slope."""
        within = np.maximum(amounts, self._cuts)
        worth, slope = np.where(self._worths.most > 0, self._worths.at(within), 0)
        if not np.isfinite(slope).all():
            slope = np.nan_to_num(self._worths.at(within * _BELOW_MOST)[1], neginf=0)
        return worth - slope * (within - amounts), -slope

    def move_cuts(self, amounts: np.ndarray) -> None:
        """Put each cut below its amount."""
        cuts = np.maximum(np.where(amounts > 0, amounts, self._cuts) / _CUT_FALL, _LOWEST_CUT)
        self._cuts = np.where(self._is_steep, cuts, 0)
