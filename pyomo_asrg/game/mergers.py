"""Games in which several players act as one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pyomo_asrg.errors import InputError
from pyomo_asrg.game.features import BASIC
from pyomo_asrg.game.game import Game, GameLike, as_game, derived, network_of
from pyomo_asrg.game.parts import Edge, Name, Player, copy_with
from pyomo_asrg.game.player_array import SINK, SOURCE, PlayerArray
from pyomo_asrg.symbolic.numbers import exact

_EXACT_TRIPS = 10_000  # past this many, adding demands as fractions is too slow to be worth it


def joined(name: Name, members: Sequence[Player], atomic: bool) -> Player:
    """Return one player with the trips of all `members`, who are otherwise alike."""
    if isinstance(members, PlayerArray) and len(members) > _EXACT_TRIPS:
        total = {(SOURCE, SINK): float(members.demands.sum())}
        return copy_with(members[0], name=name, trips=total, atomic=atomic)
    number = exact if sum(len(member.trips) for member in members) <= _EXACT_TRIPS else float
    trips: dict[Any, Any] = defaultdict(int)
    for member in members:
        for pair, demand in member.trips.items():
            trips[pair] += number(demand)
    return copy_with(members[0], name=name, trips=trips, atomic=atomic)


def merge_players(game: GameLike, members: Iterable[Name], name: Name | None = None) -> Game:
    """Return the game in which `members` are one atomic player.

    Parameters
    ----------
    game : Game or RoutingGame
    members : iterable of player names
        They must pay the same tolls and avoid the same edges.
    name : str, optional
        The default joins their names with ``+``. It takes the place of the first of them.

    Returns
    -------
    Game

    Examples
    --------
    >>> merged = asrg.merge_players(asrg.Game.parallel(["x", 1], [1, 2, 4]), ["p1", "p3"])
    >>> [(player.name, player.demand) for player in merged.players]
    [('p1+p3', 5), ('p2', 2)]
    """
    game = as_game(game)
    network = network_of(game)
    network.features.require(BASIC, "merge_players")
    if isinstance(members, str) or not isinstance(members, Iterable):
        raise InputError("members must be a list of player names")
    places = sorted({network.player_place(member) for member in members})
    if not places:
        raise InputError("a coalition needs at least one member")
    first, *rest = group = [game.players[place] for place in places]
    for place, member in zip(places[1:], rest, strict=True):
        if set(member.avoid) != set(first.avoid):
            raise InputError(f"{first.name!r} and {member.name!r} avoid different edges")
        if (network.tolls(place) != network.tolls(places[0])).any():
            raise InputError(f"{first.name!r} and {member.name!r} pay different tolls")
    name = "+".join(str(member.name) for member in group) if name is None else name
    gone = {member.name for member in group}
    players = [player for player in game.players if player.name not in gone]
    players.insert(places[0], joined(name, group, atomic=True))

    def retolled(edge: Edge) -> Edge:
        if not isinstance(edge.toll, Mapping):
            return edge
        tolls = {player: toll for player, toll in edge.toll.items() if player not in gone}
        return edge.with_toll({**tolls, name: edge.toll_for(first.name)})

    return derived(game, map(retolled, game.edges), players)
