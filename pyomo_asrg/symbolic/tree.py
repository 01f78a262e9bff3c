"""Expression trees, and their split into a shape and its leaves.

A tree is a leaf or a tuple ``(operator, *operands)``. A leaf is a number, `X`, or a Pyomo
object. The builders below fold constants exactly, so a tree survives printing and parsing.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from pyomo_asrg.errors import InputError
from pyomo_asrg.symbolic.numbers import MAX_DIGITS, exact, is_number, to_number

Tree = Any
MAX_EXPONENT = 1000
FUNCTIONS = (
    *("exp", "log", "sqrt", "sin", "cos", "tan"),
    *("asin", "acos", "atan", "tanh", "asinh", "acosh", "atanh"),
)


class _Symbol(enum.Enum):
    """An enum member is still itself after pickling or cloning."""

    X = "x"


X = _Symbol.X


def _is(tree: Tree, value: int) -> bool:
    return is_number(tree) and tree == value


def operator_of(tree: Tree) -> str | None:
    """Return the operator at the root, or None for a leaf."""
    return tree[0] if type(tree) is tuple else None


def add(*terms: Tree) -> Tree:
    """Build a flat sum whose numbers are gathered where the first one stood."""
    flat: list[Tree] = []
    index = None
    for term in terms:
        for part in term[1:] if operator_of(term) == "+" else (term,):
            if not is_number(part):
                flat.append(part)
            elif index is not None:
                flat[index] = to_number(exact(flat[index]) + exact(part))
            elif part:
                index = len(flat)
                flat.append(part)
    if index is not None and not flat[index]:
        del flat[index]
    return ("+", *flat) if len(flat) > 1 else flat[0] if flat else 0


def negate(tree: Tree) -> Tree:
    """Build ``-tree``."""
    if is_number(tree):
        return -tree
    return tree[1] if operator_of(tree) == "neg" else ("neg", tree)


def subtract(left: Tree, right: Tree) -> Tree:
    """Build ``left - right``."""
    return add(left, negate(right))


def multiply(left: Tree, right: Tree) -> Tree:
    """Build ``left * right``."""
    if is_number(left) and is_number(right):
        return to_number(exact(left) * exact(right))
    if _is(left, 0) or _is(right, 0):
        return 0
    return right if _is(left, 1) else left if _is(right, 1) else ("*", left, right)


def divide(left: Tree, right: Tree) -> Tree:
    """Build ``left / right``."""
    if _is(right, 0):
        raise InputError("division by zero")
    if is_number(left) and is_number(right):
        return to_number(exact(left) / exact(right))
    return left if _is(right, 1) or _is(left, 0) else ("/", left, right)


def power(base: Tree, exponent: Tree) -> Tree:
    """Build ``base ** exponent``."""
    if not is_number(exponent):
        return ("^", base, exponent)
    if abs(exponent) > MAX_EXPONENT:
        raise InputError(f"the exponent {float(exponent):g} is past the limit of {MAX_EXPONENT}")
    if is_number(base) and exponent == int(exponent):
        if exponent < 0 and not base:
            raise InputError("division by zero")
        if math.log10(max(map(abs, exact(base).as_integer_ratio()))) * abs(exponent) > MAX_DIGITS:
            raise InputError(f"a number has more than {MAX_DIGITS} digits")
        return to_number(exact(base) ** int(exponent))
    return 1 if exponent == 0 else base if exponent == 1 else ("^", base, exponent)


def call(function: str, argument: Tree) -> Tree:
    """Build one of `FUNCTIONS` applied to `argument`."""
    return (function, argument)


def switch(test: Tree, low: Tree, high: Tree) -> Tree:
    """Build the tree that is `low` where ``test <= 0`` and `high` elsewhere."""
    if is_number(test):
        return low if test <= 0 else high
    return ("if", test, low, high)


BUILDERS: dict[str, Callable[..., Tree]] = {
    "+": add,
    "neg": negate,
    "*": multiply,
    "/": divide,
    "^": power,
    "if": switch,
    **{name: partial(call, name) for name in FUNCTIONS},
}


def subtrees(tree: Tree) -> Iterator[Tree]:
    """Yield every node of `tree`, leaves included."""
    stack = [tree]
    while stack:
        node = stack.pop()
        yield node
        if type(node) is tuple:
            stack.extend(node[1:])


def has_x(tree: Tree) -> bool:
    """Tell whether `tree` holds X. The operator ``in`` would call ``==`` on Pyomo leaves."""
    return any(node is X for node in subtrees(tree))


def map_leaves(tree: Tree, change: Callable[[Any], Tree]) -> Tree:
    """Rebuild `tree` with each leaf replaced."""
    if type(tree) is not tuple:
        return change(tree)
    return BUILDERS[tree[0]](*(map_leaves(operand, change) for operand in tree[1:]))


def split(tree: Tree, is_variable: Callable[[Any], bool]) -> tuple[Tree, list[Any], list[Any]]:
    """Split `tree` into its shape, its distinct variables and its constants.

    The shape has ``("x", k)`` for the k-th variable and ``("c", k)`` for the k-th constant.
    Trees of one shape share their derivatives and their compiled code.
    """
    variables: dict[int, tuple[int, Any]] = {}
    constants: list[Any] = []
    shape = _shape(tree, is_variable, variables, constants)
    return shape, [variable for _, variable in variables.values()], constants


def _shape(
    node: Tree, is_variable: Callable[[Any], bool], variables: dict[int, Any], constants: list[Any]
) -> Tree:
    if type(node) is tuple:
        return (node[0], *[_shape(part, is_variable, variables, constants) for part in node[1:]])
    if is_variable(node):
        return ("x", variables.setdefault(id(node), (len(variables), node))[0])
    constants.append(node)
    return ("c", len(constants) - 1)
