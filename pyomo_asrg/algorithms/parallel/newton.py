"""The method ``newton``: near-linear in players plus links.

The unknowns are the link totals alone. For any totals, `Split` gives flows that meet every
demand, and a level on each link; the equilibrium is where the levels are equal. Working with
totals, not the players' marginal costs, avoids the cancellation in M_i - l_e for small players.

Each iteration takes the first of these steps that makes progress:

1. a Newton step on the links in use;
2. the same with each link solved exactly, which opens and closes links and handles flat ones;
3. the safeguard: a line search towards the totals of `Balance`, which ignore how the links
   affect one another.

``docs/mathematics.md`` derives it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_asrg.algorithms.options import check_warm_start
from pyomo_asrg.algorithms.parallel.balance import Balance
from pyomo_asrg.algorithms.parallel.numerics import NARROWEST, brent, gmres
from pyomo_asrg.algorithms.parallel.split import LEAST_SLOPE, Demands, Split
from pyomo_asrg.algorithms.run import NOT_CONVERGED, STOPS, Run, Stop
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.game.game import Game, refusal_in_translation
from pyomo_asrg.network.features import Feature

_SUPPORTED = frozenset({Feature.NONATOMIC})
_PATIENCE = 25  # iterations without a halving of the error, after which rounding rules
_NEAR = 1e-5  # an error at which a step that gains nothing may only mean rounding
_START_WIDTH, _WIDEST = 1e-3, 1e-4  # relative, of the level that balances the links
_WIDTH_PER_GAP = 1e-3  # that level need only be far better than the point
_FLAT = 1e-14  # relative: the least rise of a level over the whole demand
_ACCURACIES = (1e-8, 1e-2)  # the range for the linear solve, which follows the gap
_SHORTEST_STEP, _STEP_WIDTH = 1e-6, 0.02  # of the line search: absolute, and relative


def refusal(game: Game) -> str | None:
    """Say what keeps `game` from being the paper's game with ordinary traffic, if anything does."""
    return refusal_in_translation(game, _SUPPORTED)


def solve(run: Run, *, warm_start: Equilibrium | None = None) -> None:
    """Iterate from an earlier result, or from the equilibrium of a game of equal players."""
    if warm_start is not None:
        check_warm_start(run.game, warm_start)
    demands = Demands(run.network)
    run.details.update(iterations=0, line_searches=0)
    with np.errstate(all="ignore"):
        point = best = _start(demands, warm_start)
        records, idle = np.array([point.error, point.gap]), 0
        try:
            while idle < _PATIENCE:
                if point.error <= run.tol / 100 and run.offer(point.flows()):
                    return
                run.tick(f"error {point.error:.1e}")
                run.details["iterations"] += 1
                point = _step(run, demands, point, records)
                measures = np.array([point.error, point.gap])
                idle = 0 if (measures < records / 2).any() else idle + 1
                records = np.where(measures < records / 2, measures, records)
                best = min(best, point, key=lambda split: split.error)
                is_near = idle and best.error < _NEAR
                if is_near and (run.offer(point.flows()) or run.offer(point.flows_at_cost())):
                    return
            raise Stop(NOT_CONVERGED)
        except STOPS:
            run.offer(best.flows())
            raise


def _start(demands: Demands, earlier: Equilibrium | None) -> Split:
    network = demands.network
    if earlier is not None:
        totals = earlier.edge_flows / earlier.edge_flows.sum() * network.total_demand
        if (totals < network.poles).all() and (warm := Split(demands, totals)).gap < 0.1:
            return warm
    shares = network.demands[network.atomic] / network.total_demand
    equal_players = np.full(network.edge_count, 1 / (shares @ shares))
    room = np.minimum(network.poles, 2 * network.total_demand)
    spread = room / room.sum() * network.total_demand
    balance = Balance(network, equal_players, np.zeros(network.edge_count))
    return Split(demands, balance.solve(spread, width=_START_WIDTH))


def _step(run: Run, demands: Demands, point: Split, records: np.ndarray) -> Split:
    network = demands.network
    # Each premium is replaced by its tangent in the link's own pressure.
    offsets = np.maximum(point.premiums - point.totals * point.slopes / point.users, 0)
    balance = Balance(network, point.users, offsets)

    def improvements(totals: np.ndarray) -> Iterator[Split]:
        totals = np.maximum(totals, 0)
        totals *= network.total_demand / totals.sum()
        if (totals < network.poles).all():
            found = Split(demands, totals)
            if found.error < records[0] / 2 or found.gap < records[1] / 2:
                yield found

    used = point.totals > 0
    if point.levels[used].min() <= point.levels.min():  # no idle link is about to open
        linear = _Linearised(point, balance, point.totals)
        totals = linear.with_coupling(point.totals + linear.respond(point.levels))
        if (totals >= 0).all():
            for found in improvements(totals):
                return found
    balanced = balance.solve(
        point.totals, width=float(np.clip(point.gap * _WIDTH_PER_GAP, NARROWEST, _WIDEST))
    )
    for found in improvements(_Linearised(point, balance, balanced).with_coupling(balanced)):
        return found
    run.details["line_searches"] += 1
    return _line_search(demands, point, Split(demands, balanced))


class _Linearised:
    """The links that carry flow at `totals`, each with its level as a straight line."""

    def __init__(self, point: Split, balance: Balance, totals: np.ndarray) -> None:
        self._point = point
        floor = _FLAT * point.levels.min() / totals.sum() + LEAST_SLOPE
        self._inverse_slopes = np.where(
            totals > 0, 1 / np.maximum(balance.levels(totals)[1], floor), 0
        )
        self._flattest = self._inverse_slopes.argmax()

    def respond(self, rises: np.ndarray) -> np.ndarray:
        """Return the shift of flow, of sum zero, that evens out `rises` in the levels."""
        rises = np.where(self._inverse_slopes > 0, rises - rises[self._flattest], 0)
        shift = (
            rises @ self._inverse_slopes / self._inverse_slopes.sum() - rises
        ) * self._inverse_slopes
        shift[self._flattest] -= shift.sum()
        return shift

    def with_coupling(self, totals: np.ndarray) -> np.ndarray:
        """Correct totals that ignore how each link's premium depends on the other links."""
        couple = self._point.coupling()
        first_order = couple(totals - self._point.totals)
        if not np.isfinite(first_order).all() or not first_order.any():
            return totals
        accuracy = float(np.clip(self._point.gap, *_ACCURACIES))
        rises = gmres(lambda v: v - couple(self.respond(v)), first_order, accuracy)
        return totals + self.respond(rises)


def _line_search(demands: Demands, start: Split, end: Split) -> Split:
    """Go from `start` towards `end` for as long as flow moves from higher levels to lower."""
    direction = end.totals - start.totals
    points = {0.0: start, 1.0: end}

    def at(share: float) -> Split:
        if share not in points:
            points[share] = Split(demands, (1 - share) * start.totals + share * end.totals)
        return points[share]

    def climb(share: float) -> float:
        levels = at(share).levels
        return direction @ (levels - levels[at(share).links[-1]])

    if climb(1.0) <= 0:
        return end
    if not climb(0.0) < 0 < climb(1.0) < np.inf:  # rounding hides the slope
        return at(0.5)
    return at(brent(climb, 0.0, 1.0, absolute=_SHORTEST_STEP, relative=_STEP_WIDTH))
