"""Differentiate an expression, and compile it into a Python function.

A *shape* is an expression tree with its variables and constants replaced by their positions. Its
*tape* is the same expression as straight-line code, and derivatives are further steps on that tape:
this is the one place in the package that differentiates. The compiled function works in an
*algebra*, a table of the elementary functions for arrays, floats or Pyomo expressions.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_asrg.symbolic.numbers import is_number
from pyomo_asrg.symbolic.tree import FUNCTIONS, Tree

Algebra = Mapping[str, Callable[..., Any]]
Evaluator = Callable[[Any], tuple[Any, ...]]
Binder = Callable[[Any], Evaluator]
ZERO, ONE, MINUS_ONE, HALF = range(4)  # the first steps of every tape
LEAVES = ("x", "c", "n")


class Tape:
    """A list of steps ``(operator, *earlier steps)`` in which no step stands twice.

    Leaves are ``("x", k)``, ``("c", k)`` and the literal ``("n", value)``. Sharing steps keeps
    repeated derivatives polynomial in size.
    """

    def __init__(self, shape: Tree) -> None:
        self.steps: list[tuple[Any, ...]] = []
        self.variables: list[frozenset[int]] = []
        self._indices: dict[tuple[Any, ...], int] = {}
        self._derivatives: dict[tuple[int, int], int] = {}
        for literal in (0, 1, -1, 0.5):
            self._step("n", literal)
        self.root = self._record(shape)

    def derivative(self, step: int, variable: int) -> int:
        """Return the step that holds the derivative of `step`, adding it if need be."""
        if variable not in self.variables[step]:
            return ZERO
        if (step, variable) not in self._derivatives:
            # Operands come first on the tape, so going in order needs no deep recursion.
            for earlier in self.needed([step]):
                if variable in self.variables[earlier]:
                    key = (earlier, variable)
                    if key not in self._derivatives:
                        self._derivatives[key] = self._differentiate(earlier, variable)
        return self._derivatives[step, variable]

    def needed(self, outputs: Iterable[int]) -> list[int]:
        """Return, in order, the steps that `outputs` depend on."""
        seen = set(outputs)
        stack = list(seen)
        while stack:
            operator, *operands = self.steps[stack.pop()]
            if operator not in LEAVES:
                stack.extend(set(operands) - seen)
                seen.update(operands)
        return sorted(seen)

    def _record(self, shape: Tree) -> int:
        if shape[0] in LEAVES:
            return self._step(*shape)
        operands = [self._record(operand) for operand in shape[1:]]
        return reduce(self._add, operands) if shape[0] == "+" else self._step(shape[0], *operands)

    def _step(self, operator: str, *operands: Any) -> int:
        key = (operator, *operands)
        if key not in self._indices:
            self._indices[key] = len(self.steps)
            self.steps.append(key)
            if operator in LEAVES:
                self.variables.append(frozenset(operands if operator == "x" else ()))
            else:
                self.variables.append(frozenset().union(*(self.variables[k] for k in operands)))
        return self._indices[key]

    def _add(self, left: int, right: int) -> int:
        return right if left == ZERO else left if right == ZERO else self._step("+", left, right)

    def _negate(self, step: int) -> int:
        return ZERO if step == ZERO else self._step("neg", step)

    def _times(self, left: int, right: int) -> int:
        if ZERO in (left, right):
            return ZERO
        return right if left == ONE else left if right == ONE else self._step("*", left, right)

    def _over(self, left: int, right: int) -> int:
        return ZERO if left == ZERO else self._step("/", left, right)

    def _differentiate(self, step: int, variable: int) -> int:
        operator, *operands = self.steps[step]
        if operator == "x":
            return ONE
        slopes = [self.derivative(operand, variable) for operand in operands]
        if operator == "if":
            if slopes[1] == slopes[2]:
                return slopes[1]
            return self._step("if", operands[0], slopes[1], slopes[2])
        if len(operands) == 1:
            return self._times(self._function_slope(operator, operands[0], step), slopes[0])
        (a, b), (da, db) = operands, slopes
        if operator == "+":
            return self._add(da, db)
        if operator == "*":
            return self._add(self._times(da, b), self._times(a, db))
        if operator == "/":
            return self._over(self._add(da, self._negate(self._times(step, db))), b)
        # "lower" is b - 1, but 0 at b = 0: the slope of a^0 at a = 0 is 0, not 0 * inf.
        lowered = self._add(b, MINUS_ONE) if self.variables[b] else self._step("lower", b)
        by_base = self._times(self._times(b, da), self._step("^", a, lowered))
        return self._add(by_base, self._times(db, self._times(step, self._step("log", a))))

    def _function_slope(self, function: str, argument: int, value: int) -> int:
        add, negate, step = self._add, self._negate, self._step
        square = self._times(argument, argument)

        def inverse_root(radicand: int) -> int:
            return self._over(ONE, step("sqrt", radicand))

        rules: dict[str, Callable[[], int]] = {
            "neg": lambda: MINUS_ONE,
            "exp": lambda: value,
            "log": lambda: self._over(ONE, argument),
            "sqrt": lambda: self._over(HALF, value),
            "sin": lambda: step("cos", argument),
            "cos": lambda: negate(step("sin", argument)),
            "tan": lambda: add(ONE, self._times(value, value)),
            "tanh": lambda: add(ONE, negate(self._times(value, value))),
            "asin": lambda: inverse_root(add(ONE, negate(square))),
            "acos": lambda: negate(inverse_root(add(ONE, negate(square)))),
            "atan": lambda: self._over(ONE, add(ONE, square)),
            "asinh": lambda: inverse_root(add(square, ONE)),
            "acosh": lambda: inverse_root(add(square, MINUS_ONE)),
            "atanh": lambda: self._over(ONE, add(ONE, negate(square))),
        }
        return rules[function]()


def lower(exponent: Any) -> Any:
    """Return the exponent of a power's derivative."""
    return exponent - 1 + (exponent == 0)


