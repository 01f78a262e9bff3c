"""Share a model out among its *deciders*: the Blocks that the user names in ``deciders=``.

A decider owns the Vars, Constraints and Objective that it holds, in its sub-blocks and by Reference
too. A Constraint outside all deciders is *shared*, and binds each of them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData

from pyomo_asrg.design.starts import led_blocks
from pyomo_asrg.errors import InputError, MethodError, brief
from pyomo_asrg.pyomo_internals import is_deferred
from pyomo_asrg.survey.constraint_checks import CONDITIONS
from pyomo_asrg.survey.survey import Survey, active_blocks


@dataclass(frozen=True)
class Decider:
    """One decider's part of a model. `rows` are its own constraints, of any kind."""

    name: str
    objective: ObjectiveData
    decisions: list[VarData]
    rows: ComponentSet


def deciders_of(survey: Survey, given: object) -> list[Decider]:
    """Return the deciders that are `given`, or raise unless they share out the whole model."""
    blocks, owners = _blocks(survey.model, given), ComponentMap()
    for block in blocks:
        for item in _contents(block):
            if (other := owners.setdefault(item, block)) is not block:
                raise InputError(
                    f"the deciders {other.name} and {block.name} overlap: both hold {item.name}"
                )
    for game in led_blocks(survey).values():
        raise MethodError(
            f"{game.name} has leaders, and a decider cannot choose their flows: fix its "
            "leader_flow, or solve without deciders="
        )
    found = [
        _decider(survey, block, ComponentSet(k for k, owner in owners.items() if owner is block))
        for block in blocks
    ]
    for kind, items, way_out in (
        ("free Var", survey.decisions, "fix"),
        ("active Objective", survey.objectives, "deactivate"),
    ):
        for item in items:
            if item not in owners:
                raise InputError(
                    f"the {kind} {item.name} belongs to no decider: move it into the Block of one, "
                    f"or {way_out} it"
                )
    for decider in found:
        if not decider.decisions:
            raise InputError(
                f"the decider {decider.name} has no free Var that the model uses: leave it out of "
                f"deciders=, and deactivate {decider.objective.name}"
            )
    return found


def _decider(survey: Survey, block: BlockData, own: ComponentSet) -> Decider:
    goals = [goal for goal in survey.objectives if goal in own]
    if len(goals) != 1:
        names = ", ".join(goal.name for goal in goals[:3]) or "none"
        raise InputError(f"the decider {block.name} needs one active Objective, and has {names}")
    rows = ComponentSet(row for row in (*survey.constraints, *survey.conditions) if row in own)
    return Decider(block.name, goals[0], [v for v in survey.decisions if v in own], rows)


def _blocks(model: BlockData, given: object) -> list[BlockData]:
    """Read a Block, its name, or a list of those. An indexed Block means its active members."""
    is_one = isinstance(given, str | Mapping | BlockData | IndexedComponent)
    in_force, found = ComponentSet(active_blocks(model)), ComponentSet()
    for entry in given if isinstance(given, Iterable) and not is_one else [given]:
        item = _named(model, entry) if isinstance(entry, str) else entry
        if isinstance(item, pyo.Block) and item.is_indexed():
            members = [member for member in item.values() if member.active] or [item]
        else:
            members = [item]
        for block in members:
            if not isinstance(block, BlockData | pyo.Block):
                name = entry.name if isinstance(entry, Component | ComponentData) else brief(entry)
                raise InputError(f"deciders= takes Blocks of the model, and {name} is not one")
            if block not in in_force:
                raise InputError(f"the decider {block.name} is no active Block of this model")
            if block in found:
                raise InputError(f"{block.name} is among the deciders twice")
            found.add(block)
    if not found:
        raise InputError("deciders= is empty: name the Block of each decider, or leave it out")
    return list(found)


def _named(model: BlockData, name: str) -> object:
    blocks = active_blocks(model)
    known = (*blocks, *(block.parent_component() for block in blocks))
    return next((block for block in known if block.name == name), None)


def _contents(decider: BlockData) -> Iterator[ComponentData]:
    """Yield the blocks of a decider, and their Vars, rows and objectives."""
    kinds = (pyo.Var, pyo.Objective, pyo.Constraint, *CONDITIONS)
    for block in active_blocks(decider):
        yield block
        # The base class lists what is there. A game's own would first make what it defers.
        for component in BlockData.component_map(block, active=True).values():
            if component.ctype in kinds and not is_deferred(component):
                yield from component.values()


def alone(decider: Decider, deciders: Sequence[Decider]) -> AbstractContextManager[None]:
    """Make the model one decider's design problem: fix the others' Vars, and drop their aims."""
    others = [other for other in deciders if other is not decider]
    dropped = [item for other in others for item in (other.objective, *other.rows)]
    return without(dropped, [variable for other in others for variable in other.decisions])


@contextmanager
def without(dropped: Sequence[ComponentData], held: Sequence[VarData] = ()) -> Iterator[None]:
    """Deactivate some active components and fix some free Vars, for a while."""
    try:
        for variable in held:
            variable.fixed = True
        for item in dropped:
            item.deactivate()
        yield
    finally:
        for variable in held:
            variable.fixed = False
        for item in dropped:
            item.activate()
