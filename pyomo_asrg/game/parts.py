"""Edges and players as the user declares them. `Game` validates them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from pyomo_asrg.errors import InputError, about, brief
from pyomo_asrg.game.costs import Cost, as_cost
from pyomo_asrg.game.quantities import Quantity, non_negative, stored

Name = str | int
Node = Hashable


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


def _plain(name: Any) -> Any:
    return name.item() if isinstance(name, np.generic) else name


def _check_name(name: Any) -> None:
    if isinstance(name, bool) or not isinstance(name, (str, int)) or name == "":
        raise InputError("a name must be text or a whole number")


def _check_node(node: Any) -> None:
    try:
        hash(node)
    except TypeError:
        raise InputError(f"{brief(node)} cannot be a node: it is not hashable") from None
    if node is None or node != node:
        raise InputError("a node is missing")


@dataclass(frozen=True, init=False)
class Edge:
    """A directed edge whose cost depends on the total flow it carries.

    Parameters
    ----------
    name : str or int
    tail, head : hashable
        The nodes it leaves and enters.
    cost
        The cost of one unit of flow: `Polynomial`, `BPR`, `Queue`, `Piecewise`, a number,
        a formula in x, or a function of x that builds a Pyomo expression.
    toll : number, Pyomo component, or mapping from player name to either
        Paid for each unit of flow. A player left out of a mapping pays nothing.

    Examples
    --------
    >>> asrg.Edge("rail", "depot", "port", cost=lambda x: 12 + 0.2 * x, toll={"acme": 1})
    Edge(name='rail', tail='depot', head='port', cost='12 + 0.2*x', toll={'acme': 1})
    """

    name: Name
    tail: Node
    head: Node
    cost: Cost
    toll: Quantity | Mapping[Name, Quantity]

    def __init__(self, name: Name, tail: Node, head: Node, cost: Any, toll: Any = 0) -> None:
        if isinstance(toll, Mapping):
            toll = FrozenMap((_plain(player), stored(value)) for player, value in toll.items())
        self.__dict__.update(
            name=_plain(name),
            tail=_plain(tail),
            head=_plain(head),
            cost=as_cost(cost),
            toll=(toll or 0) if isinstance(toll, Mapping) else stored(toll),
        )

    def toll_for(self, player: Name) -> Quantity:
        """Return the toll that `player` pays here."""
        return self.toll.get(player, 0) if isinstance(self.toll, Mapping) else self.toll

    def with_toll(self, toll: Any) -> Edge:
        """Return this edge with another toll."""
        return copy_with(self, toll=toll)

    def frozen(self) -> Edge:
        """Return a checked copy that holds the present value of each Param and Var."""
        with about(f"edge {brief(self.name)}", ("edge", self.name)):
            _check_name(self.name)
            _check_node(self.tail)
            _check_node(self.head)
            toll: Any
            if isinstance(self.toll, Mapping):
                toll = {p: non_negative(v, f"toll for {p!r}") for p, v in self.toll.items()}
            else:
                toll = non_negative(self.toll, "toll")
            return copy_with(self, cost=self.cost.frozen(), toll=toll)


@dataclass(frozen=True, init=False)
class Player:
    """Someone who routes demand, from one source to one sink or over several trips.

    Parameters
    ----------
    name : str or int
    source, sink : hashable
    demand : number or Pyomo component
    trips : mapping, optional
        ``{(source, sink): demand}``, in place of the three above.
    atomic : bool
        An atomic player minimises its own total cost. A nonatomic one stands for ordinary
        traffic, in which each unit takes a cheapest route (Wardrop).
    avoid : iterable of edge names
        Edges this player may not use.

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
    avoid: tuple[Name, ...]

    def __init__(
        self,
        name: Name,
        source: Node = None,
        sink: Node = None,
        demand: Quantity = None,
        *,
        trips: Mapping[tuple[Node, Node], Quantity] | None = None,
        atomic: bool = True,
        avoid: Iterable[Name] = (),
    ) -> None:
        with about(f"player {brief(name)}"):
            given = [value is not None for value in (source, sink, demand)]
            if not all(given) if trips is None else any(given):
                raise InputError("give either source, sink and demand, or trips")
            if trips is None:
                _check_node(source)
                _check_node(sink)
                trips = {(_plain(source), _plain(sink)): demand}
            if not isinstance(trips, Mapping):
                raise InputError("trips must be a mapping {(source, sink): demand}")
            if isinstance(avoid, str) or not isinstance(avoid, Iterable):
                avoid = [avoid]
        if set(map(type, trips.values())) != {float}:  # a city's trip table is all floats
            trips = {pair: stored(demand) for pair, demand in trips.items()}
        self.__dict__.update(
            name=_plain(name),
            trips=FrozenMap(trips),
            atomic=_plain(atomic),
            avoid=tuple(map(_plain, avoid)),
        )

    @property
    def demand(self) -> Quantity:
        """The demand of all trips together."""
        return sum(value for _, value in self.trips.items())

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
            _check_name(self.name)
            if not isinstance(self.atomic, bool):
                raise InputError(f"atomic must be true or false, not {brief(self.atomic)}")
            for edge in self.avoid:
                with about(f"avoided edge {brief(edge)}"):
                    _check_name(edge)
            changed = {}
            for pair, demand in self.trips.items():
                if type(pair) is not tuple or len(pair) != 2:
                    raise InputError(f"the trip {brief(pair)} is not a pair (source, sink)")
                if pair[0] == pair[1]:
                    raise InputError(f"a trip starts and ends at the same node {pair[0]!r}")
                if type(demand) is not float or not 0 <= demand < np.inf:
                    what = "demand" if len(self.trips) == 1 else f"demand of trip {brief(pair)}"
                    changed[pair] = non_negative(demand, what)
        return copy_with(self, trips={**self.trips, **changed}) if changed else self


_Part = TypeVar("_Part", Edge, Player)


def copy_with(part: _Part, **changes: Any) -> _Part:
    """Return ``dataclasses.replace(part, **changes)``: the one way to copy, which loses no field.

    A user's subclass may have a constructor of its own, which `replace` cannot call. Its copy is
    of the class that declares the fields.
    """
    if "__dataclass_fields__" not in vars(type(part)):
        declared = next(kind for kind in type(part).__mro__ if "__dataclass_fields__" in vars(kind))
        part = declared(**{field.name: getattr(part, field.name) for field in fields(part)})
    return replace(part, **changes)
