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

    def times(self, harm: np.ndarray) -> np.ndarray:
        """Return W times an array with a row for each player."""
        of_group = harm
        if self.groups is not None:
            np.add.at(sums := np.zeros(harm.shape), self.groups, harm)
            of_group = sums[self.groups]
        inside, outside = self.inside[:, None], self.outside[:, None]
        return (inside - outside) * of_group + outside * harm.sum(axis=0)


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

    def use(self, loads: np.ndarray) -> np.ndarray:
        """Return G f, given each player's load on each edge."""
        totals = loads.sum(axis=0)
        return totals if self.further is None else np.append(totals, self.further @ loads.ravel())

    def charges(self, prices: np.ndarray) -> np.ndarray:
        """Return G' times `prices`, for a unit of load: by edge, or by player and edge."""
        if self.further is None:
            return prices
        on_edges, others = np.split(prices, [len(self.max_flows)])
        return on_edges + (others @ self.further).reshape(-1, len(on_edges))

    def largest_weights(self) -> np.ndarray:
        """Return the most that a unit of load adds to each row."""
        further = () if self.further is None else self.further.max(axis=1).toarray()
        return np.append(np.ones(len(self.max_flows)), further)

    def squared(self) -> SharedRows:
        """Return the rows with each weight squared, whose `charges` are the diagonal of G' D G."""
        return self if self.further is None else SharedRows(self.bounds, self.further**2)
