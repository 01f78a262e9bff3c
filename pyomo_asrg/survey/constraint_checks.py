"""Tell whether a model's constraints hold at the variables' present values.

That covers the kinds in `CONDITIONS` too, which constrain a model but are no plain Constraint.
Computed values are inexact, so each variable comes with its `Accuracy`.

A row may miss its bound only by what the errors in its variables explain, and then by no more than
a millionth of its terms. So the test depends neither on a row's scale nor on a large constant in
it, and a steep row gets no more room than a flat one.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core import expr as e
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.base.var import VarData
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity

from pyomo_asrg.errors import InputError, about
from pyomo_asrg.formulations import safeguards
from pyomo_asrg.formulations.declaration import declaration_of, state_of
from pyomo_asrg.formulations.values import value_of
from pyomo_asrg.game.game import network_of
from pyomo_asrg.game.quantities import Quantity
from pyomo_asrg.ipopt.nlp import read_leaf
from pyomo_asrg.ipopt.terms import Rows
from pyomo_asrg.pyomo_internals import sides_of
from pyomo_asrg.symbolic.from_pyomo import Reader

Condition: TypeAlias = ComponentData
CONDITIONS = (Complementarity, pyo.SOSConstraint, pyo.LogicalConstraint, Disjunction)

# Relative errors. Flows are less exact than their gap; a decision is as exact as the optimiser.
FLOW_ERROR, DECISION_ERROR = 1e-6, 1e-8
_NOISE = 1e-11  # the error that any computed value may have, whatever the row
_NEXT_TO_ZERO = 1e-9  # of a variable's typical size: such a value stands for zero
_OF_TERMS, _ROUNDING = 1e-6, 1e-13  # of a row's largest term


class Accuracy(NamedTuple):
    """A computed variable's relative error, and its typical size."""

    error: float
    size: float


Accuracies: TypeAlias = Mapping[VarData, Accuracy]  # a variable that is left out is exact


def expressions_of(item: Condition) -> list[Quantity]:
    """Return the expressions in an objective, a constraint or one of `CONDITIONS`."""
    if item.ctype is Complementarity:
        return list(sides_of(item))
    if item.ctype is pyo.SOSConstraint:
        return list(item.get_variables())
    if item.ctype is Disjunction:
        return [disjunct.indicator_var for disjunct in item.disjuncts]
    return [item.expr]


def holds(item: Condition, accuracies: Accuracies) -> bool:
    """Tell whether a constraint or one of `CONDITIONS` holds."""
    with about(item.name):
        return _holds(item, accuracies)


def _holds(item: Condition, accuracies: Accuracies) -> bool:
    if item.ctype is pyo.Constraint:
        try:
            low, body, high = item.to_bounded_expression()
        except ValueError:
            raise InputError("a range has a free Var as a bound; write two constraints") from None
        return is_within(body, low, high, accuracies)
    if item.ctype is Complementarity:
        return _is_complementary(item, accuracies)
    if item.ctype is pyo.SOSConstraint:
        members = [variable for variable, _ in sorted(item.get_items(), key=lambda pair: pair[1])]
        nonzero = [k for k, v in enumerate(members) if not is_within(v, 0, 0, accuracies)]
        return not nonzero or nonzero[-1] - nonzero[0] < item.level
    if item.ctype is Disjunction:
        chosen = sum(value_of(choice) for choice in expressions_of(item))
        return chosen == 1 if item.xor else chosen >= 1
    return value_of(item.expr) == 1


def is_within(body: Quantity, low: Quantity, high: Quantity, accuracies: Accuracies) -> bool:
    """Tell whether `body` lies between its bounds, either of which may be None."""
    value = value_of(body)
    below = 0.0 if low is None else value_of(low) - value
    above = 0.0 if high is None else value - value_of(high)
    if not math.isfinite(value) or math.isnan(below) or math.isnan(above):
        return False
    miss = max(below, above)
    return miss <= 0 or miss <= _allowance(body, accuracies)


def is_near(variable: VarData, value: float, accuracies: Accuracies) -> bool:
    """Tell whether a fixed variable is the computed `value`, but for that value's error."""
    error, size = accuracies[variable]
    fixed = value_of(variable)
    return abs(fixed - value) <= error * abs(value) or max(abs(fixed), abs(value)) <= (
        _NEXT_TO_ZERO * size
    )


