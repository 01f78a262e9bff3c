"""Turn a model's games into plain constraints, started from their equilibria."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.errors import MethodError, unknown
from pyomo_asrg.formulations.block import RoutingGameData, declaration_of, flow_model
from pyomo_asrg.formulations.nlp import FORMULATIONS, add_nlp_form
from pyomo_asrg.game.quantities import is_pyomo
from pyomo_asrg.symbolic.tree import Tree, operator_of, subtrees
from pyomo_asrg.symbolic.univariate import pyomo_expressions


def check_formulation(formulation: str) -> None:
    """Refuse a formulation that leaves no room for the user's objective."""
    if formulation not in FORMULATIONS:
        raise unknown("formulation", formulation, FORMULATIONS)
    if formulation == "gap":
        raise MethodError(
            "the 'gap' formulation is itself an objective; use 'scholtes' or 'fischer_burmeister'"
        )


def give_a_value(variable: Any) -> None:
    """Bring a variable within its bounds; if it has no value, take one that suits them."""
    low, high, value = variable.lb, variable.ub, variable.value
    if value is None:
        value = (low + high) / 2 if None not in (low, high) else (low or 0) + 1
        value = round(value) if variable.is_integer() else value
    value = value if low is None else max(value, low)
    variable.set_value(value if high is None else min(value, high), skip_validation=True)


def reformulate(
    games: Sequence[RoutingGameData],
    starts: Sequence[Equilibrium],
    formulation: str,
    relaxation: Any,
    scaling: Any,
) -> None:
    """Give each block its NLP form, and keep its decisions where the game is defined."""
    for block, start in zip(games, starts, strict=True):
        upper = {name: flow.upper for name, flow in block.edge_flow.items()}
        add_nlp_form(
            flow_model(block, start.game), flows_of(start), formulation, relaxation, scaling
        )
        rows = block.nlp.domain = pyo.ConstraintList()
        declaration = declaration_of(block)
        for edge in declaration.edges:
            total = block.edge_flow[edge.name]
            if any(map(_is_decided, subtrees(edge.cost.tree))):
                total.setub(upper[edge.name])  # a queue's capacity now moves
                for guard in _guards(edge.cost.tree):
                    (value,) = pyomo_expressions(guard, total, 0)
                    if _is_decided(value):
                        rows.add(value >= 0 if pyo.value(value) > 0 else value <= 0)
        for quantity in declaration.tolls_and_demands():
            is_bounded = is_pyomo(quantity) and quantity.is_variable_type() and quantity.has_lb()
            if _is_decided(quantity) and not (is_bounded and quantity.lb >= 0):
                rows.add(quantity >= 0)


def _is_decided(quantity: Any) -> bool:
    return is_pyomo(quantity) and any(True for _ in identify_variables(quantity, False))


def _guards(tree: Tree) -> Iterator[Tree]:
    """Yield the divisors and log arguments that every flow meets: none may change sign."""
    operator = operator_of(tree)
    if operator in ("/", "log"):
        yield tree[-1]
    if operator not in (None, "if"):
        for operand in tree[1:]:
            yield from _guards(operand)
