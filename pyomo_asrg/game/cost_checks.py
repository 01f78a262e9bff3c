"""Check that a cost is non-negative, rising, convex and smooth, and find its pole.

The *pole* is the load from which the cost is infinite. Most costs pass by their form alone, as a
sum of powers does. Any other is sampled densely between its *special points*, where a piece ends
or a divisor passes zero. Each such point is either the pole, or a *joint* that must be smooth.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pyomo_asrg.errors import InputError
from pyomo_asrg.lazy_scipy import optimize
from pyomo_asrg.symbolic.numbers import is_number
from pyomo_asrg.symbolic.tree import Tree, X, has_x, operator_of, power, subtrees
from pyomo_asrg.symbolic.univariate import affine, sample

_SLACK = 1e-9  # relative room for rounding in a cost's own arithmetic
_STEP = 1e-12  # relative distance at which a point's two sides are compared
_OVERFLOW = 1e150  # a cost's square must still be a float
_GRID = np.unique(
    np.concatenate(
        [np.linspace(0, 1, 513), np.geomspace(1e-9, 1, 200), 1 - np.geomspace(1e-9, 1, 60)]
    )
)
_OVERFLOW_WIDTH = 1e-3  # relative: how closely the point of overflow is found
_LARGEST, _SMALLEST = 1e300, 1e-300  # near the ends of the floats' range, with a margin
_TOWARDS_POLE = np.array([1e-4, 1e-8, 1e-12])  # relative distances, in equal steps of log
_POLE_RISE = 1e-3  # relative: a smooth cost rises less over the first of those steps
_FLAT = 1e-13  # relative: a rise over a whole stretch that is only rounding
_ROUNDING = 1e-12  # relative: of a value or a slope
_DENT_REACH = 1e3  # times x: the longest stretch over which a curvature near 0 is weighed


def checked_pole(tree: Tree, reach: float) -> float:
    """Check a cost over the flows ``[0, reach]``, and return the flow at which it is infinite.

    That pole is a queue's capacity, or the point of overflow; infinity if there is none.
    """
    if is_plainly_convex(tree):
        return _overflow(tree, reach) if _grows_fast(tree) else math.inf
    joints = []
    pole = math.inf
    for point in _special_points(tree, reach):
        if _blows_up(tree, point):
            pole = point
            break
        if point < reach:
            _check_joint(tree, point)
            joints.append(point)
    end = min(reach, pole * (1 - _SLACK))
    if (overflow := _overflow(tree, end)) < pole:
        _check_exponents(tree)
        pole = overflow
    for start, stop in pairwise([0.0, *joints, end]):
        if start < pole:
            _check_stretch(tree, start * (1 + _STEP), min(stop, pole) * (1 - _STEP))
    return pole


def needs_no_sampling(tree: Tree) -> bool:
    """Tell whether `checked_pole` is infinite whatever the reach, by the form of `tree` alone."""
    return is_plainly_convex(tree) and not _grows_fast(tree)


def is_plainly_convex(tree: Tree) -> bool:
    """Tell whether `tree` is non-negative, rising and convex on x >= 0 by its form alone."""
    if type(tree) is not tuple:
        return tree is X or tree >= 0
    if tree[0] in ("+", "*", "exp"):
        return all(map(is_plainly_convex, tree[1:]))
    if tree[0] == "/":
        return is_number(tree[2]) and tree[2] > 0 and is_plainly_convex(tree[1])
    return tree[0] == "^" and is_number(tree[2]) and tree[2] >= 1 and is_plainly_convex(tree[1])


def _grows_fast(tree: Tree) -> bool:
    if type(tree) is not tuple:
        return False
    return tree[0] == "exp" or (tree[0] == "^" and tree[2] > 8) or any(map(_grows_fast, tree[1:]))


def _overflow(tree: Tree, end: float) -> float:
    def overflows(x: float) -> bool:
        return bool(sample(tree, x)[0] > _OVERFLOW)

    if not overflows(end):
        return math.inf
    if overflows(0):
        raise InputError(f"the cost is infinite, or above {_OVERFLOW:g}, at x = 0")
    low, high = 0.0, end
    while high - low > _OVERFLOW_WIDTH * high:
        middle = (low + high) / 2
        low, high = (low, middle) if overflows(middle) else (middle, high)
    return low


def _check_exponents(tree: Tree) -> None:
    """Refuse a power that is a wall, not a curve, though its exponent is no plain number."""
    for node in subtrees(tree):
        if operator_of(node) == "^" and has_x(node[1]) and not has_x(node[2]):
            exponent = float(np.nan_to_num(sample(node[2], 0.0)[0]))
            power(X, exponent)  # it refuses too high an exponent


def _special_points(tree: Tree, reach: float) -> list[float]:
    """Return the flows where a switch flips, or a divisor, base or argument passes zero."""
    watched = {
        node[2] if node[0] == "/" else node[1]
        for node in subtrees(tree)
        if operator_of(node) in ("if", "/", "^", "log", "sqrt")
    }
    points: list[float] = []
    for point in sorted(zero for part in watched for zero in _zeros(part, reach)):
        if point > 0 and (not points or point > points[-1] * (1 + 10 * _STEP)):
            points.append(point)
    return points


def _zeros(tree: Tree, reach: float) -> Iterator[float]:
    if line := affine(tree):
        if line[1] and abs(line[0] / line[1]) < _LARGEST:
            yield float(-line[0] / line[1])
        return
    x = _GRID * reach * (1 + _SLACK)
    signs = np.sign(sample(tree, x)[0])
    yield from x[1:][(signs[1:] == 0) & (signs[:-1] != 0)].tolist()
    for k in np.flatnonzero(signs[:-1] * signs[1:] < 0):
        yield optimize.brentq(
            lambda v: np.nan_to_num(sample(tree, v)[0]), x[k], x[k + 1], xtol=_SMALLEST, disp=False
        )


def _blows_up(tree: Tree, point: float) -> bool:
    far, near, nearest = sample(tree, point * (1 - _TOWARDS_POLE))[0]
    if nearest == math.inf:
        return bool(far < math.inf)
    # Each step towards a pole adds as much as the one before: even a logarithm does.
    return bool(near - far > _POLE_RISE * abs(near) and nearest - near > 0.5 * (near - far))


def _check_joint(tree: Tree, point: float) -> None:
    step = point * _STEP
    value, slope, curvature = sample(tree, [point - step, point + step], 2)
    if not np.isfinite([value, slope]).all():
        raise InputError(f"the cost is undefined next to x = {point:g}")
    steepest, largest = np.abs(slope).max(), np.abs(value).max()
    if abs(value[1] - value[0]) > _SLACK * largest + 4 * step * steepest:
        raise InputError(
            f"the cost jumps at x = {point:g}, from {value[0]:.12g} to {value[1]:.12g}"
        )
    room = _SLACK * steepest + 100 * step * np.abs(curvature).max()
    if abs(slope[1] - slope[0]) > room:
        raise InputError(
            f"the cost has a kink at x = {point:g}: its slope jumps from {slope[0]:.12g} to "
            f"{slope[1]:.12g}. Join the two sides with a short curved piece"
        )


def _check_stretch(tree: Tree, start: float, stop: float) -> None:
    x = start + (stop - start) * _GRID
    # Zoom in on the dips of the curvature, so that a dent between samples is seen.
    for _ in range(2):
        curvature = np.nan_to_num(sample(tree, x, 2)[2], posinf=0, neginf=0)
        dips = np.flatnonzero(
            (curvature[1:-1] < curvature[:-2]) & (curvature[1:-1] <= curvature[2:])
        )
        dips = dips[np.argsort(curvature[dips + 1])[:8]]
        x = np.unique(np.concatenate([x, *(np.linspace(x[k], x[k + 2], 65) for k in dips)]))
    value, slope, curvature = sample(tree, x, 2)
    _refuse(x, ~np.isfinite(value), "is undefined or infinite")
    # Rounding is judged by the sizes near each point: a pole's would hide any fault.
    near = np.minimum(np.searchsorted(x, x + (stop - start) / 512), len(x) - 1)
    with np.errstate(all="ignore"):
        size = np.abs(value) + np.abs(value[near // 2 + np.arange(len(x)) // 2])
        rise = np.nan_to_num(np.abs(slope) + np.abs(slope[near]), posinf=0)
        flat = _FLAT * size / max(stop, _SMALLEST)
        _refuse(x, value < -_ROUNDING * (size + x * rise), "is negative")
        _refuse(x, slope < -_ROUNDING * rise - flat, "falls")
        dented = (
            curvature * np.minimum(_DENT_REACH * x, max(stop - start, start))
            < -_SLACK * rise - flat
        )
        dented[1:] |= np.diff(slope) < -_SLACK * rise[1:] - flat[1:]
    _refuse(x, dented, "is not convex")
    _refuse(x, ~np.isfinite(slope), "has no finite slope")


def _refuse(x: np.ndarray, faulty: np.ndarray, fault: str) -> None:
    if faulty.any():
        raise InputError(f"the cost {fault} at x = {x[faulty.argmax()]:.6g}")
