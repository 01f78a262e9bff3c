"""The paper's Algorithm 7 and Theorem 21: an epsilon-equilibrium in bounded time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import mpmath

from pyomo_asrg.algorithms.options import positive
from pyomo_asrg.algorithms.parallel.finite_precision import FiniteLinks, Real, redistrib
from pyomo_asrg.algorithms.parallel.nested_search import check_budget
from pyomo_asrg.algorithms.parallel.precision import precision_for
from pyomo_asrg.algorithms.run import STOPS, Run
from pyomo_asrg.certificate.precise import PreciseFlows
from pyomo_asrg.errors import InputError
from pyomo_asrg.game.game import exactly_translated, network_of
from pyomo_asrg.symbolic.numbers import exact
from pyomo_asrg.symbolic.precise import to_fraction, to_mpf


def solve(run: Run, epsilon: float, budget: float) -> None:
    """Work out the precision, search, and meet the demands exactly."""
    run.epsilon = positive(epsilon, "epsilon")
    if run.epsilon == math.inf:
        raise InputError("epsilon must be finite")
    game = exactly_translated(run.game)
    demands = [exact(player.demand) for player in game.players]
    order = sorted((i for i, v in enumerate(demands) if v), key=demands.__getitem__, reverse=True)
    n, m = len(order), len(run.game.edges)
    in_time = run.epsilon / float(network_of(run.game).value_of_time.max())
    precision = precision_for(game, n, in_time)
    psi, delta = precision.psi, precision.delta
    run.details.update(psi=psi, delta=float(delta), bits=precision.bits)
    outer_steps = max(2, math.log2(m * psi**4) - math.log2(in_time))
    # A BinSearch finds about half of its midpoints cached, and half of the searches repeat.
    inner_steps = m * n * max(4, delta.denominator.bit_length()) / 4
    check_budget(run, n * math.log10(outer_steps) + math.log10(inner_steps), budget)

    with mpmath.workprec(precision.bits):
        links = FiniteLinks(game, psi, delta)
        search = _Search(run, links, [to_mpf(demands[i]) for i in order], outer_steps**n)
        try:
            search.eq_m_cost(())
        except STOPS:
            if not search.flows:
                raise
            run.offer(_finish(run, links, order, search.flows, precision.bits))
            raise
        finally:
            run.details.update(steps=links.steps + search.calls, graph_flow_calls=search.calls)
        run.offer(_finish(run, links, order, search.flows, precision.bits))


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
            self._run.tick(
                f"{self.calls:,} calls of GraphFlow", min(self.calls / self._expected, 1)
            )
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
