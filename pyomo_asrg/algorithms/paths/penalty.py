"""Shared rows, such as flow limits, by the method of multipliers (an augmented Lagrangian).

Each row with a bound has the price ``max(0, multiplier + rate * (use - bound))``. It is added to
the marginal costs, and is no part of any edge's cost: an atomic player who counted its own effect
on the price would reach another equilibrium. Whenever the flows have settled, each multiplier takes
its price's value, until every row with a price is just full. A row's *miss* is how far it is from
that, as a share of its bound.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.network.network import Network

_SMALLEST = 1e-2  # of the busiest edge's load: a tighter bound is steered as if it were this large
_ENOUGH = 0.3  # of a row's last miss. If more is left after an update, its rate is too low
_GROWTH, _MOST_GROWTH = 3.0, 1e6  # of a rate: in one update, and over its least value
_NOTICEABLE = 0.01  # of the largest miss: a smaller one may be the echo of another row's
_OF_PRICE = 0.1  # the least share of its price that doubling a full row's use would add
_NO_RISE = 1e-9  # of the largest
_ROUNDING = 1e-15  # of a bound


class Penalty:
    """The prices of a network's rows. `use` is G f, for every row."""

    def __init__(self, network: Network, prices: np.ndarray | None) -> None:
        self._rows, self._bounded = network.rows, np.flatnonzero(network.rows.bounds < np.inf)
        self._bounds = network.rows.bounds[self._bounded]
        self._multipliers, self._rates = np.zeros((2, len(self)))
        if prices is not None:
            self._multipliers = np.maximum(prices[self._bounded], 0)
        self._sizes, self._least_rates = np.ones((2, len(self)))
        self._misses = np.full(len(self), np.inf)

    def __len__(self) -> int:
        return len(self._bounded)

    def scale(self, use: np.ndarray, trip_cost: float) -> None:
        """Set the rates so that doubling a full row's use would cost about as much as a trip."""
        self._sizes = np.maximum(
            self._bounds, _SMALLEST * use[: len(self._rows.max_flows)].max() or 1.0
        )
        self._rates = trip_cost / self._sizes
        self._least_rates = self._rates.copy()

    def _overuse(self, use: np.ndarray) -> np.ndarray:
        return use[self._bounded] - self._bounds

    def at(self, use: np.ndarray) -> np.ndarray:
        """Return each row's price, and its slope."""
        prices = self._multipliers + self._rates * self._overuse(use)
        values = np.zeros((2, len(self._rows.bounds)))
        values[:, self._bounded] = np.maximum(prices, 0), np.where(prices > 0, self._rates, 0)
        return values

    def misses(self, use: np.ndarray) -> np.ndarray:
        """Return the miss of each row that has a price, and 0 for the others."""
        has_price = self.at(use)[0, self._bounded] > 0
        return np.where(has_price, np.abs(self._overuse(use)) / self._sizes, 0)

    def rises(self, use: np.ndarray) -> np.ndarray:
        """Return by how much each price would rise. Under bounds that are too tight, it settles."""
        rises = self.at(use)[0]
        rises[self._bounded] -= self._multipliers
        return np.where(rises > _NO_RISE * rises.max(), rises, 0)

    def soften(self) -> None:
        """Lower the rates, since steep ones make the sweeps crawl."""
        self._rates = np.maximum(self._rates / _GROWTH, self._least_rates)

    def update(self, use: np.ndarray) -> None:
        """Make the prices the multipliers, and raise each rate that moved its row too little."""
        misses = self.misses(use)
        self._multipliers = self.at(use)[0, self._bounded]
        is_slow = misses > np.maximum(
            _ENOUGH * self._misses, _NOTICEABLE * misses.max() + _ROUNDING
        )
        # The way round a full edge may cost far more than the first trips did.
        self._least_rates = np.maximum(
            self._least_rates, _OF_PRICE * self._multipliers / self._sizes
        )
        rates = np.where(is_slow, _GROWTH * self._rates, self._rates)
        self._rates = np.clip(rates, self._least_rates, _MOST_GROWTH * self._least_rates)
        self._misses = np.where(misses > 0, misses, np.inf)
