"""The derivatives of an equilibrium's conditions, in its state and in the game's data.

The *state* y holds the flows by (player, edge), the elastic amounts, the prices of the shared rows,
and the empty part of the flows. Each part has a *condition* in G: a flow its marginal cost, an
amount minus its worth, and a price its row's room. That of the empty part is zero, since a vehicle
costs the same with or without a load.

Players meet only through a few *sums* on each edge: the load, the harm to each owner's players, and
the harm to all (see `network.marginal`). With those written apart, the Jacobian of G is sparse::

    J = by_own + by_sum @ sums

A *stiffness* is the typical slope of a condition in its own part of y, which sets that part's unit.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.derivatives.perturbations import Perturbations, rate_heights
from pyomo_asrg.lazy_scipy import SparseArray, sparse
from pyomo_asrg.network.cells import Cells
from pyomo_asrg.network.coupling import Regard
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.marginal import data_slopes, marginal_slopes
from pyomo_asrg.network.network import Network


class Conditions:
    """G, linearised at `flows`. `curvature` takes the place of l'' if it is given.

    Attributes
    ----------
    by_own, by_sum, sums : sparse array
        The factors of J. The first of the sums are the loads.
    """

    def __init__(self, flows: Flows, curvature: np.ndarray | None = None) -> None:
        network, diagonal = flows.network, sparse.diags_array
        self._flows, self._network = flows, network
        pairs, amounts, _, _, edges = rate_heights(network)
        self._size, self._first_price = sum(rate_heights(network)[:-1]), pairs + amounts
        sizes, values = network.pce[:, None], network.value_of_time[:, None]
        costs = np.array(network.player_costs(np.maximum(flows.totals, 0), 2))
        costs[2] = costs[2] if curvature is None else curvature
        costs[:, ~np.isfinite(costs[0])] = 0  # a player who is past its own queue's capacity
        by_total = marginal_slopes(network, costs, flows.array()).by_total
        self._steepest = (by_total / values).max(axis=0)
        self._falls = np.nan_to_num(-network.worths.at(network.amounts)[1], posinf=0)

        own, counts, members = _factors(network.regard)
        self._by_own_harm = diagonal(np.repeat(own * network.pce, edges))
        self._harm_sums = _on_each_edge(members, edges)
        self._quota_weights = quota_weights(network)
        harms = diagonal((values * costs[1]).ravel())
        spread = _on_each_edge(sparse.csr_array(np.ones(sizes.shape)), edges)
        loads = spread.T @ diagonal(np.repeat(network.pce, edges))
        on_rows = sparse.vstack([loads, self._quota_weights], format="csr")
        by_load = diagonal(by_total.ravel()) @ spread
        by_harm = _on_each_edge(diagonal(network.pce) @ counts, edges)

        count, square = edges + by_harm.shape[1], (self._size, self._size)
        self.sums = _placed((count, self._size), (loads, 0, 0), (self._harm_sums @ harms, edges, 0))
        self.by_sum = _placed(
            (self._size, count),
            (by_load, 0, 0),
            (by_harm, 0, edges),
            (-sparse.eye_array(edges), self._first_price, 0),
        )
        self.by_own = _placed(
            square,
            (self._by_own_harm @ harms, 0, 0),
            (diagonal(self._falls), pairs, pairs),
            (on_rows.T, 0, self._first_price),
            (-self._quota_weights, self._first_price + edges, 0),
        )

    def stiffness(self, shifts: SparseArray, is_full: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return that of each part of y, and of each sum, given which shared rows are full."""
        network, edges = self._network, self._network.edge_count
        sizes, values = network.pce[:, None], network.value_of_time[:, None]
        money = np.mean(values / sizes)
        steepest = self._edge_stiffness(money, is_full)
        inverse = np.divide(1, money * steepest, out=np.zeros(edges), where=steepest > 0)
        found, pairs, first = np.zeros(self._size), self._harm_sums.shape[1], self._first_price
        found[:first] = np.append(values * sizes * steepest, self._falls)
        found[first : first + edges] = inverse * is_full[:edges]
        if len(quotas := np.flatnonzero(is_full[edges:])):
            # A quota's use gives way to its price as fast as the softest shift that it counts.
            slopes = abs(shifts) @ found
            softness = np.divide(1, slopes, out=np.zeros(len(slopes)), where=slopes > 0)
            uses = abs(shifts[:, :pairs]) @ self._quota_weights[quotas].T
            rates = sparse.diags_array(softness) @ uses.power(2)
            found[first + edges + quotas] = rates.max(axis=0).toarray().ravel()
        harms = np.tile(inverse, self._harm_sums.shape[0] // edges)
        return found, np.append(money * steepest, harms)

    def _edge_stiffness(self, money: float, is_full: np.ndarray) -> np.ndarray:
        """Return it in time. An edge in a full row must have some, even if its cost is flat."""
        flows, network = self._flows, self._network
        is_held, on_quotas = np.split(is_full, [network.edge_count])
        by_price = is_held * flows.shadow_prices / np.where(flows.totals > 0, flows.totals, 1)
        if on_quotas.any():
            weights = np.array([on_quotas, on_quotas * flows.quota_prices]) @ self._quota_weights
            by_player = weights.reshape(2, network.player_count, -1) / network.pce[:, None]
            counted, charges = by_player.max(axis=1)
            is_held = is_held | (counted > 0)
            by_price += charges / (network.total_load or 1)
        steepest = np.where(is_held, np.maximum(self._steepest, by_price / money), self._steepest)
        steepest[is_held & (steepest == 0)] = steepest.max() or 1
        return steepest

    def changes(self, change: Perturbations) -> tuple[SparseArray, SparseArray]:
        """Return the change in G while y and the sums are held, and in the sums while y is."""
        flows, network = self._flows, self._network
        costs = np.where(np.isfinite(flows.costs), flows.costs, 0)
        slopes = data_slopes(network, costs, flows.array(), flows.shadow_prices)
        players = np.repeat(np.arange(network.player_count), network.edge_count)

        def total(first: SparseArray, *terms: tuple[np.ndarray, SparseArray]) -> SparseArray:
            """Add slopes times rates, which are by pair or by player. Most have no entries."""
            for slope, rates in terms:
                if rates.nnz:
                    by_pair = rates if rates.shape[0] == len(players) else rates[players]
                    first = first + sparse.diags_array(slope.ravel()) @ by_pair
            return first

        harm = total(
            sparse.csr_array(change.slope.shape),
            (slopes.harm_by_slope, change.slope),
            (slopes.harm_by_value, change.value_of_time),
        )
        marginal = total(
            change.tolls + change.charges + self._by_own_harm @ harm,
            (slopes.cost, change.cost),
            (slopes.value_of_time, change.value_of_time),
            (slopes.pce, change.pce),
            (slopes.inside, change.inside),
            (slopes.outside, change.outside),
        )
        direct = sparse.vstack([marginal, -change.worth, change.bounds - change.use], format="csr")
        direct.resize(self._size, direct.shape[1])
        loads = sparse.csr_array(flows.array().T) @ change.pce
        return direct, sparse.vstack([loads, self._harm_sums @ harm], format="csr")


def quota_weights(network: Network) -> SparseArray:
    """Return what one vehicle uses of each quota, quotas x pairs (player, edge)."""
    pairs = network.player_count * network.edge_count
    if network.rows.quotas is None:
        return sparse.csr_array((0, pairs))
    cells = Cells(*np.divmod(np.arange(pairs), network.edge_count))
    sizes = sparse.diags_array(network.pce[cells.players])
    return (sizes @ network.rows.quotas.on(cells)).T.tocsr()


def _factors(regard: Regard) -> tuple[np.ndarray, SparseArray, SparseArray]:
    """Return W as ``diag(own) + counts @ members``: a row of members for each owner, and all."""
    pools, extra = regard.pools, regard.inside - regard.outside
    players = np.flatnonzero(pools)
    members = sparse.csr_array(
        (np.ones(len(players)), (pools[players] - 1, players)), (pools.max(), len(pools))
    )
    counts = members @ sparse.diags_array(extra)
    if regard.outside.any():
        members = sparse.vstack([members, sparse.csr_array(np.ones((1, len(pools))))])
        counts = sparse.vstack([counts, sparse.csr_array(regard.outside[None])])
    return np.where(pools > 0, 0, extra), counts.T, members


def _on_each_edge(matrix: SparseArray, edge_count: int) -> SparseArray:
    """Repeat a matrix for each edge: its row or column k becomes those of the pairs (k, edge)."""
    return sparse.csr_array(sparse.kron(matrix, sparse.eye_array(edge_count), format="csr"))


def _placed(shape: tuple[int, int], *blocks: tuple[SparseArray, int, int]) -> SparseArray:
    """Return the matrix that holds each block from its given first row and column on."""
    parts = [(block.tocoo(), row, column) for block, row, column in blocks]
    entries = ((part.data, part.row + row, part.col + column) for part, row, column in parts)
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape)
