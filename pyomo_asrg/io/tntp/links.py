"""The network file of the TNTP format."""

from __future__ import annotations

import math
from collections import Counter

from pyomo_asrg.errors import InputError
from pyomo_asrg.game.costs import BPR, Cost, Formula
from pyomo_asrg.game.parts import Edge
from pyomo_asrg.io.numerals import without_digit_spaces
from pyomo_asrg.io.oddities import Oddities
from pyomo_asrg.io.tntp.text import TntpText
from pyomo_asrg.network.names import EdgeNamer
from pyomo_asrg.symbolic.tree import add

_COLUMNS = ("tail", "head", "capacity", "length", "free-flow time", "B", "power", "speed", "toll")
_FULL_WIDTH = len(_COLUMNS) + 1  # the link's type comes last, and is not used


def read_links(
    net: TntpText, toll_factor: float, distance_factor: float, oddities: Oddities
) -> list[Edge]:
    """Return the links, named ``tail-head``, with ``#2`` and so on after a parallel one."""
    rows = [(line, fields) for line, text in net.rows() for fields in _links(text)]
    if not rows:
        raise InputError(f"{net.path}: there are no links")
    width = max(Counter(len(fields) for _, fields in rows).items(), key=lambda c: c[::-1])[0]
    most = max(width, _FULL_WIDTH)
    width = min(max(width, _COLUMNS.index("power") + 1), _FULL_WIDTH)
    edges, namer = [], EdgeNamer()
    for line, fields in rows:
        try:
            if not width <= len(fields) <= most:
                raise InputError(f"the link has {len(fields)} values, and needs {width}")
            ends = net.to_node(fields[0]), net.to_node(fields[1])
            cost = _cost(
                net, dict(zip(_COLUMNS, fields, strict=False)), toll_factor, distance_factor
            )
        except InputError as error:
            oddities.unusable(f"{net.path}, line {line}", error)
            continue
        edges.append(Edge(namer(*ends), *ends, cost))
    declared = net.declared("NUMBER OF LINKS")
    if declared not in (None, len(rows)):
        oddities.notes.append(f"{net.path} declares {declared:g} links and has {len(rows)}")
    return edges


def _links(text: str) -> list[list[str]]:
    """Return the fields of each link on a line. A semicolon ends a link, or parts its fields."""
    parts = (
        text.rstrip("; \t").split(";") if ";" in text.rstrip("; \t") else [text.partition(";")[0]]
    )
    if len(parts) > 2 and all(len(part.split()) <= 1 for part in parts):
        return [[part.strip() for part in parts]]
    return [_fields(part) for part in parts if part.strip()]


def _fields(text: str) -> list[str]:
    """Split at white space; but in a row that is short, two tabs in a row hold an empty field."""
    words = text.split()
    if len(words) > _FULL_WIDTH and text.count("\t") >= _FULL_WIDTH - 1:  # 1 200 is one number
        text = without_digit_spaces(text)
        words = text.split()
    between_tabs = text.lstrip().rstrip(" ").removesuffix("\t").split("\t")
    cells = [word for cell in between_tabs for word in cell.split() or [""]]
    return cells if len(words) < len(cells) <= _FULL_WIDTH else words


def _cost(
    net: TntpText, fields: dict[str, str], toll_factor: float, distance_factor: float
) -> Cost:
    def value(column: str) -> float:
        try:
            if not fields.get(column):
                raise InputError("it is empty")
            number = net.to_float(fields[column])
            if not 0 <= (abs(number) if column == "toll" else number) < math.inf:
                raise InputError(f"{fields[column]} is negative or not finite")
        except InputError as error:
            raise InputError(f"the {column}: {error}") from None
        return number

    fixed = sum(
        factor * value(column)
        for column, factor in (("toll", toll_factor), ("length", distance_factor))
        if factor
    )
    time, b, power = value("free-flow time"), value("B"), value("power")
    if time and b and power and not value("capacity"):
        raise InputError("the capacity is zero")
    if time * (1 if power else 1 + b) + fixed < 0:
        raise InputError(f"the toll: {fields['toll']} makes the cost of the empty link negative")
    if not (time and b and power):
        return Formula(time * (1 + b) + fixed)
    if power < 1:
        raise InputError(f"the power {power:g} makes the cost concave")
    cost = BPR(time, value("capacity"), b, power)
    return Formula(add(cost.tree, fixed)) if fixed else cost
