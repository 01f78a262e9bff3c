"""Elastic trips as routes over private arcs (Gartner's excess-demand form).

What does not travel takes an arc of the trip's own, whose cost is the worth that it forgoes. The
arcs are further columns of the players x edges arrays: a player's k-th elastic trip has column k
after the edges. A column holds minus the amount that travels, and not the cap less that amount,
in which a generous cap would drown its digits.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.network.network import Network

_BELOW_MOST = 1 - 1e-9  # where the slope is taken, as it may be infinite at the very end
_CUT_FALL, _LOWEST_CUT = 16, 1e-100


class ExcessArcs:
    """The arc of each elastic trip: that of ``trips[k]`` is at ``players[k], columns[k]``.

    A worth that is infinite or vertical at 0 is continued by its tangent below a cut. The cut keeps
    under the amount, so it leaves no trace.
    """

    def __init__(self, network: Network) -> None:
        self._worths, self.trips = network.worths, network.worths.trips
        self.most, self.players = network.worths.most, network.trip_player[self.trips]
        ranks = np.arange(len(self.trips)) - self.players.searchsorted(self.players)
        self.columns = network.edge_count + ranks
        self.width = int(self.columns.max(initial=network.edge_count - 1)) + 1
        self._is_steep = ~np.isfinite(self._worths.at(0 * self.most)).all(axis=0)
        self._cuts = np.where(self._is_steep, self.most / _CUT_FALL, 0)

    def __len__(self) -> int:
        return len(self.trips)

    def amounts(self, flows: np.ndarray) -> np.ndarray:
        """Return how much of each trip travels."""
        return -flows[self.players, self.columns]

    def costs(self, flows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cost of each arc, and its slope."""
        amounts = self.amounts(flows)
        within = np.maximum(amounts, self._cuts)
        worth, slope = np.where(self.most > 0, self._worths.at(within), 0)
        if not np.isfinite(slope).all():
            slope = np.nan_to_num(self._worths.at(within * _BELOW_MOST)[1], neginf=0)
        return worth - slope * (within - amounts), -slope

    def move_cuts(self, flows: np.ndarray) -> None:
        """Put each cut below its amount."""
        amounts = self.amounts(flows)
        cuts = np.maximum(np.where(amounts > 0, amounts, self._cuts) / _CUT_FALL, _LOWEST_CUT)
        self._cuts = np.where(self._is_steep, cuts, 0)
