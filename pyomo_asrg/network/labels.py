"""Names of edges, players and nodes: their plain form, and defaults."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Any

_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,17})(?:\.0*)?")


def plain_label(label: Any) -> Any:
    """Return the one form of a name or node: 12 for "12.0", no outer spaces, accents composed."""
    if isinstance(label, str):
        label = unicodedata.normalize("NFC", label.strip())
        return int(match[1]) if (match := _WHOLE.fullmatch(label)) else label
    return int(label) if isinstance(label, float) and label.is_integer() else label


def flat(*parts: Any) -> tuple[Any, ...]:
    """Return an index as Pyomo stores it: ``flat("acme", (1, 2))`` is ``("acme", 1, 2)``."""
    index: tuple[Any, ...] = ()
    for part in parts:
        index += part if isinstance(part, tuple) else (part,)
    return index


def unflat(index: tuple[Any, ...]) -> Any:
    """Return the one name that stands in an index, or in the end of one that was cut off."""
    return index[0] if len(index) == 1 else index


def index_text(name: object) -> str:
    """Return a name as it stands between square brackets: ``1,2`` for a tuple."""
    return ",".join(map(str, flat(name)))


def edge_spellings(name: Any) -> set[Any]:
    """Return the labels by which files, columns and the command line know an edge."""
    if not isinstance(name, tuple):
        return {plain_label(name)}
    texts = str(name), index_text(name), index_text(tuple(map(plain_label, name)))
    return set(map(plain_label, texts))


def typed_parts(text: str) -> tuple[Any, ...]:
    """Return the plain labels in a tuple that was typed as ``('a', 2)``, ``[a, 2]`` or ``a,2``."""
    text = text.strip()
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1]
    return tuple(plain_label(part.strip().strip("'\"")) for part in text.split(","))


class EdgeNamer:
    """Names edges that have no name of their own: ``tail-head``, then ``tail-head#2``."""

    def __init__(self) -> None:
        self._seen = Counter[Any]()

    def __call__(self, tail: object, head: object, name: Any = None) -> Any:
        """Return the next name between two nodes, or the next copy of `name`."""
        name = f"{tail}-{head}" if name is None else name
        self._seen[name] += 1
        return name if self._seen[name] == 1 else f"{name}#{self._seen[name]}"


def in_rising_order(labels: Iterable[Any]) -> list[Any]:
    """Sort whole numbers by value, and then all else as text."""
    return sorted(labels, key=lambda x: (0, x, "") if isinstance(x, int) else (1, 0, str(x)))


def reverse_name(name: object) -> str:
    """Return the name of the second way of a two-way link."""
    return f"{name}:reverse"


def centre_name(zone: object) -> str:
    """Return the name of the node that is made for a zone of several nodes."""
    return f"zone {zone}"
