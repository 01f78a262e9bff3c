"""The state of ``paths`` on one network: its routes, elastic amounts and prices.

A *round* has two halves. `measure` finds every trip's shortest route under the marginal costs,
which adds new routes and gives the gap. `improve` then shifts flow among the routes at hand.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.methods import check_warm_start
from pyomo_asrg.algorithms.paths.equilibrate import Equilibrator, StepSettings
from pyomo_asrg.algorithms.paths.excess_demand import ExcessArcs
from pyomo_asrg.algorithms.paths.marginal import MarginalCosts
from pyomo_asrg.algorithms.paths.penalty import Penalty
from pyomo_asrg.algorithms.paths.route_set import RouteSet
from pyomo_asrg.algorithms.run import Run
from pyomo_asrg.certificate.side_conditions import amount_residuals
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.equilibrium.routes import routes_of
from pyomo_asrg.network.feasibility import check_limits_at
from pyomo_asrg.network.flows import Flows, RouteTable
from pyomo_asrg.network.network import Network

_THIN = 1e-6  # of the demand: a load that tells a free route from one that only starts at zero
_MOST_HALVINGS = 200  # of the first amounts, which a generous cap can make far too large
_SETTLED = 0.1  # of the rows' largest miss: a gap at which the prices are worth keeping
# The demand may not fit, if the miss has not halved in so many updates of the prices, or if queues
# stay overfull for so many rounds.
_PATIENCE = 3


class Snapshot(NamedTuple):
    """The routes that have flow, and the rows' prices."""

    routes: RouteTable
    prices: np.ndarray


class Assignment:
    """Flows on ``run.network``, from an `earlier` result, or from `prices` of the rows alone.

    Call `measure` and `improve` by turns.

    Attributes
    ----------
    gap, miss : float
        As last measured: the relative gap, and how far the worst row with a price is from full.
    has_new_costs : bool
        Whether a queue's cut moved then, so that earlier gaps mean something else.
    """

    def __init__(
        self, run: Run, earlier: Equilibrium | None, prices: np.ndarray | None = None
    ) -> None:
        self._run = run
        network = self._network = run.network
        self._excess = ExcessArcs(network)
        self._routes = RouteSet(network, starting_routes(run, earlier), self._excess)
        self._penalty = Penalty(network, flows_of(earlier).prices if earlier else prices)
        self._marginal = MarginalCosts(network, self._excess, self._penalty)
        self._equilibrator = Equilibrator(run, self._routes, self._marginal)
        self.is_small = self._routes.compiler.is_small
        self._load_new_trips()
        self._flows = self._routes.player_flows()
        if self._penalty:
            self._penalty.scale(self._marginal.on_edges(self._flows), self._trip_cost())
        self.gap = self.miss = np.inf
        self._misses: list[float] = []
        self._overfull_rounds = 0  # in a row
        self.has_new_costs = False

    def _load_new_trips(self) -> None:
        """Give each trip that has no route its shortest, and if it is elastic a fair amount."""
        network, routes, excess = self._network, self._routes, self._excess
        is_new = (routes.counts() == 0) & (network.trip_demand > 0)
        routes.add_excess_routes()
        if not is_new.any():
            return
        flows = routes.player_flows()
        fixed = np.delete(network.trip_demand, excess.trips).sum()
        flows[:, : network.edge_count] += _THIN * fixed / network.player_count
        shortest = routes.extend(self._marginal.at(flows))
        if not is_new[excess.trips].any():
            return
        # These amounts would travel at no congestion. Halve them until they are worth their cost.
        table, before = routes.table, routes.player_flows()
        amounts = np.zeros(len(is_new))
        amounts[excess.trips] = network.worths.amounts_at(shortest[excess.trips])
        rows = np.flatnonzero(
            np.isin(table.trips, excess.trips) & is_new[table.trips] & ~routes.is_excess()
        )
        table.flows[rows] = amounts[table.trips[rows]]
        added = routes.player_flows() - before
        for _ in range(_MOST_HALVINGS):
            if np.vdot(self._marginal.at(before + added), added) <= 0:
                break
            added, table.flows[rows] = added / 2, table.flows[rows] / 2

    def _trip_cost(self) -> float:
        """Return the typical marginal cost of a unit of load's trip, in money."""
        network, marginal = self._network, self._marginal.at(self._flows)
        shortest = self._routes.extend(marginal)
        shortest[self._excess.trips] = marginal[self._excess.players, self._excess.columns]
        costs = shortest / network.price_weights[network.trip_player]
        is_typical = (costs > 0) & (costs < np.inf)
        amounts = self._routes.served()[is_typical] + _THIN * self._flows.max()
        return (
            float(np.average(costs[is_typical], weights=amounts if amounts.any() else None))
            if is_typical.any()
            else 1.0
        )

    def measure(self) -> float:
        """Add the shortest routes, and return the larger of `gap` and `miss`.

        The gap is the true one, as no flow moves meanwhile.
        """
        network, flows = self._network, self._routes.player_flows()
        self._flows, self.has_new_costs = flows, self._marginal.move_cuts(flows)
        marginal = self._marginal.at(flows)
        self._check_queues(self._marginal.on_edges(flows), self._marginal.on_edges(marginal))
        shortest = self._routes.extend(marginal, self._run.tick, may_choose=True)
        network = network.with_amounts(self._excess.amounts(flows))
        paid = np.where(flows > 0, flows * marginal, 0).sum(axis=1)
        least = np.bincount(network.trip_player, network.trip_demand * shortest, len(paid))
        gaps = np.where(paid <= least, 0, (paid - least) / least)
        if self._excess:
            gaps = np.maximum(gaps, amount_residuals(network, shortest).gap)
        self.gap = float(np.nan_to_num(gaps, nan=np.inf).max())
        self.miss = float(self._penalty.misses(self._marginal.on_edges(flows)).max(initial=0))
        return max(self.gap, self.miss)

    def _check_queues(self, flows: np.ndarray, marginal: np.ndarray) -> None:
        """Refuse the demand if the marginal costs of overfull queues prove that it cannot fit."""
        loads, poles = flows.sum(axis=0), self._network.poles
        self._overfull_rounds = self._overfull_rounds + 1 if (loads >= poles).any() else 0
        if self._overfull_rounds and self._overfull_rounds % _PATIENCE == 0:
            mean = np.where(flows > 0, flows * marginal, 0).sum(axis=0) / loads
            check_limits_at(self._network, np.where(loads >= poles, mean, 0))

    def improve(self, settings: StepSettings) -> None:
        """Update the prices if the flows have settled under them, and shift flow."""
        if self._penalty and self.gap <= _SETTLED * self.miss:
            self._update_prices()
        elif self._penalty:
            self._penalty.soften()
        self._equilibrator.improve(self._flows, settings)

    def _update_prices(self) -> None:
        loads = self._marginal.on_edges(self._flows)
        self._misses.append(self.miss)
        if len(self._misses) > _PATIENCE:
            if self.miss > self._misses[0] / 2:
                check_limits_at(
                    self._network, self._penalty.rises(loads)[: self._network.edge_count]
                )
            self._misses.clear()
        self._penalty.update(loads)

    def snapshot(self) -> Snapshot:
        """Return the point that was last measured."""
        prices = self._penalty.at(self._marginal.on_edges(self._flows))[0]
        return Snapshot(self._routes.snapshot(), prices)

    def result(self, snapshot: Snapshot) -> Flows:
        """Return the flows of a snapshot."""
        return self._routes.result(*snapshot)


