"""Edges, players and elastic demand, as the user declares them.

They may hold Pyomo Params and Vars, and are not checked when they are made. `Game` calls their
method ``frozen``, which checks them and returns a copy with plain numbers. That copy remembers the
fields that held Params or Vars, so that a `RoutingGame` can make them variable again (`thawed`).
"""

from __future__ import annotations

import copy
import inspect
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import InitVar, dataclass, field, fields, make_dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

from pyomo_asrg.errors import InputError, about, brief
from pyomo_asrg.game.costs import Cost, CostLike, as_cost
from pyomo_asrg.game.quantities import (
    Quantity,
    above_zero,
    finite,
    is_indexed,
    is_infinite,
    is_pyomo,
    non_negative,
    stored,
    trips_in,
)
from pyomo_asrg.network.names import EdgeName, Name, Node, edge_names, plain_edge_name, plain_name
from pyomo_asrg.symbolic.numbers import is_number
from pyomo_asrg.symbolic.tree import Tree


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


def _is_name(name: object) -> bool:
    return isinstance(name, (str, int)) and not isinstance(name, bool) and name != ""


def is_edge_name(name: object) -> bool:
    """Tell whether `name` is a name or a tuple of them that Pyomo would keep as it is.

    Pyomo takes ``(1,)`` for ``1``, and ``((1, 2), 3)`` for ``(1, 2, 3)``.
    """
    return len(name) > 1 and all(map(_is_name, name)) if type(name) is tuple else _is_name(name)


def _check_edge_name(name: object) -> None:
    if not is_edge_name(name):
        raise InputError(
            "a name must be text or a whole number, or a flat tuple of two or more of those"
        )


def _check_node(node: object) -> None:
    try:
        hash(node)
    except TypeError:
        raise InputError(f"{brief(node)} cannot be a node: it is not hashable") from None
    if node is None or node != node:
        raise InputError("a node is missing")


