"""Two ways in which players are tied together, besides the congestion that they share.

A player may count the costs of others beside its own: that is the matrix W, a `Regard`. And the
flows of all may have to meet linear rows ``G f <= h``, each at one price for everyone: those are
`SharedRows`. Both enter the marginal cost as `network.marginal` states. Neither is held densely.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pyomo_asrg.lazy_scipy import SparseArray, sparse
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
        return (self.outside > 0) | (self.pools > 0)

    @cached_property
    def is_selfish(self) -> bool:
        """Whether W is diagonal."""
        return not (self.outside.any() if self.groups is None else self.counts_others.any())

    @cached_property
    def pools(self) -> np.ndarray:
        """For each player, 0 if it is alone in its group, and else that group's number from 1."""
        if self.groups is None:
            return np.zeros(len(self.inside), dtype=int)
        is_shared = np.bincount(self.groups) > 1
        return (np.cumsum(is_shared) * is_shared)[self.groups]

    def between(self, players: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return the block of W for some `players` and some `others`."""
        groups = np.arange(len(self.inside)) if self.groups is None else self.groups
        is_inside = groups[players, None] == groups[others]
        return np.where(is_inside, self.inside[players, None], self.outside[players, None])

    def pooled(self, harm: np.ndarray, cells: Cells, edge_count: int) -> np.ndarray:
        """Sum the `harm` in `cells` by edge: of all who are alone, and then of each group."""
        places = self.pools[cells.players] * edge_count + np.arange(edge_count)[cells.edges]
        size = (self.pools.max() + 1) * edge_count
        return np.bincount(places.ravel(), harm.ravel(), size).reshape(-1, edge_count)

    def times(self, harm: np.ndarray, cells: Cells, pooled: np.ndarray) -> np.ndarray:
        """Return W times the harm, in `cells`, given its value there and all of it `pooled`."""
        of_group = harm
        if len(pooled) > 1:
            pools, edges = self.pools[cells.players], np.arange(pooled.shape[1])[cells.edges]
            of_group = np.where(pools > 0, pooled[pools, edges], harm)
        inside, outside = self.inside[cells.players], self.outside[cells.players]
        return (inside - outside) * of_group + outside * pooled.sum(axis=0)[cells.edges]


@dataclass(frozen=True)
class QuotaWeights:
    """What a unit of each player's load on each edge uses of each quota.

    A quota's weights are a sum of *terms*, each a weight by player times one by edge. A cap on
    thousands of carriers over every edge is then one term.
    """

    quotas: np.ndarray  # by term, in order; each quota has at least one
    by_player: SparseArray  # players x terms
    by_edge: np.ndarray  # terms x edges
    # A method asks about one list of cells at every step of a round.
    _last: list[tuple[Cells, SparseArray]] = field(default_factory=list, init=False, repr=False)

    def __len__(self) -> int:
        return int(self.quotas[-1]) + 1

    def on(self, cells: Cells) -> SparseArray:
        """Return the weights in a list of `cells`, cells x quotas."""
        for known, weights in self._last:
            if known is cells:
                return weights
        terms = self.by_player[cells.players]
        edges = np.repeat(cells.edges, np.diff(terms.indptr))
        entries = terms.data * self.by_edge[terms.indices, edges], self.quotas[terms.indices]
        weights = sparse.csr_array((*entries, terms.indptr), (len(cells.edges), len(self)))
        weights.sum_duplicates()
        weights.eliminate_zeros()
        self._last[:] = [(cells, weights)]
        return weights

    def charges(self, prices: np.ndarray, players: slice | np.ndarray) -> np.ndarray:
        """Return what the quotas' `prices` charge some players, players x edges."""
        by_term = self.by_player[players]
        by_term.data = by_term.data * prices[self.quotas[by_term.indices]]
        return by_term @ self.by_edge

    def use(self, loads: np.ndarray, players: slice) -> np.ndarray:
        """Return how much of each quota some players use, whose `loads` are players x edges."""
        pairs = self.by_player[players].tocoo()
        sums = (loads[pairs.row] * self.by_edge[pairs.col]).sum(axis=1)
        return np.bincount(self.quotas[pairs.col], pairs.data * sums, len(self))

    @cached_property
    def largest(self) -> np.ndarray:
        """The greatest weight in each quota. An edge has one for all, or one for each player."""
        largest, by_player = np.zeros(len(self)), self.by_player.max(axis=0).toarray().ravel()
        np.maximum.at(largest, self.quotas, by_player * self.by_edge.max(axis=1))
        return largest

    @cached_property
    def least(self) -> np.ndarray:
        """The least weight above zero in each quota, or 1 if it has none."""
        least, pairs = np.full(len(self), np.inf), self.by_player.tocoo()
        by_edge = self.by_edge.min(axis=1, where=self.by_edge > 0, initial=np.inf)
        np.minimum.at(least, self.quotas[pairs.col], pairs.data * by_edge[pairs.col])
        return np.where(least < np.inf, least, 1)


@dataclass(frozen=True)
class SharedRows:
    """The rows ``G f <= bounds``, with G as weights on each player's load on each edge.

    Row e is edge e's flow limit: every player's load there has the weight 1, and the bound is its
    `max_flow`, or infinity. A row for each of any `quotas` follows.
    """

    bounds: np.ndarray
    quotas: QuotaWeights | None = None

    @property
    def max_flows(self) -> np.ndarray:
        """The bound of each edge's own row."""
        return self.bounds if self.quotas is None else self.bounds[: -len(self.quotas)]

    @property
    def quota_bounds(self) -> np.ndarray:
        """The bound of each quota."""
        return self.bounds[len(self.max_flows) :]

    def use(self, loads: np.ndarray, cells: Cells) -> np.ndarray:
        """Return G f, given the loads in a list of `cells` that has them all."""
        totals = np.bincount(cells.edges, loads, len(self.max_flows)).astype(float, copy=False)
        return totals if self.quotas is None else np.append(totals, loads @ self.quotas.on(cells))

    def charges(self, prices: np.ndarray, cells: Cells) -> np.ndarray:
        """Return G' times `prices` in `cells`, for a unit of load."""
        if self.quotas is None:
            return prices[cells.edges]
        on_edges, others = np.split(prices, [len(self.max_flows)])
        if isinstance(cells.edges, slice):
            charges = self.quotas.charges(others, cells.players.ravel())
            return on_edges + charges.reshape(*cells.players.shape[:-1], -1)
        return on_edges[cells.edges] + self.quotas.on(cells) @ others

    def matrix(self, cells: Cells) -> SparseArray:
        """Return the columns of G for a list of `cells`, rows x cells."""
        count = len(cells.edges)
        entries = np.ones(count), cells.edges, np.arange(count + 1)
        weights = sparse.csr_array(entries, (count, len(self.max_flows)))
        if self.quotas is not None:
            weights = sparse.hstack([weights, self.quotas.on(cells)])
        return weights.T.tocsr()

    def least_weights(self) -> np.ndarray:
        """Return the least that a unit of load adds to each row, if it adds anything; or 1."""
        least = () if self.quotas is None else self.quotas.least
        return np.append(np.ones(len(self.max_flows)), least)

    def largest_weights(self) -> np.ndarray:
        """Return the most that a unit of load adds to each row."""
        largest = () if self.quotas is None else self.quotas.largest
        return np.append(np.ones(len(self.max_flows)), largest)
