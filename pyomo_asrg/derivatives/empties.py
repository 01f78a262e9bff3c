"""The ways in which a player's empty vehicles can shift, and how they follow its demands.

They have no one origin: they go from any node with spare vehicles to any that *lacks* them. So
their edges, taken either way, fall into connected *parts*, each of which balances by itself. A
change of demand that keeps each part in balance is carried by the edges in use. Any other must open
an edge between two parts, and which one depends on the sign of the change: that is a kink.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.derivatives.perturbations import NoDerivativeError
from pyomo_asrg.lazy_scipy import SparseArray, csgraph, sparse, sparse_linalg
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.shortest.cycles import cycle_basis
from pyomo_asrg.shortest.graph import Graph
from pyomo_asrg.shortest.transport import cheapest_transport

_BALANCED = 1e-7  # of a change of demand: above the share of flow on an edge that counts as unused
_STEP = 1e-6  # of the player's demand: small, and yet far above the tolerance of a transport


class Empties:
    """The empty vehicles of one `player`, kept to some `edges`."""

    def __init__(self, flows: Flows, player: int, edges: np.ndarray) -> None:
        network = self._network = flows.network
        self._flows, self.player, self._edges = flows, player, np.unique(edges)
        self._parts = _parts(network.graph, self._edges)
        # The user's node for each of the graph's, in which a zone stands twice.
        self._places = np.empty(network.graph.size, dtype=int)
        self._places[network.arrivals] = nodes = np.arange(len(network.arrivals))
        self._places[nodes] = nodes
        self._lacking = np.bincount(self._places, network.empty_inflows[player])

    def cycles(self) -> SparseArray:
        """Return cycles x edges: +1 where each adds flow, -1 where it takes some."""
        graph, edges = self._network.graph, self._edges
        on_edges = sparse.eye_array(self._network.edge_count, format="csr")[edges]
        if not len(edges):
            return on_edges
        return cycle_basis(graph.tails[edges], graph.heads[edges], np.ones(len(edges))) @ on_edges

    def is_kink(self, demands: SparseArray) -> bool:
        """Tell whether the rates of the `demands`, trips x parameters, unbalance a part."""
        rates, sizes = self._rates_of_lack(demands)
        return self._unbalances(self._ends(self._lacking), rates / sizes)

    def forced_move(self, demands: SparseArray) -> SparseArray:
        """Return rates of flow, edges x parameters, that keep up with those of the `demands`.

        At a kink they hold on the side where all the parameters grow.
        """
        network, graph = self._network, self._network.graph
        rates, sizes = self._rates_of_lack(demands)
        if not rates.count_nonzero():
            return sparse.csr_array((network.edge_count, demands.shape[1]))
        edges, ends = self._edges, self._ends(self._lacking)
        if self._unbalances(ends, shares := rates / sizes):
            # With random weights, a part balances for the sum only if it does for each parameter.
            direction = shares @ np.random.default_rng(0).uniform(1, 2, len(sizes))
            lacking = self._lacking + _STEP * (network.demands[self.player] or 1) * direction
            ends = self._ends(np.where(self._lacking == 0, lacking, self._lacking))
            edges = np.union1d(edges, self._bridges(np.bincount(ends, lacking, graph.size)))
        return _carrying(graph, edges, _gather(ends, graph.size) @ rates)

    def _rates_of_lack(self, demands: SparseArray) -> tuple[SparseArray, np.ndarray]:
        """Return them by the user's node and parameter, and each parameter's rate of demand."""
        network, count = self._network, len(self._lacking)
        trips = network.trips_of(network.commodities_of(self.player))
        sources, sinks = network.trip_source[trips], self._places[network.trip_sink[trips]]
        rates = (_gather(sources, count) - _gather(sinks, count)) @ demands[trips]
        sizes = abs(demands[trips]).sum(axis=0)
        return rates, np.where(sizes > 0, sizes, 1)

    def _ends(self, lacking: np.ndarray) -> np.ndarray:
        """Return the graph's node at which each of the user's sends or receives its vehicles."""
        return np.where(lacking > 0, self._network.arrivals, np.arange(len(lacking)))

    def _unbalances(self, ends: np.ndarray, shares: SparseArray) -> bool:
        by_part = _gather(self._parts[ends], len(self._parts)) @ shares
        return bool((np.abs(by_part.data) > _BALANCED).any())

    def _bridges(self, inflow: np.ndarray) -> np.ndarray:
        """Return the edges between the parts that the cheapest way to meet `inflow` takes."""
        graph = self._network.graph
        marginal = np.maximum(self._flows.open_marginal_costs()[self.player], 0)
        if (found := cheapest_transport(graph, marginal, inflow)) is None:
            raise NoDerivativeError
        is_used = found.flows > _BALANCED * _STEP * np.abs(inflow).sum()
        return np.flatnonzero(is_used & (self._parts[graph.tails] != self._parts[graph.heads]))


def _parts(graph: Graph, edges: np.ndarray) -> np.ndarray:
    """Return the number of each node's part."""
    ends = graph.tails[edges].astype(np.int32), graph.heads[edges].astype(np.int32)
    links = sparse.csr_array((np.ones(len(edges)), ends), (graph.size, graph.size))
    return csgraph.connected_components(links, directed=False)[1]


def _gather(rows: np.ndarray, height: int) -> SparseArray:
    """Return the matrix that adds each entry of a vector to its row."""
    return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (height, len(rows)))


def _carrying(graph: Graph, edges: np.ndarray, inflows: SparseArray) -> SparseArray:
    """Return the least flows on `edges`, of either sign, that meet each column of `inflows`."""
    firsts = np.unique(_parts(graph, edges), return_index=True)[1]
    nodes = np.setdiff1d(np.arange(graph.size), firsts)  # a part's first balances if the rest do
    if not len(nodes):
        return sparse.csr_array((len(graph.tails), inflows.shape[1]))
    columns = np.unique(inflows.nonzero()[1])
    incidence = graph.incidence().tocsr()[nodes][:, edges]
    laplacian = sparse_linalg.splu((incidence @ incidence.T).tocsc())
    flows = sparse.csr_array(incidence.T @ laplacian.solve(inflows[nodes][:, columns].toarray()))
    return _gather(edges, len(graph.tails)) @ flows @ _gather(columns, inflows.shape[1]).T
