"""The marginal costs that the barrier method steps by, without the rows' prices.

A step along a tangent overshoots a steep cost, such as a queue's or a high power's, and the next
tangent leads back only a little of the way. So each cell, one player on one edge, keeps the *level*
that the last step foresaw for its cost. Where the cost is above that, the equation
``log(level) = log(cost)`` is linearised in its place, which leads back in a step or two.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.network.marginal import (
    MarginalSlopes,
    harm,
    marginal_costs,
    marginal_slopes,
    shared_rise,
)
from pyomo_asrg.network.network import Network

_FLOOR = 0.1  # of a typical trip's cost: added to each cost, so that zero has a logarithm
_OVERSHOOT = (
    10  # the most that a cost may exceed its level, and a level fall in a step, as a factor
)
_CUT, _MOST_CUTS = 0.6, 40  # of a step that overshoots more


class LinearCosts(NamedTuple):
    """Marginal costs and their slopes, players x edges.

    The slope of each player's `harm` in its flow adds to the others' costs, after `damping`.
    """

    network: Network
    costs: np.ndarray
    slopes: MarginalSlopes
    harm: np.ndarray
    damping: np.ndarray

    def rise(self, shift: np.ndarray) -> np.ndarray:
        """Return the change in the costs for a shift of flow."""
        rise = self.slopes.by_total * shift.sum(axis=0) + self.slopes.by_own * shift
        if not self.network.regard.is_selfish:
            rise += self.damping * shared_rise(self.network, self.harm * shift)
        return rise


def true_costs(network: Network, flows: np.ndarray) -> np.ndarray:
    """Return the marginal costs under players x edges flows; infinite from a pole on."""
    return marginal_costs(network, network.player_costs(flows.sum(axis=0)), flows)


class LevelledCosts:
    """Call `linearise` and `move` by turns. `scale` is a typical trip's cost."""

    def __init__(self, network: Network, scale: float) -> None:
        self._network, self._floor = network, _FLOOR * scale
        self._levels = np.full((network.player_count, network.edge_count), np.inf)

    def linearise(self, flows: np.ndarray) -> LinearCosts:
        """Return the model at some flows."""
        network = self._network
        costs = network.player_costs(flows.sum(axis=0), 2)
        true = marginal_costs(network, costs, flows) + self._floor
        self._levels = np.minimum(true, self._levels)
        self._flows, self._excess = flows, true / self._levels
        slopes = marginal_slopes(network, costs, flows)
        self._model = LinearCosts(
            network,
            self._levels * (1 + np.log(self._excess)) - self._floor,
            MarginalSlopes(*(np.where(flows > 0, part / self._excess, 0) for part in slopes)),
            harm(network, costs[1], (flows > 0).astype(float)),
            np.where(flows > 0, 1 / self._excess, 0),
        )
        return self._model

    def move(self, shift: np.ndarray, share: float) -> tuple[float, np.ndarray]:
        """Take at most a `share` of a shift of flow; return the share, and the true costs then."""
        levels, most = self._levels, np.maximum(_OVERSHOOT, 2 * self._excess)
        rise = self._model.costs + self._floor - levels + self._model.rise(shift)
        lowest = np.maximum(self._floor, levels / _OVERSHOOT)
        for cuts in range(_MOST_CUTS):
            taken = share * _CUT**cuts
            self._levels = np.maximum(levels + taken * rise, lowest)
            true = true_costs(self._network, self._flows + taken * shift)
            if not (true + self._floor > most * self._levels).any():
                break
        return taken, true
