"""Trips that have no route, and whose demand is a Pyomo object that must therefore stay at zero.

A matrix over nodes x nodes has them on its diagonal. They are no part of the block's `Game`, and
reading that game at a positive demand fails.
"""

from __future__ import annotations

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.repn import generate_standard_repn

from pyomo_asrg.errors import InputError
from pyomo_asrg.formulations.declaration import Declaration, declaration_of
from pyomo_asrg.formulations.flow_model import Key, add_indexed, label
from pyomo_asrg.game.quantities import Quantity, is_pyomo


def add_no_route(block: BlockData, declaration: Declaration) -> None:
    """Add the rows `no_route`, so that no other solver passes over such a demand."""
    if rows := {key: demand <= 0 for key, demand in _without_route(declaration).items()}:
        add_indexed(block, "no_route", pyo.Constraint, rows, 3)


def refuse_free_demands(block: BlockData) -> None:
    """Raise if a decision could give demand to a trip that has no route."""
    for (player, source, sink), demand in _without_route(declaration_of(block)).items():
        if _is_free(demand):
            raise InputError(
                f"{block.name}: player {player!r} has no route from {source!r} to {sink!r}, but "
                f"its demand {demand} is a decision: fix it at zero, or leave that pair out"
            )


def _without_route(declaration: Declaration) -> dict[Key, Quantity]:
    found = {}
    for index in declaration.open_players:
        player, kept = declaration.players[index], declaration.base.players[index].trips
        for pair, demand in player.trips.items():
            if pair in kept:
                continue
            if is_pyomo(demand):
                found[player.name, *map(label, pair)] = demand
            elif demand != 0:  # `base` has a zero in its place, since the player's pce is open
                raise InputError(
                    f"player {player.name!r} has no route from {pair[0]!r} to {pair[1]!r}"
                )
    return found


def _is_free(demand: Quantity) -> bool:
    if demand.is_variable_type():
        return not demand.fixed and demand.ub != 0
    try:  # zero times a decision is not free
        return demand.is_potentially_variable() and not generate_standard_repn(demand).is_constant()
    except ValueError:  # a Param has no value, which reading the game will say
        return False
