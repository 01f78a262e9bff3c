"""Who may use a link.

A *use* is a kind of traveller, such as "auto", "truck" or "walk", as in GMNS's ``allowed_uses``. A
link lists the uses that it allows, or implies them by its kind, as a footway does. Each player
counts as some uses, and avoids the links that allow none of them.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from pyomo_asrg.errors import InputError, brief, unknown
from pyomo_asrg.network.names import Name

_CAR = frozenset({"auto", "autos", "car", "cars", "c", "sov", "drive", "passenger", "road"})
_CAR |= {"vehicle", "motor_vehicle"}
_ON_FOOT = frozenset({"walk", "bike", "ped", "pedestrian", "foot", "bicycle"})
_NO_CARS = _ON_FOOT | {"bus", "transit", "rail", "railway", "truck", "hov", "hov2", "hov3+", "none"}
# The kinds of way that no car may take, with who may. Some words mean that only in OpenStreetMap.
_WAYS = {
    **dict.fromkeys(("footway", "footpath", "pedestrian", "steps", "bridleway"), "walk"),
    **dict.fromkeys(("sidewalk", "crosswalk", "walkway"), "walk"),
    **dict.fromkeys(("cycleway", "cycletrack", "bikeway", "bike path"), "bike"),
    **dict.fromkeys(("busway", "bus_guideway"), "bus"),
    "railway": "rail",
}
_WAYS_BY_COLUMN = {
    "facility_type": _WAYS,
    "link_type": _WAYS,
    "highway": _WAYS | {"path": "walk", "corridor": "walk"},
    "access": {"no": "none"},
}
KIND_COLUMNS = tuple(_WAYS_BY_COLUMN)


def words_in(cell: object) -> frozenset[str]:
    """Return the items of a list, or of a text that lists them, in lower case."""
    parts = cell if isinstance(cell, list | tuple | set | frozenset) else [cell]
    words = (word for part in parts for word in re.split(r"[,;|]", str(part)))
    return frozenset(word.strip(" '\"[]").casefold() for word in words) - {""}


def reserved_for(column: str, kind: object) -> frozenset[str]:
    """Return who alone may take a link of this kind; no one, if cars may."""
    ways = _WAYS_BY_COLUMN[column]
    return frozenset(ways[word] for word in words_in(kind) if word in ways)


def names_a_mode(cell: object) -> bool:
    """Tell whether a cell speaks of cars, walking or cycling."""
    return bool(words_in(cell) & (_CAR | _ON_FOOT) - {"c", "road"})


def allowed_by(link: Mapping[str, Any]) -> frozenset[str] | None:
    """Return the uses that a link's columns allow, or None for all."""
    if listed := words_in(link.get("allowed_uses", "")):
        return None if listed & {"all", "any"} else frozenset(" ".join(listed).split())
    if (modes := link.get("modes", "")) != "":  # words, or AequilibraE's letters with c for car
        is_words = words_in(modes) & (_CAR | _NO_CARS)
        return words_in(modes) if is_words else frozenset(str(modes).casefold())
    kinds = (reserved_for(column, link.get(column, "")) for column in KIND_COLUMNS)
    return frozenset().union(*kinds) or None


class Uses:
    """What each player counts as: as `chosen`, or its own name if links list that, or a car.

    `groups` gives the members of a use such as "auto".
    """

    def __init__(
        self,
        chosen: Any = None,
        listed: Collection[str] = (),
        groups: Mapping[str, frozenset[str]] | None = None,
    ) -> None:
        if not isinstance(chosen, Mapping | None):
            raise InputError(f"uses must be a mapping {{player: use}}, not {brief(chosen)}")
        self._chosen = {player: words_in(uses) for player, uses in (chosen or {}).items()}
        self._groups = dict(groups or {})
        self._listed = {*listed, *self._groups, *(w for g in self._groups.values() for w in g)}
        for use in (use for uses in self._chosen.values() for use in uses):
            if use not in self._listed | _CAR | _NO_CARS:
                raise unknown("use", use, sorted(self._listed | {"auto"}))

    def check_players(self, players: Collection[Name]) -> None:
        """Refuse a choice for someone who is not playing."""
        for name in self._chosen:
            if name not in players:
                raise unknown("player in uses:", name, players)

    def named(self, player: Name) -> frozenset[str]:
        """Return the uses of a player, as the user would call them."""
        own = str(player).casefold()
        return self._chosen.get(player) or frozenset({own if own in self._listed else "auto"})

    def of(self, player: Name) -> frozenset[str]:
        """Return every word by which a link may admit a player."""
        words = self.named(player)
        words |= _CAR if words & _CAR else frozenset()
        while wider := {g for g, members in self._groups.items() if members & words} - words:
            words |= wider
        return words

    def unrecognised(self, words: Iterable[str]) -> list[str]:
        """Return those of `words` that are no known use, and so might mean a car."""
        return sorted(w for w in set(words) - _NO_CARS - _CAR - set(self._groups) if len(w) > 1)
