"""A point of a game: every player's flows, with the elastic amounts and the rows' prices.

Methods hand their answers to the certificate in this form, and a result keeps it. A *commodity* is
one player's trips from one origin.

On a road network most players use few of the edges, so `SparseFlows` keep only those. Code that
must serve thousands of players takes their rows in `player_blocks`, and never the whole `array`.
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
_BLOCK = 2**15  # players x edges at a time: enough to outweigh Python, and few enough for the cache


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
        return self.pool[ranges(self.starts.astype(int), self.stops.astype(int))[1]]

    @classmethod
    def joined(cls, tables: Sequence[RouteTable]) -> RouteTable:
        """Return the routes of some tables, one after another, over one pool."""
        moved, size = [], 0
        for trips, flows, starts, stops, pool in tables:
            pool = pool[: stops.max(initial=0)]
            moved.append((trips, flows, starts.astype(int) + size, stops.astype(int) + size, pool))
            size += len(pool)
        return cls(*map(np.concatenate, zip(*moved, strict=True)))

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


def ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of the range, and the value, for all of these ranges end to end."""
    lengths = stops - starts
    rows = np.repeat(np.arange(len(starts)), lengths)
    return rows, np.arange(len(rows)) + (stops - np.cumsum(lengths))[rows]


def player_blocks(network: Network) -> list[slice]:
    """Split the players into runs whose rows make a small array."""
    count, step = network.player_count, max(1, _BLOCK // network.edge_count)
    return [slice(first, min(first + step, count)) for first in range(0, count, step)]


def dense_rows(matrix: SparseArray, rows: slice) -> np.ndarray:
    """Return ``matrix[rows].toarray()``, without the time that SciPy takes to slice."""
    firsts, width = matrix.indptr[rows.start : rows.stop + 1], matrix.shape[1]
    entries, size = slice(firsts[0], firsts[-1]), (len(firsts) - 1) * width
    cells = np.repeat(np.arange(0, size, width), np.diff(firsts)) + matrix.indices[entries]
    sums = np.bincount(cells, matrix.data[entries], size)
    return sums.astype(float, copy=False).reshape(-1, width)  # an empty count is of integers


def _divided(matrix: SparseArray, divisors: np.ndarray) -> SparseArray:
    """Divide each row of a sparse matrix."""
    if (divisors == 1).all():
        return matrix
    data = matrix.data / np.repeat(divisors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


class Flows:
    """Each player's flow on each edge.

    `by_commodity`, a sparse commodities x edges matrix, says which origin each flow comes from.
    It spares the certificate a search, and is checked there like the rest. So are the `prices` of
    the shared rows, and the amounts of elastic trips, which are the demands of `network`. The
    `empty` vehicles, a sparse players x edges matrix, are part of the flows and of no commodity.
    """

    empty: SparseArray | None = None
    routes: Sequence[RouteTable] = ()  # from a method that keeps them; their flows are loads
    exact: Any = None  # players x edges, from a method that works beyond floats

    def __init__(
        self,
        network: Network,
        by_player: np.ndarray,
        by_commodity: SparseArray | None = None,
        prices: np.ndarray | None = None,
        empty: SparseArray | None = None,
    ) -> None:
        self.network, self.empty = network, empty
        if prices is not None:
            self.prices = prices
        self.by_commodity = by_commodity
        self._keep(by_player)

    def _keep(self, by_player: np.ndarray) -> None:
        self._array = by_player
        self._array.flags.writeable = False  # a certificate must stay true of its flows

    @staticmethod
    def of_commodities(
        network: Network,
        by_commodity: SparseArray | np.ndarray,
        prices: np.ndarray | None = None,
        empty: SparseArray | np.ndarray | None = None,
    ) -> Flows:
        """Sum a commodities x edges matrix to players, and add their `empty` vehicles."""
        by_commodity = sparse.csr_array(by_commodity)
        count, index = by_commodity.shape[0], by_commodity.indices.dtype  # another would copy it
        firsts = np.searchsorted(network.commodity_player, np.arange(network.player_count + 1))
        gather = sparse.csr_array(
            (np.ones(count), np.arange(count, dtype=index), firsts.astype(index)),
            (network.player_count, count),
        )
        if empty is None:
            return SparseFlows(network, gather @ by_commodity, by_commodity, prices)
        empty = sparse.csr_array(empty)
        return SparseFlows(network, gather @ by_commodity + empty, by_commodity, prices, empty)

    def array(self) -> np.ndarray:
        """Return the players x edges array."""
        return self._array

    def row(self, player: int) -> np.ndarray:
        """Return one player's flow on each edge."""
        return self._array[player]

    def rows(self, players: slice) -> np.ndarray:
        """Return the flows of one of the `player_blocks`, players x edges."""
        return self.array()[players]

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

    @property
    def quota_prices(self) -> np.ndarray:
        """The price of each quota, for a unit of it."""
        return self.prices[self.network.edge_count :]

    @cached_property
    def row_use(self) -> np.ndarray:
        """How much of each shared row is used: the load on each edge, and then each quota."""
        network, quotas = self.network, self.network.rows.quotas
        if quotas is None:
            return self.totals
        used = (quotas.use(self.rows(k) * network.pce[k, None], k) for k in player_blocks(network))
        return np.append(self.totals, sum(used))

    @cached_property
    def common_costs(self) -> np.ndarray:
        """The l and l' that all players share on each edge; 0 where each has its own."""
        return self.network.costs_at(np.maximum(self.totals, 0))

    @cached_property
    def _own_costs(self) -> np.ndarray:
        own = self.network.own_costs
        return own.functions.at(np.maximum(self.totals[own.edges], 0), 1)

    def costs_of(self, players: slice) -> np.ndarray:
        """Return l and l' for a run of players, 2 x players x edges."""
        own, count = self.network.own_costs, players.stop - players.start
        costs = np.broadcast_to(self.common_costs[:, None], (2, count, self.network.edge_count))
        if own:
            costs, theirs = (
                costs.copy(),
                (own.players >= players.start) & (own.players < players.stop),
            )
            costs[:, own.players[theirs] - players.start, own.edges[theirs]] = self._own_costs[
                :, theirs
            ]
        return costs

    @cached_property
    def costs(self) -> np.ndarray:
        """Each player's l and l' on each edge, 2 x players x edges."""
        return self.costs_of(slice(0, self.network.player_count))

    def marginal_costs(self, player: int) -> np.ndarray:
        """Return a player's marginal cost on each edge, with the rows' prices."""
        if not self.network.regard.is_selfish:
            return self.marginal_matrix[player].copy()
        costs = self.costs_of(slice(player, player + 1))[:, 0]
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
        return paid(self.array(), self.marginal_matrix)

    def in_network(self, network: Network) -> Flows:
        """Return the same flows, amounts and prices in a network that has other numbers."""
        network = network.with_amounts(self.network.amounts)
        flows = self._like(network, self.by_commodity, self.empty)
        flows.routes = self.routes
        return flows

    def in_vehicles(self, network: Network) -> Flows:
        """Return loads as flows in `network`, by dividing each by its player's `pce` there."""
        split, sizes = self.by_commodity, network.pce
        if split is not None:
            split = _divided(split, sizes[network.commodity_player])
        empty = None if self.empty is None else _divided(self.empty, sizes)
        return self._like(network, split, empty, sizes)

    def _like(
        self,
        network: Network,
        split: SparseArray | None,
        empty: SparseArray | None,
        divisors: np.ndarray | None = None,
    ) -> Flows:
        array = self.array() if divisors is None else self.array() / divisors[:, None]
        return Flows(network, array, split, self.prices, empty)

    def weighted_sums(self, weights: np.ndarray) -> np.ndarray:
        """Return each player's sum of flow times `weights`, over the edges it uses."""
        if np.isfinite(weights).all():
            return self._times(weights)
        return np.concatenate([paid(self.rows(k), weights) for k in player_blocks(self.network)])

    def _times(self, weights: np.ndarray) -> np.ndarray:
        return self._array @ weights


class SparseFlows(Flows):
    """Flows whose `by_player` is a sparse matrix. The `array` is made only if it is asked for."""

    def _keep(self, by_player: SparseArray) -> None:
        self._matrix = by_player

    def array(self) -> np.ndarray:
        """Return the players x edges array."""
        if "_array" not in self.__dict__:
            super()._keep(self._matrix.toarray())
        return self._array

    def row(self, player: int) -> np.ndarray:
        """Return one player's flow on each edge."""
        matrix, row = self._matrix, np.zeros(self.network.edge_count)
        entries = slice(matrix.indptr[player], matrix.indptr[player + 1])
        row[matrix.indices[entries]] = matrix.data[entries]
        row.flags.writeable = False
        return row

    def rows(self, players: slice) -> np.ndarray:
        """Return the flows of one of the `player_blocks`, players x edges."""
        return dense_rows(self._matrix, players)

    @cached_property
    def totals(self) -> np.ndarray:
        """The load on each edge."""
        # By edge, so that NumPy sums pairwise.
        by_edge, totals = self._matrix.tocsc(), np.zeros(self.network.edge_count)
        loads = by_edge.data * self.network.pce[by_edge.indices]
        used = np.flatnonzero(np.diff(by_edge.indptr))
        totals[used] = np.add.reduceat(loads, by_edge.indptr[used])
        return totals

    def _like(
        self,
        network: Network,
        split: SparseArray | None,
        empty: SparseArray | None,
        divisors: np.ndarray | None = None,
    ) -> Flows:
        matrix = self._matrix if divisors is None else _divided(self._matrix, divisors)
        return SparseFlows(network, matrix, split, self.prices, empty)

    def _times(self, weights: np.ndarray) -> np.ndarray:
        return self._matrix @ weights


def paid(flows: np.ndarray, unit_costs: np.ndarray) -> np.ndarray:
    """Return each row's sum of flow times cost. An edge without flow adds 0, whatever it costs."""
    return (np.where(flows > 0, unit_costs, 0) * flows).sum(axis=1)
