"""Fit the players to the network, so that all later code finds one form of each.

A fitted player avoids edges by their own names, and every one of its trips has a route.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence

from pyomo_asrg.game.parts import Edge, Node, Player, copy_with
from pyomo_asrg.game.player_array import PlayerArray
from pyomo_asrg.network.network import Network
from pyomo_asrg.symbolic.numbers import is_number


def fitted(
    edges: Sequence[Edge], players: Sequence[Player], zones: Collection[Node]
) -> tuple[Sequence[Player], Network]:
    """Return frozen `players` as a game keeps them, and the network of that game.

    A trip of zero demand is left out if it has no route. Any other is for `Game` to refuse.
    """
    if isinstance(players, PlayerArray):
        return players, Network(edges, players, zones)
    players = on_the_map(edges, players)
    network = Network(edges, players, zones)
    stranded = defaultdict(set)
    if not network.trip_demand.all():
        for trip in network.unreachable_trips().tolist():
            index, pair = int(network.trip_player[trip]), network.trip_ends(trip)
            if players[index].trips[pair] == 0:
                stranded[index].add(pair)
    if stranded:
        players = [_without(player, stranded[k]) for k, player in enumerate(players)]
        network = Network(edges, players, zones)
    return tuple(_avoiding_by_name(player, edges, network) for player in players), network


def on_the_map(edges: Sequence[Edge], players: Sequence[Player]) -> list[Player]:
    """Return the players without their zero trips on the diagonal, or at a node with no edge."""
    nodes = {node for edge in edges for node in (edge.tail, edge.head)}

    def strays(player: Player) -> set[tuple[Node, Node]]:
        zeros = (pair for pair, d in player.trips.items() if is_number(d) and d == 0)
        return {pair for pair in zeros if pair[0] == pair[1] or not nodes.issuperset(pair)}

    return [_without(player, strays(player)) for player in players]


def _without(player: Player, pairs: Collection[tuple[Node, Node]]) -> Player:
    if not pairs:
        return player
    return copy_with(player, trips={k: v for k, v in player.trips.items() if k not in pairs})


def _avoiding_by_name(player: Player, edges: Sequence[Edge], network: Network) -> Player:
    """Return `player` with each edge that it avoids by its own name, and not by its ends."""
    if not player.avoid:
        return player
    names = [edges[index].name for index in network.edge_list(player.avoid)]
    return player if tuple(names) == player.avoid else copy_with(player, avoid=names)
