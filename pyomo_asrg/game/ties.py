"""How the parts of a game, its edges, players and quotas, are frozen and copied.

A part may hold Pyomo Params and Vars. `Game` calls its method ``frozen``, which checks it and
returns a copy with plain numbers. That copy remembers the fields that held Params or Vars, so that
a `RoutingGame` can make them variable again (`thawed`).
"""

from __future__ import annotations

import copy
import inspect
from collections.abc import Iterator, Mapping
from dataclasses import InitVar, fields, is_dataclass, make_dataclass
from typing import Any, ClassVar, TypeVar

from pyomo_asrg.errors import InputError, brief
from pyomo_asrg.game.costs import Cost
from pyomo_asrg.game.quantities import is_pyomo


class FrozenMap(Mapping[Any, Any]):
    """A read-only dict that pickles and hashes."""

    def __init__(self, items: Any = ()) -> None:
        self._items = dict(items)

    def __getitem__(self, key: Any) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)

    def items(self) -> Any:
        """Return the dict's own view, which is far quicker than the generic one."""
        return self._items.items()


class Tied:
    """A part of a game. `_parametric` holds the fields that were frozen, as they were given.

    A part that has any is *tied* to its Params and Vars. A copy stays tied in each field that it
    leaves as it is, and for that its constructor is given the original, as `_copy_of`.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _parametric: Mapping[str, Any] = FrozenMap()

    def __getstate__(self) -> dict[str, Any]:
        # A pickle holds numbers alone, so that it does not drag a Pyomo model along.
        ties = ("_parametric", "__dataclass_fields__")
        return {name: value for name, value in vars(self).items() if name not in ties}

    def _tie(self, parametric: Mapping[str, Any]) -> None:
        """Remember these fields, and have `dataclasses.replace` pass `_copy_of` for this part."""
        if parametric:
            declared = type(self).__dataclass_fields__
            vars(self).update(_parametric=parametric, __dataclass_fields__=declared | _COPY_OF)

    def _keep_ties(self, original: Tied, **given: Any) -> None:
        """Take over the ties of `original` in the fields that were `given` unchanged."""
        ties = original._parametric.items()
        self._tie({name: tie for name, tie in ties if given[name] is getattr(original, name)})

    @property
    def _copy_of(self) -> Tied:
        """What `dataclasses.replace` passes to the constructor, which must be able to take it."""
        parameters = inspect.signature(type(self)).parameters.values()
        if not any(p.name == "_copy_of" or p.kind is p.VAR_KEYWORD for p in parameters):
            raise InputError(
                f"replace() would freeze the Params and Vars in the {', '.join(self._parametric)} "
                f"of {type(self).__name__} {brief(vars(self)['name'])}: replace in the one that "
                "the Game was made from"
            )
        return self


# `replace` passes an InitVar on, while `fields` and `asdict` skip it. It is kept out of the classes
# themselves, as it would become an argument of the `__post_init__` of a user's dataclass.
_COPY_OF = vars(make_dataclass("Copy", [("_copy_of", InitVar, None)]))["__dataclass_fields__"]


Part = TypeVar("Part", bound=Tied)


def copy_with(part: Part, **changes: Any) -> Part:
    """Return `part` with some fields changed: the one way to copy, which loses no field.

    A user's subclass may have any constructor, so none is called. Its copy is of the class that
    declares the fields.
    """
    base: Any = next(kind for kind in reversed(type(part).__mro__) if Tied in kind.__bases__)
    values = {name: getattr(part, name) for name in base.__dataclass_fields__} | changes
    plain = base(**values)
    result: Any = plain
    if type(part) is not base:
        declared = next(kind for kind in type(part).__mro__ if "__dataclass_fields__" in vars(kind))
        result = object.__new__(declared)
        vars(result).update({f.name: getattr(part, f.name) for f in fields(part)})
        vars(result).update(vars(plain))
    if part._parametric:
        result._keep_ties(part, **values)
    return result


def with_numbers(part: Part, **numbers: Any) -> Part:
    """Return `part` with the present `numbers` of some fields, tied to their Params and Vars."""
    is_plain = Tied in type(part).__bases__  # and not a user's subclass
    if is_plain and all(new is getattr(part, name) for name, new in numbers.items()):
        return part  # as a reader's edges are, by the thousand
    given = {name: value for name in numbers if _holds_pyomo(value := getattr(part, name))}
    result = copy_with(part, **numbers | {name: _unshared(numbers[name]) for name in given})
    result._tie({**part._parametric, **given})
    return result


def _unshared(value: Any) -> Any:
    """Return a number as a new object, so that an equal one in a copy counts as a replacement.

    Python shares its small integers, so ``with_toll(0)`` would keep the tie to a Var that was 0.
    """
    return value * 1.0 if type(value) in (int, float) else value


def _holds_pyomo(value: object) -> bool:
    if type(value) is float or type(value) is int:
        return False
    if isinstance(value, Cost) or is_dataclass(value):
        return any(map(_holds_pyomo, vars(value).values()))
    if type(value) is FrozenMap:
        return any(_holds_pyomo(member) for _, member in value.items())
    return any(map(_holds_pyomo, value)) if type(value) is tuple else is_pyomo(value)


def thawed(part: Part) -> Part:
    """Return `part` with the Params and Vars that it held before it was frozen, if it held any."""
    return copy_with(part, **part._parametric) if part._parametric else part


def untied(part: Part) -> Part:
    """Return `part` with no memory of Params and Vars that were frozen in it."""
    return copy.copy(part) if part._parametric else part


def untied_with(part: Part, numbers: Mapping[str, Any]) -> Part:
    """Return a frozen `part` with other `numbers`, which are checked and in their stored form."""
    result = object.__new__(type(part))
    vars(result).update(part.__getstate__(), **numbers)
    return result
