"""The one place where the figures of a link become an edge's cost, toll and flow limit.

Every reader of a network fills a `LinkRecord` with what its format states, and calls `edge_terms`.
So the same link gives the same edge, whether it came from a table, GMNS, a graph or TNTP. With x
the players' load, the cost is the Bureau of Public Roads (BPR) function and a fixed part:

    time * (1 + b * ((x + background) / capacity)^power)
        + toll_factor * toll + distance_factor * length

The *background* is a fixed load that is no player's. It also takes room under the flow limit.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from pyomo_asrg.errors import InputError
from pyomo_asrg.game.costs import BPR, Cost, Formula, as_cost
from pyomo_asrg.game.parts import upper_limit
from pyomo_asrg.game.quantities import non_negative
from pyomo_asrg.game.road_costs import with_background
from pyomo_asrg.symbolic.numbers import Number, is_number, number_text
from pyomo_asrg.symbolic.tree import add


class LinkRecord(NamedTuple):
    """What a file states of one direction of a link."""

    time: Number | None = None  # at free flow
    cost: Any = None  # in place of a time and the BPR figures; in any form that `Edge` takes
    capacity: Number = 0  # of all lanes together; a link that is never congested needs none
    b: Number = 0.15
    power: Number = 4
    background: Number = 0
    toll: Any = 0  # for all, or by player
    toll_factor: float | None = None  # if given, the toll is part of the cost and not a toll
    length: Number = 0
    distance_factor: float = 0
    max_flow: Any = None  # on the whole load, background included


class EdgeTerms(NamedTuple):
    """What an `Edge` takes besides its name and ends."""

    cost: Any
    toll: Any
    max_flow: Any


def edge_terms(link: LinkRecord) -> EdgeTerms:
    """Return the cost and the toll of a link, and the flow limit that is left for the players."""
    cost = link.cost if link.time is None else _travel_time(link, link.time)
    fixed, toll, max_flow = link.distance_factor * link.length, link.toll, link.max_flow
    if link.toll_factor is not None:
        fixed, toll = link.toll_factor * toll + fixed, 0
    if fixed < 0 and as_cost(cost)(float(link.background)) + fixed < 0:
        raise InputError(
            f"the toll: {number_text(link.toll)} makes the cost of the empty link negative"
        )
    if fixed or link.background:
        cost = _completed(cost, fixed, link.background)
    if link.background and upper_limit(max_flow) is not None:
        max_flow = max(non_negative(max_flow, "max_flow") - link.background, 0)
    return EdgeTerms(cost, toll, max_flow)


def _travel_time(link: LinkRecord, time: Number) -> Cost:
    if link.capacity:
        return BPR(time, link.capacity, link.b, link.power)
    if not (time and link.b):
        return Formula(time)
    if link.power:
        raise InputError("the capacity is zero, and must be above zero")
    return Formula(time * (1 + link.b))


def _completed(cost: Any, fixed: Number, background: Number) -> Any:
    """Return a cost, or each player's, with a `fixed` amount added and on top of `background`."""
    if isinstance(cost, Mapping):
        return {player: _completed(own, fixed, background) for player, own in cost.items()}
    cost = as_cost(cost).frozen() if background else as_cost(cost)
    if isinstance(cost, Formula) and is_number(cost.tree):  # no load changes it
        return Formula(cost.tree + fixed) if fixed else cost
    return with_background(Formula(add(cost.tree, fixed)) if fixed else cost, background)
