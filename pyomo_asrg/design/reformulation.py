"""Turn a model's games into plain constraints, started from their equilibria."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from pyomo_asrg.block import RoutingGameData
from pyomo_asrg.design.floors import floors, is_decided
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.errors import MethodError, unknown
from pyomo_asrg.formulations.declaration import declaration_of, flow_model
from pyomo_asrg.formulations.nlp import FORMULATIONS, add_nlp_form, cap_total
from pyomo_asrg.formulations.values import load, values_at
from pyomo_asrg.game.game import Game, network_of
from pyomo_asrg.game.parts import cost_trees
from pyomo_asrg.game.quantities import Quantity, is_pyomo
from pyomo_asrg.survey.survey import Survey
from pyomo_asrg.symbolic.numbers import is_number
from pyomo_asrg.symbolic.tree import Tree, has_x, operator_of, subtrees
from pyomo_asrg.symbolic.univariate import pyomo_expressions


def check_formulation(formulation: str) -> None:
    """Refuse a formulation that leaves no room for the user's objective."""
    if formulation not in FORMULATIONS:
        raise unknown("formulation", formulation, FORMULATIONS)
    if formulation == "gap":
        raise MethodError(
            "the 'gap' formulation is itself an objective; use 'scholtes' or 'fischer_burmeister'"
        )


def reformulate(
    survey: Survey,
    starts: Sequence[Equilibrium],
    formulation: str,
    relaxation: Quantity,
    scaling: ComponentMap,
) -> None:
    """Give each block its NLP form, and keep its decisions where the game is defined.

    `relaxation` is one Param or Var for all the games, or a list with one for each.
    """
    games = survey.games
    models = [flow_model(block, start.game) for block, start in zip(games, starts, strict=True)]
    for block, start in zip(games, starts, strict=True):  # one game may read another's values
        load(values_at(block, start))
    for index, (block, model, start) in enumerate(zip(games, models, starts, strict=True)):
        t = relaxation[index] if isinstance(relaxation, list) else relaxation
        potentials = [
            variable.index()
            for variable in survey.watched
            if variable.parent_component().local_name in ("potential", "rent")
            and variable.parent_block() is block
        ]
        add_nlp_form(model, flows_of(start), formulation, t, scaling, potentials)
        _keep_defined(block)


def cap_at_present_limits(block: RoutingGameData, game: Game) -> None:
    """Bound each total by a limit that rests on Params alone, for a solve in which they stay."""
    for edge, limit in zip(declaration_of(block).edges, network_of(game).lowest_poles, strict=True):
        if limit < math.inf and not any(
            is_decided(n) for tree in cost_trees(edge) for n in subtrees(tree)
        ):
            cap_total(block, block.edge_flow[edge.name], float(limit))


def _keep_defined(block: RoutingGameData) -> None:
    """Add rows that keep flows on their side of a pole that can move, and keep to the `floors`."""
    rows = block.nlp.domain = pyo.ConstraintList()
    declaration = declaration_of(block)
    for edge, tree in ((e, tree) for e in declaration.edges for tree in cost_trees(e)):
        if any(map(is_pyomo, subtrees(tree))):
            for guard in _guards(tree):
                (value,) = pyomo_expressions(guard, block.edge_flow[edge.name], 0)
                if is_decided(value) or has_x(guard):
                    rows.add(value >= 0 if pyo.value(value) > 0 else value <= 0)
    for quantity, least in floors(declaration):
        is_bounded = quantity.is_variable_type() and quantity.has_lb() and not is_pyomo(least)
        if not (is_bounded and quantity.lb >= least):
            rows.add(quantity >= least)


def _guards(tree: Tree) -> Iterator[Tree]:
    """Yield the divisors and log arguments that every flow meets: none may change sign."""
    operator = operator_of(tree)
    if operator in ("/", "log"):
        yield tree[-1]
    if operator == "^" and is_number(tree[2]) and tree[2] < 0:
        yield tree[1]
    if operator not in (None, "if"):
        for operand in tree[1:]:
            yield from _guards(operand)
