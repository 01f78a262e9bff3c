"""One table of trips, and the players that such tables make.

A table may belong to a player. If not, it is shared: each *fleet* is an atomic player with a fixed
share of every trip, and the rest is the nonatomic player "traffic".
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyomo_asrg.errors import InputError, unknown
from pyomo_asrg.game.parts import Elastic, Player
from pyomo_asrg.game.quantities import non_negative
from pyomo_asrg.game.ties import copy_with
from pyomo_asrg.network.names import Name, Node

Pair = tuple[Node, Node]
TRAFFIC = "traffic"
_ROUNDING = 1e-12  # of shares that are meant to add up to 1


@dataclass(frozen=True)
class Demand:
    """Trips between the ends that a file names. Without a `player`, fleets may share them.

    `traits` are keywords of `Player`. If the file says neither `is_by_zone` nor `is_by_node`, the
    ends are zones on a network that has zone ids, and otherwise nodes.
    """

    source: str
    trips: dict[Pair, Any]
    place_of: Callable[[Pair], str]  # a trip's file and line, for a message
    player: Name | None = None
    traits: dict[str, Any] = field(default_factory=dict)
    is_by_zone: bool = False
    is_by_node: bool = False
    zones: Sequence[Node] = ()  # those of a matrix, also if they have no trip

    def labels(self) -> set[Node]:
        """Return every zone or node that is named."""
        return {*self.zones} or {end for pair in self.trips for end in pair}


def amount_of(volume: Any) -> float:
    """Return the trips in a volume; for an elastic one its demand cap, or 0 if it has none."""
    return float(volume.limit or 0) if isinstance(volume, Elastic) else float(volume)


def players_of(demands: Sequence[Demand], fleets: Mapping[Name, float] | None) -> list[Player]:
    """Return the players: the demands' own, or else `fleets` and ordinary traffic."""
    first = demands[0]
    if first.player is not None:
        if fleets:
            raise InputError(f"{first.source} describes its own players, so it takes no fleets")
        return [
            Player(d.player, trips=d.trips, **d.traits) for d in demands if d.player is not None
        ]
    if fleets and (elastic := [p for p, v in first.trips.items() if isinstance(v, Elastic)]):
        raise InputError(
            f"{first.place_of(elastic[0])}: an elastic trip cannot be shared among fleets; give "
            "each its own row, under a 'player' column"
        )
    return with_traits(fleet_players(first.trips, fleets), first.traits)


def with_traits(players: Sequence[Player], traits: Mapping[str, Any]) -> list[Player]:
    """Set some keywords of `Player`, each to one value for all or to ``{player: value}``.

    One owner for all passes over ordinary traffic, which cannot have one, if there are fleets too.
    """
    by_name = {player.name: player for player in players}
    fleets = [player.name for player in players if player.atomic]
    for trait, given in traits.items():
        everyone = fleets if trait == "owner" and fleets else by_name
        values = given if isinstance(given, Mapping) else dict.fromkeys(everyone, given)
        for name, value in values.items():
            if name not in by_name:
                raise unknown("player", name, by_name)
            by_name[name] = copy_with(by_name[name], **{trait: value})
    return list(by_name.values())


def fleet_players(trips: Mapping[Any, Any], fleets: Mapping[Name, float] | None) -> list[Player]:
    """Return an atomic player with each fleet's share of every trip, then the rest as traffic."""
    if not isinstance(fleets, Mapping | None):
        raise InputError("fleets must be a mapping from each fleet's name to its share")
    shares: dict[Name, float] = {
        name: float(non_negative(share, f"share of fleet {name!r}"))
        for name, share in (fleets or {}).items()
    }
    rest = round(1 - sum(shares.values()), 15)
    if rest < -_ROUNDING:
        raise InputError(f"the fleets' shares add up to {1 - rest:g}; they may not exceed 1")
    if rest > _ROUNDING and TRAFFIC in shares:
        raise InputError(f"a fleet cannot be called {TRAFFIC!r}: that is the rest of the demand")

    def player(name: Name, share: float, atomic: bool) -> Player:
        own = trips if share == 1 else {pair: share * demand for pair, demand in trips.items()}
        return Player(name, trips=own, atomic=atomic)

    players = [player(name, share, True) for name, share in shares.items()]
    return [*players, player(TRAFFIC, rest, False)] if rest > _ROUNDING else players
