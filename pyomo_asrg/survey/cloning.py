"""Clone a user's Pyomo model, whatever it holds, for a method that must rewrite the model.

`Block.clone` logs an error for each thing that Python cannot copy, and leaves None in its place.
Ordinary models hold such things: the view in ``Var(d.keys())``, an open file, a lock inside a
solver object. We change none of them, so the clone can share them with the original.
"""

from __future__ import annotations

import gc
import types
import weakref
from collections.abc import Iterator

from pyomo.core.base.block import BlockData

# A deep copy shares these as it is, and does not look inside them.
_ATOMS = (type, types.FunctionType, types.BuiltinFunctionType, weakref.ref, str, int, float)
_PICKLE_PROTOCOL = 4  # the one that `copy.deepcopy` asks for


def clone(model: BlockData) -> BlockData:
    """Return a clone of `model` that shares with it whatever cannot be copied."""
    return model.clone({id(item): item for item in _uncopyable_within(model)})


def _uncopyable_within(model: BlockData) -> Iterator[object]:
    is_copyable: dict[type, bool] = {}
    seen: set[int] = set()
    waiting: list[object] = [model]
    while waiting:
        item = waiting.pop()
        if isinstance(item, _ATOMS) or id(item) in seen:
            continue
        seen.add(id(item))
        if (kind := type(item)) not in is_copyable:
            is_copyable[kind] = _can_copy(item)
        if is_copyable[kind]:
            # This reads no attribute, so a large game does not build its deferred conditions.
            waiting += gc.get_referents(item)
        else:
            yield item


def _can_copy(item: object) -> bool:
    """Tell whether `copy.deepcopy` has a way to rebuild `item` from its parts."""
    if hasattr(type(item), "__deepcopy__"):
        return True
    try:
        item.__reduce_ex__(_PICKLE_PROTOCOL)
    except Exception:  # each class refuses with an error of its own choice
        return False
    return True
