"""The equilibrium conditions, differentiated on a chosen set of (commodity, edge) arcs.

On those arcs the reduced marginal cost stays zero, and every other arc stays empty::

    dL[i, e] + d potential[k, tail] - d potential[k, head] = 0
    dL[i, e] = (l' + f l'') dx + l' df + (direct change in l + toll + f l')
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.equilibrium.origins import commodity_flows
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.game.graph import incidence
from pyomo_asrg.studies.perturbation import Perturbation

_USED = _TIGHT = 1e-8  # shares of a commodity's demand and of its marginal cost


class Linearisation:
    """An equilibrium's arcs: `used` have flow, and `tight` lie on a marginally cheapest route."""

    def __init__(self, result: Equilibrium, change: Perturbation) -> None:
        flows = flows_of(result)
        network = self._network = flows.network
        graph = network.graph
        self._own = flows.array() * network.atomic[:, None]
        self._costs = network.costs_at(flows.totals)
        shape = (len(network.commodity_player), network.edge_count)
        self.used, self.tight = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool)
        self._level = 0.0
        for player in range(network.player_count):
            marginal = network.marginal_costs(player, flows.row(player), self._costs)
            split = commodity_flows(flows, player, marginal).toarray()
            for k, row in enumerate(split, network.commodities_of(player).start):
                weights, usable = np.full(len(marginal), np.inf), network.usable_edges(k)
                weights[usable] = marginal[usable]
                distances = graph.distances(weights, network.commodity_origin[k])
                sinks = network.trip_sink[network.trips_of(k)]
                level = distances[sinks].max()
                with np.errstate(invalid="ignore"):
                    tight = (
                        distances[graph.tails] + weights - distances[graph.heads] <= _TIGHT * level
                    )
                onward = graph.distances(np.where(tight, 0, np.inf), sinks, reverse=True).min(
                    axis=0
                )
                tight &= onward[graph.heads] == 0
                demand = network.commodity_demands[k]
                tight &= bool(demand or change.demands[network.trips_of(k)].any())
                self.used[k] = row > _USED * demand if demand else False
                self.tight[k], self._level = tight | self.used[k], max(self._level, level)

    def response(
        self, change: Perturbation, arcs: np.ndarray, bends: np.ndarray
    ) -> np.ndarray | None:
        """Return the rate of each player's flows, or None if no rate keeps those arcs level."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        network, graph = self._network, self._network.graph
        players, edges = self._own.shape
        commodity, edge = np.nonzero(arcs)
        pair = network.commodity_player[commodity] * edges + edge  # (player, edge), flattened

        def ones(rows: np.ndarray, height: int) -> sparse.csr_array:
            columns = np.arange(len(rows))
            return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (height, len(rows)))

        size = len(arcs) * graph.size
        tails, heads = (commodity * graph.size + ends[edge] for ends in (graph.tails, graph.heads))
        sinks = network.trip_commodity * graph.size + network.trip_sink
        origins = np.arange(len(arcs)) * graph.size + network.commodity_origin
        rows = np.setdiff1d(np.concatenate([heads, tails, sinks]), origins)
        balance = incidence(tails, heads, size)[rows]
        to_pairs, to_totals = (
            ones(pair, players * edges),
            ones(np.arange(players * edges) % edges, edges),
        )
        # Costs are measured so that a typical slope is about one.
        unit = (self._level or 1) / (network.total_demand or 1)
        slope = self._costs[1]
        with np.errstate(invalid="ignore"):
            by_total = slope + np.where(self._own > 0, self._own * bends, 0)
        by_own = slope * network.atomic[:, None]
        direct = change.cost + change.tolls + self._own * change.slope
        diagonal = sparse.diags_array
        matrix = sparse.block_array(
            [
                [None, -balance.T, to_pairs.T @ diagonal(by_own.ravel() / unit),
                 to_pairs.T @ diagonal(by_total.ravel() / unit) @ to_totals.T],
                [balance, None, None, None],
                [-to_pairs, None, sparse.eye_array(players * edges), None],
                [None, None, -to_totals, sparse.eye_array(edges)],
            ],
            format="csc",
        )  # fmt: skip
        first = len(edge) + len(rows)
        wanted = np.zeros(matrix.shape[0])
        wanted[: len(edge)] = -direct.ravel()[pair] / unit
        wanted[len(edge) : first] = np.bincount(sinks, change.demands, size)[rows]
        # Flow by origin is not unique, so the matrix is singular: shift it, and refine.
        factors = splu((matrix + diagonal(1e-10 * (np.arange(len(wanted)) < first))).tocsc())
        solution = np.zeros(len(wanted))
        for _ in range(8):
            solution += factors.solve(wanted - matrix @ solution)
        if not np.abs(wanted - matrix @ solution).max() <= 1e-7 * np.abs(wanted).max():
            return None
        return solution[first : first + players * edges].reshape(players, edges)
