"""The games of a sweep, made one at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import product
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData

from pyomo_asrg.block import RoutingGameData
from pyomo_asrg.errors import InputError, brief, unknown
from pyomo_asrg.formulations.values import set_quietly
from pyomo_asrg.game.quantities import is_settable
from pyomo_asrg.game.reading import Reading, read
from pyomo_asrg.survey.block_reading import BlockReading

Scenario = dict[str, Any]
Enter = Callable[[Scenario], AbstractContextManager[Reading]]  # the model holds its values inside


def scenarios(source: Any, over: Any, tol: float | None) -> tuple[list[Scenario], Enter]:
    """Return every combination of the values in `over`, and the way to enter one."""
    if isinstance(source, RoutingGameData):
        axes = [(_component(source, key), values) for key, values in _pairs(over)]
        named = {component.name: values for component, values in axes}
        if len(named) < len(axes):
            raise InputError("a parameter is listed twice")
        components = [component for component, _ in axes]
        reading = BlockReading(source, [c for c in components if c.is_variable_type()], tol)
        for component in components:
            reading.scope.require(component)

        @contextmanager
        def enter(scenario: Scenario) -> Iterator[Reading]:
            with _set_to(components, scenario.values()):
                yield reading

        return _grid(named), enter
    if not callable(source) or isinstance(source, pyo.Block):
        raise InputError("sweep takes one RoutingGame block, or a function that makes a game")
    if isinstance(over, Mapping):
        return _grid(over), lambda scenario: nullcontext(read(source(**scenario), tol))
    return _grid({"value": over}), lambda s: nullcontext(read(source(s["value"]), tol))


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
    before = [(c, c(exception=False), c.is_variable_type() and c.stale) for c in components]
    try:
        for component, value in zip(components, values, strict=True):
            if component.is_variable_type():
                component.stale = True  # or Pyomo would mark every other Var stale
            component.set_value(value)
        yield
    finally:
        for component, value, stale in before:
            if component.is_variable_type():
                set_quietly(component, value)
                component.stale = stale
            elif value is None:
                component.clear()
            else:
                component.set_value(value)
