"""Differentiate an equilibrium: forward for one parameter, or backward for all of them at once.

While the same routes stay in use, an equilibrium solves smooth equations, so the implicit function
theorem gives its derivatives (Tobin and Friesz, 1988).

The *state* y holds the flows, the elastic amounts and the prices, and each part has a *condition*
in G; see `conditions`. The rows of A are the ways in which y can shift: a cycle of flow, loaded or
empty, a route together with its trip's amount, or the price of a full edge or quota. At an
equilibrium no shift gains, so ``A G = 0``.

Let J be the Jacobian of G in y. A change of parameters changes G directly by dG, and may force a
move dy0, as when new demand takes a cheapest route. Shifts z then restore the balance::

    dy = dy0 + A' z,  where  A J A' z = -A (dG + J dy0)

For a function of y, one solve of the transposed system, the *adjoint*, gives its whole gradient.
The rows of A may be dependent, so the matrix is singular; where a derivative exists, the system is
consistent. A *commodity* is one player's trips from one origin.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any, Literal

import numpy as np

from pyomo_asrg.derivatives.arcs import Arcs, Forest
from pyomo_asrg.derivatives.conditions import Conditions
from pyomo_asrg.derivatives.empties import Empties
from pyomo_asrg.derivatives.perturbations import (
    NoDerivativeError,
    Perturbations,
    Rates,
    rate_heights,
)
from pyomo_asrg.lazy_scipy import SparseArray, sparse, sparse_linalg
from pyomo_asrg.network.flows import Flows

# On the unit diagonal. It lets the singular matrix be factored, and refinement takes it out again.
_REGULARISATION = 1e-10
_MOST_REFINEMENTS = 8
_SOLVED, _CONSISTENT = 1e-13, 1e-7  # residuals, as shares of the terms of the right-hand side
_ON_BOUND = 1e-8  # relative: a gap of 1e-10 resolves an amount, a load or a price about so finely


class Response:
    """An equilibrium's conditions, linearised with flow kept to `arcs`.

    `curvature` takes the place of l'' where a cost changes piece, and so has two. If
    `with_degenerate`, an amount about to leave its bound moves too, and an edge or quota that is
    just full stays so.
    """

    def __init__(
        self,
        flows: Flows,
        arcs: Arcs,
        curvature: np.ndarray | None = None,
        with_degenerate: bool = False,
    ) -> None:
        network = self._network = flows.network
        self._flows, self._conditions = flows, Conditions(flows, curvature)
        self._firsts = np.cumsum([0, *rate_heights(network)[:-1]])  # of each part of y
        identity = sparse.eye_array(self._firsts[-1], format="csr")
        on_flows, on_amounts, on_prices, on_empty = self._parts(identity)
        count, edges = len(network.commodity_player), network.edge_count
        is_kept = np.isin(
            arcs.commodities, np.flatnonzero(~network.leads[network.commodity_player])
        )
        self.forest = Forest(flows, Arcs(arcs.commodities[is_kept], arcs.edges[is_kept]))
        self._empties = []  # each with the matrix that places its edges in y
        for player in network.empty_inflows:
            pairs = slice(player * edges, (player + 1) * edges)
            empties = Empties(flows, player, arcs.edges[arcs.commodities == count + player])
            self._empties.append((empties, on_flows[pairs] + on_empty[pairs]))
        is_full = _full_rows(flows, with_degenerate)
        free, self._is_at_cap = self._amount_regimes(with_degenerate)
        trips = network.worths.trips[free]
        routes = self.forest.routes(network.trip_commodity[trips], network.trip_sink[trips])
        self._shifts = sparse.vstack(
            [
                self.forest.cycles() @ on_flows,
                *(empties.cycles() @ placed for empties, placed in self._empties),
                routes @ on_flows + on_amounts[free],
                on_prices[np.flatnonzero(is_full)],
            ],
            format="csr",
        )
        if self._shifts.shape[0]:
            self._factor(*self._conditions.stiffness(self._shifts, is_full))

    def _parts(self, state: Any) -> list[Any]:
        """Split the rows of an array, dense or sparse, into the parts of y."""
        return [state[first:stop] for first, stop in pairwise(self._firsts)]

    def _amount_regimes(self, with_degenerate: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of the amounts that can move, and tell which follow their cap."""
        network, amounts = self._network, self._network.amounts
        worths, trips = network.worths, network.worths.trips
        owners, worth = network.trip_player[trips], worths.at(amounts)[0]
        is_spent = worth <= _ON_BOUND * worths.at(amounts / 2)[0]  # which is no cap of its own
        is_at_cap = (amounts >= (1 - _ON_BOUND) * worths.most) & ~is_spent
        is_free = (amounts > _ON_BOUND * network.demands[owners]) & ~is_at_cap
        if with_degenerate and worths:
            routes = self.forest.routes(network.trip_commodity[trips], network.trip_sink[trips])
            is_free |= np.isclose(
                routes @ self._flows.open_marginal_costs().ravel(), worth, _ON_BOUND, 0
            )
        follows = ~network.leads[owners]
        return np.flatnonzero(is_free & follows), is_at_cap & ~is_free & follows

    def _factor(self, stiffness: np.ndarray, sum_stiffness: np.ndarray) -> None:
        """Factor A J A' with the state and the sums as further unknowns, which keeps it sparse."""
        conditions, diagonal, count = self._conditions, sparse.diags_array, self._shifts.shape[0]
        of_rows = abs(self._shifts) @ stiffness
        self._scale = np.where(of_rows > 0, of_rows, of_rows.max() or 1) ** -0.5
        parts = np.intersect1d(self._shifts.indices, np.flatnonzero(stiffness))
        kept = np.union1d(conditions.by_sum[parts].indices, conditions.sums[:, parts].nonzero()[0])
        # Each unknown is measured by the root of its slope, so that the entries are about one.
        roots, sum_roots = stiffness[parts] ** 0.5, sum_stiffness[kept] ** 0.5
        shifts, per_root = diagonal(self._scale) @ self._shifts[:, parts], diagonal(1 / roots)
        by_own = shifts @ conditions.by_own[parts][:, parts] @ per_root
        by_sum = shifts @ conditions.by_sum[parts][:, kept] @ diagonal(1 / sum_roots)
        sums = diagonal(sum_roots) @ conditions.sums[kept][:, parts] @ per_root
        self._matrix = sparse.block_array(
            [
                [sparse.csr_array((count, count)), by_own, by_sum],
                [-(shifts @ diagonal(roots)).T, sparse.eye_array(len(parts)), None],
                [None, -sums, sparse.eye_array(len(kept))],
            ],
            format="csc",
        )
        is_shift = np.arange(self._matrix.shape[0]) < count
        self._factors = sparse_linalg.splu(
            (self._matrix + diagonal(_REGULARISATION * is_shift)).tocsc(), "MMD_AT_PLUS_A"
        )

    def rates(self, change: Perturbations) -> Rates:
        """Return the rates of the equilibrium."""
        conditions, moved = self._conditions, self._forced_move(change).toarray()
        direct, of_sums = (part.toarray() for part in conditions.changes(change))
        direct += conditions.by_own @ moved + conditions.by_sum @ (
            conditions.sums @ moved + of_sums
        )
        state = moved - self._solve(direct, "N")
        loads = (conditions.sums @ state + of_sums)[: self._network.edge_count]
        return Rates._make([*self._parts(state), loads])

    def opens_empty_route(self, change: Perturbations) -> bool:
        """Tell whether empty vehicles need a new edge, which then differs on the two sides."""
        return any(empties.is_kink(change.demands) for empties, _ in self._empties)

    def gradients(
        self, change: Perturbations, slopes: Rates, by_marginal: np.ndarray
    ) -> np.ndarray:
        """Return the gradients in the parameters, a column for each function.

        `slopes` and `by_marginal` hold each function's derivatives in the equilibrium and in L.
        """
        conditions, by_condition = self._conditions, _padded(by_marginal, self._firsts[-1])
        weights = by_condition - self._solve(self._by_state(slopes, by_condition)[0], "T")
        by_move, by_sum = self._by_state(slopes, weights)
        direct, of_sums = conditions.changes(change)
        return direct.T @ weights + self._forced_move(change).T @ by_move + of_sums.T @ by_sum

    def determines(self, slopes: Rates) -> bool:
        """Tell whether the functions with these `slopes` are the same at all equilibria nearby."""
        weights = np.zeros((self._firsts[-1], slopes.loads.shape[1]))
        try:
            self._solve(self._by_state(slopes, weights)[0], "T")
        except NoDerivativeError:
            return False
        return True

    def _by_state(self, slopes: Rates, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the derivatives in y and in the sums, of the functions plus `weights` times G."""
        conditions = self._conditions
        by_sum = _padded(slopes.loads, conditions.sums.shape[0]) + conditions.by_sum.T @ weights
        direct = np.vstack(slopes[:-1]) + conditions.by_own.T @ weights
        return direct + conditions.sums.T @ by_sum, by_sum

    def _forced_move(self, change: Perturbations) -> SparseArray:
        """Return dy0."""
        network = self._network
        is_given = ~network.leads[network.trip_player]
        is_given[network.worths.trips] = self._is_at_cap
        demands = (sparse.diags_array(is_given.astype(float)) @ change.demands).tocsr()
        trips = np.unique(demands.nonzero()[0])
        routes = self.forest.routes(network.trip_commodity[trips], network.trip_sink[trips])
        flows = routes.T @ demands[trips] + change.leaders_flows
        amounts = demands[network.worths.trips] + change.leaders_amounts
        move = sparse.vstack([flows, amounts], format="csr")
        move.resize(self._firsts[-1], move.shape[1])
        for empties, placed in self._empties:
            move = move + placed.T @ empties.forced_move(demands)
        return move

    def _solve(self, vectors: np.ndarray, transpose: Literal["N", "T"]) -> np.ndarray:
        """Return A' z, where A J A' z = A `vectors`, or the same with J transposed."""
        if not (count := self._shifts.shape[0]):
            return np.zeros(vectors.shape)
        matrix, scale = self._matrix.T if transpose == "T" else self._matrix, self._scale[:, None]
        wanted = np.zeros((matrix.shape[0], vectors.shape[1]))
        wanted[:count] = scale * (self._shifts @ vectors)
        size = (scale * (abs(self._shifts) @ np.abs(vectors))).max(axis=0)
        solution, residual = np.zeros(wanted.shape), wanted
        for _ in range(_MOST_REFINEMENTS):
            solution += self._factors.solve(residual, transpose)
            residual = wanted - matrix @ solution
            if (np.abs(residual) <= _SOLVED * size).all():
                break
        if not (np.abs(residual) <= _CONSISTENT * size).all():
            raise NoDerivativeError
        return self._shifts.T @ (scale * solution[:count])


def _full_rows(flows: Flows, with_degenerate: bool) -> np.ndarray:
    """Tell which edges and quotas are held at their limit."""
    network, rows = flows.network, flows.network.rows
    is_full = flows.row_use >= (1 - _ON_BOUND**0.5) * rows.bounds
    if not is_full.any():
        return is_full
    least = _ON_BOUND * flows.marginal_paid().sum() / (network.total_load or 1)
    has_price = flows.prices * rows.largest_weights() > least
    return is_full & has_price | with_degenerate & (flows.row_use >= (1 - _ON_BOUND) * rows.bounds)


def _padded(array: np.ndarray, height: int) -> np.ndarray:
    return np.pad(array, ((0, height - len(array)), (0, 0)))
