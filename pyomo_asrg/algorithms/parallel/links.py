"""Parallel links one at a time, in plain floats: NumPy is slower on so few."""

from __future__ import annotations

import math
from collections.abc import Sequence

from pyomo_asrg.algorithms.parallel.numerics import HUGE, ROUNDING, THIN
from pyomo_asrg.game.game import Game
from pyomo_asrg.game.parts import common_tree
from pyomo_asrg.network.network import Network
from pyomo_asrg.symbolic.tree import Tree, add
from pyomo_asrg.symbolic.univariate import float_function, sample


def links_of(game: Game, network: Network, reach: float, ceiling: float) -> list[Link]:
    """Return the links of `game`, with the tolls of its translation `network` in their costs."""
    guess = network.total_demand or 1.0
    return [
        Link(add(common_tree(edge), toll), reach, min(ceiling, limit), guess)
        for edge, toll, limit in zip(
            game.edges, network.common_tolls.tolist(), network.poles.tolist(), strict=True
        )
    ]


class Link:
    """One link, whose total flow is kept below `ceiling`.

    Past `reach` the game says nothing of the cost, so it goes on along its tangent.
    """

    def __init__(self, tree: Tree, reach: float, ceiling: float, guess: float) -> None:
        self._function = float_function(tree, 2)
        self._reach, self.ceiling = reach, ceiling
        self.free_cost = float(sample(tree, 0.0)[0])
        self.is_flat = self.cost(THIN * min(guess, ceiling))[1] == 0  # at first, at least
        self._last = min(guess, ceiling / 2)

    def cost(self, total: float) -> Sequence[float]:
        """Return l, l' and l'' at `total`."""
        if total <= self._reach:
            return self._function(total)
        cost, slope, _ = self._function(self._reach)
        return cost + slope * (total - self._reach), slope, 0.0

    def total_at(self, players: Sequence[tuple[float, int]], top: float) -> tuple[float, float]:
        """Solve ``x l'(x) = sum over players of max(0, M - l(x))``; return x and l(x).

        `players` pairs each marginal cost M with the number of players that have it, and `top`
        is the largest M. Newton's method runs inside a bracket, from the last answer.
        """
        low, high, x = 0.0, self.ceiling, self._last
        previous_step = math.inf
        for _ in range(2200):  # enough to halve across the whole range of floats
            cost, slope, curvature = self.cost(x)
            excess, users = x * slope, 0
            for marginal_cost, count in players:
                if marginal_cost > cost:
                    excess -= count * (marginal_cost - cost)
                    users += count
            if not users:
                excess += cost - top  # on a flat stretch too, an unused link is too full
            if abs(excess) <= ROUNDING * top * (users or 1):
                break
            low, high = (x, high) if excess < 0 else (low, x)
            rate = ((users or 1) + 1) * slope + x * curvature
            step = excess / rate if 0 < rate < math.inf else math.inf
            if abs(step) <= ROUNDING * x or high - low <= ROUNDING * low:
                break
            if not (low < x - step < high and abs(step) < 0.6 * previous_step):
                step = x - self._between(low, high)
            x, previous_step = x - step, abs(step)
        self._last = x or self._last
        return x, cost

    def _between(self, low: float, high: float) -> float:
        if high == math.inf:
            return min(4 * low, HUGE)
        if low == 0:
            return high / 8
        return math.sqrt(low) * math.sqrt(high) if high > 8 * low else (low + high) / 2
