"""The textbook games."""

from __future__ import annotations

from fractions import Fraction

from pyomo_asrg.errors import InputError, brief
from pyomo_asrg.game.game import Game
from pyomo_asrg.game.parts import Edge, Player


def pigou(players: int = 3) -> Game:
    """Make Pigou's links, x and 1, with one unit of demand shared among equal `players`.

    Examples
    --------
    >>> asrg.solve(asrg.catalog.pigou(4)).edge_flows.round(6)
    array([0.8, 0.2])
    """
    return Game.parallel(["x", 1], _equal_shares(1, players))


def braess(players: int = 3) -> Game:
    """Make Braess's network, with six units of demand shared among equal `players`.

    The middle edge is ``e3``.

    Examples
    --------
    >>> round(asrg.wardrop(asrg.catalog.braess()).social_cost, 6)
    552.0
    """
    layout = [("su", "10*x"), ("sw", "50 + x"), ("uw", "10 + x"), ("ut", "50 + x"), ("wt", "10*x")]
    return Game(
        [Edge(f"e{k}", ends[0], ends[1], cost) for k, (ends, cost) in enumerate(layout, 1)],
        [Player(f"p{k}", "s", "t", share) for k, share in enumerate(_equal_shares(6, players), 1)],
    )


def _equal_shares(total: int, players: int) -> list[Fraction]:
    if not hasattr(players, "__index__") or players < 1:
        raise InputError(f"the number of players must be 1 or more, not {brief(players)}")
    return [Fraction(total, int(players))] * players
