"""A result as CSV: a row for each player and edge, then one for each elastic trip.

A trip's row has no edge. Its ends stand under tail and head, and what travels under amount, so
that the flow column still adds up to the flows.
"""

from __future__ import annotations

import csv
import io
from itertools import chain, islice
from typing import Any

from pyomo_asrg.certificate.given import given_flows
from pyomo_asrg.equilibrium.result import Equilibrium, flow_columns, flows_of
from pyomo_asrg.errors import InputError, about
from pyomo_asrg.game.game import Game, network_of
from pyomo_asrg.io.numerals import Numerals
from pyomo_asrg.io.reports import Names
from pyomo_asrg.io.spreadsheet import csv_text, safe_cell
from pyomo_asrg.network.flows import Flows

_REQUIRED, _OPTIONAL = ("player", "edge", "flow"), ("tail", "head", "shadow_price", "amount")
_NUMBERS = ("flow", "shadow_price", "amount")
_HEADER_WITHIN = 100  # rows, so that a title may come first


def result_to_csv(result: Equilibrium) -> str:
    """Return the text of a CSV result."""
    columns, trips = flow_columns(result), _elastic_trips(result)
    if trips:
        columns["amount"] = [""] * len(columns["flow"])
    rows = zip(*columns.values(), strict=True)
    return csv_text(columns, chain(rows, ([trip.get(c, "") for c in columns] for trip in trips)))


def _elastic_trips(result: Equilibrium) -> list[dict[str, Any]]:
    network, rows = flows_of(result).network, []
    for trip, amount in zip(network.worths.trips.tolist(), network.amounts.tolist(), strict=True):
        player, (source, sink) = network.trip_player[trip], network.trip_ends(trip)
        name = result.game.players[player].name
        rows.append({"player": name, "tail": source, "head": sink, "amount": amount})
    return rows


def _spelling(name: Any) -> str:
    return str(safe_cell(name)).replace("\r\n", "\n").replace("\r", "\n")


def flows_from_csv(text: str, game: Game) -> Flows:
    """Return the flows, amounts and shadow prices that a CSV result claims."""
    # A spreadsheet may have saved it again, with semicolons and decimal commas.
    delimiter, rows = _rows(text)
    numbers = (row.get(column, "") for _, row in rows for column in _NUMBERS)
    has_commas = delimiter == ";" and any("," in cell for cell in numbers)
    numerals, names = Numerals("," if has_commas else "."), Names(game, _spelling)
    flows: dict[Any, float] = {}
    demands: dict[Any, dict[Any, float]] = {}
    prices: dict[Any, float] = {}

    def note(found: dict[Any, float], key: Any, row: dict[str, str], column: str) -> None:
        value = float(numerals.number(row[column]))
        if found.setdefault(key, value) != value:
            raise InputError(f"the {column} of {key!r} differs from an earlier row's")

    for line, row in rows:
        with about(f"line {line}"):
            player = names.player(row["player"])
            if row.get("amount", "").strip() and not row["edge"].strip():
                trip = names.node(row.get("tail", "")), names.node(row.get("head", ""))
                note(demands.setdefault(player, {}), trip, row, "amount")
                continue
            edge = names.edge(row["edge"])
            flows[player, edge] = float(numerals.number(row["flow"]))
            if row.get("shadow_price", "").strip():
                note(prices, edge, row, "shadow_price")
    return given_flows(network_of(game), flows, demands or None, prices or None)


def _rows(text: str) -> tuple[str, list[tuple[int, dict[str, str]]]]:
    """Return the delimiter, and the line and known cells of each filled row under the header."""
    for delimiter in ",;\t":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for cells in islice(reader, _HEADER_WITHIN):
            header = ["_".join(cell.casefold().split()) for cell in cells]
            if set(_REQUIRED) <= set(header):
                indices = {c: header.index(c) for c in (*_REQUIRED, *_OPTIONAL) if c in header}
                filled = (row + [""] * len(header) for row in reader if "".join(row).strip())
                return delimiter, [
                    (reader.line_num, {column: row[k] for column, k in indices.items()})
                    for row in filled
                ]
    raise InputError(f"is not a result file: it has no header with {', '.join(_REQUIRED)}")
