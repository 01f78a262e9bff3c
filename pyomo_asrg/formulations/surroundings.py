"""What a user's model holds besides its games."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.base.block import BlockData
from pyomo.core.expr import SumExpression
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity

from pyomo_asrg.errors import InputError
from pyomo_asrg.formulations.block import RoutingGameData, declaration_of

_OWN_ROWS = ("balance", "origin_total", "edge_total", "kkt")
_OWN_VARIABLES = ("flow", "origin_flow", "edge_flow", "potential")
_CONDITIONS = (
    pyo.Constraint,
    Complementarity,
    pyo.SOSConstraint,
    pyo.LogicalConstraint,
    Disjunction,
)


def games_in(model: Any) -> list[RoutingGameData]:
    """Return the active games of a constructed model, at any depth."""
    if not isinstance(model, BlockData):
        raise InputError(
            f"expected a Pyomo model, not {type(model).__name__}; solve() takes a Game"
        )
    if not model.parent_component().is_constructed():
        raise InputError("the model is abstract: call create_instance() and solve the instance")
    games = [b for b in model.block_data_objects(active=True) if isinstance(b, RoutingGameData)]
    if not games:
        raise InputError(f"the model {model.name!r} holds no active RoutingGame")
    for game in games:
        rows = [row for name in _OWN_ROWS for row in game.component(name).values()]
        if game.kkt.ctype is not Complementarity or not all(row.active for row in rows):
            raise InputError(
                f"the conditions of {game.name} were transformed or deactivated; "
                "solve the model first, or transform a clone of it"
            )
    return games


def own_rows(games: list[RoutingGameData]) -> set[int]:
    """Return the ids of the components that hold the games' own conditions."""
    return {id(game.component(name)) for game in games for name in _OWN_ROWS}


def decisions_in(model: Any, games: list[RoutingGameData]) -> list[Any]:
    """Return the user's free variables that the games, objective or constraints depend on."""
    own = own_rows(games)
    rows = model.component_data_objects((pyo.Objective, pyo.Constraint), active=True)
    expressions = [quantity for game in games for quantity in declaration_of(game).quantities()]
    expressions += [row.expr for row in rows if id(row.parent_component()) not in own]
    flows = {id(game.component(name)) for game in games for name in _OWN_VARIABLES}
    found = (v for expression in expressions for v in identify_variables(expression, False))
    return list(ComponentSet(v for v in found if id(v.parent_component()) not in flows))


def integer_in(games: list[RoutingGameData], decisions: list[Any]) -> Any:
    """Return a free variable that is not continuous, or None."""
    flows = (v for game in games for name in _OWN_VARIABLES for v in game.component(name).values())
    return next((v for v in (*decisions, *flows) if not v.is_continuous()), None)


def violation(body: Any, low: float | None, high: float | None) -> float:
    """Return how far `body` is outside its bounds, relative to the size of its terms."""
    value = pyo.value(body)
    miss = max(0 if low is None else low - value, 0 if high is None else value - high)
    terms = body.args if isinstance(body, SumExpression) else ()
    return miss and miss / max(1, abs(value), *(abs(pyo.value(term)) for term in terms))


def beyond_the_games(model: Any, games: list[RoutingGameData]) -> str | None:
    """Name something that makes the model more than its games, if there is any."""
    for objective in model.component_data_objects(pyo.Objective, active=True):
        return f"the objective {objective.name}"
    own = own_rows(games)
    for component in model.component_objects(_CONDITIONS, active=True):
        if id(component) not in own:
            for item in component.values():
                if item.active:
                    return f"the constraint {item.name}"
    for game in games:
        for quantity in declaration_of(game).quantities():
            for variable in identify_variables(quantity, include_fixed=False):
                return f"the free variable {variable.name}"
        for name in _OWN_VARIABLES:
            for variable in game.component(name).values():
                if not variable.is_continuous():
                    return f"the integer variable {variable.name}"
                if variable.fixed:
                    return f"the fixed flow {variable.name}"
                if (variable.lb or 0) > 0 or (
                    variable.ub is not None and not _is_closed(game, variable)
                ):
                    return f"a bound on {variable.name}"
    return None


def _is_closed(game: RoutingGameData, variable: Any) -> bool:
    """Tell whether `variable` is a flow that the block itself holds at zero."""
    return (
        variable.parent_component() is game.flow and variable.index() in declaration_of(game).closed
    )
