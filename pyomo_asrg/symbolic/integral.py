"""The integral of an expression tree in x, as a Pyomo expression in closed form.

It gives the total worth of an elastic trip, from its inverse demand. A *line* is a + b x.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_asrg.symbolic.numbers import is_number
from pyomo_asrg.symbolic.tree import Tree, X, has_x, operator_of
from pyomo_asrg.symbolic.univariate import pyomo_expressions

Expression = Any  # a number, or a Pyomo object


class NoClosedFormError(ArithmeticError):
    """The integral is infinite, or not one of the kinds that `integral` knows."""


def degree(tree: Tree) -> float:
    """Return the degree of `tree` in X by its form; infinity if that is no polynomial."""
    if not has_x(tree):
        return 0
    if tree is X:
        return 1
    operator, degrees = tree[0], list(map(degree, tree[1:]))
    if operator == "^" and is_number(tree[2]) and tree[2] == abs(int(tree[2])):
        return degrees[0] * tree[2]
    if operator == "/" and not degrees[1]:
        return degrees[0]
    return {"+": max(degrees), "neg": degrees[0], "*": sum(degrees)}.get(operator, math.inf)


def integral(tree: Tree, low: Expression, high: Expression) -> Expression:
    """Integrate sums, multiples and pieces of polynomials, and of exp, log and powers of a line."""
    if (order := degree(tree)) < math.inf:  # Gauss's rule is exact
        nodes, weights = (a.tolist() for a in np.polynomial.legendre.leggauss(int(order) // 2 + 1))
        points = (low + (node + 1) / 2 * (high - low) for node in nodes)
        return (high - low) * sum(
            w / 2 * _at(tree, x) for w, x in zip(weights, points, strict=True)
        )
    operator, first, *rest = tree
    if operator in ("+", "neg"):
        return (-1 if operator == "neg" else 1) * sum(integral(t, low, high) for t in tree[1:])
    if operator in ("*", "/") and not degree(rest[0]):
        factor = _at(rest[0], 0.0)
        return integral(first, low, high) * (factor if operator == "*" else 1 / factor)
    if operator == "*" and not degree(first):
        return _at(first, 0.0) * integral(rest[0], low, high)
    if operator == "/" and not degree(first):
        base, exponent = _as_power(rest[0])
        return _at(first, 0.0) * _of_line("^", base, -exponent, low, high)
    if operator == "if" and degree(first) == 1:
        return _in_pieces(tree, low, high)
    if operator in ("exp", "log"):
        return _of_line(operator, first, None, low, high)
    if operator == "^" and not degree(first):
        return integral(("exp", ("*", ("log", first), rest[0])), low, high)
    return _of_line("^", *_as_power(tree), low, high)


def _at(tree: Tree, x: Expression) -> Expression:
    return pyomo_expressions(tree, x, 0)[0]


def _as_power(tree: Tree) -> tuple[Tree, Expression]:
    if operator_of(tree) == "^" and not degree(tree[2]):
        return tree[1], _at(tree[2], 0.0)
    return (tree[1], 0.5) if operator_of(tree) == "sqrt" else (tree, 1.0)


def _of_line(
    operator: str, line: Tree, exponent: Expression, low: Expression, high: Expression
) -> Expression:
    """Integrate exp(u), log(u) or u^exponent, where u is affine in X."""
    if degree(line) != 1:
        raise NoClosedFormError

    def antiderivative(u: Expression, is_zero: bool) -> Expression:
        if operator == "exp":
            return pyo.exp(u)
        if operator == "log":
            return 0.0 if is_zero else u * pyo.log(u) - u
        power = pyo.value(exponent, exception=False)
        if is_zero and (power is None or power <= -1):
            raise NoClosedFormError
        if is_zero:
            return 0.0
        if is_number(exponent) and power == -1:
            return pyo.log(u)
        if starts_at_zero:
            finite = _over(u ** (exponent + 1), exponent + 1, 0)
            return finite + _if_on_params(exponent <= -1, math.inf, 0)
        return _over(u ** (exponent + 1), exponent + 1, _log_at_zero(u, exponent + 1))

    # Where u is a multiple of x, it is zero at 0 whatever its Params are.
    starts_at_zero = is_number(low) and low == 0 and _vanishes(line)
    ends = antiderivative(_at(line, high), False) - antiderivative(_at(line, low), starts_at_zero)
    slope = pyomo_expressions(line, 0.0, 1)[1]
    if starts_at_zero and operator != "exp":
        return ends / slope
    start = _at(line, low)
    flat = start**exponent if operator == "^" else getattr(pyo, operator)(start)
    return _over(ends, slope, flat * (high - low))


def _is_of_params(value: Expression) -> bool:
    return hasattr(value, "is_potentially_variable") and not value.is_potentially_variable()


def _if_on_params(test: Expression, then: Expression, otherwise: Expression) -> Expression:
    """Choose by a test on Params. One on Vars would be a kink that few solvers take."""
    return pyo.Expr_if(test, then, otherwise) if _is_of_params(test) else otherwise


def _over(above: Expression, below: Expression, at_zero: Expression) -> Expression:
    """Return ``above / below``, or `at_zero` while the Params make `below` zero."""
    if not _is_of_params(below):
        return above / below
    is_zero = pyo.Expr_if(below == 0, 1, 0)
    return (1 - is_zero) * above / (below + is_zero) + is_zero * at_zero


def _log_at_zero(u: Expression, power: Expression) -> Expression:
    """Return log(u) while `power` is zero. At other times u may be 0, so take log(1)."""
    return pyo.log(u ** _if_on_params(power == 0, 1, 0)) if _is_of_params(power) else 0


def _vanishes(line: Tree) -> bool:
    if operator_of(line) == "+":
        return all(map(_vanishes, line[1:]))
    return line is X or (operator_of(line) in ("*", "/", "neg") and any(map(_vanishes, line[1:])))


def _in_pieces(tree: Tree, low: Expression, high: Expression) -> Expression:
    _, test, below, above = tree
    intercept, slope = pyomo_expressions(test, 0.0, 1)
    if not is_number(slope):
        raise NoClosedFormError
    point, (left, right) = -intercept / slope, (below, above) if slope > 0 else (above, below)

    def clipped(x: Expression, side: int) -> Expression:
        if is_number(x) and is_number(point):
            return max(x, point) if side > 0 else min(x, point)
        return pyo.Expr_if(side * (x - point) >= 0, x, point)

    return sum(
        integral(piece, clipped(low, side), clipped(high, side))
        for piece, side in ((left, -1), (right, 1))
    )
