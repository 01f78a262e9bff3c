"""Which games the methods for parallel links take."""

from __future__ import annotations

import numpy as np

from pyomo_asrg.game.game import Game, network_of


def outside_the_paper(game: Game, allow_traffic: bool = False) -> str | None:
    """Say what keeps `game` from being the paper's game on parallel links, if anything does."""
    network = network_of(game)
    if not network.is_parallel:
        return "the edges are not parallel links from one source to one sink"
    if not (allow_traffic or network.atomic.all()):
        return f"player {game.players[int(np.argmin(network.atomic))].name!r} is nonatomic"
    for players, fault in (
        (network.own_tolls, "has its own toll"),
        (network.avoided, "avoids an edge"),
    ):
        for place in players:
            return f"player {game.players[place].name!r} {fault}"
    return None
