"""Which way a link may be travelled."""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum
from typing import Any

from pyomo_asrg.errors import InputError, brief
from pyomo_asrg.network.names import plain_label


class Way(Enum):
    """The ways of a link, by AequilibraE's codes."""

    FORWARD = 1
    BACKWARD = -1
    BOTH = 0


_TRUTHS = {
    **dict.fromkeys(("true", "yes", "y", "t", "1", "wahr", "ja", "vrai", "oui"), True),
    **dict.fromkeys(("false", "no", "n", "f", "0", "falsch", "nein", "faux", "non"), False),
}
_ONE_WAY = {text: Way.FORWARD if is_so else Way.BOTH for text, is_so in _TRUTHS.items()}
_CODES = {
    "directed": _ONE_WAY,
    "oneway": _ONE_WAY | {"-1": Way.BACKWARD, "reversible": Way.BOTH, "alternating": Way.BOTH},
    "two_way": {text: Way.BOTH if is_so else Way.FORWARD for text, is_so in _TRUTHS.items()},
    "direction": {
        **dict.fromkeys(("1", "ab", "ft", "forward", "oneway", "one-way", "one way"), Way.FORWARD),
        **dict.fromkeys(("-1", "ba", "tf", "backward", "reverse"), Way.BACKWARD),
        **dict.fromkeys(
            ("0", "b", "both", "bidirectional", "twoway", "two-way", "two way"), Way.BOTH
        ),
    },
}


def _text(cell: object) -> str:
    return str(plain_label(cell)).casefold().replace("\u2212", "-")


def truth(cell: object, column: str) -> bool:
    """Return the yes or no in a cell."""
    if (text := _text(cell)) not in _TRUTHS:
        raise InputError(f"{column!r} must be true or false, not {brief(cell)}")
    return _TRUTHS[text]


def is_truth(cell: object) -> bool:
    """Tell whether a cell holds a yes or a no."""
    return _text(cell) in _TRUTHS


def is_direction(cell: object) -> bool:
    """Tell a direction of travel from, say, a point of the compass."""
    return _text(cell) in (*_CODES["direction"], "2", "3")  # other tools' codes, to be refused


def is_closed(link: Mapping[str, Any]) -> bool:
    """Tell whether a link is marked as out of use."""
    return any(
        link.get(column, "") != "" and truth(link[column], column) is is_off
        for column, is_off in (("closed", True), ("active", False))
    )


def is_stated(link: Mapping[str, Any]) -> bool:
    """Tell whether a link says which way it goes."""
    return any(link.get(column, "") != "" for column in _CODES)


def way_of(link: Mapping[str, Any]) -> Way:
    """Return the way that a link's columns give it; forward, if they are blank."""
    ways = {}
    for column, codes in _CODES.items():
        if (cell := link.get(column, "")) != "":
            if _text(cell) not in codes:
                wanted = "1, -1, or 0 for both ways" if column == "direction" else "true or false"
                raise InputError(f"{column!r} must be {wanted}, not {brief(cell)}")
            ways[column] = codes[_text(cell)]
    if len({way is Way.BOTH for way in ways.values()}) > 1:
        raise InputError(f"{' and '.join(map(repr, ways))} disagree on whether the link is one-way")
    return Way.BACKWARD if Way.BACKWARD in ways.values() else next(iter(ways.values()), Way.FORWARD)


def is_osm_street(link: Mapping[str, Any]) -> bool:
    """Tell whether only OpenStreetMap's tag gives a link's ways: OSMnx lists each way then."""
    return [column for column in _CODES if link.get(column, "") != ""] == ["oneway"]
