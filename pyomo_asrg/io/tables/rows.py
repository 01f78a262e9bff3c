"""Edges and players from the rows of their tables."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

from pyomo_asrg.errors import InputError, brief, unknown
from pyomo_asrg.game.costs import BPR, Cost
from pyomo_asrg.game.labels import EdgeNamer, plain_label
from pyomo_asrg.game.parts import Edge, Name, Player
from pyomo_asrg.io.fleets import TRAFFIC, fleet_players
from pyomo_asrg.io.oddities import Oddities
from pyomo_asrg.io.tables.table import InputTable
from pyomo_asrg.symbolic.numbers import exact, to_number

_TRUTHS = {
    **dict.fromkeys(("true", "yes", "y", "1", "atomic", "wahr", "ja", "vrai", "oui"), True),
    **dict.fromkeys(("false", "no", "n", "0", "nonatomic", "falsch", "nein", "faux", "non"), False),
}
_BPR = ("free_flow_time", "capacity", "b", "power")


def read_edges(table: InputTable) -> dict[Name, tuple[int, Edge]]:
    """Return each edge by name, with its row. Unnamed edges are ``tail-head``, as in TNTP."""
    edges: dict[Name, tuple[int, Edge]] = {}
    namer = EdgeNamer()
    for number, row in table:
        try:
            tail, head = table.label(row, "from"), table.label(row, "to")
            name = table.label(row, "name") if row.get("name", "") != "" else namer(tail, head)
            if name in edges:
                raise InputError(
                    f"the edge name {name!r} is also in {table.sheet.unit} {edges[name][0]}"
                )
            edges[name] = number, Edge(name, tail, head, _cost(table, row), _toll(table, row))
        except InputError as error:
            raise InputError(f"{table.sheet.at(number)}: {error}") from None
    return edges


def _cost(table: InputTable, row: Mapping[str, Any]) -> Any:
    cost = row.get("cost", "")
    if any(row.get(column, "") != "" for column in _BPR):
        if cost != "":
            raise InputError("the row has both a cost and BPR values; keep one, or drop a column")
        if "capacity" not in row:
            raise InputError("a free-flow time needs a 'capacity' column")
        return BPR(**{column: table.amount(row, column) for column in _BPR if column in row})
    if isinstance(cost, str):
        if not cost:
            raise InputError("the cost is empty")
        return table.numerals.formula(cost.removeprefix("'").removeprefix("="))
    return cost if isinstance(cost, Cost) or callable(cost) else table.amount(row, "cost")


def _toll(table: InputTable, row: Mapping[str, Any]) -> Any:
    tolls = {
        c: table.amount(row, c) for c, cell in row.items() if c.startswith("toll") and cell != ""
    }
    common = tolls.pop("toll", 0)
    if common and tolls:
        raise InputError("the row has both a toll for all and a toll for one player; keep one")
    return {plain_label(c.removeprefix("toll for ")): toll for c, toll in tolls.items()} or common


class DemandRows:
    """The players of a demand table, and the row of each trip."""

    def __init__(self, table: InputTable, edges: Collection[Edge], oddities: Oddities) -> None:
        self._table = table
        self._nodes = dict.fromkeys(node for edge in edges for node in (edge.tail, edge.head))
        self._edges = dict.fromkeys(edge.name for edge in edges)
        self._trips: dict[Name, dict[Any, Any]] = {}
        self._traits: dict[tuple[Name, str], Any] = {}
        self._odd = Counter[str]()
        for number, row in table:
            try:
                self._add(row)
            except InputError as error:
                raise InputError(f"{table.sheet.at(number)}: {error}") from None
        oddities.notes += [f"{table.sheet.name}: {n} {kind}" for kind, n in self._odd.items() if n]

    def _add(self, row: Mapping[str, Any]) -> None:
        table = self._table
        name = table.label(row, "player") if "player" in row else TRAFFIC
        pair = table.label(row, "source"), table.label(row, "sink")
        for node in pair:
            if node not in self._nodes:
                raise unknown("node", node, self._nodes)
        demand, trips = table.amount(row, "demand"), self._trips.setdefault(name, {})
        if pair[0] == pair[1]:
            self._odd["trip(s) from a node to itself use no edge"] += demand > 0
        elif pair in trips:
            self._odd["repeated trip(s) were added up"] += 1
            trips[pair] = to_number(exact(trips[pair]) + exact(demand))
        else:
            trips[pair] = demand
        for trait, read in (("atomic", _truth), ("avoid", self._avoided)):
            if row.get(trait, "") != "":
                value = read(row[trait])
                if self._traits.setdefault((name, trait), value) != value:
                    raise InputError(f"{trait!r} differs from an earlier row of player {name!r}")

    def _avoided(self, cell: Any) -> tuple[Name, ...]:
        names = cell if isinstance(cell, list | tuple) else [cell]
        if isinstance(cell, str) and plain_label(cell) not in self._edges:
            names = [
                part
                for part in re.split(r"[,;|]" if re.search("[,;|]", cell) else " ", cell)
                if part.strip()
            ]
        for name in (names := list(map(plain_label, names))):
            if not isinstance(name, str | int) or name not in self._edges:
                raise unknown("edge", name, self._edges)
        return tuple(names)

    def players(self, fleets: Any) -> list[Player]:
        """Return the players: the table's own, or else `fleets` and ordinary traffic."""
        if "player" not in self._table.columns and not self._traits:
            return fleet_players(self._trips[TRAFFIC], fleets)
        if fleets:
            raise InputError(
                f"{self._table.sheet.name} describes its own players, so it takes no fleets"
            )
        return [
            Player(
                name,
                trips=trips,
                atomic=self._traits.get((name, "atomic"), "player" in self._table.columns),
                avoid=self._traits.get((name, "avoid"), ()),
            )
            for name, trips in self._trips.items()
        ]

    def row_of(self, player: Name, source: Any, sink: Any) -> int:
        """Return the number of the first row of a trip."""
        label = self._table.label
        return next(
            number
            for number, row in self._table
            if (label(row, "source"), label(row, "sink")) == (source, sink)
            and ("player" not in row or label(row, "player") == player)
        )


def _truth(cell: Any) -> bool:
    text = str(plain_label(cell)).casefold()
    if text not in _TRUTHS:
        raise InputError(f"'atomic' must be true or false, not {brief(cell)}")
    return _TRUTHS[text]
