"""Functions of one variable, such as an edge's cost: their values, derivatives and pieces.

A function is an expression tree in `X`. Trees of one *shape*, which differ only in their constants,
share compiled code, so that a network's costs are evaluated in a few array operations.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pyomo.common.gc_manager import PauseGC

from pyomo_asrg.symbolic import compiler
from pyomo_asrg.symbolic import tree as t
from pyomo_asrg.symbolic.numbers import Number, exact, is_number, to_number
from pyomo_asrg.symbolic.tree import Tree, X

_ALGEBRAS = {"arrays": compiler.ARRAYS, "floats": compiler.FLOATS, "pyomo": compiler.PYOMO}
_NEARLY_ZERO = (1e-100, 1e-20)  # the second is for powers that underflow at the first


@lru_cache(maxsize=1024)
def _binder(shape: Tree, order: int, algebra: str) -> compiler.Binder:
    return compiler.compile_tape(*compiler.derivative_tape(shape, order), _ALGEBRAS[algebra])


def shape_of(tree: Tree) -> tuple[Tree, list[Any]]:
    """Return the shape of `tree` and its constants, with numbers as floats."""
    shape, _, constants = t.split(tree, lambda leaf: leaf is X)
    return shape, [float(value) if is_number(value) else value for value in constants]


class ArrayFunction:
    """Many functions of x, evaluated shape by shape as arrays."""

    def __init__(self, trees: Sequence[Tree]) -> None:
        members: dict[Tree, list[tuple[int, list[float]]]] = {}
        with PauseGC():  # collections would take most of the time, and find nothing
            for index, tree in enumerate(trees):
                shape, constants = shape_of(tree)
                members.setdefault(shape, []).append((index, constants))
        self.groups = [
            (shape, np.array([p for p, _ in rows]), np.array([c for _, c in rows]).T.copy())
            for shape, rows in members.items()
        ]

    def __call__(self, x: np.ndarray, order: int) -> np.ndarray:
        """Return derivatives 0 to `order` at `x`, whose last axis runs over the functions."""
        result = self._evaluate(x, order)
        # A removable 0 * inf, as in the slope of x * sqrt(x) at 0, takes its limit.
        for nearly_zero in _NEARLY_ZERO:
            if not (undefined := np.isnan(result)).any():
                break
            limit = self._evaluate(np.where(x == 0, nearly_zero, x), order)
            result[undefined] = limit[undefined]
        return result

    def _evaluate(self, x: np.ndarray, order: int) -> np.ndarray:
        result = np.empty((order + 1, *x.shape))
        with np.errstate(all="ignore"):
            for shape, indices, constants in self.groups:
                where = indices if len(self.groups) > 1 else slice(None)
                values = _binder(shape, order, "arrays")(constants)([x[..., where]])
                for row, value in zip(result, values, strict=True):
                    row[..., where] = value
        return result


def sample(tree: Tree, x: ArrayLike, order: int = 0) -> np.ndarray:
    """Return derivatives 0 to `order` of one function, at a point or an array of points."""
    return ArrayFunction([tree])(np.asarray(x, dtype=float)[..., None], order)[..., 0]


def float_function(tree: Tree, order: int) -> Callable[[float], Sequence[float]]:
    """Return a quick function from one float to derivatives 0 to `order`."""
    shape, constants = shape_of(tree)
    try:
        evaluate = _binder(shape, order, "floats")(constants)
    except (ArithmeticError, ValueError):  # in a piece that no flow reaches
        return lambda x: sample(tree, x, order).tolist()

    def function(x: float) -> Sequence[float]:
        try:
            return evaluate((x,))
        except (ArithmeticError, ValueError):  # where NumPy gives inf or a limit, math raises
            return sample(tree, x, order).tolist()

    return function


def pyomo_expressions(tree: Tree, x: Any, order: int) -> tuple[Any, ...]:
    """Return derivatives 0 to `order` as Pyomo expressions in `x`."""
    shape, constants = shape_of(tree)
    return _binder(shape, order, "pyomo")(constants)([x])


def affine(tree: Tree) -> tuple[Fraction, Fraction] | None:
    """Return the exact intercept and slope of `tree`, or None if it is not plainly affine."""
    if tree is X:
        return Fraction(0), Fraction(1)
    if is_number(tree):
        return exact(tree), Fraction(0)
    if t.operator_of(tree) not in ("+", "neg", "*", "/"):
        return None
    parts = [part for part in map(affine, tree[1:]) if part is not None]
    if len(parts) < len(tree) - 1:
        return None
    if tree[0] == "+":
        return sum((a for a, _ in parts), Fraction(0)), sum((b for _, b in parts), Fraction(0))
    if tree[0] == "neg":
        return -parts[0][0], -parts[0][1]
    (a, b), (c, d) = parts
    if tree[0] == "*":
        return None if b and d else (a * c, a * d + b * c)
    return None if d or not c else (a / c, b / c)


class Pieces(NamedTuple):
    """A function's breakpoints, and a tree with no switch for each stretch between them."""

    breakpoints: tuple[Number, ...]
    trees: tuple[Tree, ...]


def pieces_of(tree: Tree) -> Pieces | None:
    """Return the pieces of `tree`, or None if some switch tests a function that is not affine."""
    lines = [affine(node[1]) for node in t.subtrees(tree) if t.operator_of(node) == "if"]
    if not lines:
        return Pieces((), (tree,))
    if None in lines:
        return None
    points = sorted({-a / b for a, b in filter(None, lines) if b}) or [Fraction(0)]
    middles = [(a + b) / 2 for a, b in pairwise(points)]
    pieces = [_branch_at(tree, x) for x in (points[0] - 1, *middles, points[-1] + 1)]
    return Pieces(tuple(map(to_number, points)), tuple(pieces))


def _branch_at(tree: Tree, x: Fraction) -> Tree:
    if type(tree) is not tuple:
        return tree
    if tree[0] == "if" and (line := affine(tree[1])):
        return _branch_at(tree[2] if line[0] + line[1] * x <= 0 else tree[3], x)
    return t.BUILDERS[tree[0]](*(_branch_at(operand, x) for operand in tree[1:]))
