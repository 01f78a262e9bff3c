"""Tell an owner's local optimum from a saddle, where its cost is not convex.

The certificate tests first derivatives, which a saddle passes too. So the second derivative of the
owner's cost is taken on every way in which its players can shift the flow that they have. With d a
player's shift on an edge, v its value of time, dx the shift of the load, and k the sum of
``v * flow * l''`` over all whom the owner counts, it is::

    sum over edges of   2 * dx * (sum over its players of v * l' * d)  +  k * dx^2

less the slopes of the worths. A negative pivot in that matrix gives a direction, which counts only
if a point along it is feasible and truly cheaper.

A *commodity* is one player's trips from one origin, or its empty trips. An *arc* is a commodity's
flow on one edge, or the amount of an elastic trip, which leads from the sink back to the origin.
So every shift is a sum of cycles of arcs.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_asrg.certificate.origins import commodity_flows
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of, time_costs
from pyomo_asrg.lazy_scipy import SparseArray, sparse, sparse_linalg
from pyomo_asrg.network.cells import Cells
from pyomo_asrg.network.flows import Flows, paid, player_blocks
from pyomo_asrg.shortest.cycles import cycle_basis

_NO_GAIN = 1e-9  # of the owner's cost
_FULL = 1 - 1e-8  # of a row's bound
_STIFF = 1e5  # of the largest second derivative: a full row's, so that directions keep to it
_MOST_DIRECTIONS = 8
_SHARES = (1, 1 / 4, 1 / 16, 1 / 64)  # of the longest feasible step


def better_point(result: Equilibrium) -> Equilibrium | None:
    """Return flows that one owner can reach alone and prefers, if `result` is a saddle of its."""
    flows = flows_of(result)
    if not (owners := flows.network.nonconvex_owners):
        return None
    with np.errstate(all="ignore"):
        if flows.by_commodity is None:
            rows = enumerate(flows.marginal_matrix)
            split = sparse.vstack([commodity_flows(flows, *row) for row in rows], format="csr")
            flows = Flows.of_commodities(flows.network, split, flows.prices, flows.empty)
        for players in owners:
            least = _NO_GAIN * time_costs(result)[players].sum()
            shifts = _Shifts(flows, players)
            for direction in shifts.falling(least):
                for share in _SHARES:
                    ends = (shifts.moved(sign * direction, share) for sign in (1, -1))
                    points = [Equilibrium(result.game, end, result.method) for end in ends]
                    gains = np.nan_to_num([_gain(result, end, players) for end in points], nan=0)
                    if gains.max() > least:
                        return points[gains.argmax()]
    return None


def _gain(before: Equilibrium, after: Equilibrium, players: np.ndarray) -> float:
    """Return by how much the owner of `players` prefers `after`."""
    old, new = (flows_of(result).network for result in (before, after))
    of_others = np.delete(time_costs(before) - time_costs(after), players).sum()
    worth = old.worths.integrals(new.amounts, old.amounts).sum() if old.worths else 0
    return (
        worth
        + (before.costs - after.costs)[players].sum()
        + old.regard.outside[players[0]] * of_others
    )


class _Shifts:
    """The arcs of one owner's `players`, and their cycles, each scaled to the flow it can move."""

    def __init__(self, flows: Flows, players: np.ndarray) -> None:
        network, graph = flows.network, flows.network.graph
        self._flows, self._network, self._players = flows, network, players
        empty = [] if flows.empty is None else [flows.empty]
        self._split = sparse.vstack([flows.by_commodity, *empty], format="csr")
        owners = np.append(network.commodity_player, np.arange(network.player_count))
        own = self._split[
            rows := np.flatnonzero(np.isin(owners[: self._split.shape[0]], players))
        ].tocoo()
        rows, edges, used = (part[own.data > 0] for part in (rows[own.row], own.col, own.data))
        self._arcs, self._cells = (rows, edges), Cells(owners[rows], edges)

        room = network.worths.most - network.amounts
        is_free = np.isin(network.trip_player[network.worths.trips], players)
        self._elastic = np.flatnonzero(is_free & (network.amounts > 0) & (room > 0))
        trips = network.worths.trips[self._elastic]
        offsets = graph.size * np.append(rows, network.trip_commodity[trips]).astype(np.int64)
        cycles = cycle_basis(
            offsets + np.append(graph.tails[edges], network.trip_sink[trips]),
            offsets + np.append(graph.heads[edges], network.trip_source[trips]),
        )
        self._values = np.append(used, network.amounts[self._elastic])
        self._room = np.append(np.full(len(used), np.inf), room[self._elastic])
        self._cycles = self._distinct(cycles)
        sizes = sparse.diags_array(network.pce[self._cells.players])
        self._on_rows = network.rows.matrix(self._cells) @ sizes

    def _distinct(self, cycles: SparseArray) -> SparseArray:
        """Scale the cycles. Many origins share one, and only that with the most flow is kept."""
        if not cycles.shape[0]:
            return cycles
        movable = np.minimum(self._values, self._room)
        sizes = np.minimum.reduceat(movable[cycles.indices], cycles.indptr[:-1])
        places = np.append(self._cells.places(self._network.edge_count), -1 - self._elastic)
        kinds = np.unique(places, return_inverse=True)[1]
        marks = np.random.default_rng(0).integers(2**44, size=len(places)).astype(float)[kinds]
        order = np.argsort(-sizes)
        kept = order[np.unique(np.abs(cycles @ marks)[order], return_index=True)[1]]
        return sparse.diags_array(sizes[kept]) @ cycles[kept]

    def _second_derivative(self, on_arcs: SparseArray) -> SparseArray:
        """Return it on the cycles, given their arcs that are on edges, arcs x cycles."""
        network, (players, edges) = self._network, self._cells
        costs = network.player_costs(self._flows.totals, 2)
        weights = network.regard.between(self._players[:1], np.arange(network.player_count))[0]
        bends = np.zeros(network.edge_count)
        for block in player_blocks(network):
            if (counted := (weights * network.value_of_time)[block, None]).any():
                bends += paid((counted * self._flows.rows(block)).T, costs[2, block].T)

        def by_edge(values: np.ndarray) -> SparseArray:
            shape = network.edge_count, len(edges)
            return sparse.csr_array((values, (edges, np.arange(len(edges)))), shape) @ on_arcs

        loads = by_edge(network.pce[players])
        half = by_edge(network.value_of_time[players] * costs[1, players, edges])
        half = loads.T @ (half + sparse.diags_array(bends / 2) @ loads)
        amounts = self._cycles[:, len(edges) :]
        falls = network.worths.at(network.amounts)[1][self._elastic]
        return half + half.T - amounts.multiply(falls) @ amounts.T

    def falling(self, least: float) -> Iterator[np.ndarray]:
        """Yield shifts by arc that keep to the full rows, and curve down by more than `least`."""
        if not (count := self._cycles.shape[0]):
            return
        on_arcs = self._cycles[:, : len(self._cells.edges)].T.tocsr()
        matrix = self._second_derivative(on_arcs)
        if not 0 < (largest := abs(matrix).max()) < np.inf:
            return
        is_full = self._flows.row_use >= _FULL * self._network.rows.bounds
        full = (self._on_rows[np.flatnonzero(is_full)] @ on_arcs).toarray()
        full = full[full.any(axis=1)]
        full /= np.linalg.norm(full, axis=1, keepdims=True)
        matrix += _STIFF * largest * (sparse.csr_array(full.T) @ sparse.csr_array(full))
        matrix += max(least, _NO_GAIN * largest) * sparse.eye_array(count)
        # Without row exchanges this is L D L', and U is D L'.
        options = {"SymmetricMode": True, "Equil": False}
        factor = sparse_linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options=options)
        for pivot in np.flatnonzero(factor.U.diagonal() < 0)[:_MOST_DIRECTIONS]:
            direction = factor.solve(factor.L[:, [pivot]].toarray()[factor.perm_r, 0])
            if len(full):
                direction -= np.linalg.lstsq(full, full @ direction, rcond=None)[0]
            yield direction @ self._cycles

    def moved(self, direction: np.ndarray, share: float) -> Flows:
        """Return the flows after a `share` of the longest feasible step in a `direction`."""
        network, flows, count = self._network, self._flows, len(self._cells.edges)
        rises, left = self._on_rows @ direction[:count], network.rows.bounds - flows.row_use
        is_open = (flows.row_use < _FULL * network.rows.bounds) & (rises > 0)
        reaches = np.where(direction < 0, self._values, self._room) / np.abs(direction)
        step = share * min(reaches.min(), (left / rises)[is_open].min(initial=np.inf)) * direction
        step = np.maximum(step, -self._values)
        split = self._split + sparse.csr_array((step[:count], self._arcs), self._split.shape)
        amounts, loaded = network.amounts.copy(), len(network.commodity_player)
        amounts[self._elastic] += step[count:]
        empty = None if flows.empty is None else split[loaded:]
        return Flows.of_commodities(
            network.with_amounts(amounts), split[:loaded], flows.prices, empty
        )
