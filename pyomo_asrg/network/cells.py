"""A *cell* is one player on one edge: an entry of a players x edges array.

A small carrier uses few of a city's edges, so code that must serve thousands of players works on a
list of cells. The same formulas serve such a list and whole rows, by NumPy's broadcasting.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

ALL = slice(None)


class Cells(NamedTuple):
    """Indices into arrays by player and by edge, whose values then broadcast to the cells' shape.

    For a list of cells, they are two arrays of one length.
    """

    players: np.ndarray
    edges: Any  # an array, or for whole rows a slice

    def select(self, indices: np.ndarray) -> Cells:
        """Return some of a list of cells."""
        return Cells(self.players[indices], self.edges[indices])

    def places(self, edge_count: int) -> np.ndarray:
        """Return their indices in a flattened players x edges array."""
        return self.players * edge_count + np.arange(edge_count)[self.edges]


class Entries:
    """Values in some cells, held as a table of the edges that have any; `default` elsewhere."""

    def __init__(
        self, cells: Cells, values: np.ndarray, shape: tuple[int, int], default: float
    ) -> None:
        edges, columns = np.unique(cells.edges, return_inverse=True)
        self._columns = np.full(shape[1], len(edges))  # the last column is for all other edges
        self._columns[edges] = np.arange(len(edges))
        self._table = np.full((shape[0], len(edges) + 1), default, dtype=values.dtype)
        self._table[cells.players, columns] = values

    def at(self, cells: Cells) -> np.ndarray:
        """Return the values in `cells`."""
        return self._table[cells.players, self._columns[cells.edges]]
