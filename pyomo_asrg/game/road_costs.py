"""The cost of a road link, and the way back from a cost to its capacity."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from pyomo_asrg.errors import InputError
from pyomo_asrg.game.costs import BPR, Cost, Formula
from pyomo_asrg.symbolic import tree as t
from pyomo_asrg.symbolic.numbers import Number, is_number
from pyomo_asrg.symbolic.tree import Tree, X

_BASE_OF = {"^": 1, "*": 2}


class Road(NamedTuple):
    """What a cost of the BPR form shows."""

    capacity: float = math.nan
    background: float = 0.0


def road_cost(
    free_flow_time: Number,
    capacity: Number,
    b: Number = 0.15,
    power: Number = 4,
    background: Number = 0,
) -> Cost:
    """Return the BPR cost on top of a fixed `background` load, which no player pays for."""
    if not capacity:
        if free_flow_time and b:
            raise InputError("the capacity is zero, and must be above zero")
        return Formula(free_flow_time)
    cost = BPR(free_flow_time, capacity, b, power)
    return with_background(cost, background)


@dataclass(frozen=True, eq=False)
class OnBackground(Cost):
    """A `cost` of the whole load, of which a fixed part, the `background`, is no player's.

    As a function it takes the players' load alone, like any other cost.
    """

    cost: Cost
    background: Number

    def _build(self) -> Tree:
        load = t.add(X, self.background)
        return t.map_leaves(self.cost.tree, lambda leaf: load if leaf is X else leaf)

    def frozen(self) -> Cost:
        """Return the cost at the present values of its Params and Vars."""
        return OnBackground(self.cost.frozen(), self.background)


def with_background(cost: Cost, background: Number) -> Cost:
    """Return `cost` as a function of the load that comes on top of `background`."""
    return OnBackground(cost, background) if background else cost


def road_of(cost: object) -> Road:
    """Return the capacity in a term ``((x + background) / capacity)^power``, if there is one."""
    if isinstance(cost, BPR):
        return Road(float(cost.capacity))
    nodes = t.subtrees(cost.tree) if isinstance(cost, Cost) else ()
    # A power of 1 leaves only the factor b in front of the ratio.
    bases = (node[_BASE_OF[node[0]]] for node in nodes if t.operator_of(node) in _BASE_OF)
    roads = set(map(_ratio, bases)) - {None}
    return (roads.pop() if len(roads) == 1 else None) or Road()


def _ratio(base: Tree) -> Road | None:
    if t.operator_of(base) != "/" or not is_number(base[2]):
        return None
    _, load, capacity = base
    if load is X:
        return Road(float(capacity))
    is_shifted = t.operator_of(load) == "+" and len(load) == 3 and load[1] is X
    is_road = is_shifted and is_number(load[2]) and load[2] > 0
    return Road(float(capacity), float(load[2])) if is_road else None
