"""Follow the central path from a game with little demand to the game that was asked.

Flow limits and queues that are nearly full make a game almost a linear program, on which sweeps
crawl. A barrier does not: every route keeps some flow and every row some room, and each of those
times its slack or price is mu (see `newton`). A queue's pole counts as one more row. As mu falls
to zero, so does the share of the demand that is *withheld*, so every point on the way is feasible.
A route is added when it is cheaper than the known ones by more than their slack.

The path can run off to infinite costs: players who share queues may have no equilibrium, although
their demand fits.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.algorithms.paths.barrier.costs import LevelledCosts, true_costs
from pyomo_asrg.algorithms.paths.barrier.known_routes import KnownRoutes, Shortest
from pyomo_asrg.algorithms.paths.barrier.newton import Iterate, NewtonSystem
from pyomo_asrg.algorithms.paths.barrier.steps import choose_step
from pyomo_asrg.compiled import Compiler
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.network import Network

_FIRST_RISE = 10  # of mu: the most that a route's first flow, times the rise of its cost, may be
_NEW_SHARE, _NEW_ROOM = 0.1, 0.3  # the most that new routes take of a trip's busiest, and of a room
_MOST_HALVINGS = 200  # of a flow that raises costs too much
_PRICED_OUT = 1e-6  # of the first mu: what a player who hardly travels is measured against
_TIED = 1e-14  # relative: a route that is cheaper by less is known already


class CentralPath:
    """A point near the path of a translated network: within about `width` times mu of it.

    Attributes
    ----------
    gap : float
        The point's relative gap, for the demand that is not withheld.
    growth : float
        The dearest trip's cost, over a typical one's on the empty network.
    """

    def __init__(self, network: Network, compiler: Compiler, width: float) -> None:
        """Start with so little of the demand that no row is half full, and costs hardly count."""
        self._network, self._compiler, self._width = network, compiler, width
        routes = self.routes = KnownRoutes(network)
        self._row_count, self.gap, self.growth = len(routes.bounds), np.inf, 1.0
        self._fixed = network.with_amounts(0 * network.worths.most).trip_demand
        empty = true_costs(network, np.zeros((network.player_count, network.edge_count)))
        costs = Shortest(network, empty, compiler).costs
        sizes = _trip_sizes(network, costs)
        self._scale = np.average(np.nan_to_num(costs, posinf=0), weights=sizes) or 1.0
        self._costs, self.mu = LevelledCosts(network, self._scale), self._scale * sizes.mean()
        self._least_total = _PRICED_OUT * self.mu

        found = Shortest(network, empty + routes.charges(self.mu / routes.bounds), compiler)
        routes.add(found.routes(np.flatnonzero((sizes > 0) & (found.costs < np.inf))))
        flows, self.withheld = np.where(routes.is_excess, 0, sizes[routes.trips]), 0.0
        for _ in range(_MOST_HALVINGS):
            flows, self.withheld = flows / 2, (1 + self.withheld) / 2
            has_room = (routes.use(flows) <= routes.bounds / 2).all()
            if has_room and (self._rises(flows, empty) <= _FIRST_RISE * self.mu).all():
                break
        flows[routes.is_excess] = (network.trip_demand - routes.by_trip(flows))[routes.elastic]
        primal = np.append(routes.bounds - routes.use(flows), flows)
        self._point = Iterate(primal, self.mu / primal)

    @property
    def _flows(self) -> np.ndarray:
        return self._point.primal[self._row_count :]

    def _rises(self, flows: np.ndarray, before: np.ndarray) -> np.ndarray:
        """Return each route's flow, times the rise of its cost from the marginal costs `before`."""
        after = true_costs(self._network, self.routes.edge_flows(flows))
        return flows * (self.routes.on_cells @ (after - before).ravel())

    def advance(self) -> None:
        """Take one step, and add the routes that have become cheap."""
        routes, point = self.routes, self._point
        model = self._costs.linearise(routes.edge_flows(self._flows))
        system = NewtonSystem(routes, point, model, self._scale)
        missing = np.where(self._fixed > 0, self._fixed - routes.by_trip(self._flows), 0)
        to_end = system.step(0, missing)
        to_path = system.step(self.mu, missing - self.withheld * self._fixed)
        self._way_to_end = point, to_end
        most = (1 + 1 / self.withheld) / 2  # half way to withholding all
        step = choose_step(point, to_end, to_path, self._width * self.mu, system.orientation, most)
        shift = routes.edge_flows(step.change.primal[self._row_count :])
        share, marginal = self._costs.move(shift, step.primal_share)
        dual_share = min(step.dual_share, 1 if share == step.primal_share else share)
        self._point = Iterate(
            point.primal + share * step.change.primal, point.dual + dual_share * step.change.dual
        )
        self.mu *= 1 + share * (step.factor - 1)
        self.withheld *= 1 + share * (step.factor - 1)
        self._search(marginal)

    def _search(self, marginal: np.ndarray) -> None:
        """Measure the point, whose costs without prices are `marginal`, and add cheaper routes."""
        routes, flows = self.routes, self._flows
        prices, slacks = np.split(self._point.dual, [self._row_count])
        self._weights = marginal + routes.charges(prices)
        found = self._found = Shortest(self._network, self._weights, self._compiler)
        costs = routes.on_cells @ self._weights.ravel() + routes.worths(flows)[0]
        known = costs[routes.least_of_each_trip(costs)]
        least = np.minimum(found.costs[routes.trips], known)
        sent = np.where(routes.is_excess, 0, flows)
        excess, total = (np.bincount(routes.players, sent * c) for c in (costs - least, least))
        self.gap = (excess / (total + self._least_total)).max()
        self.growth = least.max() / self._scale

        gains, is_busiest = known - least, routes.is_least_of_its_trip(-flows)
        givers = np.flatnonzero(is_busiest & (gains > np.maximum(slacks, _TIED * known)))
        if len(givers):
            givers = givers[np.argsort(routes.trips[givers])]
            routes.add(found.routes(routes.trips[givers]))
            self._load_new_routes(givers, self.mu / gains[givers], marginal)

    def _load_new_routes(self, givers: np.ndarray, most: np.ndarray, marginal: np.ndarray) -> None:
        """Move a little flow from the `givers` to the last routes, and put those on the path."""
        routes, (room, old) = self.routes, np.split(self._point.primal, [self._row_count])
        on_rows = routes.on_rows[len(old) :].toarray()
        crowding = ((on_rows > 0) * on_rows.sum(axis=0) / room).max(axis=1, initial=0)
        new = np.minimum(most, np.minimum(_NEW_SHARE * old[givers], _NEW_ROOM / crowding))
        for _ in range(_MOST_HALVINGS):
            is_dear = ~(self._rises(np.append(old, new), marginal)[len(old) :] <= self.mu)
            if not is_dear.any():
                break
            new[is_dear] /= 4
        change = np.append(-np.bincount(givers, new, len(old)), new)
        primal = np.append(room - routes.use(change), np.append(old, 0 * new) + change)
        self._point = Iterate(primal, np.append(self._point.dual, self.mu / new))

    def edge_prices(self) -> np.ndarray:
        """Return by edge what a unit of load pays at the margin, on average."""
        own = self.routes.edge_flows(self._flows)
        paid = np.where(own > 0, own * self._weights, 0) / self._network.price_weights[:, None]
        return np.nan_to_num(paid.sum(axis=0) / own.sum(axis=0))

    def end(self) -> Flows:
        """Return the end of the path, as Newton's step saw it from the last point but one.

        Of each flow and its slack, and each room and its price, the one that falls faster is zero.
        """
        network, routes, count = self._network, self.routes, self._row_count
        point, step = self._way_to_end
        primal, dual = np.maximum(point.plus(step), 0)
        stays = step.primal / point.primal > step.dual / point.dual
        flows, is_busiest = np.zeros(len(routes)), routes.is_least_of_its_trip(-self._flows)
        flows[: len(primal) - count] = np.where(stays, primal, 0)[count:]
        left = network.trip_demand - routes.by_trip(np.where(is_busiest, 0, flows))
        flows = np.where(is_busiest, np.maximum(left, 0)[routes.trips], flows)
        prices = routes.network_prices(np.where(stays, 0, dual)[:count])
        # The path keeps off a closed edge, which needs a price that no trip would pay.
        costs = np.append(self._found.costs[self._fixed > 0], routes.worths(flows)[0])
        prices[network.rows.bounds == 0] = costs.max() / network.price_weights.min()
        return routes.result(flows, prices)


def _trip_sizes(network: Network, costs: np.ndarray) -> np.ndarray:
    """Return each trip's demand or, as a generous cap says little, what travels at its cost."""
    amounts = network.worths.amounts_at(costs[network.worths.trips])
    sizes, demands = network.with_amounts(amounts).trip_demand, network.trip_demand
    return np.minimum(np.where(sizes > 0, sizes, sizes.mean() or demands.max()), demands)
