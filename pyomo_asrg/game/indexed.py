"""Indexed Params, Vars and Expressions, read as dicts."""

from __future__ import annotations

from typing import Any

from pyomo.core.base.expression import Expression
from pyomo.core.base.param import Param
from pyomo.core.base.var import Var

from pyomo_asrg.errors import InputError
from pyomo_asrg.game.labels import unflat
from pyomo_asrg.game.quantities import Quantity, is_pyomo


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
