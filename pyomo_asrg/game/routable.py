"""Fit the players to the network, so that all later code finds one form of each."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from pyomo_asrg.game.network import Network
from pyomo_asrg.game.parts import Edge, Node, Player, copy_with
from pyomo_asrg.game.player_array import PlayerArray


def fitted(
    edges: Sequence[Edge], players: Sequence[Player], zones: Collection[Node]
) -> tuple[Sequence[Player], Network]:
    """Return frozen `players` as a game keeps them, and the network of that game."""
    network = Network(edges, players, zones)
    if isinstance(players, PlayerArray):
        return players, network
    return tuple(_avoiding_by_name(player, edges, network) for player in players), network


def _avoiding_by_name(player: Player, edges: Sequence[Edge], network: Network) -> Player:
    """Return `player` with each edge that it avoids by its own name, and not by its ends."""
    if not player.avoid:
        return player
    names = [edges[index].name for index in network.edge_list(player.avoid)]
    return player if tuple(names) == player.avoid else copy_with(player, avoid=names)
