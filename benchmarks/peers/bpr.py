"""The plain numbers of a game on BPR links, which are all that a peer is given."""

from typing import NamedTuple

import numpy as np

import pyomo_asrg as asrg


class Numbers(NamedTuple):
    """Each player's demand, and each link's ``time * (1 + b * (x / capacity)^power)``."""

    demand: np.ndarray
    time: np.ndarray
    capacity: np.ndarray
    b: np.ndarray
    power: np.ndarray

    def start(self) -> np.ndarray:
        """Return the flows that split each demand in proportion to capacity."""
        return np.outer(self.demand, self.capacity / self.capacity.sum())


def numbers_of(game: asrg.Game) -> Numbers:
    """Read a game whose links all have BPR costs."""
    costs = [edge.cost for edge in game.edges]
    columns = np.array([(c.free_flow_time, c.capacity, c.b, c.power) for c in costs], float).T
    return Numbers(np.array([player.demand for player in game.players], float), *columns)
