"""The edges' cost functions, evaluated as arrays.

A cost l(x) is a function of the whole load x. Part of that may be *background*: a constant that no
player moves, such as buses, or the flow of a leader who has chosen already. A cost's *pole* is the
load from which it is infinite, such as a queue's capacity.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_asrg.symbolic.tree import Tree
from pyomo_asrg.symbolic.univariate import ArrayFunction


class CostFunctions:
    """Some cost functions, each with its `background` and its pole, at the load `poles`."""

    def __init__(self, trees: Sequence[Tree], background: np.ndarray) -> None:
        self._trees, self.background = trees, background
        self.poles = np.full(len(trees), np.inf)

    @cached_property
    def formulas(self) -> ArrayFunction:
        """The functions of the whole load. Past a pole their values mean nothing."""
        return ArrayFunction(self._trees)

    @property
    def room(self) -> np.ndarray:
        """The players' load that takes each cost to its pole."""
        return self.poles - self.background

    def at(self, loads: np.ndarray, order: int) -> np.ndarray:
        """Return l, l', ... up to `order` under the players' `loads`; infinite from a pole on."""
        loads = loads + self.background
        values = self.formulas(loads, order)
        values[:, loads >= self.poles] = np.inf
        return values

    def with_room(self, room: np.ndarray) -> CostFunctions:
        """Return the functions with their poles at these loads of the players."""
        other = copy.copy(self)
        other.poles = room + self.background
        return other

    def under(self, loads: np.ndarray) -> CostFunctions:
        """Return the functions with `loads` added to their background."""
        self.formulas  # noqa: B018 - made now, they are made once for all copies
        other = copy.copy(self)
        other.background = self.background + loads
        return other


@dataclass(frozen=True)
class OwnCosts:
    """The costs of the edges that have one for each player.

    Function k is that of the player ``players[k]`` on the edge ``edges[k]``, in the edges' order.
    """

    players: np.ndarray
    edges: np.ndarray
    functions: CostFunctions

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

    def differ(self, players: np.ndarray) -> bool:
        """Tell whether any two of `players` have different costs on an edge that both may use."""
        trees, background = self.functions._trees, self.functions.background
        first: dict[int, tuple[Tree, float]] = {}
        costs = np.flatnonzero(np.isin(self.players, players)).tolist()
        pairs = ((self.edges[k], (trees[k], background[k])) for k in costs)
        return any(first.setdefault(edge, cost) != cost for edge, cost in pairs)

    def barred(self, player_count: int) -> dict[int, list[int]]:
        """Return, by player, the edges that have a cost for others and none for it."""
        edges, columns = np.unique(self.edges, return_inverse=True)
        is_barred = np.ones((player_count if len(self) else 0, len(edges)), dtype=bool)
        is_barred[self.players, columns] = False
        return {player: edges[row].tolist() for player, row in enumerate(is_barred) if row.any()}
