"""Flows on parallel links, held in space that grows with players plus links.

Of two players, the larger uses every link that the smaller does (the paper's Theorem 11). So demand
fills the links as water fills vessels, in *layers*. A player's *height* H is its marginal cost, up
to a constant. Link e opens at a height h[e], and its *width*, 1 / l', is the flow that it takes for
each unit of height above that, where l is the link's cost and l' its slope::

    flow[i, e] = width[e] * max(0, H[i] - h[e])

A link's *threshold* is the demand at which a player starts to use it. The part of a demand between
thresholds k and k + 1 is layer k: it spreads over the first k + 1 links, by their widths.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pyomo_asrg.certificate.certificate import Residuals, SelfMeasuringFlows
from pyomo_asrg.errors import MethodError
from pyomo_asrg.machine import fits_in_memory
from pyomo_asrg.network.network import Network

_BLOCK = 2**15  # players at a time, so that the work stays in cache


def suffix_sums(values: np.ndarray) -> np.ndarray:
    """Return the sum of ``values[k:]`` for each k."""
    return np.cumsum(values[::-1])[::-1]


def prefix_sums(values: np.ndarray) -> np.ndarray:
    """Return the sum of ``values[:k]`` for each k, with the rounding of each step put back."""
    sums = np.concatenate([[0.0], np.cumsum(values[:-1])])
    added = np.diff(sums)
    sums[1:] += np.cumsum((sums[:-1] - (sums[1:] - added)) + (values[:-1] - added))
    return sums


class LayeredFlows(SelfMeasuringFlows):
    """Flows given by the `links` in use, in the order they open, their widths and thresholds."""

    def __init__(
        self, network: Network, links: np.ndarray, widths: np.ndarray, thresholds: np.ndarray
    ) -> None:
        self.network, self.by_commodity = network, None
        self._links, self._widths, self._thresholds = links, widths, thresholds
        self._spans = np.cumsum(widths)  # the width of each layer
        self._sizes = np.diff(thresholds, append=network.demands.max())
        self._depths = self._sizes / self._spans

    def _layer_of(self, demands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each demand's top layer, and how deep it fills that layer."""
        order, layers = np.argsort(demands), np.empty(len(demands), dtype=int)
        # Searching in order is several times faster, even counting the sort.
        layers[order] = np.maximum(np.searchsorted(self._thresholds, demands[order]) - 1, 0)
        return layers, (demands - self._thresholds[layers]) / self._spans[layers]

    def _rows(self, demands: np.ndarray) -> np.ndarray:
        depths = np.clip(demands[:, None] - self._thresholds, 0, self._sizes) / self._spans
        rows = np.zeros((len(demands), self.network.edge_count))
        # Summed from the top: a flat link is very wide, and a difference would lose its depth.
        rows[:, self._links] = np.cumsum(depths[:, ::-1], axis=1)[:, ::-1] * self._widths
        return rows

    def row(self, player: int) -> np.ndarray:
        """Return one player's flow on each edge."""
        return self._rows(self.network.demands[[player]])[0]

    def array(self) -> np.ndarray:
        """Return the players x edges array, if it fits in memory."""
        if "_array" not in self.__dict__:
            array = _allocate(self.network.player_count, self.network.edge_count)
            block = max(1, 2**20 // array.shape[1])
            for start in range(0, len(array), block):
                rows = slice(start, start + block)
                array[rows] = self._rows(self.network.demands[rows])
            array.flags.writeable = False
            self._array = array
        return self._array

    @cached_property
    def totals(self) -> np.ndarray:
        """The total flow on each edge."""
        demands = np.sort(self.network.demands)
        starts = np.searchsorted(demands, self._thresholds, side="right")
        counts = np.diff(starts, append=len(demands))
        tops = demands[starts[0] :] - np.repeat(self._thresholds, counts)
        volumes = self._sizes * (len(demands) - starts - counts)
        volumes[counts > 0] += np.add.reduceat(tops, starts[counts > 0] - starts[0])
        totals = np.zeros(self.network.edge_count)
        totals[self._links] = self._widths * suffix_sums(volumes / self._spans)
        return totals

    def weighted_sums(self, weights: np.ndarray) -> np.ndarray:
        """Return each player's sum of flow times `weights`."""
        return self._summer(weights)(*self._layer_of(self.network.demands))

    def _summer(self, weights: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        rates = np.cumsum(self._widths * weights[self._links])
        below = prefix_sums(rates * self._depths)
        return lambda layers, depths: below[layers] + rates[layers] * depths

    def residuals(self, costs: np.ndarray) -> Residuals | None:
        """Bound each player's marginal cost from above on its links, and from below on all.

        On a link in use, the marginal cost is L = H + (l - h) + (width * l' - 1) * (H - h). The two
        last terms are bounded for all the links of a layer at once, so the certificate can only
        overstate. Return None for a game beyond the paper's, which must be judged flow by flow.
        """
        if not self.network.features.within(()):
            return None
        network, most = self.network, np.maximum.accumulate
        unit = costs[0] + network.common_tolls
        cost, ratio = unit[self._links], self._widths * costs[1][self._links]
        opening, headroom = prefix_sums(self._depths), suffix_sums(self._depths)

        def bound(sign: int) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
            """Return a function for the largest value of sign * (L - H) on a player's links."""
            offset, drift = sign * (cost - opening), np.maximum(sign * (ratio - 1), 0)
            by_link, offset, drift = most(offset + drift * headroom), most(offset), most(drift)
            return lambda k, height: np.minimum(by_link[k], offset[k] + drift[k] * height)

        above, below, served = bound(1), bound(-1), self._summer(np.ones(network.edge_count))
        idle = np.delete(unit, self._links).min(initial=np.inf)
        unopened = np.minimum.accumulate(np.append(cost[1:], idle)[::-1])[::-1]
        # These two are exact for free links, where any slack would be an infinite gap.
        ceiling, floor = most(cost + ratio * headroom), unit.min()
        sums = np.empty((4, network.player_count))
        for start in range(0, network.player_count, _BLOCK):
            demands = network.demands[start : start + _BLOCK]
            layers, depths = self._layer_of(demands)
            height = opening[layers] + depths
            upper = np.minimum(height + above(layers, height), ceiling[layers])
            lower = np.maximum(np.minimum(height - below(layers, height), unopened[layers]), floor)
            excess = np.where(demands > 0, np.maximum(upper - lower, 0), 0)
            unserved = np.abs(served(layers, depths) - demands)
            sums[:, start : start + _BLOCK] = demands * excess, demands * lower, excess, unserved
        found, is_sound = Residuals(*sums), (self._sizes >= 0).all() and (self._widths > 0).all()
        return found if is_sound else found._replace(infeasibility=np.full(len(sums.T), np.inf))


def _allocate(players: int, edges: int) -> np.ndarray:
    try:
        if fits_in_memory(8 * players * edges):
            return np.empty((players, edges))
    except MemoryError:
        pass
    raise MethodError(
        f"the flows of {players:,} players on {edges:,} edges would take "
        f"{8 * players * edges / 1e9:,.1f} GB, too much for this machine's memory. "
        "Use .flow(player), .edge_flows or .costs, which need no such array"
    )
