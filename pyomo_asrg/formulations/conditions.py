"""Evaluate the user's constraints and other conditions at the variables' present values.

A condition holds if it would after each free variable moved by a hair. So the test depends neither
on a row's scale nor on a large constant in it.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr as e
from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity

from pyomo_asrg.errors import InputError
from pyomo_asrg.game.quantities import without_value
from pyomo_asrg.ipopt.nlp import read_leaf
from pyomo_asrg.ipopt.terms import Rows
from pyomo_asrg.symbolic.from_pyomo import Reader

Condition: TypeAlias = ComponentData
Sizes = Mapping[VarData, float]  # the typical magnitude of each variable that has one
CONDITIONS = (Complementarity, pyo.SOSConstraint, pyo.LogicalConstraint, Disjunction)

_OF_VALUE = 1e-6  # the hair, as a share of a variable's value: flows are less exact than their gap
_OF_SIZE = 1e-8  # and as a share of its size, for a value that should be zero
_ROUNDING = 1e-13  # of a row's largest term


def expressions_of(item: Condition) -> list[Any]:
    """Return the expressions in an objective, a constraint or one of `CONDITIONS`."""
    if item.ctype is Complementarity:
        return list(item._args)
    if item.ctype is pyo.SOSConstraint:
        return list(item.get_variables())
    if item.ctype is Disjunction:
        return [disjunct.indicator_var for disjunct in item.disjuncts]
    return [item.expr]


def value_of(expression: Any) -> float:
    """Return the value of an expression, or NaN where it has none, as for log(0)."""
    try:
        value = pyo.value(expression, exception=False)
    except (ArithmeticError, ValueError):
        value = None
    if value is None and (missing := without_value(expression)):
        raise InputError(f"{missing} has no value")
    return float(value) if isinstance(value, numbers.Real) else math.nan


def holds(item: Condition, sizes: Sizes) -> bool:
    """Tell whether a constraint or one of `CONDITIONS` holds."""
    if item.ctype is pyo.Constraint:
        low, body, high = item.to_bounded_expression()
        return is_within(body, low, high, sizes)
    if item.ctype is Complementarity:
        return _is_complementary(item, sizes)
    if item.ctype is pyo.SOSConstraint:
        members = [variable for variable, _ in sorted(item.get_items(), key=lambda pair: pair[1])]
        nonzero = [k for k, v in enumerate(members) if not is_within(v, 0, 0, sizes)]
        return not nonzero or nonzero[-1] - nonzero[0] < item.level
    if item.ctype is Disjunction:
        chosen = sum(value_of(choice) for choice in expressions_of(item))
        return chosen == 1 if item.xor else chosen >= 1
    return value_of(item.expr) == 1


def is_within(body: Any, low: Any, high: Any, sizes: Sizes) -> bool:
    """Tell whether `body` lies between its bounds, either of which may be None."""
    value = value_of(body)
    below = 0.0 if low is None else value_of(low) - value
    above = 0.0 if high is None else value - value_of(high)
    if not math.isfinite(value) or math.isnan(below) or math.isnan(above):
        return False
    miss = max(below, above)
    return miss <= 0 or miss <= _allowance(body, sizes)


def is_near(variable: VarData, value: float, sizes: Sizes) -> bool:
    """Tell whether a fixed variable is within a hair of `value`."""
    hair = _OF_VALUE * abs(value) + _OF_SIZE * sizes.get(variable, 0)
    return abs(value_of(variable) - value) <= hair


def _allowance(body: Any, sizes: Sizes) -> float:
    """Return how far `body` can move when each of its free variables moves by a hair."""
    terms = body.args if isinstance(body, e.SumExpression) else [body]
    rounding = _ROUNDING * max(abs(value_of(term)) for term in terms)
    try:
        row = Rows([Reader(read_leaf)(body)])
    except InputError:  # it has no derivative, as with floor()
        return rounding
    values = np.array([variable.value for variable in row.variables], dtype=float)
    # A value on its bound is exact. A hair there would let a big-M row through.
    floors = [0 if v.value in v.bounds else sizes.get(v, 0) for v in row.variables]
    hairs = _OF_VALUE * np.abs(values) + _OF_SIZE * np.array(floors)
    slopes = np.nan_to_num(np.abs(row.jacobian(values)), posinf=0)
    return rounding + float(slopes @ hairs[row.jacobian_pattern.columns])


def _is_complementary(pair: Condition, sizes: Sizes) -> bool:
    def is_zero(expression: Any) -> bool:
        return is_within(expression, 0, 0, sizes)

    def is_positive(expression: Any) -> bool:
        return is_within(expression, 0, None, sizes)

    for side in pair._args:
        if isinstance(side, e.EqualityExpression):
            return is_zero(side.args[0] - side.args[1])
    relations = (e.InequalityExpression, e.RangedExpression)
    slacks = [
        side.args[k + 1] - side.args[k]
        for side in pair._args
        if isinstance(side, relations)
        for k in range(side.nargs() - 1)
    ]
    free = [side for side in pair._args if not isinstance(side, relations)]
    if len(slacks) != 2 or any(isinstance(side, bool) for side in free):
        raise InputError("a complementarity condition must have exactly two finite bounds")
    if not all(map(is_positive, slacks)):
        return False
    if not free:
        return any(map(is_zero, slacks))
    # A range complements g if g is zero, or pushes against the end that is reached.
    (g,) = free
    at_low, at_high = map(is_zero, slacks)
    return (at_low or is_positive(-g)) and (at_high or is_positive(g))
