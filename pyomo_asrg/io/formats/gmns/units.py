"""The units of length and speed, and whether the times that they give are believable."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from statistics import median
from typing import Any, NamedTuple

from pyomo_asrg.errors import InputError, brief
from pyomo_asrg.game.geography import Point

_KILOMETRES = {
    **dict.fromkeys(("m", "meter", "metre"), 1e-3),
    **dict.fromkeys(("km", "kilometer", "kilometre"), 1.0),
    **dict.fromkeys(("mi", "mile"), 1.609344),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048e-3),
    **dict.fromkeys(("yd", "yard"), 0.9144e-3),
}
_KILOMETRES_AN_HOUR = {
    **dict.fromkeys(("kph", "kmh", "kmph", "kmhr", "kilometerperhour", "kilometreperhour"), 1.0),
    **dict.fromkeys(("mph", "mih", "mileperhour"), 1.609344),
    **dict.fromkeys(("ms", "mps", "meterpersecond", "metrepersecond"), 3.6),
    **dict.fromkeys(("fts", "fps", "feetpersecond"), 1.09728),
}
_MINUTES = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1 / 60),
    **dict.fromkeys(("", "min", "mins", "minute", "minutes"), 1.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 60.0),
}
_USUAL_SPEEDS = (5, 160)  # of the median link, in km/h
_USUAL_MINUTES = (0.005, 60)  # of the median link
_LONGEST_MINUTES = 24 * 60
_MOST_DETOUR = 2.5  # the median link's length over the distance of its ends, or the inverse
_EARTH_RADIUS = 6371  # km
_WAY_OUT = "give length_unit= and speed_unit= (--length-unit, --speed-unit)"


class Unit(NamedTuple):
    """A unit as it was named, and its size in kilometres, or in kilometres an hour."""

    name: str
    size: float


def unit_of(kind: str, name: Any) -> Unit | None:
    """Return the unit of "length" or "speed" that is so called, or None if `name` is blank."""
    if name in (None, ""):
        return None
    sizes = _KILOMETRES if kind == "length" else _KILOMETRES_AN_HOUR
    word = re.sub(r"[\s/._-]", "", str(name).casefold()).replace("sper", "per")
    if not (size := sizes.get(word) or sizes.get(word.removesuffix("s"))):
        usual = "m, km, ft or mile" if kind == "length" else "km/h, mph or m/s"
        raise InputError(f"unknown unit of {kind} {brief(name)}; use {usual}")
    return Unit(str(name), size)


def minutes_in(name: str) -> float:
    """Return the minutes in the unit of time that is so called; 1, if `name` is blank."""
    if (word := name.strip(" .").casefold()) not in _MINUTES:
        raise InputError(f"unknown unit of time {brief(name)}; use s, min or h")
    return _MINUTES[word]


class Units(NamedTuple):
    """Those of a link's length and free speed. One that is not known matches the other."""

    length: Unit | None
    speed: Unit | None

    def minutes(self, length: float, speed: float) -> float:
        """Return the time of a link."""
        if not speed:
            raise InputError("the free speed is zero")
        if self.length and self.speed:
            return 60 * (length * self.length.size) / (speed * self.speed.size)
        return 60 * length / speed

    def __str__(self) -> str:
        if self.length and self.speed:
            return f"length in {self.length.name} and speed in {self.speed.name}"
        return (
            "length and speed, which have no units and are taken as miles and mph, or km and km/h"
        )

    def completed(self) -> Units:
        """Return both units, if one is known: a mile goes with mph, and a metre with km/h."""
        if bool(self.length) == bool(self.speed):
            return self
        size = (self.length or self.speed or Unit("", 1)).size
        is_metric = size in (1e-3, 1.0, 3.6)
        return Units(
            self.length or unit_of("length", "km" if is_metric else "mile"),
            self.speed or unit_of("speed", "km/h" if is_metric else "mph"),
        )


def doubts_of_times(minutes: Sequence[float], is_derived: bool) -> list[str]:
    """Tell if the free-flow times are absurd."""
    usual = median([time for time in minutes if time] or [0])
    advice = f"; if the units are wrong, {_WAY_OUT}" if is_derived else "; are they in minutes?"
    if not _USUAL_MINUTES[0] <= usual <= _USUAL_MINUTES[1]:
        return [f"the median link takes {usual:.4g} minutes at free flow, which is absurd{advice}"]
    if count := sum(time > _LONGEST_MINUTES for time in minutes):
        return [f"{count} link(s) take over a day at free flow{advice}"]
    return []


def doubts_of_speeds(speeds: Sequence[float], units: Units) -> list[str]:
    """Tell if the free speeds are absurd."""
    usual, unit = median(speeds), units.speed or Unit("an hour", 1)
    if _USUAL_SPEEDS[0] <= usual * unit.size <= _USUAL_SPEEDS[1]:
        return []
    return [f"the median free speed is {usual:.4g} {unit.name}, which is absurd; {_WAY_OUT}"]


def doubts_of_lengths(links: Sequence[tuple[float, Point, Point]], units: Units) -> list[str]:
    """Tell if the lengths do not fit the longitudes and latitudes of the links' ends."""
    if not units.length:
        return []
    ratios = [
        length * units.length.size / distance
        for length, tail, head in links
        if length and (distance := _kilometres(tail, head))
    ]
    if not ratios or 1 / _MOST_DETOUR <= (usual := median(ratios)) <= _MOST_DETOUR:
        return []
    return [
        f"in {units.length.name}, the median link is {usual:.4g} times as long as the distance "
        f"between its ends; if the units are wrong, {_WAY_OUT}"
    ]


def _kilometres(first: Point, second: Point) -> float:
    east, north = (math.radians(b - a) for a, b in zip(first, second, strict=True))
    return _EARTH_RADIUS * math.hypot(east * math.cos(math.radians(first[1])), north)
