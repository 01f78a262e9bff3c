"""Flow limits and quotas over a set of routes that may be too small to meet them.

Each is a *row*, whose *use* must not pass its bound. With a last price from the round before::

    0 <= price   complements   bound - use + (price - last price) / penalty >= 0

This has a solution on any routes: a load that cannot leave a row raises its price, until a route
around it is the shortest. The last term vanishes as the prices settle. It is the method of
multipliers (Rockafellar, 1976), with the price as a variable.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.lazy_scipy import SparseArray
from pyomo_asrg.network.cells import Cells
from pyomo_asrg.network.flows import Flows

# A quota may count a whole network. A trip's routes then differ by only a hundredth or so in their
# use of it, and under an edge's penalty its price would take hundreds of rounds to settle.
_QUOTA_STIFFNESS = 100.0


class RelaxedLimits(NamedTuple):
    """The rows, with their last prices and scales. Arrays are by row, and flows are loads."""

    bounds: np.ndarray
    quota_weights: SparseArray | None  # quotas x every player on every edge
    last_prices: np.ndarray
    sizes: np.ndarray  # the use against which room or overload is measured
    price_scales: np.ndarray  # the last price, or one that would match a trip's mean marginal cost
    unit_uses: np.ndarray  # about how much of the row a unit of a trip that it counts takes
    stiffness: np.ndarray | float  # the penalty, in units of the size and the price's scale

    @classmethod
    def at(cls, point: Flows) -> RelaxedLimits:
        """Take the last prices and the scales from a `point`."""
        network, paid = point.network, point.marginal_paid().sum()
        mean_price = paid / (network.price_weights @ network.demands) if paid else 1.0
        rows, prices, used = network.rows, point.prices, point.row_use
        unit_uses, weights = rows.largest_weights(), None
        if rows.quotas is not None:
            places = np.arange(network.player_count * network.edge_count)
            weights = rows.quotas.on(Cells(*np.divmod(places, network.edge_count))).T
            # A trip may cross many of a quota's edges.
            unit_uses = np.maximum(unit_uses, used / (network.total_load or 1.0))
            unit_uses[unit_uses == 0] = 1
        mean_trip = network.total_demand / len(network.trip_demand) or 1.0
        is_open = (rows.bounds > 0) & (rows.bounds < np.inf)
        sizes = np.where(is_open, np.maximum(rows.bounds, used), mean_trip * unit_uses)
        price_scales = np.maximum(prices, mean_price / unit_uses)
        stiffness = np.where(np.arange(len(sizes)) < network.edge_count, 1, _QUOTA_STIFFNESS)
        return cls(rows.bounds, weights, prices, sizes, price_scales, unit_uses, stiffness)

    @property
    def penalties(self) -> np.ndarray:
        """The rise in price for a unit of overload."""
        return self.stiffness * self.price_scales / self.sizes

    def use(self, own_flows: np.ndarray) -> np.ndarray:
        """Return the use of each row by `own_flows`, which are players x edges."""
        loads, weights = own_flows.sum(axis=0), self.quota_weights
        return loads if weights is None else np.append(loads, weights @ own_flows.ravel())

    def prices_at(self, own_flows: np.ndarray) -> np.ndarray:
        """Return the prices that meet the condition at given flows."""
        overload = self.use(own_flows) - self.bounds
        return np.maximum(self.last_prices + self.penalties * overload, 0)

    def violation(self, own_flows: np.ndarray) -> float:
        """Return the largest overload, or room under a price, as a share of its row's size."""
        room = (self.bounds - self.use(own_flows)) / self.sizes
        return float(np.abs(np.minimum(self.last_prices / self.price_scales, room)).max())
