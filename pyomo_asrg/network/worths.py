"""The elastic trips of a game, as arrays.

An elastic trip has no fixed demand. Its *worth* W(q), the inverse demand, is what the q-th unit is
worth to the player, and never rises. The *amount* q that travels is part of the equilibrium. It
ends at the trip's *cap*, if the user gave one, or where the worth reaches zero.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from pyomo_asrg.symbolic.tree import Tree
from pyomo_asrg.symbolic.univariate import ArrayFunction, pieces_of

Refuse = Callable[[int, str], Exception]  # the error for a fault of the k-th elastic trip

_SCAN = 4.0 ** np.arange(-40, 51)  # amounts at which to look for the end of the worth
_GRID = np.unique(np.concatenate([np.linspace(0, 1, 65), np.geomspace(1e-12, 1, 25)]))
_ROUNDING = 1e-9  # relative room for rounding in a formula's own arithmetic
_UNDERFLOW = 1e-150  # a worth that comes to zero from below this has only run out of digits
_BESIDE = 1e-12  # relative distance at which the two sides of a breakpoint are compared
_BITS = 64  # of a float, so that this many halvings of its bit pattern find it exactly

# Tanh-sinh quadrature on [0, 1], which is accurate even if the worth is infinite at 0.
_STEPS = np.arange(-88, 56) / 16
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.pi / 16 * np.cosh(_STEPS) * _NODES / (1 + np.exp(np.pi * np.sinh(_STEPS)))
_DIVERGENT = 1e-7  # the share of an integral that its first node may hold


class Worths:
    """The inverse demands W of the trips at the indices `trips`, in rising order.

    Attributes
    ----------
    most : ndarray
        The most that can travel: the cap, or the amount at which the worth is spent.
    is_falling : ndarray
        Whether the worth falls strictly all the way there.
    """

    def __init__(
        self, trips: np.ndarray, trees: Sequence[Tree], caps: np.ndarray, refuse: Refuse
    ) -> None:
        self.trips, self._trees, self._functions = trips, trees, ArrayFunction(trees)
        self._sizes = self._values = np.ones(len(trips))
        self.most, self.is_falling = caps, np.ones(len(trips), dtype=bool)
        if len(trips):
            with np.errstate(all="ignore"):
                self._check(caps, refuse)

    def __len__(self) -> int:
        return len(self.trips)

    def scaled(self, sizes: np.ndarray, values: np.ndarray) -> Worths:
        """Return the trips with each amount multiplied by a size, and worth divided by a value."""
        other = copy.copy(self)
        other._sizes, other._values = self._sizes * sizes, self._values * values
        other.most = self.most * sizes
        return other

    def without(self, is_left_out: np.ndarray) -> Worths:
        """Return the trips with nothing left to travel on some of them."""
        other = copy.copy(self)
        other.most = np.where(is_left_out, 0, self.most)
        return other

    def at(self, amounts: np.ndarray) -> np.ndarray:
        """Return W and W' for each trip. The worth of a unit that can travel is never negative."""
        worth, slope = self._functions(np.clip(amounts, 0, self.most) / self._sizes, 1)
        return np.array([np.fmax(worth, 0), np.fmin(slope, 0) / self._sizes]) / self._values

    def amounts_at(self, prices: np.ndarray) -> np.ndarray:
        """Return how many units of each trip are worth more than its price."""

        def is_wanted(amounts: np.ndarray) -> np.ndarray:
            return self._worth(amounts / self._sizes) > prices * self._values

        return _last(is_wanted, self.most)

    def integrals(self, amounts: np.ndarray, since: np.ndarray | float = 0.0) -> np.ndarray:
        """Return the worth of each trip's units from `since` to `amounts`; maybe infinite."""
        first, last = (np.clip(x, 0, self.most) / self._sizes for x in (since, amounts))
        low, high = np.minimum(first, last), np.maximum(first, last)
        pieces = [
            (k, *ends)
            for k, tree in enumerate(self._trees)
            if low[k] < high[k]
            for ends in pairwise([low[k], *_breakpoints(tree, low[k], high[k]), high[k]])
        ]
        if not pieces:
            return np.zeros(len(self))
        owners, starts, stops = map(np.array, zip(*pieces, strict=True))
        functions = ArrayFunction([self._trees[k] for k in owners])
        terms = (
            weight * np.fmax(functions(starts + node * (stops - starts), 0)[0], 0)
            for node, weight in zip(_NODES, _WEIGHTS, strict=True)
        )
        nearest = next(terms)
        means = nearest + sum(terms)
        means[nearest > _DIVERGENT * means] = np.inf
        totals = np.bincount(owners, means * (stops - starts), len(self))
        return np.sign(last - first) * totals * self._sizes / self._values

    def _worth(self, amounts: np.ndarray) -> np.ndarray:
        return self._functions(amounts, 0)[0]

    def _check(self, caps: np.ndarray, refuse: Refuse) -> None:
        """Refuse a worth that rises, jumps, is undefined or has no end; and find `most`."""

        def check(is_faulty: np.ndarray, fault: str, amounts: np.ndarray) -> None:
            for k in np.flatnonzero(is_faulty)[:1].tolist():
                raise refuse(k, fault.format(x=amounts[k]))

        ends = np.minimum(caps, _SCAN[-1])
        for x in _SCAN[::-1]:
            amounts = np.minimum(x, ends)
            ends = np.where(self._worth(amounts) > 0, ends, amounts)
        last = _last(lambda amounts: self._worth(amounts) > 0, ends)
        is_spent = ~(self._worth(ends) > 0)
        self.most = np.where(is_spent, np.nextafter(last, np.inf) * (last > 0), caps)

        # Look a little past the last unit, so that a worth that starts from zero cannot rise.
        reach = np.where(is_spent, np.where(last > 0, 1.001 * last, 1), _SCAN[-1])
        reach = np.where(caps < np.inf, caps, reach)
        before, middle = self._worth(0 * reach), np.abs(self._worth(last / 2))
        check(np.isnan(before), "is undefined at x = 0", reach)
        for share in _GRID[1:]:
            worth, slope = self._functions(x := share * reach, 1)
            room = _ROUNDING * (np.abs(worth) + middle)
            check((worth > before + room) | (slope * x > room), "rises at x = {x:.6g}", x)
            check(~np.isfinite(worth) & (x < last), "is undefined or infinite at x = {x:.6g}", x)
            before = worth
        for share in _GRID[1:-1]:
            self.is_falling &= (self._functions(share * last, 1)[1] < 0) | (last == 0)

        at_end = self._worth(last)
        is_abrupt = is_spent & (last > 0) & (at_end > _ROUNDING**0.5 * middle)
        check(is_abrupt, "breaks off at x = {x:.6g}; give that as its limit", last)
        has_faded = is_spent & (last > 0) & (self._worth(0.99 * last) < _UNDERFLOW)
        is_endless = (caps == np.inf) & (~is_spent | has_faded)
        check(is_endless, "never reaches zero, so the trip needs a limit", last)
        for k, tree in enumerate(self._trees):
            if (jump := _jump(tree, last[k])) is not None:
                raise refuse(k, f"jumps at x = {jump:.6g}")


def _last(holds: Callable[[np.ndarray], np.ndarray], most: np.ndarray) -> np.ndarray:
    """Return the largest amount up to `most` for which `holds` does, or 0.

    Floats are ordered as their bits are, so halving those works at any scale.
    """
    low, high = np.zeros(len(most), dtype=np.int64), most.astype(float).view(np.int64) + 1
    for _ in range(_BITS):
        middle = low + (high - low) // 2
        is_below = holds(middle.view(float))
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return low.view(float)


def _breakpoints(tree: Tree, low: float, high: float) -> list[float]:
    points, _ = pieces_of(tree) or ((), ())
    return [float(point) for point in points if low < point < high]


def _jump(tree: Tree, most: float) -> float | None:
    for point in _breakpoints(tree, 0, most):
        sides = point * np.array([[1 - _BESIDE], [1 + _BESIDE]])
        worth, slope = ArrayFunction([tree])(sides, 1)[..., 0]
        if np.ptp(worth) > _ROUNDING * (np.abs(worth) + point * np.abs(slope)).max():
            return point
    return None
