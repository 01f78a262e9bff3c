"""The constants of Theorem 21: Psi, delta and the working precision."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

from pyomo_asrg.errors import MethodError
from pyomo_asrg.game.game import Game, network_of
from pyomo_asrg.game.parts import Edge, common_tree
from pyomo_asrg.symbolic.numbers import exact
from pyomo_asrg.symbolic.precise import largest_derivative
from pyomo_asrg.symbolic.tree import add
from pyomo_asrg.symbolic.univariate import sample

_ROUND_UP = 1 + 1e-12  # the bounds are floats, and Psi must not be below the true ones
_LEAST_SLOPE = 1e-30  # a flatter start would take thousands of bits


@dataclass(frozen=True)
class Precision:
    """What the guaranteed algorithm works to."""

    psi: int
    delta: Fraction
    bits: int


def precision_for(game: Game, players: int, epsilon: float) -> Precision:
    """Return constants that give an `epsilon`-equilibrium for `players` players with demand."""
    total = sum((exact(player.demand) for player in game.players), Fraction(0))
    limits = network_of(game).poles
    bounds = [_smoothness(e, total, limit) for e, limit in zip(game.edges, limits, strict=True)]
    psi = math.ceil(max(float(total), *bounds) * _ROUND_UP)
    # Theorem 21 has 2^(n+5) and Psi^6. Its own steps give more: demands off by up to
    # 2^n * 12 m n^2 Psi^5 delta (Lemma 20), and 6 m Psi^2 times that in the redistribution.
    growth = 2 ** (players + 7) * len(game.edges) ** 2 * players**2 * psi**7
    halvings = math.ceil(math.log2(growth) - math.log2(epsilon))
    # The largest number met is below (n Psi^2)^3; the 32 more bits keep rounding far below delta.
    bits = max(halvings, 0) + 3 * (2 * players * psi**2).bit_length() + 32
    return Precision(psi, Fraction(2) ** -halvings, bits)


def _smoothness(edge: Edge, total: Fraction, limit: float) -> float:
    """Return the largest of l, l', l'' and 1 / l' over ``[0, total]``."""
    tree = add(common_tree(edge), edge.toll)
    flattest = float(sample(tree, 0.0, 1)[1])  # the cost is convex
    if limit <= total:
        cause = f"its cost is infinite, or past 1e150, from x = {limit:g}, within the total demand"
    elif flattest <= _LEAST_SLOPE:
        cause = f"its slope at x = 0 is zero, or below {_LEAST_SLOPE:g}"
    elif (curvature := largest_derivative(tree, 2, total)) == math.inf:
        cause = "its second derivative has no finite bound"
    else:
        return max(*sample(tree, float(total), 1).tolist(), curvature, 1 / flattest)
    raise MethodError(
        f"Theorem 21's guarantee needs a finite Psi, and edge {edge.name!r} makes it infinite: "
        f"{cause}. Leave out epsilon=, or use method='newton': both certify their answer in floats"
    )
