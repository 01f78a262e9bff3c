"""Algorithms 4 to 6 of Bhaskar and Lolakapuri (2018): GraphFlow to a precision delta, in mpmath.

GraphFlow maps the players' marginal costs to flows on parallel links. Psi bounds each cost l, and
l', l'' and 1 / l'. The misprints that are corrected here are listed in ``docs/paper.md``.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import mpmath

from pyomo_asrg.game.game import Game
from pyomo_asrg.game.parts import common_tree
from pyomo_asrg.symbolic.numbers import exact
from pyomo_asrg.symbolic.precise import precise_function, to_mpf
from pyomo_asrg.symbolic.tree import add

Real = Any  # an mpf, or a Fraction where the work is exact


def redistrib(new_sum: Real, values: Sequence[Real]) -> list[Real]:
    """Change non-negative `values` to sum to `new_sum`, none by more than the sum (Algorithm 5)."""
    deficit = sum(values) - new_sum
    if deficit <= 0:
        return [values[0] - deficit, *values[1:]]
    result = []
    for value in values:
        taken = min(value, deficit)
        result.append(value - taken)
        deficit -= taken
    return result


class FiniteLinks:
    """A game's links, at the mpmath precision in force when they are made and used.

    `delta` is a power of two. Past the total demand a cost goes on along its tangent.
    """

    def __init__(self, game: Game, psi: int, delta: Fraction) -> None:
        self.psi, self.delta = psi, to_mpf(delta)
        self.steps = 0  # halvings done by all binary searches
        self._functions = [precise_function(add(common_tree(e), e.toll), 1) for e in game.edges]
        self._reach = to_mpf(sum((exact(p.demand) for p in game.players), Fraction(0)))
        # Searches for nearby values share most midpoints, and inner searches repeat whole ones.
        self._summed_cost = lru_cache(maxsize=2**14)(self._summed_cost_on_grid)
        self.bin_search = lru_cache(maxsize=2**10)(self._bin_search)

    def cost(self, edge: int, x: Real) -> tuple[Real, ...]:
        """Return l and l' at x."""
        if x <= self._reach:
            return self._functions[edge](x)
        cost, slope = self._functions[edge](self._reach)
        return cost + slope * (x - self._reach), slope

    def _summed_cost_on_grid(self, k: int, edge: int, index: int) -> Real:
        x = index * self.delta
        cost, slope = self.cost(edge, x)
        return k * cost + x * slope

    def _bin_search(self, k: int, edge: int, value: Real) -> Real:
        """Return x within delta of the solution of ``k l(x) + x l'(x) = value`` (Algorithm 4)."""
        slack = self.delta / (2 * self.psi)
        too_much, too_little = value + slack, value - slack
        # Low and High count steps of delta; High is M Psi rounded up to a power of two.
        low, high = 0, 1 << int(value * self.psi / self.delta).bit_length()
        while high - low > 1:
            self.steps += 1
            mid = (low + high) // 2
            summed = self._summed_cost(k, edge, mid)
            if summed > too_much:
                high = mid
            elif summed < too_little:
                low = mid
            else:
                return mid * self.delta
        return (low + high) * self.delta / 2

    def graph_flow(self, marginal_costs: Sequence[Real]) -> list[list[Real]]:
        """Return flows, players x links, that are near GraphFlow's (Algorithm 6)."""
        n = len(marginal_costs)
        order = sorted(range(n), key=marginal_costs.__getitem__, reverse=True)  # line 1
        falling = [marginal_costs[i] for i in order]
        margin = 2 * n * self.psi**2 * self.delta
        flows = [[mpmath.mpf(0)] * len(self._functions) for _ in order]
        for edge in range(len(self._functions)):
            if self._summed_cost(1, edge, 0) + margin >= falling[0]:  # line 4
                continue
            for k in range(1, n + 1):
                total = self.bin_search(k, edge, sum(falling[:k]))
                cost, slope = self.cost(edge, total)
                if k == n or falling[k] <= cost + margin:  # line 12
                    break
            shifted = redistrib(k * cost + total * slope, falling[:k])  # lines 9 and 10
            shares = [(marginal_cost - cost) / slope for marginal_cost in shifted]  # line 11
            # The repair after Lemma 17: drop negative flows, and keep the link's total.
            repaired = redistrib(total, [max(share, mpmath.mpf(0)) for share in shares])
            for player, flow in zip(order, repaired, strict=False):
                flows[player][edge] = flow
        return flows