def starting_routes(run: Run, earlier: Equilibrium | None) -> RouteTable:
    """Return the routes of `earlier` that are open in ``run.game``, scaled to its demands."""
    if earlier is None:
        return RouteTable.of([])
    game, network = run.game, run.network
    check_warm_start(game, earlier)
    flows = flows_of(earlier)
    table = flows.routes
    if table is None:
        table = RouteTable.of(
            [r for p in range(len(earlier.game.players)) for r in routes_of(flows, p)]
        )
    indices = {player.name: index for index, player in enumerate(game.players)}
    players = np.array([indices.get(player.name, -1) for player in earlier.game.players])
    old = _trip_keys(flows.network, players[flows.network.trip_player])[table.trips]
    new = _trip_keys(network, network.trip_player)
    order = np.argsort(new)
    trips = order[np.minimum(np.searchsorted(new[order], old), len(order) - 1)]
    keep = (new[trips] == old) & (network.trip_demand[trips] > 0)
    for player, closed in network.avoided.items():
        crossings = np.append(0, np.cumsum(np.isin(table.pool, closed)))
        is_open = crossings[table.stops] == crossings[table.starts]
        keep &= is_open | (network.trip_player[trips] != player)
    table = table._replace(
        flows=table.flows * flows.network.pce[flows.network.trip_player[table.trips]]
    )
    rows = np.flatnonzero(keep)[np.argsort(trips[keep], kind="stable")]
    table = table._replace(trips=trips).select(rows)
    served = np.bincount(table.trips, table.flows)[table.trips]
    demands = network.trip_demand[table.trips]
    demands = np.where(
        np.isin(table.trips, network.worths.trips), served.clip(max=demands), demands
    )
    return table._replace(flows=table.flows / served * demands)


def _trip_keys(network: Network, players: np.ndarray) -> np.ndarray:
    size = network.graph.size
    return (players * size + network.trip_source) * size + network.trip_sink
