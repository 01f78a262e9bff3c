"""The cost, toll and limit in a row of an edge table."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from pyomo_asrg.errors import InputError
from pyomo_asrg.game.costs import as_cost
from pyomo_asrg.game.road_costs import road_cost, with_background
from pyomo_asrg.io.tables.links import Price
from pyomo_asrg.io.tables.table import InputTable, Row
from pyomo_asrg.network.names import Name, plain_label

_BPR = ("free_flow_time", "capacity", "b", "power")
_COST_FOR, _TOLL_FOR = "cost for ", "toll for "


class PlayerNames:
    """The players that a header such as ``cost for acme`` may mean."""

    def __init__(self, known: Collection[Name]) -> None:
        self.known = known
        self._meant: dict[str, Name] = {}

    def meant_by(self, text: str) -> Name:
        """Return the player called `text`, in any case if that leaves no doubt; or else `text`."""
        if text not in self._meant:
            label = plain_label(text)
            alike = [name for name in self.known if plain_label(name) == label]
            alike = alike or [name for name in self.known if _loose(name) == _loose(label)]
            self._meant[text] = alike[0] if len(alike) == 1 else label
        return self._meant[text]


def _loose(name: Name) -> str:
    return str(name).casefold().replace("_", " ")


def other_costs(table: InputTable, names: PlayerNames) -> list[str]:
    """Return the likes of ``cost for repairs``: they name no player, and no edge needs them."""
    others = [
        column
        for column in table.columns
        if column.startswith(_COST_FOR)
        and names.meant_by(column.removeprefix(_COST_FOR)) not in names.known
    ]
    return others if others and all(_has_common_cost(row) for _, row in table) else []


def price_of(table: InputTable, names: PlayerNames, row: Row) -> Price:
    """Return what a row charges, on top of its background flow if it has one."""
    cost, limit = _cost(table, row, names), table.limit(row, "max_flow")
    if row.get("background", "") != "" and (background := table.amount(row, "background")):

        def shifted(cost: Any) -> Any:
            return with_background(as_cost(cost).frozen(), background)

        cost = (
            {p: shifted(c) for p, c in cost.items()} if isinstance(cost, Mapping) else shifted(cost)
        )
        limit = limit and max(limit - background, 0)
    return Price(cost, _toll(table, row, names), limit)


def _has_common_cost(row: Row) -> bool:
    return any(row.get(column, "") != "" for column in ("cost", *_BPR))


def _filled_by_player(row: Row, prefix: str, names: PlayerNames) -> dict[Name, str]:
    """Return, by player, the columns that start with `prefix` and are filled in this row."""
    columns: dict[Name, str] = {}
    for column, cell in row.items():
        if column.startswith(prefix) and cell != "":
            name = names.meant_by(column.removeprefix(prefix))
            if columns.setdefault(name, column) != column:
                raise InputError(f"{columns[name]!r} and {column!r} are for the same player")
    return columns


def _cost(table: InputTable, row: Row, names: PlayerNames) -> Any:
    if own := _filled_by_player(row, _COST_FOR, names):
        if _has_common_cost(row):
            raise InputError(
                "the row has both a cost for all and a cost for one player; keep the first, or "
                "give a cost for each player who may use the edge"
            )
        return {name: table.function(row, column) for name, column in own.items()}
    if not _has_common_cost(row):
        raise InputError("the cost is empty")
    if all(row.get(column, "") == "" for column in _BPR):
        return table.function(row, "cost")
    if row.get("cost", "") != "":
        raise InputError("the row has both a cost and BPR values; keep one, or drop a column")
    if "capacity" not in row:
        raise InputError("a free-flow time needs a 'capacity' column")
    values = {column: table.amount(row, column) for column in _BPR if column in row}
    if "lanes" in row:
        values["capacity"] *= table.amount(row, "lanes")
    return road_cost(**values)


def _toll(table: InputTable, row: Row, names: PlayerNames) -> Any:
    common = table.amount(row, "toll", is_signed=True) if row.get("toll", "") != "" else 0
    own = _filled_by_player(row, _TOLL_FOR, names)
    if common and own:
        raise InputError("the row has both a toll for all and a toll for one player; keep one")
    return {name: table.amount(row, c, is_signed=True) for name, c in own.items()} or common
