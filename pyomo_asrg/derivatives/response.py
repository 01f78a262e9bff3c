"""Differentiate an equilibrium: forward for one parameter, or backward for all of them at once.

While the same routes stay in use, an equilibrium solves smooth equations, so the implicit function
theorem gives its derivatives (Tobin and Friesz, 1988).

The *state* y holds the flows by (player, edge), the elastic amounts and the shadow prices. Each
part has a *condition* in G: a flow its marginal cost, an amount minus its worth, and a price its
edge's room. The rows of A are the ways in which y can shift: a cycle of flow, a route together with
its trip's amount, or a full edge's price. At an equilibrium no shift gains, so ``A G = 0``.

Let J be the Jacobian of G in y. A change of parameters changes G directly by dG, and may force a
move dy0, as when new demand takes a cheapest route. Shifts z then restore the balance::

    dy = dy0 + A' z,  where  A J A' z = -A (dG + J dy0)

For a function of y, one solve of the transposed system, the *adjoint*, gives its whole gradient.
The rows of A may be dependent, so the matrix is singular; where a derivative exists, the system is
consistent. A *commodity* is one player's trips from one origin.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from pyomo_asrg.derivatives.arcs import Arcs, Forest
from pyomo_asrg.lazy_scipy import SparseArray, sparse, sparse_linalg
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.marginal import data_slopes, marginal_slopes
from pyomo_asrg.network.network import Network

# On the unit diagonal. It lets the singular matrix be factored, and refinement takes it out again.
_REGULARISATION = 1e-10
_MOST_REFINEMENTS = 8
_SOLVED, _CONSISTENT = 1e-13, 1e-7  # residuals, as shares of the terms of the right-hand side
_ON_BOUND = 1e-8  # relative: a gap of 1e-10 resolves an amount, a load or a price about so finely


class Rates(NamedTuple):
    """Derivatives of, or in, the parts of an equilibrium, with a column for each parameter."""

    flows: np.ndarray  # by (player, edge)
    amounts: np.ndarray
    shadow_prices: np.ndarray
    loads: np.ndarray


class NoDerivativeError(ArithmeticError):
    """Routes of flat cost tie, or limits bind together, so the state jumps or is not determined."""


class Response:
    """An equilibrium's conditions, linearised with flow kept to `arcs`.

    `curvature` takes the place of l'' where a cost changes piece, and so has two. If
    `with_degenerate`, an amount about to leave its bound moves too, and an edge that is just full
    stays so.
    """

    def __init__(
        self,
        flows: Flows,
        arcs: Arcs,
        curvature: np.ndarray | None = None,
        with_degenerate: bool = False,
    ) -> None:
        network = self._network = flows.network
        self._flows, self._pairs = flows, network.player_count * network.edge_count
        follows = ~network.leads[network.commodity_player[arcs.commodities]]
        self.forest = Forest(flows, Arcs(arcs.commodities[follows], arcs.edges[follows]))
        is_full = _full_edges(flows, with_degenerate)
        stiffness, edge_stiffness = self._linearise(curvature, is_full)
        free, self._is_at_cap = self._amount_regimes(with_degenerate)
        trips, identity = network.worths.trips[free], sparse.eye_array(len(stiffness), format="csr")
        routes = self.forest.routes(network.trip_commodity[trips], network.trip_sink[trips])
        self._shifts = sparse.vstack(
            [
                self.forest.cycles() @ identity[: self._pairs],
                routes @ identity[: self._pairs] + identity[self._pairs + free],
                identity[self._pairs + len(network.worths) + np.flatnonzero(is_full)],
            ],
            format="csr",
        )
        if self._shifts.shape[0]:
            self._factor(stiffness, edge_stiffness)

    def _linearise(
        self, curvature: np.ndarray | None, is_full: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Set ``J = by_own + by_load @ loads``; return the slopes of y's parts and the loads."""
        flows, network, diagonal = self._flows, self._network, sparse.diags_array
        edges, count = network.edge_count, len(network.worths)
        sizes, values = network.pce[:, None], network.value_of_time[:, None]
        costs = np.array(network.player_costs(np.maximum(flows.totals, 0), 2))
        costs[2] = costs[2] if curvature is None else curvature
        costs[:, ~np.isfinite(costs[0])] = 0  # a player who is past its own queue's capacity
        by_total, by_own = marginal_slopes(network, costs, flows.array())
        falls = np.nan_to_num(-network.worths.at(network.amounts)[1], posinf=0)
        spread = sparse.vstack([sparse.eye_array(edges)] * network.player_count, format="csr")
        weighted = diagonal(np.repeat(network.pce, edges)) @ spread
        nothing = sparse.csr_array((count + edges, edges))
        self._loads = sparse.vstack([weighted, nothing], format="csr").T
        on_pairs = diagonal(by_total.ravel()) @ spread
        self._by_load = sparse.vstack([on_pairs, nothing[:count], -sparse.eye_array(edges)], "csr")
        own = diagonal(np.concatenate([by_own.ravel(), falls, np.zeros(edges)]))
        prices = sparse.eye_array(edges, own.shape[0], k=self._pairs + count)
        self._by_own = (own + self._loads.T @ prices).tocsr()

        money, steepest = np.mean(values / sizes), (by_total / values).max(axis=0)
        by_price = flows.shadow_prices / money / np.where(flows.totals > 0, flows.totals, 1)
        steepest = np.where(is_full, np.maximum(steepest, by_price), steepest)
        steepest[is_full & (steepest == 0)] = steepest.max() or 1
        of_prices = np.divide(1, money * steepest, out=np.zeros(edges), where=is_full)
        return np.concatenate(
            [(values * sizes * steepest).ravel(), falls, of_prices]
        ), money * steepest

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

    def _factor(self, stiffness: np.ndarray, edge_stiffness: np.ndarray) -> None:
        """Factor A J A' with the state and the loads as further unknowns, which keeps it sparse."""
        diagonal, count = sparse.diags_array, self._shifts.shape[0]
        of_rows = abs(self._shifts) @ stiffness
        self._scale = np.where(of_rows > 0, of_rows, of_rows.max() or 1) ** -0.5
        parts = np.intersect1d(self._shifts.indices, np.flatnonzero(stiffness))
        edges = np.union1d(self._by_load[parts].indices, self._loads[:, parts].nonzero()[0])
        # Each unknown is measured by the root of its slope, so that the entries are about one.
        roots, edge_roots = stiffness[parts] ** 0.5, edge_stiffness[edges] ** 0.5
        shifts, per_root = diagonal(self._scale) @ self._shifts[:, parts], diagonal(1 / roots)
        by_own = shifts @ self._by_own[parts][:, parts] @ per_root
        by_load = shifts @ self._by_load[parts][:, edges] @ diagonal(1 / edge_roots)
        loads = diagonal(edge_roots) @ self._loads[edges][:, parts] @ per_root
        self._matrix = sparse.block_array(
            [
                [sparse.csr_array((count, count)), by_own, by_load],
                [-(shifts @ diagonal(roots)).T, sparse.eye_array(len(parts)), None],
                [None, -loads, sparse.eye_array(len(edges))],
            ],
            format="csc",
        )
        is_shift = np.arange(self._matrix.shape[0]) < count
        self._factors = sparse_linalg.splu(
            (self._matrix + diagonal(_REGULARISATION * is_shift)).tocsc(), "MMD_AT_PLUS_A"
        )

    def rates(self, change: Perturbations) -> Rates:
        """Return the rates of the equilibrium."""
        moved = self._forced_move(change).toarray()
        load_change = self._load_change(change).toarray()
        direct = self._direct_change(change).toarray() + self._by_own @ moved
        state = moved - self._solve(
            direct + self._by_load @ (self._loads @ moved + load_change), "N"
        )
        flows, amounts, prices = np.split(state, self._pairs + np.array([0, len(self._is_at_cap)]))
        return Rates(flows, amounts, prices, self._loads @ state + load_change)

    def gradients(
        self, change: Perturbations, slopes: Rates, by_marginal: np.ndarray
    ) -> np.ndarray:
        """Return the gradients in the parameters, a column for each function.

        `slopes` and `by_marginal` hold each function's derivatives in the equilibrium and in L.
        """
        by_condition = np.vstack([by_marginal, 0 * slopes.amounts, 0 * slopes.shadow_prices])

        def by_state(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Return the derivatives in y and in the loads, with G weighed in."""
            by_load = slopes.loads + self._by_load.T @ weights
            direct = np.vstack([slopes.flows, slopes.amounts, slopes.shadow_prices])
            return direct + self._by_own.T @ weights + self._loads.T @ by_load, by_load

        weights = by_condition - self._solve(by_state(by_condition)[0], "T")
        by_move, by_load = by_state(weights)
        return (
            self._direct_change(change).T @ weights
            + self._forced_move(change).T @ by_move
            + self._load_change(change).T @ by_load
        )

    def _direct_change(self, change: Perturbations) -> SparseArray:
        """Return dG: the change in the conditions while the state and the loads are held."""
        flows, network = self._flows, self._network
        costs = np.where(np.isfinite(flows.costs), flows.costs, 0)
        slopes = data_slopes(network, costs, flows.array(), flows.prices)
        owners = np.repeat(np.arange(network.player_count), network.edge_count)
        rates = change.cost, change.slope, change.value_of_time[owners], change.pce[owners]
        terms = zip(slopes, rates, strict=True)
        marginal = sum((sparse.diags_array(a.ravel()) @ rate for a, rate in terms), change.tolls)
        return sparse.vstack([marginal, -change.worth, change.max_flow], format="csr")

    def _load_change(self, change: Perturbations) -> SparseArray:
        """Return the change in the loads while the flows are held."""
        return sparse.csr_array(self._flows.array().T) @ change.pce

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
        return sparse.vstack([flows, amounts, 0 * change.max_flow], format="csr")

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


def _full_edges(flows: Flows, with_degenerate: bool) -> np.ndarray:
    """Tell which edges are held at their limit."""
    network = flows.network
    is_full = flows.totals >= (1 - _ON_BOUND**0.5) * network.max_flows
    if not is_full.any():
        return is_full
    paid = flows.marginal_paid().sum()
    has_price = flows.shadow_prices > _ON_BOUND * paid / (network.total_load or 1)
    return is_full & has_price | with_degenerate & (
        flows.totals >= (1 - _ON_BOUND) * network.max_flows
    )


class Perturbations(NamedTuple):
    """The rates at which a game's data change, before anyone reacts.

    Each field is a sparse matrix with a column for each parameter; `heights` gives their rows.
    """

    cost: SparseArray  # of l
    slope: SparseArray  # of l'
    tolls: SparseArray
    demands: SparseArray  # of an elastic trip, its cap
    pce: SparseArray
    value_of_time: SparseArray
    max_flow: SparseArray
    worth: SparseArray  # of W
    leaders_flows: SparseArray
    leaders_amounts: SparseArray


def heights(network: Network) -> dict[str, int]:
    """Return the rows of each field: one a pair (player, edge), trip, player or edge."""
    return {
        **dict.fromkeys(
            ("cost", "slope", "tolls", "leaders_flows"), network.player_count * network.edge_count
        ),
        **dict.fromkeys(("pce", "value_of_time"), network.player_count),
        **dict.fromkeys(("worth", "leaders_amounts"), len(network.worths)),
        "demands": len(network.trip_demand),
        "max_flow": network.edge_count,
    }
