"""Flow limits by the method of multipliers (an augmented Lagrangian).

Each limited edge has the price ``max(0, multiplier + rate * (load - limit))``. It is added to every
marginal cost, and is no part of the edge's cost: an atomic player who counted its own effect on
the price would reach another equilibrium. As the flows settle, each multiplier takes the price's
value, until every edge with a price is just full.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.network.network import Network

_SMALLEST = 1e-2  # of the busiest edge's load: a tighter limit is steered as if it were this large
_ENOUGH = 0.3  # of an edge's last miss. If more is left after an update, its rate is too low
_GROWTH, _MOST_GROWTH = 3.0, 1e6
_NOTICEABLE = 0.01  # of the largest miss: a smaller one may be the echo of another edge's
_OF_PRICE = 0.1  # the least share of its price that doubling a full edge's load would add
_NO_RISE = 1e-9  # of the largest
_ROUNDING = 1e-15  # of a limit


class Penalty:
    """The prices of a network's limits."""

    def __init__(self, network: Network, multipliers: np.ndarray | None) -> None:
        self._edge_count, self._edges = (
            network.edge_count,
            np.flatnonzero(network.max_flows < np.inf),
        )
        self._limits = network.max_flows[self._edges]
        self._multipliers, self._rates = np.zeros((2, len(self._edges)))
        if multipliers is not None:
            self._multipliers = np.maximum(multipliers[self._edges], 0)
        self._sizes, self._least_rates = np.ones((2, len(self._edges)))
        self._misses = np.full(len(self._edges), np.inf)

    def __len__(self) -> int:
        return len(self._edges)

    def scale(self, loads: np.ndarray, trip_cost: float) -> None:
        """Set the rates so that doubling a full edge's load would cost about as much as a trip."""
        self._sizes = np.maximum(self._limits, _SMALLEST * loads.max() or 1.0)
        self._rates = trip_cost / self._sizes
        self._least_rates = self._rates.copy()

    def at(self, loads: np.ndarray) -> np.ndarray:
        """Return each edge's price, and its slope."""
        prices = self._multipliers + self._rates * (loads[self._edges] - self._limits)
        values = np.zeros((2, self._edge_count))
        values[:, self._edges] = np.maximum(prices, 0), np.where(prices > 0, self._rates, 0)
        return values

    def misses(self, loads: np.ndarray) -> np.ndarray:
        """Return how far each edge with a price is from just full, as a share of its limit."""
        has_price = self.at(loads)[0, self._edges] > 0
        return np.where(has_price, np.abs(loads[self._edges] - self._limits) / self._sizes, 0)

    def pressure(self, loads: np.ndarray) -> np.ndarray:
        """Return by how much each price would rise. Under limits that are too tight, it settles."""
        rises = self.at(loads)[0]
        rises[self._edges] -= self._multipliers
        return np.where(rises > _NO_RISE * rises.max(), rises, 0)

    def soften(self) -> None:
        """Lower the rates, since steep ones make the sweeps crawl."""
        self._rates = np.maximum(self._rates / _GROWTH, self._least_rates)

    def update(self, loads: np.ndarray) -> None:
        """Make the prices the multipliers, and raise each rate that moved its edge too little."""
        misses = self.misses(loads)
        self._multipliers = self.at(loads)[0, self._edges]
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
