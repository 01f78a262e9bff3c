"""The costs of the edges that have one for each player, as arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from pyomo_asrg.errors import about
from pyomo_asrg.game.parts import Edge, Name
from pyomo_asrg.symbolic.univariate import ArrayFunction


class OwnCosts:
    """Cost k is that of the player ``players[k]`` on the edge ``edges[k]``.

    It is infinite from the load ``limits[k]`` on, which `Game` fills in as it checks the costs.
    """

    def __init__(self, edges: Sequence[Edge], player_index: Callable[[Name], int]) -> None:
        pairs, self.trees = [], []
        for index, edge in enumerate(edges):
            if isinstance(edge.cost, Mapping):
                with about(f"the cost of edge {edge.name!r}", ("edge", edge.name)):
                    pairs += [(player_index(name), index) for name in edge.cost]
                    self.trees += [cost.tree for cost in edge.cost.values()]
        self.players, self.edges = np.array(pairs, dtype=int).reshape(-1, 2).T
        self.functions = ArrayFunction(self.trees)
        self.poles = np.full(len(pairs), np.inf)

    def __len__(self) -> int:
        return len(self.edges)

    def spread(self, common: np.ndarray, own: np.ndarray, player_count: int) -> np.ndarray:
        """Return derivatives x players x edges, given those of the common costs and of these."""
        shape = (len(common), player_count, common.shape[1])
        by_player = np.broadcast_to(common[:, None], shape)  # a view, which takes no memory
        if len(self):
            by_player = by_player.copy()
            by_player[:, self.players, self.edges] = own
        return by_player

    def barred(self, player_count: int) -> dict[int, list[int]]:
        """Return, by player, the edges that have a cost for others and none for it."""
        edges, columns = np.unique(self.edges, return_inverse=True)
        is_barred = np.ones((player_count if len(self) else 0, len(edges)), dtype=bool)
        is_barred[self.players, columns] = False
        return {player: edges[row].tolist() for player, row in enumerate(is_barred) if row.any()}
