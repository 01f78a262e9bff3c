"""Marginal costs for all players at once, finite even where an iterate overfills a queue."""

from __future__ import annotations

import numpy as np

from pyomo_asrg.game.marginal import marginal_costs, marginal_slopes
from pyomo_asrg.game.network import Network

_NEAREST_CUT = 1e-14  # as a share of the capacity: any nearer, and the room left is all rounding


class Prices:
    """The game's marginal costs, with each queue continued by a parabola past a cut.

    The cuts move towards the capacities until no flow is past one, so they leave no trace.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._cuts = network.limits / 2
        self._tolls = network.toll_matrix()
        self._atomic = network.atomic[:, None]

    def costs(self, totals: np.ndarray) -> np.ndarray:
        """Return l, l' and l'' on every edge."""
        within = np.clip(totals, 0, self._cuts)
        cost, slope, curvature = values = self._network.costs_at(within, 2)
        curvature[~np.isfinite(curvature)] = 0  # as for x^1.5 at 0
        beyond = np.maximum(totals - self._cuts, 0)
        if beyond.any():
            cost += beyond * (slope + beyond * curvature / 2)
            slope += beyond * curvature
        return values

    def marginal(self, flows: np.ndarray, costs: np.ndarray | None = None) -> np.ndarray:
        """Return L, players x edges."""
        costs = self.costs(flows.sum(axis=0)) if costs is None else costs
        return marginal_costs(costs, self._tolls, self._atomic, flows)

    def linear_model(self, flows: np.ndarray, stiffness: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return L, and its slopes in the total flow and in the player's own, the total held."""
        cost, slope, curvature = costs = self.costs(flows.sum(axis=0))
        by_total, by_own = marginal_slopes(
            (cost, slope + stiffness, curvature), self._atomic, flows
        )
        return self.marginal(flows, costs), np.maximum(by_total, 0), by_own

    def move_cuts(self, totals: np.ndarray) -> bool:
        """Move each cut that the flow has passed, and tell whether any moved."""
        limits, passed = self._network.limits, totals > self._cuts
        cuts = limits - np.maximum((limits - self._cuts) / 4, _NEAREST_CUT * limits)
        passed &= cuts > self._cuts
        self._cuts = np.where(passed, cuts, self._cuts)
        return bool(passed.any())
