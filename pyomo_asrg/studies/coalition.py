"""Compare costs before and after some players join forces."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.display import Printable, Table
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.game.game import GameLike, as_game, network_of
from pyomo_asrg.game.mergers import merge_players
from pyomo_asrg.game.parts import Name


@dataclass(frozen=True)
class Coalition(Printable):
    """Both equilibria, and ``{player: (cost before, cost after)}`` with the members as one."""

    before: Equilibrium
    after: Equilibrium
    costs: Mapping[Name, tuple[float, float]]

    def _parts(self) -> list[Table | str]:
        social = ("social cost", (self.before.social_cost, self.after.social_cost))
        rows = [[name, old, new, new - old] for name, (old, new) in [*self.costs.items(), social]]
        return [Table(["", "before", "after", "change"], rows)]


def coalition(
    game: GameLike, members: Iterable[Name], name: Name | None = None, **options: Any
) -> Coalition:
    """Solve a game before and after `merge_players`, and compare the costs.

    Parameters
    ----------
    game, members, name
        As for `merge_players`.
    **options
        For `solve`.

    Returns
    -------
    Coalition
        With `before`, `after` and `costs`. It prints as a table.

    Examples
    --------
    >>> print(asrg.coalition(asrg.Game.parallel(["x", 1], [0.5, 0.5]), ["p1", "p2"]))
                    before  after       change
    ------------------------------------------
    p1+p2        0.7777778   0.75  -0.02777778
    social cost  0.7777778   0.75  -0.02777778
    """
    game = as_game(game)
    members = list(members) if hasattr(members, "__next__") else members
    merged = merge_players(game, members, name)
    before, after = solve(game, **options), solve(merged, **options)
    places = sorted({network_of(game).player_place(member) for member in members})
    old = [cost for place, cost in enumerate(before.costs.tolist()) if place not in places]
    old.insert(places[0], float(before.costs[places].sum()))
    pairs = zip(old, after.costs.tolist(), strict=True)
    return Coalition(before, after, dict(zip((p.name for p in merged.players), pairs, strict=True)))
