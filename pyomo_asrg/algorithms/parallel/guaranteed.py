"""An epsilon-equilibrium on parallel links, in a time that is bounded beforehand.

At one, no link that a player uses is more than epsilon dearer at the margin than its best. This is
Algorithm 7 and Theorem 21 of Bhaskar and Lolakapuri (2018), which ``eqmcost`` runs if given
``epsilon=``: a bisection on each player's marginal cost, nested, in mpmath. *Psi* bounds the total
demand and each l, l', l'' and 1 / l'; *delta* is the precision to which a link's total is found.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import mpmath

from pyomo_asrg.algorithms.methods import positive
from pyomo_asrg.algorithms.parallel.finite_precision import FiniteLinks, Real, redistrib
from pyomo_asrg.algorithms.parallel.searches import check_budget
from pyomo_asrg.algorithms.run import Run
from pyomo_asrg.certificate.precise import PreciseFlows
from pyomo_asrg.errors import InputError, MethodError
from pyomo_asrg.game.game import Game, exactly_translated, network_of
from pyomo_asrg.game.parts import Edge, common_tree
from pyomo_asrg.symbolic.numbers import exact
from pyomo_asrg.symbolic.precise import largest_derivative, to_fraction, to_mpf
from pyomo_asrg.symbolic.tree import add
from pyomo_asrg.symbolic.univariate import sample

_PSI_MARGIN = 1 + 1e-12  # the bounds are floats, and Psi must not be below the true ones
_LEAST_SLOPE = 1e-30  # a flatter start would take thousands of bits


def solve(run: Run, epsilon: float, budget: float) -> None:
    """Work out the precision, search, and meet the demands exactly."""
    run.epsilon = positive(epsilon, "epsilon")
    if run.epsilon == math.inf:
        raise InputError("epsilon must be finite")
    game = exactly_translated(run.game)
    demands = [exact(player.demand) for player in game.players]
    order = sorted((i for i, v in enumerate(demands) if v), key=demands.__getitem__, reverse=True)
    n, m = len(order), len(run.game.edges)
    epsilon_in_cost = run.epsilon / float(network_of(run.game).value_of_time.max())
    psi, delta, bits = precision_for(game, n, epsilon_in_cost)
    run.details.update(psi=psi, delta=float(delta), bits=bits)
    outer_steps = max(2, math.log2(m * psi**4) - math.log2(epsilon_in_cost))
    # A BinSearch finds about half of its midpoints cached, and half of the searches repeat.
    inner_steps = m * n * max(4, delta.denominator.bit_length()) / 4
    check_budget(run, n * math.log10(outer_steps) + math.log10(inner_steps), budget)

    with mpmath.workprec(bits):
        links = FiniteLinks(game, psi, delta)
        search = _Search(run, links, [to_mpf(demands[i]) for i in order], outer_steps**n)
        try:
            search.eq_m_cost(())
        finally:  # a search that is stopped early still offers its last flows
            run.details.update(steps=links.steps + search.calls, graph_flow_calls=search.calls)
            if search.flows:
                run.offer(_finish(run, links, order, search.flows, bits))


class _Search:
    """Algorithm 7. `flows` holds GraphFlow's answer at the last marginal costs tried."""

    def __init__(
        self, run: Run, links: FiniteLinks, demands: Sequence[Real], expected_calls: float
    ) -> None:
        self._run, self._links, self._demands = run, links, demands
        self._expected = expected_calls
        n, m, psi = len(demands), len(run.game.edges), links.psi
        self._narrowest = links.delta / (2 * m * psi)  # the paper's delta_1
        self._window = 6 * m * n**2 * psi**5 * (links.delta + self._narrowest)
        self._bound = self._find_bound()
        self.flows: list[list[Real]] = []
        self.calls = 0

    def _find_bound(self) -> Real:
        """Return Lambda, rounded up to a power of two."""
        bound, n = mpmath.mpf(2) ** -20, len(self._demands)
        while sum(self._links.graph_flow([bound] * n)[-1]) < 1.001 * sum(self._demands):
            bound *= 2
        return bound

    def eq_m_cost(self, marginal_costs: tuple[Real, ...]) -> None:
        """Given the marginal costs of the first k players, get the others' demands near enough."""
        k, n = len(marginal_costs), len(self._demands)
        if k == n:
            done = min(self.calls / self._expected, 1)
            self._run.tick(f"{self.calls:,} calls of GraphFlow", done)
            self.flows = self._links.graph_flow(marginal_costs)
            self.calls += 1
            return
        low, high = mpmath.mpf(0), self._bound
        window = 2 ** (n - 1 - k) * self._window
        while True:
            mid = (low + high) / 2
            self.eq_m_cost((*marginal_costs, mid))  # line 6
            surplus = sum(self.flows[k]) - self._demands[k]
            if abs(surplus) <= window or high - low <= self._narrowest:  # line 7
                return
            low, high = (low, mid) if surplus > 0 else (mid, high)


def _finish(
    run: Run, links: FiniteLinks, order: list[int], flows: list[list[Real]], bits: int
) -> PreciseFlows:
    """Redistribute as before Theorem 21, in fractions, so that each demand is met exactly."""
    game = run.game
    costs = [links.cost(e, sum(column)) for e, column in enumerate(zip(*flows, strict=True))]
    result = [[Fraction(0)] * len(game.edges) for _ in game.players]
    for player, row in zip(order, flows, strict=True):
        marginal = [cost + flow * slope for flow, (cost, slope) in zip(row, costs, strict=True)]
        # Redistrib gives any excess to the first entry: the link of least marginal cost.
        edges = sorted(range(len(row)), key=marginal.__getitem__)
        size = exact(game.players[player].pce)
        fitted = redistrib(
            exact(game.players[player].demand), [to_fraction(row[e]) / size for e in edges]
        )
        for edge, flow in zip(edges, fitted, strict=True):
            result[player][edge] = flow
    return PreciseFlows(game, result, bits)


def precision_for(game: Game, players: int, epsilon: float) -> tuple[int, Fraction, int]:
    """Return Psi, delta and the bits for an `epsilon`-equilibrium of `players` with demand."""
    total = sum((exact(player.demand) for player in game.players), Fraction(0))
    poles = network_of(game).poles
    bounds = [_smoothness(e, total, pole) for e, pole in zip(game.edges, poles, strict=True)]
    psi = math.ceil(max(float(total), *bounds) * _PSI_MARGIN)
    # Theorem 21 has 2^(n+5) and Psi^6. Its own steps give more: demands off by up to
    # 2^n * 12 m n^2 Psi^5 delta (Lemma 20), and 6 m Psi^2 times that in the redistribution.
    growth = 2 ** (players + 7) * len(game.edges) ** 2 * players**2 * psi**7
    halvings = math.ceil(math.log2(growth) - math.log2(epsilon))
    # The largest number met is below (n Psi^2)^3; the 32 more bits keep rounding far below delta.
    bits = max(halvings, 0) + 3 * (2 * players * psi**2).bit_length() + 32
    return psi, Fraction(2) ** -halvings, bits


def _smoothness(edge: Edge, total: Fraction, pole: float) -> float:
    """Return the largest of l, l', l'' and 1 / l' over ``[0, total]``."""
    tree = add(common_tree(edge), edge.toll)
    flattest = float(sample(tree, 0.0, 1)[1])  # the cost is convex
    if pole <= total:
        cause = f"its cost is infinite, or past 1e150, from x = {pole:g}, within the total demand"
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
