"""Flow limits over a set of routes that may be too small to meet them.

With x an edge's load, and a last price from the round before::

    0 <= price   complements   max_flow - x + (price - last price) / penalty >= 0

This has a solution on any routes: a load that cannot leave an edge raises its price, until a route
around it is the shortest. The last term vanishes as the prices settle. It is the method of
multipliers (Rockafellar, Math. Oper. Res. 1, 1976), with the price as a variable.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.network.flows import Flows


class Limits(NamedTuple):
    """The relaxed limits of one round. Arrays are by edge."""

    max_flows: np.ndarray
    last_prices: np.ndarray
    sizes: np.ndarray  # the load against which room or overload is measured
    price_scales: np.ndarray  # the last price, or one that would match a trip's mean marginal cost
    stiffness: float = 1.0  # the penalty, in units of those two

    @classmethod
    def at(cls, point: Flows) -> Limits:
        """Take the last prices and the scales from a `point`."""
        network, paid = point.network, point.marginal_paid().sum()
        mean_price = paid / (network.price_weights @ network.demands) if paid else 1.0
        limits, prices = network.max_flows, point.shadow_prices
        mean_trip = network.total_demand / len(network.trip_demand) or 1.0
        sizes = np.where(
            (limits > 0) & (limits < np.inf), np.maximum(limits, point.totals), mean_trip
        )
        return cls(limits, prices, sizes, np.maximum(prices, mean_price))

    @property
    def penalties(self) -> np.ndarray:
        """The rise in price for a unit of overload."""
        return self.stiffness * self.price_scales / self.sizes

    def prices_at(self, loads: np.ndarray) -> np.ndarray:
        """Return the prices that meet the condition at given `loads`."""
        return np.maximum(self.last_prices + self.penalties * (loads - self.max_flows), 0)

    def violation(self, loads: np.ndarray) -> float:
        """Return the largest overload, or room under a price, as a share of its edge's size."""
        room = (self.max_flows - loads) / self.sizes
        return float(np.abs(np.minimum(self.last_prices / self.price_scales, room)).max())
