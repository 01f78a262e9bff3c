"""Newton's equations for a point of the central path.

Each route has a flow h and a slack s, the amount by which it is dearer than its trip's least cost.
Each row has room w and a price y. With c the routes' costs, prices included, the point at mu has::

    h s = mu,   w y = mu,   c - s equal on all routes of a trip,   use + w = bound

and the flows of each trip add up to what is wanted of it. Slacks, room and prices are eliminated,
and so is one *basic* route of each trip, which takes what the others leave. What remains is a dense
system in the flows of the other routes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.paths.barrier.costs import LinearCosts
from pyomo_asrg.algorithms.paths.barrier.known_routes import KnownRoutes
from pyomo_asrg.lazy_scipy import linalg

# Both keep the matrix regular to rounding, where rows or routes depend on one another. They slow
# the steps in those directions, and do not move the point at which the steps end.
_ROW_GIVE = 1e-11  # of a row's bound: what it yields to a step that doubles its price
_ROUTE_DRAG = 1e-14  # of the diagonal


class Iterate(NamedTuple):
    """A point, or a step from one. Each array has the rows first, and then the routes."""

    primal: np.ndarray  # w and h
    dual: np.ndarray  # y and s

    def plus(self, step: Iterate, share: float = 1.0) -> Iterate:
        """Return the sum with a `share` of a step."""
        return Iterate(self.primal + share * step.primal, self.dual + share * step.dual)


class NewtonSystem:
    """The equations at one point, factored. `scale` is a typical price.

    Attributes
    ----------
    orientation : float
        The sign of the determinant: 1 where the path leads on as mu falls, and -1 as it rises.
    """

    def __init__(
        self, routes: KnownRoutes, point: Iterate, model: LinearCosts, scale: float
    ) -> None:
        bounds = routes.bounds
        self._routes, self._point, self._model, self._count = routes, point, model, len(bounds)
        room, flows = np.split(point.primal, [len(bounds)])
        prices, slacks = np.split(point.dual, [len(bounds)])
        self._left = bounds - routes.use(flows)
        self._price_weights = routes.network.price_weights[routes.players]
        self._price_slopes = 1 / (room / prices + _ROW_GIVE * bounds / (scale + prices))
        self._worths, worth_slopes = routes.worths(flows)
        self._stiffness = slacks / flows - worth_slopes  # of a route by itself
        self._basic = routes.least_of_each_trip(self._stiffness)
        self._is_basic = self._basic == np.arange(len(routes))
        self._free = np.flatnonzero(~self._is_basic)
        matrix = self._matrix()
        self._scales = 1 / np.sqrt(matrix.diagonal())
        self._factor: list[np.ndarray] = []
        self.orientation = 1.0
        if len(matrix):
            *self._factor, _ = linalg.lapack.dgetrf(self._scales[:, None] * matrix * self._scales)
            triangles, pivots = self._factor
            swaps = np.count_nonzero(pivots != np.arange(len(pivots)))
            self.orientation = np.sign(triangles.diagonal()).prod() * (-1) ** swaps

    def _matrix(self) -> np.ndarray:
        """Return how each free route's cost over its basic one changes with each one's flow."""
        routes, model, free, basic = self._routes, self._model, self._free, self._basic[self._free]
        on_edges = (routes.on_edges[free] - routes.on_edges[basic]).toarray()
        on_rows = (routes.on_rows[free] - routes.on_rows[basic]).toarray()
        players = routes.players[free]
        matrix = (on_edges * model.slopes.by_own[players]) @ on_edges.T
        matrix *= players[:, None] == players
        matrix += (on_edges * model.slopes.by_total[players]) @ on_edges.T
        if not (regard := routes.network.regard).is_selfish:
            weights = regard.between(players, players) * (players[:, None] != players)
            harm = (on_edges * model.damping[players]) @ (on_edges * model.harm[players]).T
            matrix += self._price_weights[free, None] * weights * harm
        matrix += (self._price_weights[free, None] * on_rows * self._price_slopes) @ on_rows.T
        matrix += (basic[:, None] == basic) * self._stiffness[basic]
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + _ROUTE_DRAG) + self._stiffness[free])
        return matrix

    def step(self, mu: float, missing: np.ndarray) -> Iterate:
        """Return the step to the point at `mu`, in which each trip gains the flow `missing`."""
        routes, model, (primal, dual), count = self._routes, self._model, self._point, self._count
        change = np.where(self._is_basic, missing[routes.trips], 0)

        def price_change() -> np.ndarray:
            return self._price_slopes * (mu / dual[:count] - self._left + routes.use(change))

        marginal = model.costs + model.rise(routes.edge_flows(change))
        costs = routes.on_cells @ marginal.ravel() + self._worths
        costs += self._price_weights * (routes.on_rows @ (dual[:count] + price_change()))
        costs += self._stiffness * change - mu / primal[count:]
        if self._factor:
            dearer = self._scales * (costs - costs[self._basic])[self._free]
            change[self._free] = -self._scales * linalg.lapack.dgetrs(*self._factor, dearer)[0]
            change -= np.bincount(self._basic[self._free], change[self._free], len(change))
        prices = price_change()
        room = (mu - primal[:count] * (dual[:count] + prices)) / dual[:count]
        slacks = (mu - dual[count:] * (primal[count:] + change)) / primal[count:]
        return Iterate(np.append(room, change), np.append(prices, slacks))
