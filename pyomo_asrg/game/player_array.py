"""The players of `Game.parallel`, kept as one array of demands."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, overload

import numpy as np

from pyomo_asrg.errors import InputError, about
from pyomo_asrg.game.parts import Player
from pyomo_asrg.game.quantities import non_negative

SOURCE, SINK = "s", "t"


class PlayerArray(Sequence[Player]):
    """Atomic players ``p1, p2, ...`` from s to t, each made only when it is asked for."""

    def __init__(self, demands: Iterable[Any]) -> None:
        if isinstance(demands, str) or not isinstance(demands, Iterable):
            raise InputError("the demands must be a list or an array, one number a player")
        given: Any = demands if isinstance(demands, np.ndarray) else list(demands)
        self._exact: list[Any] | None = None
        if isinstance(given, np.ndarray) and given.ndim != 1:
            raise InputError("the demands must be a flat array, one number a player")
        is_numeric = isinstance(given, np.ndarray) and given.dtype.kind in "iuf"
        if not is_numeric and not set(map(type, given)) <= {float, np.float64}:
            self._exact = given = [_checked(k, value) for k, value in enumerate(given)]
        self.demands = np.array(given, dtype=float)
        for index in np.flatnonzero(~np.isfinite(self.demands) | (self.demands < 0))[:1]:
            _checked(index, self.demands[index])
        self.demands.flags.writeable = False

    def __len__(self) -> int:
        return len(self.demands)

    @overload
    def __getitem__(self, index: int) -> Player: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Player]: ...
    def __getitem__(self, index: int | slice) -> Player | Sequence[Player]:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return tuple(self[k] for k in chosen)
        demand = self._exact[chosen] if self._exact else float(self.demands[chosen])
        return Player(f"p{chosen + 1}", SOURCE, SINK, demand)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, PlayerArray) and not self._exact and not other._exact:
            return np.array_equal(self.demands, other.demands)
        if not isinstance(other, Sequence) or len(self) != len(other):
            return False
        return all(mine == theirs for mine, theirs in zip(self, other, strict=True))

    def __repr__(self) -> str:
        return f"<{len(self)} players from {SOURCE} to {SINK}>"


def _checked(index: int, demand: Any) -> Any:
    with about(f"player 'p{index + 1}'"):
        return non_negative(demand, "demand")
