"""Split given totals on parallel links among the players, in closed form.

This solves the QP of Theorem 4 in Bhaskar and Lolakapuri (2018) with no players x links array. The
solution is ``f[i, e] = w_e max(0, M_i - c_e)``, with a marginal cost M for each player, an
*adjusted cost* c for each link, and the link's *width* ``w = 1 / l'(x)``. Its *pressure*
``x l'(x)`` falls as c rises, so sorting by pressure gives the order in which a player takes links.

Demand fills the links in *layers*. Layer k lies between c_k and c_{k+1}, and spreads over the first
k links in proportion to their widths. A player uses link k if its demand exceeds that link's
*threshold*, which the pressures determine. ``docs/mathematics.md`` derives each step.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_asrg.certificate.layers import LayeredFlows, prefix_sums, suffix_sums
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.network import Network

_SMALL_ARRAY = 250_000  # up to this many flows the certificate looks at each one
_FLAT = 1e-25  # a rise, as a share of the cost, that is far below rounding
LEAST_SLOPE = 1e-200  # for free links: its inverse times any demand is still a float
_LEAST_COST = 1e-150  # keeps a ratio to a cost of zero finite, and is far above such a link's rise


class Demands:
    """The atomic players' demands, sorted once. Nonatomic `traffic` is countless tiny players."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.traffic = float(network.demands[~network.atomic].sum())
        atomic = network.demands[network.atomic & (network.demands > 0)]
        self.values, counts = np.unique(atomic, return_counts=True)
        self._below = self.traffic + prefix_sums(self.values * counts)[: len(counts)]
        self._at_least = suffix_sums(counts).astype(float)
        self._volumes = self._below + self._at_least * self.values
        if self.traffic:
            self.values, self._below = np.append(0, self.values), np.append(0, self._below)
            self._at_least = np.append(np.inf, self._at_least)
            self._volumes = np.append(self.traffic, self._volumes)

    def threshold(self, volumes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve ``sum of min(demand, b) = volume`` for each b, and count the demands above it."""
        indices = np.minimum(np.searchsorted(self._volumes, volumes, "right"), len(self.values) - 1)
        players = self._at_least[indices]
        volumes = np.minimum(volumes, 2 * self.network.total_demand)
        found = np.clip((volumes - self._below[indices]) / players, 0, self.values[-1])
        return np.maximum.accumulate(found), players


class Split:
    """The QP's solution for one vector of totals.

    Attributes
    ----------
    own_delays : ndarray
        For each link, the largest player's flow times l'; 0 if the link is idle.
    levels : ndarray
        Cost plus own delay: the largest player's marginal cost. The totals are an equilibrium's if
        this is equal on the links in use, and no lower on the idle ones.
    users : ndarray
        How many players use each link, or would be the first to.
    error, gap : float
        The spread of `levels`: at its worst, and averaged over the flow.
    """

    def __init__(self, demands: Demands, totals: np.ndarray) -> None:
        network = self._network = demands.network
        self.totals = totals
        cost, self.slopes, self.curvatures = network.costs_at(totals, 2)
        cost = self._costs = cost + network.common_tolls
        used = np.flatnonzero(totals > 0)
        # A flat link gets a slope too small to matter, so that it needs no case of its own.
        floor = max(_FLAT * cost[used].min() / network.total_demand, LEAST_SLOPE)
        slopes = np.maximum(self.slopes[used], floor)
        order = np.argsort(-totals[used] * slopes, kind="stable")
        self.links, self._widths = used[order], 1 / slopes[order]
        self._layer_widths = np.cumsum(self._widths)
        self._pressures = np.append(totals[self.links] * slopes[order], 0)
        # All the flow in the layers below each link
        volumes = np.append(prefix_sums(self._layer_widths * -np.diff(self._pressures)), np.inf)
        self.thresholds, self._users = demands.threshold(volumes)
        self._traffic = np.diff(np.minimum(volumes, demands.traffic))  # in each layer
        self._layer_depths = np.diff(self.thresholds) / self._layer_widths

        self.own_delays, self.users = np.zeros(len(totals)), np.full(len(totals), self._users[-1])
        self.own_delays[self.links] = suffix_sums(self._layer_depths)
        self.users[self.links] = self._users[:-1]
        self.levels = cost + self.own_delays
        excess = self.levels[used] - self.levels.min()
        smallest = cost[used].min() + demands.values[0] / self._layer_widths[-1] + _LEAST_COST
        self.error = excess.max() / smallest
        self.gap = excess @ totals[used] / network.total_demand / (self.levels.min() + _LEAST_COST)

    def flows(self) -> Flows:
        """Return each player's flows, compactly if there are many."""
        return self._layered(np.arange(len(self.links)), self.thresholds[:-1])

    def flows_at_cost(self) -> Flows:
        """Return the flows with true costs for adjusted ones, whatever totals they then have.

        On a queue that is all but full, the last digit of the total upsets the small players
        less this way. With many players it upsets the totals more.
        """
        costs = self._costs[self.links]
        order = np.argsort(costs, kind="stable")
        sizes = np.diff(costs[order], append=0) * np.cumsum(self._widths[order])
        return self._layered(order, np.minimum(prefix_sums(sizes), self.thresholds[-1]))

    def _layered(self, order: np.ndarray, thresholds: np.ndarray) -> Flows:
        network = self._network
        flows = LayeredFlows(network, self.links[order], self._widths[order], thresholds)
        if self._traffic.any():
            spread = self._widths * suffix_sums(self._traffic / self._layer_widths)
            array, rows = flows.array().copy(), np.flatnonzero(~network.atomic)
            array[rows] = 0
            array[np.ix_(rows, self.links)] = np.outer(network.demands[rows], spread / spread.sum())
            return Flows(network, array)
        is_small = network.player_count * network.edge_count <= _SMALL_ARRAY
        return Flows(network, flows.array()) if is_small else flows

    def coupling(self) -> Callable[[np.ndarray], np.ndarray]:
        """Return the Jacobian of the levels less its diagonal term, as a map of a change in totals.

        A link's level changes by this, plus its change in cost, plus that in pressure over `users`.
        """
        links, inverse = self.links, 1 / self._users
        is_sloped = self.slopes[links] * self._widths > 0.5
        width_slopes = np.where(
            is_sloped, -(self.curvatures[links] * self._widths) * self._widths, 0
        )
        by_flow = np.diff(inverse) / self._layer_widths
        by_width = (np.diff(self._pressures * inverse) + self._layer_depths) / self._layer_widths
        by_width[by_flow == 0] = 0  # exactly so where no player's demand ends in the layer

        def apply(change: np.ndarray) -> np.ndarray:
            moved, result = change[links], np.zeros(len(change))
            by_layer = by_flow * np.cumsum(moved) - by_width * np.cumsum(width_slopes * moved)
            result[links] = suffix_sums(by_layer)
            return result

        return apply
