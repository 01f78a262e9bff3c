"""A cost on top of background flow, and the capacity of a road as its cost shows it.

*Background flow* is a fixed load on an edge, such as buses, that belongs to no player: it slows the
players and pays nothing. A road's *capacity* is the c in the term (x / c)^power of a BPR cost. It
is no flow limit; link tables and maps use it for the ratio of volume to capacity.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pyomo_asrg.errors import InputError
from pyomo_asrg.game.costs import BPR, Cost, Formula
from pyomo_asrg.symbolic import tree as t
from pyomo_asrg.symbolic.numbers import Number, is_number
from pyomo_asrg.symbolic.tree import Tree, X, operator_of

# Which operand may be the ratio: a power's base, or what b multiplies if the power is 1.
_RATIO_OPERAND = {"^": 1, "*": 2}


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
    """Return `cost` on top of `background`, which adds to any that it already has."""
    if isinstance(cost, OnBackground):
        return OnBackground(cost.cost, t.add(cost.background, background))
    return OnBackground(cost, background) if background else cost


def with_background_apart(cost: Cost) -> Cost:
    """Return an equal cost whose background flow is a figure of its own, if it has one.

    In a formula it shows as the 30 in a term such as ``((x + 30)/100)^4``. Users may type that, and
    game files before version 3 have no other way to say it.
    """
    with contextlib.suppress(InputError):  # `Game` reports a faulty cost, and names its edge
        shift, nodes = road_of(cost).background, list(t.subtrees(cost.tree))
        if shift and nodes.count(X) == nodes.count(("+", X, shift)):  # it is added to every x
            unshifted = Formula(OnBackground(cost, -shift).tree)
            if (apart := OnBackground(unshifted, shift)) == cost:
                return apart
    return cost


class Road(NamedTuple):
    """A road's capacity, and the background flow that uses some of it."""

    capacity: float = math.nan
    background: Number = 0.0


def road_of(cost: object) -> Road:
    """Return the figures of a BPR cost, or of a formula with one term that has their form.

    Any other cost has a capacity of NaN, and so no background to set against it.
    """
    if isinstance(cost, BPR):
        return Road(float(cost.capacity))
    if isinstance(cost, OnBackground) and isinstance(cost.cost, BPR):
        return Road(float(cost.cost.capacity), cost.background)
    roads = set(_roads(cost.tree)) if isinstance(cost, Cost) else set()
    return roads.pop() if len(roads) == 1 else Road()


def _roads(tree: Tree) -> Iterator[Road]:
    """Yield the figures of each term ``((x + background) / capacity)^power``."""
    for node in t.subtrees(tree):
        if operator_of(node) in _RATIO_OPERAND:
            match node[_RATIO_OPERAND[node[0]]]:
                case ("/", t.X, capacity) if is_number(capacity):
                    yield Road(float(capacity))
                case ("/", ("+", t.X, shift), capacity) if is_number(capacity):
                    if is_number(shift) and shift > 0:
                        yield Road(float(capacity), shift)