def _pyomo_lower(exponent: Any) -> Any:
    # Expr_if is kept for the rare exponent that is 0 now: not every Pyomo writer takes it.
    is_zero = pyo.value(exponent, exception=False) == 0
    return pyo.Expr_if(IF=exponent == 0, THEN=0, ELSE=exponent - 1) if is_zero else exponent - 1


ARRAYS: Algebra = {
    **{name: getattr(np, "arc" + name[1:] if name[0] == "a" else name) for name in FUNCTIONS},
    "power": np.power,
    "lower": lower,
    "switch": lambda test, low, high: np.where(test <= 0, low, high),
}
FLOATS: Algebra = {
    **{name: getattr(math, name) for name in FUNCTIONS},
    "power": math.pow,
    "lower": lower,
    "switch": lambda test, low, high: low if test <= 0 else high,
}
PYOMO: Algebra = {
    **{name: getattr(pyo, name) for name in FUNCTIONS},
    "power": pow,
    "lower": lambda p: lower(p) if is_number(p) else _pyomo_lower(p),
    "switch": lambda test, low, high: pyo.Expr_if(IF=test <= 0, THEN=low, ELSE=high),
}

_SOURCE = {
    "+": "v{} + v{}",
    "*": "v{} * v{}",
    "/": "v{} / v{}",
    "^": "power(v{}, v{})",
    "neg": "-v{}",
    "if": "switch(v{}, v{}, v{})",
    "lower": "lower(v{})",
    "x": "x[{}]",
    "c": "c[{}]",
    "n": "{}",
    **{name: name + "(v{})" for name in FUNCTIONS},
}


def compile_tape(tape: Tape, outputs: Sequence[int], algebra: Algebra) -> Binder:
    """Return `bind`, where ``bind(constants)(variables)`` gives the values of `outputs`.

    The source is made of `_SOURCE` and step numbers alone, so no user text is ever run.
    """
    once: list[str] = []
    each_call: list[str] = []
    for step in tape.needed(outputs):
        operator, *operands = tape.steps[step]
        line = f"v{step} = {_SOURCE[operator].format(*operands)}"
        (each_call if tape.variables[step] else once).append(line)
    each_call.append(f"return ({''.join(f'v{step}, ' for step in outputs)})")
    body = [*once, "def evaluate(x):", *(" " + line for line in each_call), "return evaluate"]
    namespace: dict[str, Any] = dict(algebra)
    exec("\n ".join(["def bind(c):", *body]), namespace)
    return namespace["bind"]


@lru_cache(maxsize=1024)
def derivative_tape(shape: Tree, order: int) -> tuple[Tape, tuple[int, ...]]:
    """Return the tape of a one-variable shape, and the steps of derivatives 0 to `order`."""
    tape = Tape(shape)
    outputs = [tape.root]
    for _ in range(order):
        outputs.append(tape.derivative(outputs[-1], 0))
    return tape, tuple(outputs)
