"""Differentiate an equilibrium: forward for one parameter, or backward for all of them at once.

Let the rows of A be the cycles along which flow can shift, over the pairs (player, edge), and let
J be the Jacobian of the marginal costs L in the flows. A change of parameters adds a direct
change dL to L, and puts flow df0 for new demand on cheapest routes. The cycles must stay level::

    df = df0 + A' z,  where  A J A' z = -A (dL + J df0)

For a function F of the flows, one solve of the transposed system, the adjoint, gives its gradient.
Cycles may be dependent, so the matrix is singular; where a derivative exists it is consistent.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from pyomo_asrg.equilibrium.arcs import Arcs, Forest
from pyomo_asrg.equilibrium.flows import Flows
from pyomo_asrg.game.marginal import marginal_slopes

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# On the unit diagonal. It lets the singular matrix be factored, and refinement takes it out again.
_REGULARISATION = 1e-10
_MOST_REFINEMENTS = 8
_SOLVED, _CONSISTENT = 1e-13, 1e-7  # residuals, as shares of the terms of the right-hand side


class Perturbations(NamedTuple):
    """Direct rates of change, as sparse matrices with a column for each parameter."""

    cost: csr_array  # of l, by edge
    slope: csr_array  # of l', by edge
    tolls: csr_array  # by (player, edge)
    demands: csr_array  # by trip


class NoDerivativeError(ArithmeticError):
    """Routes of flat cost tie, so flow jumps between them or is not determined."""


class Response:
    """An equilibrium's conditions, linearised with flow kept to `arcs`.

    `curvature` takes the place of l'' where a cost changes piece, and so has two.
    """

    def __init__(self, flows: Flows, arcs: Arcs, curvature: np.ndarray | None = None) -> None:
        from scipy import sparse

        network = self._network = flows.network
        players, edges = network.player_count, network.edge_count
        costs = network.costs_at(np.maximum(flows.totals, 0), 2)
        costs[2] = costs[2] if curvature is None else curvature
        self._own = (flows.array() * network.atomic[:, None]).ravel()
        by_total, by_own = marginal_slopes(costs, network.atomic[:, None], flows.array())
        self._by_total, self._by_own = by_total.ravel(), by_own.ravel()
        self._spread = sparse.vstack([sparse.eye_array(edges)] * players, format="csr")
        self.forest = Forest(flows, arcs)
        self._cycles = self.forest.cycles()
        if self._cycles.shape[0]:
            self._factor(np.tile(by_total.max(axis=0), players))

    def _factor(self, steepest: np.ndarray) -> None:
        """Factor A J A' with the flows and totals as further unknowns, which keeps it sparse."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        diagonal, count = sparse.diags_array, self._cycles.shape[0]
        stiffness = abs(self._cycles) @ steepest
        self._scale = np.where(stiffness > 0, stiffness, stiffness.max() or 1) ** -0.5
        pairs = np.intersect1d(self._cycles.indices, np.flatnonzero(steepest))
        steepest, totals = steepest[pairs], self._spread[pairs]
        totals = totals[:, np.unique(totals.indices)]
        # Each flow is measured by the root of its edge's slope, so that no entry is above one.
        cycles = diagonal(self._scale) @ self._cycles[:, pairs] @ diagonal(steepest**0.5)
        by_own = cycles @ diagonal(self._by_own[pairs] / steepest)
        by_total = cycles @ diagonal(self._by_total[pairs] / steepest) @ totals
        self._matrix = sparse.block_array(
            [
                [sparse.csr_array((count, count)), by_own, by_total],
                [-cycles.T, sparse.eye_array(len(pairs)), None],
                [None, -totals.T, sparse.eye_array(totals.shape[1])],
            ],
            format="csc",
        )
        is_cycle = np.arange(self._matrix.shape[0]) < count
        self._factors = splu(
            (self._matrix + diagonal(_REGULARISATION * is_cycle)).tocsc(), "MMD_AT_PLUS_A"
        )

    def flow_rates(self, change: Perturbations) -> np.ndarray:
        """Return the rates of the flows, with a column for each parameter."""
        moved = self._new_demand(change).toarray()
        totals = self._spread @ (self._spread.T @ moved)
        direct = self._direct(change).toarray()
        direct += self._by_total[:, None] * totals + self._by_own[:, None] * moved
        return moved - self._solve(direct, "N")

    def gradients(
        self, change: Perturbations, by_flow: np.ndarray, by_marginal: np.ndarray
    ) -> np.ndarray:
        """Return the gradients in the parameters, a column for each function.

        `by_flow` and `by_marginal` hold each function's derivatives in the flows and in L.
        """
        by_flow = by_flow + self._through_flows(by_marginal)
        adjoint = self._solve(by_flow, "T")
        by_demand = self._new_demand(change).T @ (by_flow - self._through_flows(adjoint))
        return self._direct(change).T @ (by_marginal - adjoint) + by_demand

    def _through_flows(self, by_marginal: np.ndarray) -> np.ndarray:
        """Return J' times `by_marginal`."""
        by_total = self._spread @ (self._spread.T @ (self._by_total[:, None] * by_marginal))
        return by_total + self._by_own[:, None] * by_marginal

    def _direct(self, change: Perturbations) -> csr_array:
        """Return dL: the change in the marginal costs while no flow moves."""
        own_effect = (self._spread @ change.slope).multiply(self._own[:, None])
        return self._spread @ change.cost + change.tolls + own_effect

    def _new_demand(self, change: Perturbations) -> csr_array:
        """Return df0."""
        network, trips = self._network, np.unique(change.demands.nonzero()[0])
        routes = self.forest.routes(network.trip_commodity[trips], network.trip_sink[trips])
        return routes.T @ change.demands[trips]

    def _solve(self, vectors: np.ndarray, transpose: Literal["N", "T"]) -> np.ndarray:
        """Return A' z, where A J A' z = A `vectors`, or the same with J transposed."""
        if not (count := self._cycles.shape[0]):
            return np.zeros(vectors.shape)
        matrix, scale = self._matrix.T if transpose == "T" else self._matrix, self._scale[:, None]
        wanted = np.zeros((matrix.shape[0], vectors.shape[1]))
        wanted[:count] = scale * (self._cycles @ vectors)
        size = (scale * (abs(self._cycles) @ np.abs(vectors))).max(axis=0)
        solution, residual = np.zeros(wanted.shape), wanted
        for _ in range(_MOST_REFINEMENTS):
            solution += self._factors.solve(residual, transpose)
            residual = wanted - matrix @ solution
            if (np.abs(residual) <= _SOLVED * size).all():
                break
        if not (np.abs(residual) <= _CONSISTENT * size).all():
            raise NoDerivativeError
        return self._cycles.T @ (scale * solution[:count])
