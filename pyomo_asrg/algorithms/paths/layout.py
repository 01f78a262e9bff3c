"""Where ``paths`` keeps flows and marginal costs: in one flat array, over the cells in use.

A *cell* is one player on one edge, or on the excess arc of one of its elastic trips. Edges and
arcs together are *columns*: the k-th elastic trip's arc is column k after the edges. The cells are
sorted by player and then by column, and are listed afresh in each round.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_asrg.network.cells import Cells
from pyomo_asrg.network.network import Network


class CellIndex(NamedTuple):
    """For kernels: player p has the cells ``firsts[p]:firsts[p + 1]``, in their `columns`."""

    firsts: np.ndarray
    columns: np.ndarray


class Layout:
    """Some `cells` on edges, in order, and all excess arcs.

    Attributes
    ----------
    cells : Cells
        Those on edges. They are at `on_edges` among all, and the excess arcs at `on_arcs`.
    players, columns : ndarray
        Of every cell.
    """

    def __init__(self, network: Network, cells: Cells) -> None:
        self.width = network.edge_count + len(network.worths)
        self.cells, (players, edges) = cells, cells
        owners = network.trip_player[network.worths.trips]
        self.on_arcs = players.searchsorted(owners, "right") + np.arange(len(owners))
        self.on_edges: slice | np.ndarray = slice(None)
        if len(owners):
            self.on_edges = np.arange(len(players)) + owners.searchsorted(players)
        self.players = self.joined(players, owners)
        self.columns = self.joined(edges, np.arange(network.edge_count, self.width))
        firsts = self.players.searchsorted(np.arange(network.player_count + 1))
        self.index = CellIndex(firsts.astype(np.uint32), self.columns.astype(np.uint32))

    def joined(self, on_edges: np.ndarray, on_arcs: np.ndarray) -> np.ndarray:
        """Return values for all cells, given those on the edges and those on the excess arcs."""
        if not len(self.on_arcs):
            return on_edges
        values = np.empty(len(on_edges) + len(on_arcs), on_edges.dtype)
        values[self.on_edges], values[self.on_arcs] = on_edges, on_arcs
        return values

    def by_column(self, values: np.ndarray) -> np.ndarray:
        """Sum values in the cells over the players."""
        return np.bincount(self.columns, values, self.width).astype(float, copy=False)

    def find(self, players: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the indices of some cells."""
        return self._indices[players * self.width + columns]

    @cached_property
    def _indices(self) -> np.ndarray:
        # Memory that is never written to costs nothing.
        indices = np.empty((len(self.index.firsts) - 1) * self.width, dtype=np.int32)
        indices[self.players * self.width + self.columns] = np.arange(len(self.columns))
        return indices


class Resting(NamedTuple):
    """The flows that no step of this round can change, and what they add to each shared row."""

    cells: Cells
    flows: np.ndarray
    use: np.ndarray


class Point(NamedTuple):
    """The `flows` in the cells of a `layout`. An excess arc holds minus the amount that travels."""

    layout: Layout
    flows: np.ndarray
    resting: Resting

    @classmethod
    def of(
        cls,
        network: Network,
        cells: Cells,
        flows: np.ndarray,
        amounts: np.ndarray,
        can_change: np.ndarray,
    ) -> Point:
        """Return the point with `flows` in a list of cells, and these elastic `amounts`."""
        moving, rest = np.flatnonzero(can_change), np.flatnonzero(~can_change)
        layout, others = Layout(network, cells.select(moving)), cells.select(rest)
        resting = Resting(others, flows[rest], network.rows.use(flows[rest], others))
        return cls(layout, layout.joined(flows[moving], -amounts), resting)

    def rows(self, players: slice, out: np.ndarray) -> None:
        """Add the flows of a run of players to `out`, which is those players x edges."""
        parts = (self.layout.cells, self.on_edges), (self.resting.cells, self.resting.flows)
        for (owners, edges), flows in parts:
            theirs = slice(*owners.searchsorted([players.start, players.stop]))
            out[owners[theirs] - players.start, edges[theirs]] += flows[theirs]

    @property
    def on_edges(self) -> np.ndarray:
        """The flows in ``layout.cells``."""
        return self.flows[self.layout.on_edges]

    @property
    def amounts(self) -> np.ndarray:
        """How much of each elastic trip travels."""
        return -self.flows[self.layout.on_arcs]

    def moved(self, shift: np.ndarray) -> Point:
        """Return the point with `shift` added to its flows."""
        return self._replace(flows=self.flows + shift)
