"""The one-dimensional searches of the methods for parallel links, with their tolerances and budget.

A search looks for the marginal cost at which a player's flows add up to its demand. Floats cannot
hit it exactly, and at the cost of a flat link, one of `jumps`, the flows jump. So a search ends on
a bracket of relative `width` and blends the flows at its two ends: the blend has the right demands,
and marginal costs within the bracket.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from pyomo_asrg.algorithms.methods import positive
from pyomo_asrg.algorithms.run import Run
from pyomo_asrg.errors import MethodError, unknown

_SMALLEST = 1e-290  # the absolute width of a bracket around zero
ZERO_COST = 1e-270  # a marginal cost below this counts as zero, where only a flat link takes flow
_CLOSEST = 9e-16  # relative: four units in the last digit, the least that Brent's steps resolve
ROUNDING = 4e-16  # relative: two units in a float's last digit
NARROWEST = 2e-15  # relative: a bracket that floats can still halve
TINY, HUGE = 1e-280, 1e300  # near the ends of the floats' range, with a margin
PROBE_SHARE = 1e-6  # of a demand: a flow that tells a flat cost from one that only starts flat
ROUND_UP = 1 + 1e-9  # on an upper bound, so that rounding cannot put the answer above it
NEGLIGIBLE = 1e-30  # relative: what is left of zero after many halvings
_MOST_TRIALS = 100


class Trial(NamedTuple):
    """The flows at a marginal cost, and by how much they exceed the player's demand."""

    marginal_cost: float
    surplus: float
    flows: np.ndarray


Attempt = Callable[[float], Trial]


@dataclass
class Bisection:
    """The paper's binary search in [0, bound] (Algorithm 2, lines 3 to 10)."""

    bound: float
    width: float
    jumps: Sequence[float] = ()
    steps: ClassVar[float] = 43.0  # about how many trials one search takes

    def run(self, attempt: Attempt) -> np.ndarray:
        """Return the flows at which the surplus is zero, or those at `bound` if it never is."""
        self.low: Trial | None = None
        self.high: Trial | None = None
        self._attempt = attempt
        self._narrow()
        if self.high is None:
            self._try(self.bound)
        elif self.low is None and self.high.surplus:
            self._try(0.0)
        ends: list[Trial] = list(filter(None, (self.low, self.high)))
        if len(ends) == 1:
            return ends[0].flows
        low, high = ends
        share = low.surplus / (low.surplus - high.surplus)
        return (1 - share) * low.flows + share * high.flows

    def _narrow(self) -> None:
        while not self._is_closed():
            self._try(sum(self._ends()) / 2)

    def _try(self, marginal_cost: float) -> float:
        trial = self._attempt(marginal_cost)
        if trial.surplus < 0:
            self.low = trial
        else:
            self.high = trial
        return trial.surplus

    def _ends(self) -> tuple[float, float]:
        return (
            self.low.marginal_cost if self.low else 0.0,
            self.high.marginal_cost if self.high else self.bound,
        )

    def _is_closed(self) -> bool:
        low, high = self._ends()
        is_exact = self.high is not None and not self.high.surplus
        return is_exact or high - low <= self.width * high + _SMALLEST