class _Part:
    """An edge or a player. `_parametric` holds the fields that were frozen, as they were given.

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

    def _keep_ties(self, original: _Part, **given: Any) -> None:
        """Take over the ties of `original` in the fields that were `given` unchanged."""
        ties = original._parametric.items()
        self._tie({name: tie for name, tie in ties if given[name] is getattr(original, name)})

    @property
    def _copy_of(self) -> _Part:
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


@dataclass(frozen=True, init=False)
class Edge(_Part):
    """A directed edge whose cost depends on the total flow it carries.

    Parameters
    ----------
    name : str, int, or tuple of them
        A block flattens a tuple as Pyomo does: ``edge_flow[1, 2]``, ``flow["acme", 1, 2]``.
    tail, head : hashable
        The nodes it leaves and enters.
    cost
        The cost of one unit of flow: `Polynomial`, `BPR`, `Queue`, `Piecewise`, a number,
        a formula in x, or a function of x that builds a Pyomo expression. Here x is the *load*,
        the sum of each player's flow times its `pce`. A mapping ``{player: cost}`` gives each
        player its own cost of that same load, and closes the edge to those left out.
    toll : number, Pyomo component, or mapping from player name to either
        Paid for each unit of flow. A player left out of a mapping pays nothing. A negative toll
        is a subsidy; it may not take a player's cost of the empty edge below zero.
    max_flow : number or Pyomo component, optional
        A hard limit on the load, shared by all players. Infinity is no limit.

    Examples
    --------
    >>> asrg.Edge("rail", "depot", "port", cost=lambda x: 12 + 0.2 * x, toll={"acme": 1})
    Edge(name='rail', tail='depot', head='port', cost='12 + 0.2*x', toll={'acme': 1}, ...)
    """

    name: EdgeName
    tail: Node
    head: Node
    cost: Cost | Mapping[Name, Cost]
    toll: Quantity | Mapping[Name, Quantity]
    # Keyword-only, so that the fields of a user's dataclass keep their positions.
    max_flow: Quantity | None = field(default=None, kw_only=True)

    def __init__(
        self,
        name: EdgeName,
        tail: Node,
        head: Node,
        cost: CostLike | Mapping[Name, CostLike],
        toll: Quantity | Mapping[Name, Quantity] = 0,
        max_flow: Quantity | None = None,
        *,
        _copy_of: Edge | None = None,
    ) -> None:
        if _copy_of is not None:
            self._keep_ties(_copy_of, cost=cost, toll=toll, max_flow=max_flow)
        if isinstance(cost, Mapping):
            cost = FrozenMap((plain_name(player), as_cost(own)) for player, own in cost.items())
        if isinstance(toll, Mapping):
            toll = FrozenMap((plain_name(player), stored(value)) for player, value in toll.items())
        self.__dict__.update(
            name=plain_edge_name(name),
            tail=plain_name(tail),
            head=plain_name(head),
            cost=cost if isinstance(cost, Mapping) else as_cost(cost),
            toll=(toll or 0) if isinstance(toll, Mapping) else stored(toll),
            max_flow=upper_limit(max_flow),
        )

    def cost_for(self, player: Name) -> Cost | None:
        """Return the cost that `player` has here, or None if the edge has costs only for others."""
        return self.cost.get(player) if isinstance(self.cost, Mapping) else self.cost

    def toll_for(self, player: Name) -> Quantity:
        """Return the toll that `player` pays here."""
        return self.toll.get(player, 0) if isinstance(self.toll, Mapping) else self.toll

    def with_toll(self, toll: Quantity | Mapping[Name, Quantity]) -> Edge:
        """Return this edge with another toll."""
        return copy_with(self, toll=toll)

    def frozen(self) -> Edge:
        """Return a checked copy that holds the present value of each Param and Var."""
        with about(f"edge {brief(self.name)}", ("edge", self.name)):
            _check_edge_name(self.name)
            _check_node(self.tail)
            _check_node(self.head)
            toll: Any
            if isinstance(self.toll, Mapping):
                toll = {p: finite(v, f"toll for {p!r}") for p, v in self.toll.items()}
            else:
                toll = finite(self.toll, "toll")
            is_unlimited = self.max_flow is None or is_infinite(self.max_flow)
            max_flow = None if is_unlimited else non_negative(self.max_flow, "max_flow")
            return _frozen(self, cost=_frozen_cost(self.cost), toll=toll, max_flow=max_flow)


def _frozen_cost(cost: Cost | Mapping[Name, Cost]) -> Cost | Mapping[Name, Cost]:
    if not isinstance(cost, Mapping):
        return cost.frozen()
    if not cost:
        raise InputError("its costs by player name no player")
    frozen = {}
    for player, own in cost.items():
        with about(f"for player {brief(player)}"):
            frozen[player] = own.frozen()
    return frozen


def cost_trees(edge: Edge) -> list[Tree]:
    """Return the tree of an edge's cost, or that of each player's."""
    costs = edge.cost.values() if isinstance(edge.cost, Mapping) else [edge.cost]
    return [cost.tree for cost in costs]


def common_tree(edge: Edge) -> Tree:
    """Return the tree of the cost that all players share: 0 where each has its own."""
    return 0 if isinstance(edge.cost, Mapping) else edge.cost.tree


@dataclass(frozen=True, init=False)
class Player(_Part):
    """Someone who routes demand, from one source to one sink or over several trips.

    Parameters
    ----------
    name : str or int
    source, sink : hashable
    demand : number, Pyomo component or Elastic
    trips : mapping, or indexed Param, Var or Expression, optional
        ``{(source, sink): demand}``, in place of the three above. A pair of zero demand needs no
        route, and may start where it ends.
    atomic : bool
        An atomic player minimises its own total cost. A nonatomic one stands for ordinary
        traffic, in which each unit takes a cheapest route (Wardrop).
    avoid : iterable of edge names
        Edges this player may not use, each by its name or its ``(tail, head)``.
    pce : number or Pyomo component
        The load that one of its vehicles puts on an edge, in passenger-car equivalents.
    value_of_time : number or Pyomo component
        Its money for one unit of edge cost. Tolls and the worth of trips are money already.

    Examples
    --------
    >>> asrg.Player("acme", "depot", "port", demand=60).trips
    {('depot', 'port'): 60}
    >>> asrg.Player("cars", trips={("a", "b"): 5, ("b", "c"): 2}, atomic=False).demand
    7
    """

    name: Name
    trips: Mapping[tuple[Node, Node], Quantity]
    atomic: bool
    avoid: tuple[EdgeName, ...]
    pce: Quantity = field(default=1, kw_only=True)
    value_of_time: Quantity = field(default=1, kw_only=True)

    def __init__(
        self,
        name: Name,
        source: Node = None,
        sink: Node = None,
        demand: Quantity = None,
        *,
        trips: Mapping[tuple[Node, Node], Quantity] | None = None,
        atomic: bool = True,
        avoid: Iterable[EdgeName] = (),
        pce: Quantity = 1,
        value_of_time: Quantity = 1,
        _copy_of: Player | None = None,
    ) -> None:
        if _copy_of is not None:
            self._keep_ties(_copy_of, trips=trips, pce=pce, value_of_time=value_of_time)
        with about(f"player {brief(name)}"):
            given = [value is not None for value in (source, sink, demand)]
            if not all(given) if trips is None else any(given):
                raise InputError("give either source, sink and demand, or trips")
            if trips is None:
                _check_node(source)
                _check_node(sink)
                trips = {(plain_name(source), plain_name(sink)): demand}
            if is_indexed(trips):
                trips = trips_in(trips)
            if not isinstance(trips, Mapping):
                raise InputError(
                    "trips must be a mapping {(source, sink): demand}, or a Param or Var indexed "
                    "by such pairs"
                )
        if set(map(type, trips.values())) != {float}:  # a city's trip table is all floats
            trips = {k: v if isinstance(v, Elastic) else stored(v) for k, v in trips.items()}
        self.__dict__.update(
            name=plain_name(name),
            trips=FrozenMap(trips),
            atomic=plain_name(atomic),
            avoid=edge_names(avoid),
            pce=stored(pce),
            value_of_time=stored(value_of_time),
        )

    @property
    def demand(self) -> Quantity:
        """The demand of all trips together; for one elastic trip, its `Elastic`."""
        demands = [value for _, value in self.trips.items()]
        if not any(isinstance(value, Elastic) for value in demands):
            return sum(demands)
        if len(demands) > 1:
            raise AttributeError(
                f"player {self.name!r} has elastic trips, which have no sum: use .trips, or the "
                ".demands of a result"
            )
        return demands[0]

    @property
    def source(self) -> Node:
        """The source of a player with one trip."""
        return self._only_trip()[0]

    @property
    def sink(self) -> Node:
        """The sink of a player with one trip."""
        return self._only_trip()[1]

    def _only_trip(self) -> tuple[Node, Node]:
        if len(self.trips) != 1:
            raise AttributeError(f"player {self.name!r} has {len(self.trips)} trips: use .trips")
        return next(iter(self.trips))

    def frozen(self) -> Player:
        """Return a checked copy that holds the present value of each Param and Var."""
        with about(f"player {brief(self.name)}"):
            if not _is_name(self.name):
                raise InputError("a name must be text or a whole number")
            if not isinstance(self.atomic, bool):
                raise InputError(f"atomic must be true or false, not {brief(self.atomic)}")
            for edge in self.avoid:
                with about(f"avoided edge {brief(edge)}"):
                    if not isinstance(edge, tuple):  # which may be the ends, and so hold any node
                        _check_edge_name(edge)
            scales = {
                "pce": above_zero(self.pce, "pce"),
                "value_of_time": above_zero(self.value_of_time, "value_of_time"),
            }
            changed: dict[tuple[Node, Node], Quantity] = {}
            for pair, demand in self.trips.items():
                if type(pair) is not tuple or len(pair) != 2:
                    raise InputError(f"the trip {brief(pair)} is not a pair (source, sink)")
                if type(demand) is float and 0 <= demand < np.inf and pair[0] != pair[1]:
                    continue
                if isinstance(demand, Elastic):
                    with about(f"trip {brief(pair)}", ("trip", self.name, *pair)):
                        changed[pair] = demand.frozen()
                else:
                    what = "demand" if len(self.trips) == 1 else f"demand of trip {brief(pair)}"
                    changed[pair] = non_negative(demand, what)
                if pair[0] == pair[1] and changed[pair] != 0:
                    raise InputError(f"a trip starts and ends at the same node {pair[0]!r}")
        if not changed and is_number(self.pce) and is_number(self.value_of_time):
            return self
        return _frozen(self, trips={**self.trips, **changed}, **scales)


Part = TypeVar("Part", Edge, Player)


def copy_with(part: Part, **changes: Any) -> Part:
    """Return `part` with some fields changed: the one way to copy, which loses no field.

    A user's subclass may have any constructor, so none is called. Its copy is of the class that
    declares the fields.
    """
    base: Any = Edge if isinstance(part, Edge) else Player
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


def _frozen(part: Part, **numbers: Any) -> Part:
    if type(part) is Edge and all(new is getattr(part, name) for name, new in numbers.items()):
        return part  # as a reader's are, by the thousand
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
    if isinstance(value, Cost | Elastic):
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


@dataclass(frozen=True, init=False)
class Elastic:
    """In place of a demand: a unit travels only if it is worth its marginal cost.

    Parameters
    ----------
    inverse_demand
        What the x-th unit is worth to the player, in its money. It takes any form that a cost
        does, and must never rise or jump.
    limit : number or Pyomo component, optional
        The most that can travel. It is needed if the worth never reaches zero.

    Examples
    --------
    >>> carrier = asrg.Player("acme", "a", "b", demand=asrg.Elastic("100 - 2*x"))
    >>> result = asrg.solve(asrg.Game([asrg.Edge("road", "a", "b", "x")], [carrier]))
    >>> round(result.demands["acme"]["a", "b"], 6), result.surplus.round(6)
    (25.0, array([1250.]))
    """

    inverse_demand: Cost
    limit: Quantity | None

    def __init__(self, inverse_demand: CostLike, limit: Quantity | None = None) -> None:
        self.__dict__.update(inverse_demand=as_cost(inverse_demand), limit=upper_limit(limit))

    def frozen(self) -> Elastic:
        """Return a checked copy that holds the present value of each Param and Var."""
        with about("the inverse demand"):
            inverse_demand = self.inverse_demand.frozen()
            inverse_demand.tree  # noqa: B018 - a fault in the formula must show here
        limit = None if self.limit is None else non_negative(self.limit, "limit")
        return Elastic(inverse_demand, limit)


def upper_limit(value: Quantity | None) -> Quantity | None:
    """Return a limit in its stored form, in which an infinite one is None."""
    is_absent = value is None or (not is_pyomo(value) and is_infinite(value))
    return None if is_absent else stored(value)
