"""A GMNS link's cost in minutes, and its toll."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping

from pyomo_asrg.errors import InputError, brief
from pyomo_asrg.game.geography import Point
from pyomo_asrg.io.cells.columns import Columns, folded, is_chosen, way_out
from pyomo_asrg.io.cells.table import InputTable, Row
from pyomo_asrg.io.formats.gmns import units as checks
from pyomo_asrg.io.formats.gmns.units import Units, unit_of
from pyomo_asrg.io.roads.link_builder import EdgeTerms, LinkRecord, edge_terms
from pyomo_asrg.network.names import Node

_IN_MILES = Units(unit_of("length", "mile"), unit_of("speed", "mph"))
_TOLLS = ("toll", "vdf_toll")
_DEFAULTS = {"b": 0.15, "power": 4, "lanes": 1, "background": 0, "toll": 0, "vdf_toll": 0}


def unit_in_header(table: InputTable, column: str) -> str:
    """Return the likes of "m" in ``length (m)``."""
    header = str(table.header_of(column)) if column in table.columns else ""
    return match[1] if (match := re.search(r"[(\[](.+)[)\]]\s*$", header)) else ""


def refuse_other_tolls(table: InputTable, mapping: Columns) -> None:
    """Refuse a toll in a column that is not read, such as one for each kind of vehicle."""
    for header in table.unused_headers(only_filled=True):
        if "toll" in folded(header) and not is_chosen("toll", mapping):
            raise InputError(
                f"{table.sheet.name}: {brief(header)} holds tolls. Charge them to all with "
                f"{way_out('toll', header)}, or to no one with {way_out('toll', None)}"
            )


class Pricer:
    """Prices the rows of ``link.csv``, and keeps what is needed to say how."""

    def __init__(self, table: InputTable, units: Units) -> None:
        self._table, self._units = table, units
        self._minutes = checks.minutes_in(unit_in_header(table, "free_flow_time"))
        self._times: list[float] = []
        self._derived: list[tuple[Row, float, float]] = []  # with its length and speed
        self._counts = Counter[str]()
        if "length_mi" in table.columns and "speed_mph" in table.columns and not all(units):
            self._units, self._columns = _IN_MILES, ("length_mi", "speed_mph")
        else:
            self._units, self._columns = units.completed(), ("length", "free_speed")

    def __call__(self, row: Row) -> EdgeTerms:
        """Return a link's cost, toll and limit."""
        is_given = row.get("free_flow_time", "") != ""
        measures = () if is_given else tuple(self._needed(row, c) for c in self._columns)
        time = (
            self._value(row, "free_flow_time") * self._minutes
            if is_given
            else self._units.minutes(*measures)
        )
        b, background = self._value(row, "b"), self._value(row, "background")
        capacity = self._capacity(row, is_needed=bool(time and b))
        power = self._value(row, "power")
        if len(tolls := {self._value(row, column) for column in _TOLLS} - {0}) > 1:
            raise InputError(
                "its two tolls differ; leave one out with " + way_out("vdf_toll", None)
            )
        toll, limit = sum(tolls), self._table.limit(row, "max_flow")
        terms = edge_terms(
            LinkRecord(time, None, capacity, b, power, background, toll, max_flow=limit)
        )
        self._times.append(time)
        if measures:
            self._derived.append((row, measures[0], measures[1]))
        self._counts.update(c for c in ("b", "power") if row.get(c, "") == "")
        self._counts["background"] += bool(background)
        return terms

    def _value(self, row: Row, column: str) -> float:
        if row.get(column, "") == "":
            return _DEFAULTS[column]
        return float(self._table.amount(row, column, is_signed=column in _TOLLS))

    def _needed(self, row: Row, column: str) -> float:
        if row.get(column, "") == "":
            raise InputError(f"the link has no {column} and no vdf_fftt, so it has no time")
        return self._value(row, column)

    def _capacity(self, row: Row, is_needed: bool) -> float:
        if row.get("link_capacity", "") != "":
            self._counts["whole"] += 1
            return self._value(row, "link_capacity")
        if row.get("capacity", "") == "":
            if is_needed:
                raise InputError("the link has no capacity; a vdf_alpha of 0 would do without")
            return 0
        self._counts["by lane"] += 1
        self._counts["no lanes"] += row.get("lanes", "") == ""
        return self._value(row, "capacity") * self._value(row, "lanes")

    def account(self) -> list[str]:
        """Say where the times and the capacities came from."""
        table, counts = self._table, self._counts
        given, times, capacities = len(self._times) - len(self._derived), {}, {}
        if given:
            times[str(table.header_of("free_flow_time"))] = given
        times[str(self._units)] = len(self._derived)
        if counts["whole"]:
            capacities[str(table.header_of("link_capacity"))] = counts["whole"]
        capacities["capacity x lanes"] = counts["by lane"]
        lines = [f"time in minutes, from {_sources(times)}"]
        lines += [f"capacity from {sources}"] if (sources := _sources(capacities)) else []
        remarks = {
            "no lanes": "give no lanes, and have one",
            "b": "have the usual alpha, 0.15",
            "power": "have the usual beta, 4",
            "background": "carry a background flow, which slows the players and pays nothing",
        }
        return lines + [f"{counts[k]:,} link(s) {text}" for k, text in remarks.items() if counts[k]]

    def doubts(self, lon_lats: Mapping[Node, Point]) -> list[str]:
        """Tell of times, speeds and lengths that are absurd."""
        doubts = checks.doubts_of_times(self._times, bool(self._derived))
        if not self._derived:
            return doubts
        links = []
        for row, length, _ in self._derived:
            tail, head = (lon_lats.get(self._table.label(row, end)) for end in ("from", "to"))
            links += [(length, tail, head)] if tail and head else []
        doubts += checks.doubts_of_speeds([speed for *_, speed in self._derived], self._units)
        return doubts + checks.doubts_of_lengths(links, self._units)


def _sources(counts: Mapping[str, int]) -> str:
    used = {source: count for source, count in counts.items() if count}
    return " and ".join(s if len(used) == 1 else f"{s} ({n:,} links)" for s, n in used.items())
