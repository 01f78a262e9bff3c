"""Share one table of trips among fleets and ordinary traffic."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyomo_asrg.errors import InputError
from pyomo_asrg.game.parts import Name, Player
from pyomo_asrg.game.quantities import non_negative

TRAFFIC = "traffic"


def fleet_players(trips: Mapping[Any, Any], fleets: Mapping[Name, Any] | None) -> list[Player]:
    """Return an atomic player with each fleet's share of every trip, then the rest as traffic."""
    if not isinstance(fleets, Mapping | None):
        raise InputError("fleets must be a mapping from each fleet's name to its share")
    shares: dict[Name, float] = {
        name: float(non_negative(share, f"share of fleet {name!r}"))
        for name, share in (fleets or {}).items()
    }
    rest = round(1 - sum(shares.values()), 15)
    if rest < -1e-12:
        raise InputError(f"the fleets' shares add up to {1 - rest:g}; they may not exceed 1")
    if rest > 1e-12 and TRAFFIC in shares:
        raise InputError(f"a fleet cannot be called {TRAFFIC!r}: that is the rest of the demand")

    def player(name: Name, share: float, atomic: bool) -> Player:
        own = trips if share == 1 else {pair: share * demand for pair, demand in trips.items()}
        return Player(name, trips=own, atomic=atomic)

    players = [player(name, share, True) for name, share in shares.items()]
    return [*players, player(TRAFFIC, rest, False)] if rest > 1e-12 else players
