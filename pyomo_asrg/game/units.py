"""Refuse Pyomo units that would be mixed without conversion.

Pyomo evaluates a unit as the number 1. So minutes beside hours would be added as they stand, and
give the equilibrium of another game.
"""

from __future__ import annotations

import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

from pyomo_asrg.errors import InputError, about
from pyomo_asrg.game.parts import Edge, Elastic, Player, cost_trees
from pyomo_asrg.game.quantities import is_pyomo
from pyomo_asrg.game.quota import Quota
from pyomo_asrg.pyomo_internals import is_unit, pint_unit
from pyomo_asrg.symbolic.from_pyomo import Reader
from pyomo_asrg.symbolic.numbers import is_number
from pyomo_asrg.symbolic.tree import Tree, X, operator_of, subtrees

Unit = Any  # pint's, which is optional


def check_units(edges: Sequence[Edge], players: Sequence[Player], quotas: Sequence[Quota]) -> None:
    """Raise if things that are compared or added are in different units of one dimension."""
    if "pint" not in sys.modules:  # then no unit exists
        return
    demands, costs, money = [], [], []
    for player in players:
        name = f"player {player.name!r}"
        for _, demand in player.trips.items():
            demands.append((name, demand.limit if isinstance(demand, Elastic) else demand))
            if isinstance(demand, Elastic):
                money.append((f"the inverse demand of {name}", demand.inverse_demand.tree))
    for edge in edges:
        name = f"edge {edge.name!r}"
        tolls = edge.toll.values() if isinstance(edge.toll, Mapping) else [edge.toll]
        with about(name):
            costs += [(name, tree) for tree in cost_trees(edge)]
        money += [(f"the toll of {name}", toll) for toll in tolls]
        demands.append((f"the max_flow of {name}", edge.max_flow))
    demands, costs, money = (
        [(name, tree) for name, tree in parts if any(map(is_pyomo, subtrees(tree)))]
        for parts in (demands, costs, money)
    )
    # A cost is compared with money only once a value of time has multiplied it.
    valued = [
        (f"the time of player {player.name!r} on {name}", ("*", player.value_of_time, tree))
        for player in players
        if is_pyomo(player.value_of_time)
        for name, tree in costs or [("an edge", 1)]
    ]
    prices = (valued or costs) + money
    groups = [costs, prices, *map(_of_quota, quotas)]
    groups += [
        [(f"the altruism of player {player.name!r}", player.altruism), ("its own weight", 1)]
        for player in players
        if is_pyomo(player.altruism)
    ]
    if not demands and not any(groups):
        return
    plain = pyo.units.pint_registry.dimensionless
    # A cost may treat x as a plain number, or as a flow in the demands' units.
    for flow in dict.fromkeys([plain, _common(demands, plain)]):
        for group in groups:
            _common(group, flow)


def _of_quota(quota: Quota) -> list[tuple[str, Tree]]:
    """Return a quota's bound and the terms of its use, but for those that are plain numbers."""
    name = f"quota {quota.name!r}"
    parts = [(f"the at_most of {name}", quota.at_most)] if is_pyomo(quota.at_most) else []
    for edge, weight in quota.weights.items():
        weights = filter(is_pyomo, weight.values() if isinstance(weight, Mapping) else [weight])
        parts += [(f"the use of {name} on edge {edge!r}", ("*", own, X)) for own in weights]
    return parts


def _common(parts: Iterable[tuple[str, Tree]], flow: Unit) -> Unit:
    """Return the unit of things that are compared or added; a plain number takes any."""
    plain = pyo.units.pint_registry.dimensionless
    seen: dict[Unit, str] = {}
    for name, tree in parts:
        with about(name):
            unit = _unit_of(tree, flow)
        for other, where in seen.items():
            if _clash(unit, other):
                raise InputError(
                    f"{name} is in {_text(unit)} but {where} in {_text(other)}, and Pyomo "
                    "converts no units by itself: use units.convert"
                )
        seen.setdefault(unit, name)
    return next((unit for unit in seen if unit != plain), plain)


def _clash(first: Unit, second: Unit) -> bool:
    if first.dimensionality == second.dimensionality:
        return first != second and not math.isclose((1.0 * first).to(second).magnitude, 1)
    # As x may carry any unit, h/t can stand beside h. Beside min it is a slip all the same.
    ours, theirs = _by_dimension(first), _by_dimension(second)
    return any(ours[kind].isdisjoint(theirs[kind]) for kind in ours.keys() & theirs.keys())


def _by_dimension(unit: Unit) -> dict[Any, set[str]]:
    """Return the names of the units that `unit` is made of, by their dimension."""
    found = defaultdict(set)
    for name, _ in (1.0 * unit).unit_items():
        found[pyo.units.pint_registry.Unit(name).dimensionality].add(name)
    return found


def _text(unit: Unit) -> str:
    return f"{unit:~}" or "no unit"


def _unit_of(tree: Tree, flow: Unit) -> Unit:
    plain, operator = pyo.units.pint_registry.dimensionless, operator_of(tree)
    if tree is X:
        return flow
    if is_unit(tree):
        return pint_unit(tree)
    if is_pyomo(tree) and tree.is_expression_type():
        try:
            opened = Reader(lambda node: None if node.is_expression_type() else node)(tree)
        except InputError:  # it holds a function that is not ours, such as floor()
            return plain
        return _unit_of(opened, flow)
    if is_pyomo(tree):
        declared = tree.get_units() if hasattr(tree, "get_units") else None
        return plain if declared is None else pint_unit(declared)
    if operator is None:
        return plain
    if operator == "+":
        return _common((("a term", term) for term in tree[1:]), flow)
    units = [_unit_of(part, flow) for part in tree[1 : 2 if operator == "if" else None]]
    if operator == "if":
        return _common((("a piece", piece) for piece in tree[2:]), flow)
    if operator in ("*", "/"):
        return units[0] * units[1] if operator == "*" else units[0] / units[1]
    if operator == "^" and is_number(tree[2]):
        return units[0] ** float(tree[2])
    if operator in ("neg", "sqrt"):
        return units[0] if operator == "neg" else units[0] ** 0.5
    if _clash(units[0], plain):
        raise InputError(f"{operator} is applied to a ratio in {units[0]:~}: use units.convert")
    return plain
