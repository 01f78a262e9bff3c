"""Every use of Pyomo's private parts, so that a change in those breaks only this module.

Most serve *deferred* components, whose members are made only when something looks at them. A
city's equilibrium conditions take minutes and gigabytes, and most solves never read them. So they
stand in the block as real, active components without contents, and the first look inside one
builds them all. Whatever walks the model gets the conditions, or trips over their type.

tests/test_pyomo_internals.py tests each private part by name.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from typing import Any

from pyomo.core.base.block import Block, BlockData
from pyomo.core.base.component import Component
from pyomo.core.base.constraint import IndexedConstraint
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.base.var import Var
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.mpec.complementarity import ComplementarityData, IndexedComplementarity
from pyomo.opt import OptSolver, SolverResults

from pyomo_asrg.errors import InputError


class Deferred:
    """A mixin for an indexed component that its `DeferringBlockData` fills on first use."""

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
        # Every use of an indexed component's members reads one of these two.
        if name not in ("_data", "_index_set") or not is_deferred(self):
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


class DeferringBlockData(BlockData):
    """A block that calls its subclass's ``_complete()`` before anything walks over its Vars."""

    def component_map(self, ctype: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Return the child components, as any Block does."""
        if _includes_variables(ctype):
            self._complete()
        return super().component_map(ctype, *args, **kwargs)

    def _component_data_itervalues(self, ctype: Any, *args: Any) -> Any:
        # Loading a solution walks the Vars, and must stay cheap.
        if _includes_variables(ctype) and not _is_loading(self):
            self._complete()
        return super()._component_data_itervalues(ctype, *args)

    def _component_data_iteritems(self, ctype: Any, *args: Any) -> Any:
        if _includes_variables(ctype):
            self._complete()
        return super()._component_data_iteritems(ctype, *args)


def _includes_variables(ctype: Any) -> bool:
    """Tell whether Vars are among the kinds that Pyomo's `ctype` argument asks for."""
    return ctype is None or Var in ((ctype,) if isinstance(ctype, type) else ctype)


class _OwnSymbols(SymbolMap):
    """The names in one of our solutions. A model holds them only while it loads that solution."""


def _is_loading(block: BlockData) -> bool:
    solutions = getattr(block.model(), "solutions", None)
    return any(isinstance(m, _OwnSymbols) for m in getattr(solutions, "symbol_map", {}).values())


def add_symbol_map(results: SolverResults) -> SymbolMap:
    """Return a new map, by which ``load_from(results)`` will find the component of each name."""
    results._smap = symbols = _OwnSymbols()
    return symbols


class Aliased:
    """A mixin for an indexed component whose members have second indices."""

    def _own_index(self, alias: Any) -> Any:
        """Return the index that `alias` stands for, or None."""
        raise NotImplementedError

    def _validate_index(self, index: Any) -> Any:
        # Pyomo calls this to get or to set, once `index` has turned out to be no member's own.
        validate = super()._validate_index  # type: ignore[misc]
        try:
            return validate(index)
        except KeyError:
            if (own := self._own_index(index)) is None:
                raise
        return validate(own)


class NoRuleResult:
    """A mixin for an object that a Block's rule must not return, as Pyomo would drop it in silence.

    All that Pyomo does with a rule's result is to ask whether it is a BlockData. For anything
    else, `isinstance` reads ``__class__``, and that is the one chance to object.
    """

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        caller = sys._getframe().f_back
        if caller is not None and caller.f_code is Block._getitem_when_not_present.__code__:
            is_in_a_model = isinstance(self, Component) and self.parent_block() is not None
            if not is_in_a_model:
                refuse_returned_game(caller.f_locals["_block"], type(self).__name__)
        return type(self)


def refuse_returned_game(block: BlockData, kind: str = "RoutingGame") -> None:
    """Raise the error for a rule of `block` that has returned a game of this `kind`."""
    raise InputError(
        f"the rule of {block.name} returns a game ({kind}), which a Block cannot become. In the "
        "rule, write `block.game = RoutingGame(...)`; or index the RoutingGame itself"
    )


def set_member_class(kind: type[Block], member: type[BlockData]) -> None:
    """Make each member of an indexed block of this `kind` an instance of `member`."""
    kind._ComponentDataClass = member


def set_rule(block: Block, rule: Callable[..., None]) -> None:
    """Replace the rule by which `block` builds a new member."""
    block._rule = rule


def sides_of(pair: ComplementarityData) -> tuple[Any, ...]:
    """Return the two arguments of a condition's ``complements``; none if it is still empty."""
    return getattr(pair, "_args", ())


def is_unit(value: object) -> bool:
    """Tell whether `value` is one of Pyomo's units, which counts as the number 1."""
    return isinstance(value, _PyomoUnit)


def pint_unit(unit: _PyomoUnit) -> Any:
    """Return the pint unit that one of Pyomo's units wraps."""
    return unit._get_pint_unit()


def parse_options(text: str) -> dict[str, Any]:
    """Read solver options such as ``"tol=1e-8 method=paths"``, as Pyomo's solvers do."""
    return OptSolver._options_string_to_dict(text)
