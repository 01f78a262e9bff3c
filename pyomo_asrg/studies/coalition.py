"""Compare costs before and after some players join forces as one player, a *coalition*.

The others respond to the merger, so the members can end up paying more than they did apart.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.display import Printable, Table
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.game.game import network_of
from pyomo_asrg.game.mergers import merge_players
from pyomo_asrg.game.reading import GameLike, read
from pyomo_asrg.network.names import Name


@dataclass(frozen=True)
class Coalition(Printable):
    """Both equilibria, and ``{player: (cost before, cost after)}`` with the members as one.

    `surplus` is the like for the players' surplus, which is what counts if trips are elastic.
    """

    before: Equilibrium
    after: Equilibrium
    costs: Mapping[Name, tuple[float, float]]
    surplus: Mapping[Name, tuple[float, float]]

    def _parts(self) -> list[Table | str]:
        before, after = self.before, self.after
        parts = [_table("", self.costs, "social cost", before.social_cost, after.social_cost)]
        if network_of(before.game).worths:
            parts.append(_table("surplus", self.surplus, "welfare", before.welfare, after.welfare))
        return list(parts)


def _table(
    title: str, pairs: Mapping[Name, tuple[float, float]], total: str, *sums: float
) -> Table:
    rows = [[name, old, new, new - old] for name, (old, new) in [*pairs.items(), (total, sums)]]
    return Table([title, "before", "after", "change"], rows)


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
        With `before`, `after`, `costs` and `surplus`. It prints as a table.

    Examples
    --------
    >>> print(asrg.coalition(asrg.Game.parallel(["x", 1], [0.5, 0.5]), ["p1", "p2"]))
                    before  after       change
    ------------------------------------------
    p1+p2        0.7777778   0.75  -0.02777778
    social cost  0.7777778   0.75  -0.02777778
    """
    game = read(game).game_to_vary("coalition", solve)
    members = list(members) if hasattr(members, "__next__") else members
    merged = merge_players(game, members, name)
    before, after = solve(game, **options), solve(merged, **options)
    indices = sorted({network_of(game).names.player_index(member) for member in members})

    def compared(old: np.ndarray, new: np.ndarray) -> dict[Name, tuple[float, float]]:
        as_one = np.insert(np.delete(old, indices), indices[0], old[indices].sum())
        pairs = zip(as_one.tolist(), new.tolist(), strict=True)
        return dict(zip((player.name for player in merged.players), pairs, strict=True))

    costs, surplus = compared(before.costs, after.costs), compared(before.surplus, after.surplus)
    return Coalition(before, after, costs, surplus)
