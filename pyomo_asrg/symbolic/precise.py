"""Evaluate expression trees in x beyond floats, with mpmath: to many digits, or on intervals."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise
from operator import mul, neg, truediv
from typing import Any

import mpmath

from pyomo_asrg.errors import MethodError
from pyomo_asrg.symbolic.compiler import compile_tape, derivative_tape, lower
from pyomo_asrg.symbolic.formula import FORMULA_FUNCTIONS
from pyomo_asrg.symbolic.numbers import Number, exact
from pyomo_asrg.symbolic.tree import Tree, X, operator_of, split, subtrees
from pyomo_asrg.symbolic.univariate import pieces_of

_PARTS = 64  # interval bounds are loose on long intervals
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: sum(terms),
    "neg": neg,
    "*": mul,
    "/": truediv,
    "^": pow,
}


def to_mpf(value: Number, context: Any = mpmath.mp) -> Any:
    """Return a stored number at the context's precision."""
    fraction = exact(value)
    return context.mpf(fraction.numerator) / fraction.denominator


def to_fraction(value: Any) -> Fraction:
    """Return the exact value of an mpf."""
    mantissa, exponent = value.man_exp
    return int(mpmath.sign(value)) * abs(int(mantissa)) * Fraction(2) ** int(exponent)


def value_at(tree: Tree, x: Any) -> Any:
    """Evaluate `tree` as it stands, with none of the code that compiles or differentiates."""
    if type(tree) is not tuple:
        return x if tree is X else mpmath.mpf(float(tree))
    name, *operands = tree
    if name == "if":
        test, low, high = operands
        return value_at(low if mpmath.re(value_at(test, x)) <= 0 else high, x)
    operation = _ARITHMETIC.get(name) or getattr(mpmath, name)
    return operation(*(value_at(operand, x) for operand in operands))


def _compiled_pieces(tree: Tree, order: int, context: Any) -> tuple[list[Fraction], list[Any]]:
    """Return the breakpoints, and each piece's function for derivatives 0 to `order`.

    The `context` is ``mpmath.mp`` for long floats (mpf), or ``mpmath.iv`` for intervals.
    """
    found = pieces_of(tree)
    operators = {operator_of(node) for node in subtrees(tree)}
    if found is None or not operators <= {None, "if", *_ARITHMETIC, *FORMULA_FUNCTIONS}:
        raise MethodError("high precision needs costs that can be written as formulas or pieces")
    algebra = {"power": pow, "lower": lower, **{f: getattr(context, f) for f in FORMULA_FUNCTIONS}}
    functions = []
    for piece in found.trees:
        shape, _, constants = split(piece, lambda leaf: leaf is X)
        bind = compile_tape(*derivative_tape(shape, order), algebra)
        functions.append(bind([to_mpf(value, context) for value in constants]))
    return list(map(exact, found.breakpoints)), functions


def precise_function(tree: Tree, order: int) -> Callable[[Any], tuple[Any, ...]]:
    """Return a function from an mpf to derivatives 0 to `order`, at the present precision."""
    breakpoints, functions = _compiled_pieces(tree, order, mpmath.mp)
    points = list(map(to_mpf, breakpoints))
    return lambda x: functions[bisect_left(points, x)]((x,))


def largest_derivative(tree: Tree, order: int, end: Fraction) -> float:
    """Return an upper bound on one derivative over ``[0, end]``, by interval arithmetic."""
    breakpoints, functions = _compiled_pieces(tree, order, mpmath.iv)
    cuts = {end * k / _PARTS for k in range(_PARTS + 1)} | {p for p in breakpoints if 0 < p < end}
    largest = 0.0
    for start, stop in pairwise(sorted(cuts)):
        span = mpmath.iv.mpf([to_mpf(start, mpmath.iv).a, to_mpf(stop, mpmath.iv).b])
        try:
            value = functions[bisect_left(breakpoints, stop)]((span,))[order]
            largest = max(largest, float(mpmath.iv.mpf(value).b))
        except (ArithmeticError, ValueError, TypeError):  # the interval left the real line
            return float("inf")
    return largest
