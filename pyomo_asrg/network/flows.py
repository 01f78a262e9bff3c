"""A point of a game: every player's flows, with the elastic amounts and the rows' prices.

Methods hand their answers to the certificate in this form, and a result keeps it. A *commodity* is
one player's trips from one origin.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_asrg.lazy_scipy import SparseArray, sparse
from pyomo_asrg.network.features import Feature
from pyomo_asrg.network.marginal import marginal_costs
from pyomo_asrg.network.network import Network

_PAIRWISE = 8  # terms, below which NumPy adds them in order anyway


class RouteTable(NamedTuple):
    """Routes sorted by trip. Route r has the edges ``pool[starts[r]:stops[r]]``."""

    trips: np.ndarray
    flows: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    pool: np.ndarray

    def select(self, rows: np.ndarray | slice) -> RouteTable:
        """Return some of the routes, over the same pool."""
        return RouteTable(
            self.trips[rows], self.flows[rows], self.starts[rows], self.stops[rows], self.pool
        )

    def edges(self) -> np.ndarray:
        """Return the edges of the routes, end to end."""
        lengths = self.stops - self.starts
        jumps = np.repeat(self.stops - np.cumsum(lengths), lengths)
        return self.pool[jumps + np.arange(len(jumps))]

    @classmethod
    def of(cls, routes: Sequence[tuple[int, list[int], float]]) -> RouteTable:
        """Return the table of some (trip, edges, flow)."""
        lengths = np.array([len(edges) for _, edges, _ in routes], dtype=np.int64)
        return cls(
            trips=np.array([trip for trip, _, _ in routes], dtype=np.int64),
            flows=np.array([flow for _, _, flow in routes], dtype=float),
            starts=np.cumsum(lengths) - lengths,
            stops=np.cumsum(lengths),
            pool=np.array([edge for _, edges, _ in routes for edge in edges], dtype=np.uint32),
        )


class Flows:
    """Each player's flow on each edge.

    `by_commodity`, a sparse commodities x edges matrix, says which origin each flow comes from.
    It spares the certificate a search, and is checked there like the rest. So are the `prices` of
    the shared rows, and the amounts of elastic trips, which are the demands of `network`.
    """

    routes: RouteTable | None = None  # from a method that keeps routes
    exact: Any = None  # players x edges, from a method that works beyond floats

    def __init__(
        self,
        network: Network,
        by_player: np.ndarray,
        by_commodity: SparseArray | None = None,
        prices: np.ndarray | None = None,
    ) -> None:
        self.network = network
        if prices is not None:
            self.prices = prices
        self._array = by_player
        self._array.flags.writeable = False  # a certificate must stay true of its flows
        self.by_commodity = by_commodity

    @classmethod
    def of_commodities(
        cls,
        network: Network,
        by_commodity: SparseArray | np.ndarray,
        prices: np.ndarray | None = None,
    ) -> Flows:
        """Sum a commodities x edges matrix to players."""
        owners = network.commodity_player
        indices = (owners, np.arange(len(owners)))
        gather = sparse.csr_array(
            (np.ones(len(owners)), indices), (network.player_count, len(owners))
        )
        by_commodity = sparse.csr_array(by_commodity)
        return cls(network, (gather @ by_commodity).toarray(), by_commodity, prices)

    def array(self) -> np.ndarray:
        """Return the players x edges array."""
        return self._array

    def row(self, player: int) -> np.ndarray:
        """Return one player's flow on each edge."""
        return self._array[player]

    @cached_property
    def split_routes(self) -> dict[int, RouteTable]:
        """The RouteTable of each player whose flows have been split into routes."""
        return {}

    @cached_property
    def totals(self) -> np.ndarray:
        """The load on each edge."""
        pce = self.network.pce[:, None]
        loads = self._array * pce if Feature.PCE in self.network.features else self._array
        if len(loads) < _PAIRWISE:
            return loads.sum(axis=0)
        # NumPy sums pairwise only along the fast axis; row by row, a million players lose digits.
        return np.array([column.sum() for column in loads.T])

    @cached_property
    def prices(self) -> np.ndarray:
        """The price of each shared row."""
        return np.zeros(len(self.network.rows.bounds))

    @property
    def shadow_prices(self) -> np.ndarray:
        """The price of each edge's flow limit, for a unit of load."""
        return self.prices[: self.network.edge_count]

    @cached_property
    def costs(self) -> np.ndarray:
        """Each player's l and l' on each edge, 2 x players x edges."""
        return self.network.player_costs(np.maximum(self.totals, 0))

    def marginal_costs(self, player: int) -> np.ndarray:
        """Return a player's marginal cost on each edge, with the rows' prices."""
        if not self.network.regard.is_selfish:
            return self.marginal_matrix[player].copy()
        costs = self.costs[:, player]
        return marginal_costs(self.network, costs, self.row(player), self.prices, player)

    @cached_property
    def marginal_matrix(self) -> np.ndarray:
        """Every player's `marginal_costs`, players x edges."""
        return marginal_costs(self.network, self.costs, self.array(), self.prices)

    def open_marginal_costs(self) -> np.ndarray:
        """Return the `marginal_matrix`, with infinity wherever a player may not go."""
        marginal = self.marginal_matrix.copy()
        for player, edges in self.network.avoided.items():
            marginal[player, edges] = np.inf
        return marginal

    def marginal_paid(self) -> np.ndarray:
        """Return each player's sum of flow times marginal cost."""
        own = self.array()
        return (np.where(own > 0, self.marginal_matrix, 0) * own).sum(axis=1)

    def in_network(self, network: Network) -> Flows:
        """Return the same flows, amounts and prices in a network that has other numbers."""
        network = network.with_amounts(self.network.amounts)
        flows = Flows(network, self.array(), self.by_commodity, self.prices)
        flows.routes = self.routes
        return flows

    def weighted_sums(self, weights: np.ndarray) -> np.ndarray:
        """Return each player's sum of flow times `weights`, over the edges it uses."""
        if np.isfinite(weights).all():
            return self._array @ weights
        return (np.where(self._array > 0, weights, 0) * self._array).sum(axis=1)
