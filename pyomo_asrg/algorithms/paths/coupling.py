"""What ties one player's marginal costs to others' moves, beyond the load on each edge.

A player's *harm* on an edge is what one more unit of load there costs it. It rises with its flow,
and an owner or an altruist counts it. A quota's price rises with its use, on all of its edges at
once. A *PAS* is a pair of segments between which one player can shift flow (see `segments`).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.paths.layout import Layout
from pyomo_asrg.algorithms.paths.marginal import LinearModel
from pyomo_asrg.algorithms.paths.segments import Segments, signed_cells
from pyomo_asrg.network.marginal import shared_rise
from pyomo_asrg.network.network import Network


class Ties(NamedTuple):
    """For kernels. A unit moved onto the first side of PAS k adds `uses` to some `quotas`.

    Those are the entries ``firsts[k]:firsts[k + 1]``. Without quotas, `firsts` is empty.
    """

    pools: np.ndarray  # by player, its owner's row of the pooled harm; 0 if it is alone
    weights: np.ndarray  # by player: on its owner's harm, on everyone's, and on a price
    firsts: np.ndarray
    quotas: np.ndarray
    uses: np.ndarray


class Coupling:
    """The `ties` of one round's segments."""

    def __init__(self, network: Network, segments: Segments, layout: Layout) -> None:
        self._network, self._layout, regard = network, layout, network.regard
        on_group = (regard.inside - regard.outside) * (regard.pools > 0)
        weights = np.column_stack([on_group, regard.outside, np.ones(network.player_count)])
        firsts, quotas, uses = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
        self._on_cells = None
        if network.rows.quotas is not None:
            self._on_cells = network.rows.quotas.on(layout.cells)
            sides = signed_cells(segments, layout, np.arange(len(segments.bounds)))
            by_pas = (sides[:, layout.on_edges] if network.worths else sides) @ self._on_cells
            firsts, quotas = by_pas.indptr.astype(np.int64), by_pas.indices.astype(np.int64)
            uses = by_pas.data
        self.ties = Ties(
            regard.pools, weights * network.price_weights[:, None], firsts, quotas, uses
        )

    def harm_shift(self, model: LinearModel, shift: np.ndarray) -> np.ndarray:
        """Return what a shift adds to the harm in each column: to everyone's, then each owner's."""
        network, layout = self._network, self._layout
        if network.regard.is_selfish:
            return np.zeros((0, layout.width))
        change = (model.harm * shift)[layout.on_edges]
        pooled = network.regard.pooled(change, layout.cells, layout.width)
        pooled[0] = pooled.sum(axis=0)
        return pooled

    def quota_shift(self, shift: np.ndarray) -> np.ndarray:
        """Return what a shift adds to the use of each quota."""
        return (
            np.zeros(0) if self._on_cells is None else shift[self._layout.on_edges] @ self._on_cells
        )

    def rise(self, model: LinearModel, shift: np.ndarray) -> np.ndarray:
        """Return the whole rise of the marginal costs under a shift."""
        network, layout, on_edges = self._network, self._layout, self._layout.on_edges
        rise = model.by_total * layout.by_column(shift)[layout.columns] + model.by_own * shift
        if not network.regard.is_selfish:
            rise[on_edges] += shared_rise(network, (model.harm * shift)[on_edges], layout.cells)
        if self._on_cells is not None:
            charges = self._on_cells @ (model.by_use * self.quota_shift(shift))
            rise[on_edges] += network.price_weights[layout.cells.players] * charges
        return rise
