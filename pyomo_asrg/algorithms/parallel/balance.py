"""Share the total demand among the links so that a rising function of each is level."""

from __future__ import annotations

import numpy as np

from pyomo_asrg.algorithms.parallel.numerics import MARGIN, ROUNDING, THIN, TINY
from pyomo_asrg.algorithms.parallel.searches import FREE, Brent, Trial
from pyomo_asrg.network.network import Network

_FIRST_GUESS = 1e-2  # of its ceiling, for a link that was idle
_CLOSED = 5e-16  # relative: a bracket of neighbouring floats


class Balance:
    """Totals at which ``l(x) + x l'(x) / users + offsets`` is the same on all links in use.

    That sum is a link's level (see `Split`), if the number of its users and the other links'
    effect on it stay as they are. It depends on the link's own total alone: one search solves it.
    """

    def __init__(self, network: Network, users: np.ndarray, offsets: np.ndarray) -> None:
        self._network, self._users = network, users
        self._offsets = offsets + network.common_tolls
        self._ceiling = np.minimum(network.poles, network.total_demand)
        self._free = network.costs_at(np.zeros(network.edge_count), 0)[0] + self._offsets

    def levels(self, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each link's level at `totals`, and its slope."""
        cost, slope, curvature = self._network.costs_at(totals, 2)
        own = totals / self._users
        return cost + own * slope + self._offsets, slope + slope / self._users + own * curvature

    def solve(self, start: np.ndarray, width: float) -> np.ndarray:
        """Return the balanced totals, from feasible ones, with the level found to `width`."""
        used = start > 0
        levels, rates = (values[used] for values in self.levels(start))
        # At the highest level of a feasible start, the links take at least the demand.
        bound = levels.max() * MARGIN + TINY
        flat = self._network.costs_at(THIN * self._ceiling)[1] == 0
        rate = float((1 / rates[rates > 0]).sum())
        search = Brent(bound, width, np.unique(self._free[flat]).tolist(), np.median(levels), rate)
        self._last = np.where(used, start, _FIRST_GUESS * self._ceiling)

        def attempt(level: float) -> Trial:
            totals = self._totals_at(level, max(width / 100, _CLOSED) * level)
            if level < FREE:
                totals[~flat] = 0
            return Trial(level, totals.sum() - self._network.total_demand, totals)

        return search.run(attempt)

    def _totals_at(self, level: float, slack: float) -> np.ndarray:
        """Solve every link for its total, by Newton's method in logarithms inside a bracket."""
        wanted, limits = level - self._free, self._network.poles
        x, low, high = self._last, np.zeros(len(wanted)), self._ceiling
        untried = np.ones(len(wanted), dtype=bool)  # the ceiling, where a flat link ends up
        for step in range(400):
            levels, rates = self.levels(x)
            is_low = levels < level
            low, high = np.where(is_low, x, low), np.where(is_low, high, x)
            done = (
                (wanted <= 0) | (np.abs(levels - level) <= slack) | (high - low <= _CLOSED * high)
            )
            done |= np.abs(levels - level) < ROUNDING * x * rates  # no float is closer
            if done.all():
                break
            rise = levels - self._free
            # The step is exact for a power of x / (1 - x / limit): for BPR, and nearly for queues.
            spare = 1 - x / limits
            stretched = x / spare * (wanted / rise) ** (rise / (x * spare * rates))
            guess = stretched / (1 + stretched / limits)
            is_inside = (low < guess) & (guess < high) & (step < 8 or step % 3 > 0)
            if not (is_inside | done).all():
                middle = np.where(high > 8 * low, np.maximum(high / 64, (low * high) ** 0.5), 0)
                middle = np.where(middle > 0, middle, (low + high) / 2)
                to_ceiling = untried & (high == self._ceiling) & is_low & ~is_inside
                untried &= ~to_ceiling
                guess = np.where(is_inside, guess, np.where(to_ceiling, high, middle))
            x = np.where(done, x, guess)
        self._last = np.where(x > 0, x, self._last)
        return np.where(wanted > 0, x, 0)
