"""The state of ``paths`` on one network: its routes, elastic amounts and prices.

A *round* has two halves. `measure` finds every trip's shortest route under the marginal costs,
which adds new routes and gives the gap. `improve` then shifts flow among the routes at hand.

A *row* is a bound that the players share, such as a flow limit, and its *miss* is how far it is
from just full while it has a price (see `penalty`). A queue's *cut* is the load past which its cost
is continued by a parabola (see `marginal`).
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.algorithms.paths.equilibrate import Equilibrator, StepSettings
from pyomo_asrg.algorithms.paths.marginal import MarginalCosts
from pyomo_asrg.algorithms.paths.penalty import Penalty
from pyomo_asrg.algorithms.paths.route_set import RouteSet, Snapshot
from pyomo_asrg.algorithms.run import Run
from pyomo_asrg.certificate.side_conditions import amount_residuals
from pyomo_asrg.lazy_scipy import SparseArray
from pyomo_asrg.network.feasibility import check_limits_at
from pyomo_asrg.network.flows import Flows, RouteTable
from pyomo_asrg.network.network import Network

_THIN = 1e-6  # of the demand: a load that tells a free route from one that only starts at zero
_MOST_HALVINGS = 200  # of the first amounts, which a generous cap can make far too large
_SETTLED = 0.1  # of the rows' largest miss: a gap at which the prices are worth keeping
# After so many updates of the prices that do not halve the miss, or rounds with overfull queues, it
# is tested whether the demand can fit at all.
_PATIENCE = 3
_MARGIN = 0.3  # of `tol`: a round need aim no lower


class Assignment:
    """Flows on a translated network, from a `table` of routes, if any, `prices` and `empty` flows.

    Call `measure` and `improve` by turns.

    Attributes
    ----------
    gap, miss : float
        As last measured: the relative gap, and how far the worst row with a price is from full.
    has_new_costs : bool
        Whether a queue's cut moved then, so that earlier gaps mean something else.
    """

    def __init__(
        self,
        run: Run,
        network: Network,
        table: RouteTable,
        prices: np.ndarray | None = None,
        empty: SparseArray | None = None,
    ) -> None:
        self._run, self._network = run, network
        self._routes = RouteSet(network, table, empty)
        self._penalty = Penalty(network, prices)
        self._marginal = MarginalCosts(network, self._penalty)
        self._equilibrator = Equilibrator(run, self._routes, self._marginal)
        self.compiler = self._routes.compiler
        self._point = self._routes.point()
        is_new = network.trip_demand > 0
        is_new[table.trips] = False
        if is_new.any() or (self._routes.empty and not self._routes.empty.is_loaded):
            self._load(is_new)
        if self._penalty:
            self._penalty.scale(self._marginal.use(self._point), self._trip_cost())
        self.gap = self.miss = np.inf
        self._misses: list[float] = []
        self._overfull_rounds = 0  # in a row
        self.has_new_costs = False

    @property
    def route_count(self) -> int:
        """How many routes have flow."""
        return sum(int(np.count_nonzero(batch.routes.flows)) for batch in self._routes.batches)

    def _load(self, is_new: np.ndarray) -> None:
        """Give each trip that has no route its shortest, and if it is elastic a fair amount."""
        network, routes, elastic = self._network, self._routes, self._network.worths.trips
        thin = _THIN * np.delete(network.trip_demand, elastic).sum()
        shortest = routes.extend(self._marginal.weights(self._point, thin)).shortest
        self._point = before = routes.point()
        if not is_new[elastic].any():
            return
        # These amounts would travel at no congestion. Halve them until they are worth their cost.
        amounts = np.zeros(len(is_new))
        amounts[elastic] = is_new[elastic] * network.worths.amounts_at(shortest[elastic])
        wanted = np.concatenate([batch.on_last_routes(amounts) for batch in routes.batches])
        flows = routes.route_flows()
        flows += wanted
        after = routes.point()
        added = after.flows.copy()
        added[after.layout.find(before.layout.players, before.layout.columns)] -= before.flows
        start, share = after.moved(-added), 1.0
        for _ in range(_MOST_HALVINGS):
            if np.vdot(self._marginal.at(start.moved(share * added)), added) <= 0:
                break
            share /= 2
        flows[wanted > 0] *= share
        self._point = routes.point()

    def _trip_cost(self) -> float:
        """Return the typical marginal cost of a unit of load's trip, in money."""
        network, point = self._network, self._point
        shortest = self._routes.extend(self._marginal.weights(point)).shortest
        shortest[network.worths.trips] = self._marginal.at(point)[point.layout.on_arcs]
        costs = shortest / network.price_weights[network.trip_player]
        is_typical = (costs > 0) & (costs < np.inf)
        amounts = network.with_amounts(point.amounts).trip_demand[is_typical]
        amounts = amounts + _THIN * point.flows.max(initial=0)
        return (
            float(np.average(costs[is_typical], weights=amounts if amounts.any() else None))
            if is_typical.any()
            else 1.0
        )

    def measure(self) -> float:
        """Add the shortest routes, and return the larger of `gap` and `miss`.

        The gap is the true one, as no flow moves meanwhile.
        """
        network, point = self._network, self._point
        self.has_new_costs = self._marginal.move_cuts(point)
        use = self._marginal.use(point)
        self._check_queues(use[: network.edge_count])
        weights = self._marginal.weights(point)
        shortest, excess, least = self._routes.extend(weights, self._run.tick, may_choose=True)
        gaps = np.where(excess <= 0, 0, excess / least)
        if network.worths:
            amounts = amount_residuals(network.with_amounts(point.amounts), shortest)
            gaps = np.maximum(gaps, amounts.gap)
        self.gap = float(np.nan_to_num(gaps, nan=np.inf).max())
        self.miss = float(self._penalty.misses(use).max(initial=0)) if self._penalty else 0.0
        return max(self.gap, self.miss)

    def overfull_queues(self) -> np.ndarray:
        """Return the edges whose load is at their pole or past it."""
        loads = self._marginal.use(self._point)[: self._network.edge_count]
        return np.flatnonzero(loads >= self._network.poles)

    def _check_queues(self, loads: np.ndarray) -> None:
        """Refuse the demand if the marginal costs of overfull queues prove that it cannot fit."""
        poles = self._network.poles
        self._overfull_rounds = self._overfull_rounds + 1 if (loads >= poles).any() else 0
        if self._overfull_rounds and self._overfull_rounds % _PATIENCE == 0:
            point = self._routes.point()
            paid = np.where(point.flows > 0, point.flows * self._marginal.at(point), 0)
            mean = point.layout.by_column(paid)[: len(loads)] / loads
            check_limits_at(self._network, np.where(loads >= poles, mean, 0))

    def improve(self, settings: StepSettings) -> None:
        """Update the prices if the flows have settled under them, and shift flow."""
        if self._penalty and self.gap <= _SETTLED * self.miss:
            self._update_prices()
        elif self._penalty:
            self._penalty.soften()
        is_near = self._run.tol < self.gap and not (self._penalty or self.compiler.is_small)
        enough = _MARGIN * self._run.tol / self.gap if is_near else 0.0
        self._point = self._equilibrator.improve(settings, enough)

    def _update_prices(self) -> None:
        use = self._marginal.use(self._point)
        self._misses.append(self.miss)
        if len(self._misses) > _PATIENCE:
            if self.miss > self._misses[0] / 2:
                check_limits_at(self._network, self._penalty.rises(use))
            self._misses.clear()
        self._penalty.update(use)

    def snapshot(self) -> Snapshot:
        """Return the point that was last measured."""
        return self._routes.snapshot(self._penalty.at(self._marginal.use(self._point))[0])

    def routes(self) -> RouteTable:
        """Return the routes on which flow travels now."""
        return RouteTable.joined([batch.travelled(batch.routes) for batch in self._routes.batches])

    def result(self, snapshot: Snapshot) -> Flows:
        """Return the flows of a snapshot."""
        return self._routes.result(snapshot)
