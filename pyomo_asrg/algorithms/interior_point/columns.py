"""The routes that ``ipopt`` knows so far, with their flows: the columns of column generation.

They are kept apart from those of ``paths``, so that the two methods can check each other. A
*commodity* is one player's trips from one origin.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.interior_point.route_model import STAY, Alternatives, Edges
from pyomo_asrg.algorithms.run import Clock
from pyomo_asrg.equilibrium.routes import split_into_routes
from pyomo_asrg.lazy_scipy import SparseArray, sparse
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.marginal import marginal_costs
from pyomo_asrg.network.network import Network

Key = tuple[int, Edges]  # a trip and one of its routes
_CHEAPER = 1 - 1e-14  # rounding parts two sums of the same few dozen costs by less


class Group(NamedTuple):
    """Trips of one player that have the same alternatives, and so can take the same shares."""

    alternatives: Alternatives
    members: np.ndarray  # the indices of their routes, trips x alternatives


class Columns:
    """Route r serves ``trips[r]`` over the edges ``routes[r]``, and carries ``flows[r]``.

    Routes are sorted by trip. `incidence` has a row for each, and a column for each player and
    edge. A trip's routes carry ``demands[trip]``. An elastic trip has one more route, `STAY`, for
    what does not travel: it has no edges, and costs the worth of the amount that does.
    """

    flows: np.ndarray

    def __init__(self, network: Network, by_commodity: np.ndarray) -> None:
        """Split a feasible flow, commodities x edges, into routes."""
        self.network = network
        self.demands = network.trip_demand.copy()
        self.shadow_prices = np.zeros(network.edge_count)
        self._drops: Counter[Key] = Counter()
        found: dict[Key, float] = defaultdict(float)
        for commodity, row in enumerate(by_commodity):
            for trip, edges, flow in split_into_routes(network, commodity, row):
                found[trip, tuple(edges)] += flow
        # Rounding in the given flow can leave a trip short, or a tiny one without a route.
        served = {trip for trip, _ in found}
        for trip in set(np.flatnonzero(network.trip_demand).tolist()) - served:
            weights = 1 + network.barriers(network.trip_player[trip])
            entry = network.graph.tree(weights, network.trip_source[trip])
            found[trip, tuple(network.graph.route(entry, network.trip_sink[trip]))] = 1.0
        self._store(found)
        carried = np.bincount(self.trips, self.flows)[self.trips]
        self.flows = self.flows / carried * network.trip_demand[self.trips]

    def _store(self, flows: Mapping[Key, float]) -> None:
        keys = sorted(flows)
        trips, routes = np.array([trip for trip, _ in keys], int), [route for _, route in keys]
        amounts = np.array([flows[key] for key in keys])
        incidence = _incidence(self.network, trips, routes)
        # At once, so that Ctrl-C leaves them in step.
        self.trips, self.routes, self.flows, self.incidence = trips, routes, amounts, incidence

    def own_flows(self) -> np.ndarray:
        """Return the flows as players x edges."""
        return (self.flows @ self.incidence).reshape(-1, self.network.edge_count)

    @property
    def stays(self) -> np.ndarray:
        """Whether each route is `STAY`."""
        return np.diff(self.incidence.indptr) == 0

    def amounts(self) -> np.ndarray:
        """Return how much of each elastic trip travels."""
        travelling, staying = (
            np.bincount(self.trips, self.flows * kind, len(self.demands))
            for kind in (~self.stays, self.stays)
        )
        # A sum of route flows would miss the trip's limit by rounding.
        amounts = np.where(staying > 0, np.minimum(travelling, self.demands), self.demands)
        return amounts[self.network.worths.trips]

    def on_stays(self, values: np.ndarray) -> np.ndarray:
        """Return, by route, each elastic trip's value on its `STAY`, and 0 elsewhere."""
        by_route, stays = np.zeros(len(self.trips)), self.stays
        by_route[stays] = values[self.network.worths.trips.searchsorted(self.trips[stays])]
        return by_route

    def marginal_costs(self, own_flows: np.ndarray, shadow_prices: np.ndarray) -> np.ndarray:
        """Return L at any flows and prices. It and the flows are players x edges."""
        costs = self.network.player_costs(np.maximum(own_flows.sum(axis=0), 0))
        return marginal_costs(self.network, costs, own_flows, shadow_prices)

    def route_costs(self, marginal: np.ndarray) -> np.ndarray:
        """Return each route's marginal cost, given L."""
        costs, worths = self.incidence @ marginal.ravel(), self.network.worths
        return costs + self.on_stays(worths.at(self.amounts())[0]) if worths else costs

    def point(self) -> Flows:
        """Return the flows as the certificate takes them."""
        network, used = self.network.with_amounts(self.amounts()), np.flatnonzero(self.flows)
        routes, columns = self.incidence[used].nonzero()
        indices = network.trip_commodity[self.trips[used[routes]]], columns % network.edge_count
        shape = len(network.commodity_player), network.edge_count
        by_commodity = sparse.csr_array((self.flows[used[routes]], indices), shape)
        return Flows.of_commodities(network, by_commodity, self.shadow_prices)

    def drop_idle(self, most_drops: int | None = None) -> None:
        """Drop the routes without flow.

        One that has been dropped `most_drops` times stays, so that the sets cannot cycle.
        """
        kept = {}
        for key, flow in self._by_key().items():
            if flow or self._drops[key] == most_drops:
                kept[key] = flow
            elif most_drops:
                self._drops[key] += 1
        self._store(kept)

    def generate(self, clock: Clock) -> None:
        """Add each trip's shortest route under marginal costs, if it beats those known."""
        marginal = np.maximum(self.marginal_costs(self.own_flows(), self.shadow_prices), 0)
        self._store(dict.fromkeys(self._cheaper_routes(marginal, clock), 0.0) | self._by_key())
        if self.network.worths:
            self._make_room(marginal)

    def _make_room(self, marginal: np.ndarray) -> None:
        """Give each elastic trip a demand of the size that its amount may reach in a round.

        Its limit may be so generous that it would drown the amount in rounding. So it may double,
        or grow by a mean trip, or by less if far less is worth its present cost.
        """
        worths, amounts, flows = self.network.worths, self.amounts(), self._by_key()
        travels, cheapest = ~self.stays, np.full(len(self.demands), np.inf)
        np.minimum.at(cheapest, self.trips[travels], (self.incidence @ marginal.ravel())[travels])
        wanted = worths.amounts_at(cheapest[worths.trips])
        mean_trip = self.flows[travels].sum() / len(self.demands) or 1.0
        growth = np.where(wanted > 0, np.minimum(2 * wanted, mean_trip), mean_trip)
        demands = np.minimum(amounts + np.maximum(amounts, growth), worths.most)
        # A trip that is rightly at its limit has no need of `STAY`, and counts as a fixed one.
        for index in np.flatnonzero(np.minimum(amounts, wanted) < worths.most).tolist():
            flows[int(worths.trips[index]), STAY] = demands[index] - amounts[index]
        self._store(flows)
        self.demands[worths.trips] = demands

    def _by_key(self) -> dict[Key, float]:
        keys = zip(self.trips.tolist(), self.routes, strict=True)
        return dict(zip(keys, self.flows.tolist(), strict=True))

    def _cheaper_routes(self, marginal: np.ndarray, clock: Clock) -> Iterator[Key]:
        network, graph, worths = self.network, self.network.graph, self.network.worths
        known = np.where(self.demands > 0, np.inf, 0)
        is_empty = (self.demands[worths.trips] == 0) & (worths.most > 0)
        known[worths.trips[is_empty]] = worths.at(self.amounts())[0][is_empty]
        searched = np.unique(network.trip_commodity[known > 0])
        np.minimum.at(known, self.trips, self.route_costs(marginal))
        for commodity in searched.tolist():
            clock.tick()
            player, trips = network.commodity_player[commodity], network.trips_of(commodity)
            weights = marginal[player] + network.barriers(player)
            origin, sinks = network.commodity_origin[commodity], network.trip_sink[trips]
            gains = graph.distances(weights, origin)[sinks] < _CHEAPER * known[trips]
            if gains.any():
                entry = graph.tree(weights, origin)
                for index in np.flatnonzero(gains).tolist():
                    yield trips.start + index, tuple(graph.route(entry, sinks[index]))

    def groups(self) -> list[Group]:
        """Group the trips that have a choice of routes."""
        found: dict[tuple[int, tuple[Edges, ...], int | None], list[list[int]]] = defaultdict(list)
        trips, firsts, counts = np.unique(self.trips, return_index=True, return_counts=True)
        for trip, first, count in np.column_stack([trips, firsts, counts])[counts > 1].tolist():
            routes = self.routes[first : first + count]
            shared = set(routes[0]).intersection(*routes)
            parts = [tuple(edge for edge in route if edge not in shared) for route in routes]
            elastic = trip if STAY in routes else None  # its worth is its own, so it stands alone
            key = int(self.network.trip_player[trip]), tuple(sorted(parts)), elastic
            found[key].append([first + parts.index(part) for part in key[1]])
        return [
            Group(Alternatives(*key, self.flows[members].sum(axis=0)), members)
            for key, members in zip(found, map(np.array, found.values()), strict=True)
        ]

    def share_out(self, group: Group, shares: np.ndarray) -> None:
        """Split the demand of each trip of `group` in the given shares."""
        self.flows[group.members] = shares * self.demands[self.trips[group.members]]


def _incidence(network: Network, trips: np.ndarray, routes: list[Edges]) -> SparseArray:
    rows = np.repeat(np.arange(len(routes)), [len(route) for route in routes])
    edges = np.fromiter(chain.from_iterable(routes), int)
    columns = network.trip_player[trips[rows]] * network.edge_count + edges
    shape = len(routes), network.player_count * network.edge_count
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
