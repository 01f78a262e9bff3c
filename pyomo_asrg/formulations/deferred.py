"""Rows that are made only when something looks at them.

A city's per-origin conditions take minutes and gigabytes, and most solves never read them. These
components stand in the block as real, active Constraints and Complementarity conditions. The first
look inside one builds them all. So whatever walks the model gets the conditions, or trips over
their type: it cannot find a game without them.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyomo.core.base.component import Component
from pyomo.core.base.constraint import IndexedConstraint
from pyomo.mpec.complementarity import IndexedComplementarity

_CONTENTS = ("_data", "_index_set")  # every use of an indexed component's members reads these


class Deferred:
    """A mixin for an indexed component whose block has a method ``_complete``, which fills it."""

    def defer(self) -> None:
        """Take the contents away, so that the next use of them goes through `__getattr__`."""
        state = self.__dict__
        if not is_deferred(self):
            del state["_data"]
            state["_index_set_to_fill"] = state.pop("_index_set")

    def fill(self, members: Mapping[Any, Any]) -> None:
        """Give the component its members."""
        index_set = self.__dict__.pop("_index_set_to_fill")
        self.__dict__.update(_data={}, _index_set=index_set)
        index_set.set_value(members)
        for key, member in members.items():
            self[key] = member  # type: ignore[index]

    def __getattr__(self, name: str) -> Any:
        if name not in _CONTENTS or not is_deferred(self):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        self.parent_block()._complete()
        return self.__dict__[name]

    def is_indexed(self) -> bool:
        """Return True, without a look at the index."""
        return True

    def _create_objects_for_deepcopy(self, memo: dict[int, Any], components: list[Any]) -> Any:
        if is_deferred(self):  # there are no members to prepare, so a clone stays deferred too
            return Component._create_objects_for_deepcopy(self, memo, components)
        return super()._create_objects_for_deepcopy(memo, components)  # type: ignore[misc]


class DeferredConstraint(Deferred, IndexedConstraint):
    """An indexed Constraint that is filled on first use."""


class DeferredComplementarity(Deferred, IndexedComplementarity):
    """An indexed Complementarity that is filled on first use."""


def is_deferred(component: object) -> bool:
    """Tell whether `component` is still waiting for its members."""
    return "_index_set_to_fill" in vars(component)
