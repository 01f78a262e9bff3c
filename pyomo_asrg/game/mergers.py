"""Games in which several players act as one, with the trips of them all."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pyomo_asrg.errors import InputError, about
from pyomo_asrg.game.costs import Formula
from pyomo_asrg.game.game import Game, derived, network_of
from pyomo_asrg.game.parts import Elastic, Player
from pyomo_asrg.game.player_array import SINK, SOURCE, PlayerArray
from pyomo_asrg.game.quantities import Quantity
from pyomo_asrg.game.reading import GameLike, as_game
from pyomo_asrg.game.ties import copy_with
from pyomo_asrg.network.features import BASIC, FLEETS
from pyomo_asrg.network.names import Name, Node
from pyomo_asrg.symbolic.numbers import exact
from pyomo_asrg.symbolic.tree import X, divide, map_leaves

_EXACT_TRIPS = 10_000  # past this many, adding demands as fractions is too slow to be worth it


def joined(name: Name, members: Sequence[Player], atomic: bool) -> Player:
    """Return one player with the trips of all `members`, who are otherwise alike."""
    if isinstance(members, PlayerArray) and len(members) > _EXACT_TRIPS:
        total = {(SOURCE, SINK): float(members.demands.sum())}
        return copy_with(members[0], name=name, trips=total, atomic=atomic)
    number = exact if sum(len(member.trips) for member in members) <= _EXACT_TRIPS else float
    trips: dict[tuple[Node, Node], Quantity] = defaultdict(int)
    elastic: dict[tuple[Node, Node], list[Elastic]] = defaultdict(list)
    for member in members:
        for pair, demand in member.trips.items():
            if isinstance(demand, Elastic):
                elastic[pair].append(demand)
            else:
                trips[pair] += number(demand)
    for pair, demands in elastic.items():
        with about(f"the trip {pair!r}"):
            trips[pair] = _together(demands, trips[pair])
    return copy_with(members[0], name=name, trips=trips, atomic=atomic)


def _together(demands: Sequence[Elastic], fixed: Quantity) -> Elastic:
    """Return the demand of several equal markets as one: each gets an equal share of x."""
    first, count = demands[0], len(demands)
    if fixed or any(demand != first for demand in demands):
        raise InputError("the members' demands differ, and only equal elastic ones can be added")
    tree = map_leaves(first.inverse_demand.tree, lambda v: divide(X, count) if v is X else v)
    return Elastic(Formula(tree), None if first.limit is None else count * exact(first.limit))


def merge_players(game: GameLike, members: Iterable[Name], name: Name | None = None) -> Game:
    """Return the game in which `members` are one atomic player.

    Parameters
    ----------
    game : Game or RoutingGame
    members : iterable of player names
        They must have the same tolls, costs, avoided edges, size and value of time. Where two have
        the same trip and it is elastic, so must its `Elastic` be the same.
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
    network.features.require(BASIC | FLEETS, "merge_players")
    if isinstance(members, str) or not isinstance(members, Iterable):
        raise InputError("members must be a list of player names")
    indices = sorted({network.names.player_index(member) for member in members})
    if not indices:
        raise InputError("a coalition needs at least one member")
    first, *rest = group = [game.players[index] for index in indices]
    for index, member in zip(indices[1:], rest, strict=True):
        if set(member.avoid) != set(first.avoid):
            raise InputError(f"{first.name!r} and {member.name!r} avoid different edges")
        if (network.tolls(index) != network.tolls(indices[0])).any():
            raise InputError(f"{first.name!r} and {member.name!r} pay different tolls")
        if (member.pce, member.value_of_time) != (first.pce, first.value_of_time):
            raise InputError(f"{first.name!r} and {member.name!r} differ in pce or value_of_time")
        for edge in (game.edges[k] for k in network.own_costs.edges.tolist()):
            if edge.cost_for(member.name) != edge.cost_for(first.name):
                raise InputError(
                    f"{first.name!r} and {member.name!r} have different costs on edge {edge.name!r}"
                )
    name = "+".join(str(member.name) for member in group) if name is None else name
    gone = {member.name for member in group}
    players = [player for player in game.players if player.name not in gone]
    players.insert(indices[0], joined(name, group, atomic=True))

    def renamed(values: Any, merged: Any) -> Any:
        """Return a toll or a cost with the members' entries, if it has any by player, as one."""
        if not isinstance(values, Mapping):
            return values
        others = {player: value for player, value in values.items() if player not in gone}
        return others if merged is None else {**others, name: merged}

    edges = (
        copy_with(
            edge,
            cost=renamed(edge.cost, edge.cost_for(first.name)),
            toll=renamed(edge.toll, edge.toll_for(first.name)),
        )
        for edge in game.edges
    )
    return derived(game, edges, players)
