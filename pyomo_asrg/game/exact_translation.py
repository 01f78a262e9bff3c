"""`network.translation` in fractions, for the methods that work beyond floats."""

from __future__ import annotations

from pyomo_asrg.game.game import Game, derived, network_of
from pyomo_asrg.game.parts import Edge, copy_with
from pyomo_asrg.network.translation import SCALES
from pyomo_asrg.symbolic.numbers import exact


def exactly_translated(game: Game) -> Game:
    """Return the game in units of load and of edge cost. Divide its flows by each `pce`.

    The caller has refused elastic trips, flow limits and leaders.
    """
    if not network_of(game).features.keys() & SCALES:
        return game

    def retolled(edge: Edge) -> Edge:
        tolls = {
            p.name: exact(edge.toll_for(p.name)) / exact(p.value_of_time) for p in game.players
        }
        return edge.with_toll(tolls if len(set(tolls.values())) > 1 else tolls.popitem()[1])

    players = [
        copy_with(
            player,
            trips={pair: exact(d) * exact(player.pce) for pair, d in player.trips.items()},
            pce=1,
            value_of_time=1,
        )
        for player in game.players
    ]
    return derived(game, map(retolled, game.edges), players)