@dataclass
class Brent(Bisection):
    """Brent's method, in a bracket grown around the answer of this player's last search."""

    guess: float = 0.0
    rate: float = 0.0  # surplus gained for each unit of marginal cost, when last seen
    steps = 7.0

    def __post_init__(self) -> None:
        self.guess = min(self.guess or self.bound, self.bound)

    def _narrow(self) -> None:
        self._bracket()
        self._pass_jumps()
        if self.low and self.high and not self._is_closed():
            known = {trial.marginal_cost: trial.surplus for trial in (self.low, self.high)}
            brent(
                lambda cost: known[cost] if cost in known else self._try(cost),
                *self._ends(),
                absolute=_SMALLEST / 2,
                relative=max(self.width / 2, _CLOSEST),
            )
        low, high = self._ends()
        if self.low and self.high and high > low:
            self.rate = (self.high.surplus - self.low.surplus) / (high - low)
        super()._narrow()
        self.guess = self._ends()[1]

    def _pass_jumps(self) -> None:
        """Look at both sides of the jumps in the bracket: interpolation is slow on them."""
        sides = [s for j in self.jumps for s in (j, j * (1 + self.width / 2) + _SMALLEST / 2)]
        while not self._is_closed():
            low, high = self._ends()
            if not (sides := [side for side in sides if low < side < high]):
                return
            self._try(sides[len(sides) // 2])

    def _bracket(self) -> None:
        marginal_cost, step, rate = self.guess, 0.0, self.rate
        surplus = self._try(marginal_cost)
        while not ((self.low and self.high) or self._is_closed()):
            # Aim a little past the root, and widen quickly where the demand shows no slope.
            aim = 1.1 * abs(surplus) / rate if rate > 0 else 30 * step or marginal_cost
            step = max(aim, step / 2, self.width * marginal_cost / 2, _SMALLEST / 2)
            before = marginal_cost
            if surplus < 0:
                marginal_cost = min(before + step, self.bound)
            else:
                marginal_cost = max(before - step, before / 4)
            if marginal_cost < NEGLIGIBLE * self.guess:
                marginal_cost = 0.0
            surplus, earlier = self._try(marginal_cost), surplus
            rate = (surplus - earlier) / (marginal_cost - before)


SEARCHES: dict[str, type[Bisection]] = {"brent": Brent, "bisection": Bisection}


def search_steps(search: str) -> float:
    """Return about how many trials one search of this kind takes."""
    if not isinstance(search, str) or search not in SEARCHES:
        raise unknown("search", search, SEARCHES)
    return SEARCHES[search].steps


def check_budget(run: Run, log_work: float, budget: float) -> None:
    """Refuse if the estimated work, given as its base-10 logarithm, is past `budget`."""
    if log_work > math.log10(positive(budget, "budget")):
        about = f"{10 ** (log_work % 1):.1f}e{int(log_work)}"
        raise MethodError(
            f"{run.method} would need about {about} link evaluations, past its budget of "
            f"{budget:g}: its work is exponential. Use method='newton', or raise budget="
        )


def brent(
    function: Callable[[float], float], low: float, high: float, absolute: float, relative: float
) -> float:
    """Return a root between two points at which `function` has opposite signs (Brent, 1973).

    The bracket ends narrower than ``absolute + relative * root``, or after a hundred trials.
    SciPy has this too, but importing it takes far longer than solving a game on parallel links.
    """
    last, at_last, best, at_best = low, function(low), high, function(high)
    other, at_other = last, at_last  # the bracket's other end
    step = earlier_step = best - last
    for _ in range(_MOST_TRIALS):
        if abs(at_other) < abs(at_best):
            last, at_last = best, at_best
            best, at_best, other, at_other = other, at_other, best, at_best
        least, half = (absolute + relative * abs(best)) / 2, (other - best) / 2
        if at_best == 0 or abs(half) < least:
            break
        guess = math.inf
        if abs(earlier_step) > least and abs(at_best) < abs(at_last):
            guess = _interpolated((best, at_best), (last, at_last), (other, at_other))
        if guess / half > 0 and 2 * abs(guess) < min(abs(earlier_step), 3 * abs(half) - least):
            step, earlier_step = guess, step
        else:
            step = earlier_step = half
        last, at_last = best, at_best
        best += step if abs(step) > least else math.copysign(least, half)
        at_best = function(best)
        if (at_best < 0) == (at_other < 0):
            other, at_other = last, at_last
            step = earlier_step = best - last
    return best


def _interpolated(*points: tuple[float, float]) -> float:
    """Return the step from the first point to the root of x as a line or a parabola in y."""
    (x0, y0), (x1, y1), (x2, y2) = ((float(x), float(y)) for x, y in points)
    slope = (x1 - x0) / (y1 - y0)
    if y1 == y2:
        return -y0 * slope
    curvature = ((x2 - x0) / (y2 - y0) - slope) / (y2 - y1)
    return -y0 * (slope - y1 * curvature)
