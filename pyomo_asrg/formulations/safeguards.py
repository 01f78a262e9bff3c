"""Keep a block from being solved as something that it is not. There are two ways to that.

- The user edits a component that the block made. Our methods solve the edges and players that were
  declared, and would overlook the edit. So `record` notes what each component holds, and
  `check_unedited` refuses a change.
- Another solver skips the block's Complementarity conditions in silence, and calls any feasible
  flow optimal. None skips a Constraint, so the block has a `Guard`: a row that always holds, but
  by a function that those solvers lack. Its name tells the user the way out.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ScalarConstraint
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.expr.numvalue import NumericConstant
from pyomo.mpec import Complementarity

from pyomo_asrg.errors import InputError, about
from pyomo_asrg.formulations.declaration import is_game, state_of
from pyomo_asrg.pyomo_internals import is_deferred, sides_of

GUARD = "needs_solver_asrg_or_asrg_nlp"
SIDE_CONDITIONS = ("demand_kkt", "rent_kkt", "limit_kkt", "quota_kkt", "empty_kkt", "zone_kkt")
_CONSERVATION = (
    "balance",
    "no_route",
    "origin_total",
    "edge_total",
    "leader_total",
    "empty_balance",
)
ROWS = (*_CONSERVATION, "kkt", *SIDE_CONDITIONS, GUARD)
FLOWS = ("flow", "origin_flow", "empty_flow", "edge_flow", "amount", "zone_inflow")
MONEY = ("potential", "empty_potential", "rent", "shadow_price", "quota_price")
VARIABLES = (*FLOWS, *MONEY)
# The solver treats these as it does the user's own.
LEADER_ROWS = ("leader_balance", "leader_limit")
REPORTS = ("social_cost", "surplus", "welfare")  # in no condition, so the user may redefine them
_COSTS = ("unit_cost", "slope", "own_cost", "own_slope", "cost", "owner_cost")
_DEFINITIONS = ("edges", "players", *_COSTS, "quota_use")
_OWN = (*_DEFINITIONS, "leader_flow", *VARIABLES, *ROWS, *LEADER_ROWS)
_WAY_OUT = (
    "A game is solved as it was declared: to change it, put Params or Vars in its edges and "
    "players, or declare it anew. Solve it before core.scale_model or the like, since this "
    "solver scales by itself"
)


def record(block: BlockData, theirs: Collection[str] = ()) -> None:
    """Remember what the block's own components hold, for each that is new since last time.

    `theirs` names those of the user, who is free to use a name that this block has no need of.
    """
    state = state_of(block)
    for name in (*_OWN, *REPORTS):
        if name in vars(block) and name not in theirs and name not in state.contents:
            component = vars(block)[name]
            if name in _OWN:
                state.components[name] = component
            if not is_deferred(component):
                state.contents[name] = _contents(component)


def own_components(block: BlockData, names: Iterable[str] | None = None) -> dict[str, Any]:
    """Return the components that the block has made so far, or those of them that are named."""
    made = state_of(block).components if is_game(block) else {}
    return {name: made[name] for name in names or made if name in made}


def redefined(block: BlockData) -> dict[str, Any]:
    """Return, by name, each of the block's `REPORTS` that the user has given another meaning."""
    found, contents = {}, state_of(block).contents
    for name in REPORTS:
        if name in contents and isinstance(component := vars(block).get(name), IndexedComponent):
            for index, item in component.items():
                if not _same(contents[name].get(index, ()), (getattr(item, "expr", item),)):
                    found[item.local_name] = item
    return found


def is_transformed(block: BlockData) -> bool:
    """Tell whether a transformation has taken the place of the block's `kkt`."""
    return block.kkt.ctype is not Complementarity or not block.kkt.active


def check_unedited(block: BlockData) -> None:
    """Raise if the block's components have changed, or the units in its Expressions now clash."""
    state = state_of(block)
    for name, component in state.components.items():
        if block.component(name) is not component:
            raise InputError(f"{block.name}.{name} was removed, renamed or replaced. {_WAY_OUT}")
    may_be_inactive = is_transformed(block)
    for name, component in state.components.items():
        if (before := state.contents.get(name)) is None:  # it is deferred
            continue
        now = _contents(component)
        for index in {**before, **now}:
            if index not in before or index not in now or not _same(before[index], now[index]):
                item = component[index] if index is not None and index in component else component
                raise InputError(f"{item.name} was changed. {_WAY_OUT}")
        for row in component.values() if name in ROWS + LEADER_ROWS and not may_be_inactive else ():
            if not row.active and name != GUARD:
                raise InputError(f"{row.name} was deactivated. {_WAY_OUT}")
    with about(block.name):
        state.declaration.check_units()


def _contents(component: IndexedComponent) -> dict[Any, tuple[Any, ...]]:
    """Return the objects that a component holds, by index. A clone or a pickle keeps them alike."""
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


class Guard(ScalarConstraint):
    """A Constraint that is active for as long as its block has complementarity conditions."""

    @property
    def active(self) -> bool:
        """Whether there are conditions that a solver might overlook."""
        block = self.parent_block()
        kkt = None if block is None else block.component("kkt")
        if not (super().active and kkt is not None and kkt.active and kkt.ctype is Complementarity):
            return False
        return is_deferred(kkt) or any(pair.active for pair in kkt.values())


def add_guard(block: BlockData) -> None:
    """Add the `Guard` to a block that has `edge_flow`."""
    flow = next(iter(block.edge_flow.values()))
    block.add_component(GUARD, guard := Guard())
    guard.set_value(pyo.atan(flow) - pyo.atan(flow) == 0)
