"""The games of a sweep, made one at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from pyomo_asrg.errors import InputError, brief, unknown
from pyomo_asrg.formulations.block import RoutingGameData
from pyomo_asrg.formulations.declaration import declaration_of
from pyomo_asrg.game.game import Game
from pyomo_asrg.game.quantities import is_settable
from pyomo_asrg.game.reading import as_game

Scenario = dict[str, Any]


def scenarios(source: Any, over: Any) -> tuple[list[Scenario], Callable[[Scenario], Game]]:
    """Return every combination of the values in `over`, and the function that makes its game."""
    if isinstance(source, RoutingGameData):
        axes = [(_component(source, key), values) for key, values in _pairs(over)]
        named = {component.name: values for component, values in axes}
        if len(named) < len(axes):
            raise InputError("a parameter is listed twice")
        used = ComponentSet(
            leaf
            for quantity in declaration_of(source).quantities()
            for leaf in (*identify_variables(quantity), *identify_mutable_parameters(quantity))
        )
        for component, _ in axes:
            if component not in used:
                raise InputError(f"{component.name} is in no cost, toll or demand of {source.name}")

        def make(scenario: Scenario) -> Game:
            with _set_to([component for component, _ in axes], scenario.values()):
                return source.to_game()

        return _grid(named), make
    if not callable(source) or isinstance(source, pyo.Block):
        raise InputError("sweep takes one RoutingGame block, or a function that makes a game")
    if isinstance(over, Mapping):
        return _grid(over), lambda scenario: as_game(source(**scenario))
    return _grid({"value": over}), lambda scenario: as_game(source(scenario["value"]))


def _pairs(over: Any) -> list[tuple[Any, Any]]:
    try:
        return [(key, values) for key, values in (over.items() if hasattr(over, "items") else over)]
    except (TypeError, ValueError):
        raise InputError("give the values as {'name': values}, or as [(param, values)]") from None


def _component(block: BlockData, key: Any) -> Any:
    model = block.model()
    component = model.find_component(key) if isinstance(key, str) else key
    if component is None:
        raise unknown("Param", key, (c.name for c in model.component_objects((pyo.Param, pyo.Var))))
    if not is_settable(component):
        raise InputError(f"{brief(str(key))} is not one mutable Param or one Var")
    return component


def _grid(axes: Mapping[str, Any]) -> list[Scenario]:
    for name, values in axes.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"the values of {name} must be a list, not {brief(values)}")
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


@contextmanager
def _set_to(components: list[ComponentData], values: Iterable[Any]) -> Iterator[None]:
    before = [component(exception=False) for component in components]
    try:
        for component, value in zip(components, values, strict=True):
            component.set_value(value)
        yield
    finally:
        for component, value in zip(components, before, strict=True):
            if value is None and not component.is_variable_type():
                component.clear()
            else:
                component.set_value(value)
