"""The quantities in a declaration: plain numbers, or Pyomo Params, Vars and expressions.

These functions tell the kinds apart, and read a quantity's present value or say why it has none.
"""

from __future__ import annotations

import contextlib
import math
import numbers
from typing import Any

from pyomo.core.base.expression import Expression
from pyomo.core.base.param import Param
from pyomo.core.base.var import ScalarVar, Var, VarData
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from pyomo_asrg.errors import InputError
from pyomo_asrg.network.names import unflat
from pyomo_asrg.pyomo_internals import is_unit
from pyomo_asrg.symbolic.numbers import Number, number_text, to_number

Quantity = Any


def is_pyomo(value: object) -> bool:
    """Tell whether `value` is a Pyomo object that has, or will have, a number as its value."""
    return isinstance(value, NumericValue)


def is_settable(value: Quantity) -> bool:
    """Tell whether `value` is one mutable Param or one Var."""
    return is_pyomo(value) and not (
        value.is_expression_type() or value.is_constant() or is_unit(value)
    )


def stored(value: Quantity) -> Quantity:
    """Return a number in its stored form, and anything else as it is for `Game` to judge."""
    try:
        return to_number(value)
    except InputError:
        return value


def is_settled(value: Quantity) -> bool:
    """Tell whether `value` is data that is known now, not a decision or a missing value."""
    if not is_pyomo(value):
        return True
    return not any(True for _ in identify_variables(value)) and not without_value(value)


def present_value(value: Quantity) -> Number:
    """Return the finite number that `value` is now."""
    if (number := linear_value(value)) is not None:
        return to_number(number)
    if not is_pyomo(value):
        return to_number(value)
    if missing := without_value(value):
        raise InputError(f"{missing} has no value")
    try:
        number = value()
    except (ArithmeticError, ValueError, RuntimeError) as error:
        raise InputError(f"{value} cannot be evaluated ({error})") from None
    return to_number(number)


def linear_value(value: Quantity) -> float | None:
    """Return the value of a sum of numbers and multiples of Vars, or None for anything else.

    A design has thousands of those, and Pyomo's own walks take thirty times as long over each.
    """
    kind = type(value)
    if kind is float or kind is int:
        return value
    if kind is VarData or kind is ScalarVar:
        return value.value
    if kind is MonomialTermExpression:
        factor, variable = value.args
        number = linear_value(variable) if type(factor) in (float, int) else None
        return None if number is None else factor * number
    if kind is LinearExpression:
        terms: list[Any] = list(map(linear_value, value.args))
        return None if None in terms else sum(terms)
    return None


def finite(value: Quantity, what: str) -> Number:
    """Return the present value of `value`, or raise an error about `what` it is."""
    try:
        return present_value(value)
    except InputError as error:
        raise InputError(f"the {what} is not usable: {error}") from None


def is_infinite(value: Quantity) -> bool:
    """Tell whether `value` is plus infinity, as a number or as Pyomo data."""
    if is_pyomo(value) and not without_value(value) and value.is_fixed():
        with contextlib.suppress(ArithmeticError, ValueError, RuntimeError):
            value = value()
    return isinstance(value, numbers.Real) and value == math.inf


def non_negative(value: Quantity, what: str) -> Number:
    """Return the present value of `value`, which must be finite and at least zero."""
    if (number := finite(value, what)) < 0:
        raise InputError(f"the {what} is negative ({number_text(number)})")
    return number


def above_zero(value: Quantity, what: str) -> Number:
    """Return the present value of `value`, which must be finite and more than zero."""
    if not (number := non_negative(value, what)):
        raise InputError(f"the {what} must be above zero")
    return number


def leaves_of(value: Quantity) -> list[Quantity]:
    """Return the Vars and mutable Params in `value`."""
    return [*identify_variables(value), *identify_mutable_parameters(value)]


def without_value(value: Quantity) -> str | None:
    """Return the name of a Param or Var in `value` that has no value, if there is one."""
    for component in leaves_of(value):
        if is_unit(component):
            continue
        if not component.parent_component().is_constructed() or component(exception=False) is None:
            return component.name
    return None


def is_indexed(value: object) -> bool:
    """Tell whether `value` is a Param, Var or Expression with an index."""
    return isinstance(value, Param | Var | Expression) and value.is_indexed()


def members(component: Any, what: str) -> dict[Any, Quantity]:
    """Return ``{index: member}`` of a component that was given as the keyword `what`."""
    if not component.is_constructed():
        raise InputError(
            f"{what}= is given {component.name}, which is not constructed yet. In an abstract "
            "model, give the RoutingGame a rule, as in players=lambda m: [...]"
        )
    if not component.index_set().isfinite():
        raise InputError(f"{what}= needs {component.name} to be indexed by a finite set")
    # A member that can get its value later may not exist yet.
    may_grow = isinstance(component, Var) or (isinstance(component, Param) and component.mutable)
    return {key: component[key] for key in (component.index_set() if may_grow else component)}


def trips_in(matrix: Any) -> dict[Any, Quantity]:
    """Return ``{(source, sink): demand}`` of a component over pairs, less its constant zeros."""
    trips = {k: v for k, v in members(matrix, "trips").items() if is_pyomo(v) or v != 0}
    sets = list(matrix.index_set().subsets())
    if len(sets) == 2 and isinstance(cut := sets[0].dimen, int):  # Pyomo flattens tuple nodes
        return {(unflat(key[:cut]), unflat(key[cut:])): demand for key, demand in trips.items()}
    return trips
