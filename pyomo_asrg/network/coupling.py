"""Two ways in which players are tied together, besides the congestion that they share.

A player may count the costs of others beside its own: that is the matrix W, a `Regard`. And the
flows of all may have to meet linear rows ``G f <= h``, each at one price for everyone: those are
`SharedRows`. Both enter the marginal cost as `network.marginal` states. Neither is held densely.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_asrg.lazy_scipy import SparseArray
from pyomo_asrg.network.cells import Cells


@dataclass(frozen=True)
class Regard:
    """W: the weight that player i gives to the time that its flow costs player j.

    It is ``inside[i]`` if the two are in one group, and ``outside[i]`` if not. Without `groups`,
    each player is a group by itself. So an atomic player has the weights 1 and 0 (Nash), ordinary
    traffic 0 and 0 (Wardrop), and at the system optimum everyone has 1 and 1.
    """

    inside: np.ndarray
    outside: np.ndarray
    groups: np.ndarray | None = None  # by player, each below the number of players

    @cached_property
    def counts_others(self) -> np.ndarray:
        """For each player, whether it gives any weight to someone else."""
        if self.groups is None:
            return self.outside > 0
        return (self.outside > 0) | (np.bincount(self.groups)[self.groups] > 1)

    @cached_property
    def is_selfish(self) -> bool:
        """Whether W is diagonal."""
        return not self.counts_others.any()

    @cached_property
    def _pools(self) -> np.ndarray:
        """For each player, 0 if it is alone in its group, and else that group's number from 1."""
        if self.groups is None:
            return np.zeros(len(self.inside), dtype=int)
        is_shared = np.bincount(self.groups) > 1
        return (np.cumsum(is_shared) * is_shared)[self.groups]

    def pooled(self, harm: np.ndarray, cells: Cells, edge_count: int) -> np.ndarray:
        """Sum the `harm` in `cells` by edge: of all who are alone, and then of each group."""
        places = self._pools[cells.players] * edge_count + np.arange(edge_count)[cells.edges]
        size = (self._pools.max() + 1) * edge_count
        return np.bincount(places.ravel(), harm.ravel(), size).reshape(-1, edge_count)

    def times(self, harm: np.ndarray, cells: Cells, pooled: np.ndarray) -> np.ndarray:
        """Return W times the harm, in `cells`, given its value there and all of it `pooled`."""
        of_group = harm
        if len(pooled) > 1:
            pools, edges = self._pools[cells.players], np.arange(pooled.shape[1])[cells.edges]
            of_group = np.where(pools > 0, pooled[pools, edges], harm)
        inside, outside = self.inside[cells.players], self.outside[cells.players]
        return (inside - outside) * of_group + outside * pooled.sum(axis=0)[cells.edges]


@dataclass(frozen=True)
class SharedRows:
    """The rows ``G f <= bounds``, with G as weights on each player's load on each edge.

    Row e is edge e's flow limit: every player's load there has the weight 1, and the bound is its
    `max_flow`, or infinity. Any `further` rows follow, with a column for each player and edge.
    """

    bounds: np.ndarray
    further: SparseArray | None = None

    @property
    def max_flows(self) -> np.ndarray:
        """The bound of each edge's own row."""
        return self.bounds if self.further is None else self.bounds[: -self.further.shape[0]]

    def use(self, loads: np.ndarray, cells: Cells) -> np.ndarray:
        """Return G f, given the loads in a list of `cells` that has them all."""
        count = len(self.max_flows)
        totals = np.bincount(cells.edges, loads, count).astype(float, copy=False)
        if self.further is None:
            return totals
        return np.append(totals, self.further[:, cells.places(count)] @ loads)

    def charges(self, prices: np.ndarray, cells: Cells) -> np.ndarray:
        """Return G' times `prices` in `cells`, for a unit of load."""
        if self.further is None:
            return prices[cells.edges]
        on_edges, others = np.split(prices, [len(self.max_flows)])
        return on_edges[cells.edges] + (others @ self.further)[cells.places(len(on_edges))]

    def largest_weights(self) -> np.ndarray:
        """Return the most that a unit of load adds to each row."""
        further = () if self.further is None else self.further.max(axis=1).toarray()
        return np.append(np.ones(len(self.max_flows)), further)

    def squared(self) -> SharedRows:
        """Return the rows with each weight squared, whose `charges` are the diagonal of G' D G."""
        return self if self.further is None else SharedRows(self.bounds, self.further**2)
