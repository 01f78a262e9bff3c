"""Find an equilibrium at which no player's cost exceeds a bound, without listing them all.

A game falls into independent *parts*, and an equilibrium takes one *option*, an equilibrium of the
part, from each. Choosing is like subset sum, and is done by meeting in the middle: list the choices
for each half of the parts, and match them. The search runs on whole-number lower bounds of the
costs, which can only let too much through, and each survivor is checked exactly.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import accumulate
from operator import add, le, sub

from pyomo_asrg.algorithms.exact.algebraic import Algebraic, sign_of_sum
from pyomo_asrg.algorithms.exact.equilibria import Option

_BITS = 200
_NOTHING = Algebraic.of(0)
Vector = tuple[int, ...]
Partial = tuple[Vector, tuple[Option, ...]]


def within_bound(
    parts: Sequence[Sequence[Option]], bound: Fraction, spend: Callable[[int], None]
) -> list[Option] | None:
    """Return one option of each part with every cost at most `bound`, or None if there is none."""
    if bound < 0 or not all(parts):
        return None
    # A player whose cost varies in one part alone is settled there; the others couple the parts.
    varied = Counter(p for options in parts if len(options) > 1 for p in options[0].costs)
    shared = sorted(player for player, count in varied.items() if count > 1)
    settled = [options[0] for options in parts if len(options) == 1]
    if not _fits(settled, bound):
        return None
    choices = [
        [o for o in options if _fits([*settled, o], bound)] for options in parts if len(options) > 1
    ]
    if not all(choices):
        return None

    unit = 2**_BITS / (bound or Fraction(1))

    def vector(option: Option) -> Vector:
        own = [math.floor(option.costs.get(p, _NOTHING).bounds(_BITS)[0] * unit) for p in shared]
        return (sum(own), *own)  # the sum prunes options that are dear for all together

    room = (len(shared) * math.floor(bound * unit), *[math.floor(bound * unit)] * len(shared))
    for option in settled:
        room = tuple(map(sub, room, vector(option)))
    # Each option is measured from its part's least, so that a partial choice can be judged.
    measured = []
    for options in choices:
        vectors = list(map(vector, options))
        least = tuple(map(min, zip(*vectors, strict=True)))
        room = tuple(map(sub, room, least))
        above_least = [tuple(map(sub, v, least)) for v in vectors]
        measured.append(list(zip(above_least, options, strict=True)))
    left, right = (_combinations(measured[half::2], room, spend) for half in (0, 1))
    for chosen in _matches(left, right, room, spend):
        if _fits([*settled, *chosen], bound):
            return [*settled, *chosen]
    return None


def some_player_exceeds(parts: Sequence[Sequence[Option]], bound: Fraction) -> bool:
    """Tell whether some player pays more than `bound` even at its own best option in each part."""
    players = {player for options in parts for player in options[0].costs}
    least = ([min(o.costs.get(p, _NOTHING) for o in options) for options in parts] for p in players)
    return bound < 0 or any(sign_of_sum([_NOTHING - bound, *costs]) > 0 for costs in least)


def _fits(options: Sequence[Option], bound: Fraction) -> bool:
    players = {player for option in options for player in option.costs}
    return all(
        sign_of_sum([_NOTHING - bound, *(o.costs[p] for o in options if p in o.costs)]) <= 0
        for p in players
    )


def _combinations(
    parts: Sequence[Sequence[tuple[Vector, Option]]], room: Vector, spend: Callable[[int], None]
) -> list[Partial]:
    partials: list[Partial] = [((0,) * len(room), ())]
    for options in parts:
        spend(len(partials) * len(options))
        extended = (
            (tuple(map(add, total, own)), (*chosen, option))
            for total, chosen in partials
            for own, option in options
        )
        partials = [partial for partial in extended if all(map(le, partial[0], room))]
    return partials


def _matches(
    left: list[Partial], right: list[Partial], room: Vector, spend: Callable[[int], None]
) -> Iterator[tuple[Option, ...]]:
    """Yield the unions of a left and a right choice that fit in `room` together."""
    right.sort(key=lambda partial: partial[0][-1])
    keys = [total[-1] for total, _ in right]
    lows = list(accumulate((total for total, _ in right), lambda a, b: tuple(map(min, a, b))))
    for total, chosen in left:
        rest = tuple(map(sub, room, total))
        for k in reversed(range(bisect_right(keys, rest[-1]))):
            if not all(map(le, lows[k], rest)):  # nothing from here down can fit
                break
            spend(1)
            if all(map(le, right[k][0], rest)):
                yield (*chosen, *right[k][1])