def _allowance(body: Quantity, accuracies: Accuracies) -> float:
    """Return by how much `body` may miss a bound."""
    largest = _largest_term(body)
    try:
        row = Rows([Reader(read_leaf)(body)])
    except InputError:  # it has no derivative, as with floor()
        return _ROUNDING * largest
    values = np.array([variable.value for variable in row.variables], dtype=float)
    found = [accuracies.get(variable, (0, 0)) for variable in row.variables]
    errors, sizes = np.array(found, dtype=float).reshape(-1, 2).T
    # A value on its bound is exact. Any room there would let a big-M row through.
    is_computed = (errors > 0) & np.array([v.value not in v.bounds for v in row.variables], bool)
    effects = np.nan_to_num(np.abs(row.jacobian(values) * values), posinf=0) * is_computed
    noise = effects @ np.where(np.abs(values) <= _NEXT_TO_ZERO * sizes, 1 + FLOW_ERROR, _NOISE)
    return float(_ROUNDING * largest + noise + min(effects @ errors, _OF_TERMS * largest))


def _largest_term(body: Quantity) -> float:
    """Return the size of the largest term of a sum, which may be named or multiplied out."""
    if isinstance(body, e.SumExpression):
        return max(abs(value_of(term)) for term in body.args)
    if isinstance(body, e.ProductExpression):
        return math.prod(map(_largest_term, body.args))
    if isinstance(body, e.NegationExpression | NamedExpressionData):
        return _largest_term(body.arg(0))
    return abs(value_of(body))


def _is_complementary(pair: Condition, accuracies: Accuracies) -> bool:
    def is_zero(expression: Quantity) -> bool:
        return is_within(expression, 0, 0, accuracies)

    def is_positive(expression: Quantity) -> bool:
        return is_within(expression, 0, None, accuracies)

    for side in sides_of(pair):
        if isinstance(side, e.EqualityExpression):
            return is_zero(side.args[0] - side.args[1])
    relations = (e.InequalityExpression, e.RangedExpression)
    slacks = [
        side.args[k + 1] - side.args[k]
        for side in sides_of(pair)
        if isinstance(side, relations)
        for k in range(side.nargs() - 1)
    ]
    free = [side for side in sides_of(pair) if not isinstance(side, relations)]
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


def unmet_by_leaders(block: BlockData) -> str | None:
    """Name a row that the present flows of the block's leaders do not meet, if there is one."""
    if declaration_of(block).defers_leaders:
        return None if _last_flows_serve(block) else block.leader_balance.name
    own = safeguards.own_components(block, ("leader_flow", *safeguards.LEADER_ROWS))
    flows = list(own.pop("leader_flow", {}).values())
    if any(flow.value is None for flow in flows):
        return block.leader_balance.name
    size = max((flow.value for flow in flows), default=0)
    accuracies = ComponentMap((flow, Accuracy(DECISION_ERROR, size)) for flow in flows)
    rows = (row for component in own.values() for row in component.values())
    return next((row.name for row in rows if not holds(row, accuracies)), None)


def _last_flows_serve(block: BlockData) -> bool:
    """Tell whether the leaders' flows of the last solve, which have no Vars, meet today's demand.

    Flow limits and quotas are checked when the game is made.
    """
    declaration, last = declaration_of(block), state_of(block).pending
    if last is None or not declaration.parametric_players:
        return last is not None
    with about(block.name):
        network = network_of(declaration.simultaneous_game())
    leads = np.isin(network.trip_player, declaration.leaders)
    excess = network_of(last.game).trip_demand - network.trip_demand
    excess[network.worths.trips] = excess[network.worths.trips].clip(0)  # theirs is a demand cap
    return bool((np.abs(excess) <= DECISION_ERROR * network.trip_demand)[leads].all())


def check_leaders(block: BlockData) -> None:
    """Raise unless the present flows of the block's leaders are feasible."""
    if unmet := unmet_by_leaders(block):
        raise InputError(
            f"the flows of the leaders of {block.name} are decisions, and do not yet meet "
            f"{unmet}: solve the whole model with SolverFactory('asrg')"
        )
