"""Notice changes to the components that a block built.

The methods solve a block's declaration, not its rows. So a row that was replaced, removed or
switched off would be overlooked, and must be refused.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.expr.numvalue import NumericConstant
from pyomo.mpec import Complementarity

from pyomo_asrg.errors import InputError
from pyomo_asrg.formulations.guard import GUARD
from pyomo_asrg.pyomo_internals import is_deferred, sides_of

SIDE_CONDITIONS = ("demand_kkt", "rent_kkt", "limit_kkt")
_CONSERVATION = ("balance", "no_route", "origin_total", "edge_total", "leader_total")
ROWS = (*_CONSERVATION, "kkt", *SIDE_CONDITIONS, GUARD)
VARIABLES = ("flow", "origin_flow", "edge_flow", "potential", "amount", "rent", "shadow_price")
# The solver treats these as it does the user's own.
LEADER_ROWS = ("leader_balance", "leader_limit")
REPORTS = ("social_cost", "surplus", "welfare")  # in no condition, so the user may redefine them
DEFINITIONS = (
    "edges",
    "players",
    "unit_cost",
    "slope",
    "own_cost",
    "own_slope",
    "cost",
    "leader_flow",
)
_WAY_OUT = (
    "A game is solved as it was declared: to change it, put Params or Vars in its edges and "
    "players, or declare it anew. Solve it before core.scale_model or the like, since this "
    "solver scales by itself"
)


class _Built(NamedTuple):
    component: IndexedComponent
    # By index; a clone or a pickle keeps their identities. None while the component is deferred.
    contents: dict[Any, tuple[Any, ...]] | None


def record(block: BlockData, theirs: Collection[str] = ()) -> None:
    """Remember what the block's own components hold, for each that is new since last time.

    `theirs` names those of the user, who is free to use a name that this block has no need of.
    """
    built = block.__dict__.setdefault("_built", {})
    for name in (*DEFINITIONS, *VARIABLES, *ROWS, *LEADER_ROWS):
        if name in theirs or name not in vars(block):
            continue
        if name not in built or built[name].contents is None:
            component = vars(block)[name]
            built[name] = _Built(
                component, None if is_deferred(component) else _contents(component)
            )


def own_components(block: BlockData, names: Iterable[str] | None = None) -> dict[str, Any]:
    """Return the components that the block has made so far, or those of them that are named."""
    built = vars(block).get("_built", {})
    return {name: built[name].component for name in names or built if name in built}


def record_reports(block: BlockData) -> None:
    """Remember how the block defines its `REPORTS`."""
    block._reports = {name: _contents(vars(block)[name]) for name in REPORTS if name in vars(block)}


def redefined(block: BlockData) -> dict[str, Any]:
    """Return, by name, each of the block's `REPORTS` that the user has given another meaning."""
    found = {}
    for name, before in block._reports.items():
        component = vars(block).get(name)
        for index, item in component.items() if isinstance(component, IndexedComponent) else ():
            if not _same(before.get(index, ()), (getattr(item, "expr", item),)):
                found[item.local_name] = item
    return found


def is_transformed(block: BlockData) -> bool:
    """Tell whether a transformation has taken the place of the block's `kkt`."""
    return block.kkt.ctype is not Complementarity or not block.kkt.active


def refuse_edits(block: BlockData) -> None:
    """Raise if the block's components no longer say what its declaration says."""
    for name, built in block._built.items():
        if block.component(name) is not built.component:
            raise InputError(f"{block.name}.{name} was removed, renamed or replaced. {_WAY_OUT}")
    may_be_inactive = is_transformed(block)
    for name, (component, before) in block._built.items():
        if before is None:
            continue
        now = _contents(component)
        for index in {**before, **now}:
            if index not in before or index not in now or not _same(before[index], now[index]):
                raise InputError(f"{_name(component, index)} was changed. {_WAY_OUT}")
        for row in component.values() if name in ROWS + LEADER_ROWS and not may_be_inactive else ():
            if not row.active and name != GUARD:
                raise InputError(f"{row.name} was deactivated. {_WAY_OUT}")


def _contents(component: IndexedComponent) -> dict[Any, tuple[Any, ...]]:
    if isinstance(component, pyo.Set):
        return {None: tuple(component)}
    if isinstance(component, pyo.Var):
        return {index: (variable,) for index, variable in component.items()}
    if isinstance(component, Complementarity):
        return {index: sides_of(pair) for index, pair in component.items()}
    return {index: (item.expr,) for index, item in component.items()}


def _same(before: tuple[Any, ...], now: tuple[Any, ...]) -> bool:
    return len(before) == len(now) and all(
        a is b or (_is_constant(a) and _is_constant(b) and _plain(a) == _plain(b))
        for a, b in zip(before, now, strict=True)
    )


def _is_constant(item: Any) -> bool:
    """Tell whether `item` is a name or a number, which loses its identity in a copy."""
    return isinstance(item, int | float | str | tuple | NumericConstant)


def _plain(constant: Any) -> Any:
    return constant.value if isinstance(constant, NumericConstant) else constant


def _name(component: IndexedComponent, index: Any) -> str:
    return component[index].name if index is not None and index in component else component.name
