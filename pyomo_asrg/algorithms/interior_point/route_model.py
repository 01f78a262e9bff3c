"""The equilibrium conditions over given routes, as a nonlinear program.

For each route r of a trip of player i, with e an edge::

    0 <= flow[r]   complements   slack[r] >= 0
    slack[r] = (sum over e in r of L[i, e]) + weight * (flow[r] - start[r]) - least_cost[trip]

L is the marginal cost of `formulations.kkt`, and a trip's routes carry its demand. The pairs take
the three formulations of `formulations.nlp`. Each edge's load, own flows and L are variables too,
which keeps the derivatives sparse. The row that defines L has asinh on both sides, so a large L is
held to a relative error: near a queue's pole, a small step in the load changes it by powers of ten.

All is in the units of `network.translation`. An elastic trip has one more route, for what does not
travel, whose cost is the worth of the amount that does (Gartner's excess demand, Transp. Sci. 14,
1980). Each shadow price is one more pair, that of `RelaxedLimits`.

Many route flows give the same edge flows, and IPOPT crawls among them. The small proximal term
picks those nearest the start. It vanishes as the model is solved again from its own solution.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.relational_expr import RelationalExpression

from pyomo_asrg.formulations.kkt import marginal_cost_expression
from pyomo_asrg.formulations.nlp import pair_row
from pyomo_asrg.game.game import Game
from pyomo_asrg.game.quantities import is_pyomo
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.symbolic.univariate import pyomo_expressions

Edges = tuple[int, ...]  # a route, or a part of one, by the indices of its edges
_LEAST_WEIGHT = 0.1  # in the gap, where a mean trip has about 1
# Elastic trips share no variables, so far more of their route flows are equivalent. Without this
# factor on their proximal term, IPOPT takes hundreds of iterations in a city's last round.
_ELASTIC_PROXIMAL = 10


class Alternatives(NamedTuple):
    """Routes among which one player splits a demand, less the edges that they all share."""

    player: int
    routes: tuple[Edges, ...]
    elastic_trip: int | None  # its index, if the first route is the one for not travelling
    flows: np.ndarray  # at the start; their sum is the demand


class _Split(NamedTuple):
    """The variables of one set of alternatives."""

    routes: tuple[Edges, ...]
    flows: list[VarData]
    slacks: list[VarData]
    least_cost: VarData


class RouteModel:
    """A scaled Pyomo `model` in which only the flows of some alternatives move.

    Parameters
    ----------
    game : Game
    start : Flows
        All flow, with that of the alternatives, on the game's translation.
    alternatives : sequence of Alternatives
    limits : RelaxedLimits
    formulation : str
        Its parameter is ``model.t``, which the caller holds by its bounds.
    proximal : float
        What moving a whole demand adds to a slack, as a share of the player's mean marginal cost.
    """

    def __init__(
        self,
        game: Game,
        start: Flows,
        alternatives: Sequence[Alternatives],
        limits: RelaxedLimits,
        formulation: str,
        proximal: float,
    ) -> None:
        network, own = start.network, start.array()
        self._game, self._network, self._start, self._limits = game, network, own, limits
        self._tolls, self._worths = network.toll_matrix, network.worths.at(network.amounts)[0]
        self._marginal = start.marginal_matrix
        self._limited: dict[int, tuple[VarData, VarData]] = {}  # by edge, its price and room
        self._queues: dict[int, VarData] = {}  # the loads, which have their poles as bounds
        mean_costs = start.marginal_paid() / np.where(network.demands > 0, network.demands, 1)
        self._cost_scales = np.where(mean_costs > 0, mean_costs, mean_costs.max() or 1).tolist()

        m = self.model = pyo.ConcreteModel()
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.t = pyo.Var()
        m.unknowns = pyo.VarList()
        m.rows = pyo.ConstraintList()
        flows = [
            [self._variable(flow, among.flows.sum(), lower=0) for flow in among.flows]
            for among in alternatives
        ]
        marginal = self._add_edges(alternatives, flows)
        self._splits = [
            self._add_split(among, variables, marginal, proximal)
            for among, variables in zip(alternatives, flows, strict=True)
        ]
        self._add_complementarity(alternatives, formulation)

    def flows(self) -> np.ndarray:
        """Return the routes' present flows, end to end, without an interior point's traces."""
        found: list[float] = []
        rooms = np.full(self._network.edge_count, np.inf)
        rooms[list(self._queues)] = [load.ub - load.value for load in self._queues.values()]
        for split in self._splits:
            flows, slacks = (
                np.fmax([variable.value for variable in variables], 0)
                for variables in (split.flows, split.slacks)
            )
            # Of a complementary pair, the relatively smaller is the one that tends to zero. A flow
            # is small only if it also is beside the room in its queues, whose costs it would move.
            sizes = [rooms[list(route)].min(initial=flows.sum()) for route in split.routes]
            is_trace = flows * max(split.least_cost.value, 0) < slacks * sizes
            is_trace[slacks.argmin()] = False
            flows[is_trace] = 0
            if not flows.any():  # only where IPOPT has failed
                flows[slacks.argmin()] = 1
            found.extend(flows)
        return np.array(found)

    def shadow_prices(self) -> np.ndarray:
        """Return each edge's present price, without an interior point's traces."""
        limits = self._limits
        prices = limits.prices_at(self._start.sum(axis=0))  # right wherever no flow can move
        for edge, (price, room) in self._limited.items():
            is_full = price.value / limits.price_scales[edge] > max(
                room.value / limits.sizes[edge], 0
            )
            prices[edge] = price.value if is_full else 0
        return prices

    def _add_edges(
        self, alternatives: Sequence[Alternatives], flows: Sequence[Sequence[VarData]]
    ) -> dict[int, dict[int, VarData | float]]:
        """Return L by edge and player, wherever an alternative goes."""
        users: dict[int, dict[int, list[VarData]]] = defaultdict(lambda: defaultdict(list))
        reach = np.zeros(self._start.shape)
        for among, variables in zip(alternatives, flows, strict=True):
            reach[among.player, list(set().union(*among.routes))] += among.flows.sum()
            for route, variable in zip(among.routes, variables, strict=True):
                for edge in route:
                    users[edge][among.player].append(variable)
        return {edge: self._add_edge(edge, users[edge], reach[:, edge]) for edge in users}

    def _add_edge(
        self, edge: int, users: Mapping[int, list[VarData]], reach: np.ndarray
    ) -> dict[int, VarData | float]:
        """Add x, f and L for an edge, given each player's routes over it and their demand."""
        network, start = self._network, self._start[:, edge]
        pole = self._pole(edge, [*users, *np.flatnonzero(start)])
        size = min(max(reach.sum(), start.sum()), pole)
        total = self._variable(start.sum(), size, lower=0, upper=pole)
        if pole < np.inf:
            self._queues[edge] = total
        costs = self._costs(edge, users, total)
        price = self._add_limit(edge, total) if network.max_flows[edge] < np.inf else None
        if price is None and not any(is_pyomo(cost) for cost, _ in costs.values()):
            return {player: float(self._marginal[player, edge]) for player in users}
        marginal: dict[int, VarData | float] = {}
        parts = [float(np.delete(start, list(users)).sum())]
        for player, routes in users.items():
            settled = max(float(start[player]) - sum(route.value for route in routes), 0.0)
            own, is_atomic = pyo.quicksum(routes) + settled, network.atomic[player]
            if is_atomic:
                own = self._define(own, start[player], min(max(reach[player], start[player]), pole))
            parts.append(own)
            charge = 0 if price is None else float(network.price_weights[player]) * price
            (cost, slope), toll = costs[player], float(self._tolls[player, edge])
            value = marginal_cost_expression(cost, slope, own if is_atomic else 0, toll, charge)
            scale, now = self._cost_scales[player], self._marginal[player, edge]
            marginal[player] = variable = self._variable(now, max(scale, now))
            self._row(pyo.asinh(variable / scale) == pyo.asinh(value / scale), 1)
        self._row(total == pyo.quicksum(parts), size)
        return marginal

    def _pole(self, edge: int, players: Sequence[int]) -> float:
        """Return the load from which the edge's cost is infinite for one of the `players`."""
        own = self._network.own_costs
        poles = own.functions.room[own.edges == edge]
        if len(poles):
            poles = poles[np.isin(own.players[own.edges == edge], players)]
        return float(poles.min(initial=self._network.poles[edge]))

    def _costs(
        self, edge: int, players: Collection[int], total: VarData
    ) -> dict[int, tuple[NumericValue, ...]]:
        """Return l and l' for each of the `players`."""
        cost = self._game.edges[edge].cost
        if not isinstance(cost, Mapping):
            return dict.fromkeys(players, pyomo_expressions(cost.tree, total, 1))
        trees = {player: cost[self._game.players[player].name].tree for player in players}
        return {player: pyomo_expressions(tree, total, 1) for player, tree in trees.items()}

    def _add_limit(self, edge: int, total: VarData) -> VarData:
        """Add the room under an edge's `max_flow`, and return its shadow price."""
        limits = self._limits
        last, max_flow = float(limits.last_prices[edge]), float(limits.max_flows[edge])
        price = self._variable(last, limits.price_scales[edge], lower=0)
        room = max_flow - total + (price - last) / float(limits.penalties[edge])
        room = self._define(room, max(max_flow - total.value, 0), limits.sizes[edge], lower=0)
        self._limited[edge] = price, room
        return price

    def _add_worth(self, trip: int, travelling: Sequence[VarData], demand: float) -> NumericValue:
        """Add the amount of an elastic trip, and return its worth."""
        player = self._game.players[self._network.trip_player[trip]]
        tree = player.trips[self._network.trip_ends(trip)].inverse_demand.tree
        amount = self._define(pyo.quicksum(travelling), self._network.trip_demand[trip], demand, 0)
        amount.setub(demand)  # past its limit, the worth may be undefined
        (worth,) = pyomo_expressions(tree, amount / float(player.pce), 0)
        return worth / float(player.value_of_time)

    def _add_split(
        self,
        among: Alternatives,
        flows: list[VarData],
        marginal: Mapping[int, Mapping[int, VarData | float]],
        proximal: float,
    ) -> _Split:
        """Add the demand, the least cost and the slacks of one set of alternatives."""
        player, demand = among.player, float(among.flows.sum())
        scale = self._cost_scales[player]
        self._row(pyo.quicksum(flows) == demand, demand)
        prices = [self._marginal[player, route].sum() for route in among.routes]
        costs = [pyo.quicksum(marginal[edge][player] for edge in route) for route in among.routes]
        if (trip := among.elastic_trip) is not None:
            costs[0] = self._add_worth(trip, flows[1:], demand)
            worth = self._worths[self._network.worths.trips.searchsorted(trip)]
            prices[0] = worth if worth < np.inf else min(prices[1:])
            proximal *= _ELASTIC_PROXIMAL
        least_cost, slacks = self._variable(min(prices), scale), []
        for cost, flow, price in zip(costs, flows, prices, strict=True):
            pull = proximal * scale / demand * (flow - flow.value)
            slacks.append(self._define(cost + pull - least_cost, price - min(prices), scale, 0))
        return _Split(among.routes, flows, slacks, least_cost)

    def _add_complementarity(self, alternatives: Sequence[Alternatives], formulation: str) -> None:
        m = self.model
        gap = [m.t]  # so that a model without alternatives has a variable
        for weight, f, s in self._pairs(alternatives):
            if formulation == "gap":
                gap.append(weight * f * s)
            else:
                m.rows.add(pair_row(formulation, f, s, f * s, m.t))
        m.objective = pyo.Objective(expr=pyo.quicksum(gap))

    def _pairs(
        self, alternatives: Sequence[Alternatives]
    ) -> Iterator[tuple[float, NumericValue, NumericValue]]:
        """Yield each complementary pair, scaled, after its weight in the gap."""
        network, limits, count = self._network, self._limits, len(alternatives)
        for among, split in zip(alternatives, self._splits, strict=True):
            demand, whole = float(among.flows.sum()), float(network.demands[among.player])
            # As in the certificate, a trip weighs as its share of its player's demand, and the
            # error of an amount or a price counts however small its flow.
            if among.elastic_trip is None:
                weight = count * demand / whole
            else:
                weight = max(count * demand / max(whole, demand), _LEAST_WEIGHT)
            for flow, slack in zip(split.flows, split.slacks, strict=True):
                yield weight, flow / demand, slack / self._cost_scales[among.player]
        for edge, (price, room) in self._limited.items():
            size = float(limits.sizes[edge])
            share = size / max(network.total_demand / network.player_count, size)
            weight = max(count * share, _LEAST_WEIGHT)
            yield weight, price / float(limits.price_scales[edge]), room / size

    def _variable(
        self, start: float, size: float, lower: float | None = None, upper: float | None = None
    ) -> VarData:
        variable = self.model.unknowns.add()
        variable.set_value(float(start), skip_validation=True)
        variable.bounds = (lower, upper)
        self.model.scaling_factor[variable] = 1 / size
        return variable

    def _row(self, relation: RelationalExpression, size: float) -> None:
        self.model.scaling_factor[self.model.rows.add(relation)] = 1 / size

    def _define(
        self, value: NumericValue, start: float, size: float, lower: float | None = None
    ) -> VarData:
        """Return a new variable that equals `value`."""
        variable = self._variable(start, size, lower)
        self._row(variable == value, size)
        return variable


class RelaxedLimits(NamedTuple):
    """Flow limits over a set of routes that may be too small to meet them.

    With x an edge's load, and a last price from the round before::

        0 <= price   complements   max_flow - x + (price - last price) / penalty >= 0

    This has a solution on any routes: a load that cannot leave an edge raises its price, until a
    route around it is the shortest. The last term vanishes as the prices settle. It is the method
    of multipliers (Rockafellar, 1976), with the price as a variable. Arrays are by edge.
    """

    max_flows: np.ndarray
    last_prices: np.ndarray
    sizes: np.ndarray  # the load against which room or overload is measured
    price_scales: np.ndarray  # the last price, or one that would match a trip's mean marginal cost
    stiffness: float = 1.0  # the penalty, in units of those two

    @classmethod
    def at(cls, point: Flows) -> RelaxedLimits:
        """Take the last prices and the scales from a `point`."""
        network, paid = point.network, point.marginal_paid().sum()
        mean_price = paid / (network.price_weights @ network.demands) if paid else 1.0
        limits, prices = network.max_flows, point.shadow_prices
        mean_trip = network.total_demand / len(network.trip_demand) or 1.0
        sizes = np.where(
            (limits > 0) & (limits < np.inf), np.maximum(limits, point.totals), mean_trip
        )
        return cls(limits, prices, sizes, np.maximum(prices, mean_price))

    @property
    def penalties(self) -> np.ndarray:
        """The rise in price for a unit of overload."""
        return self.stiffness * self.price_scales / self.sizes

    def prices_at(self, loads: np.ndarray) -> np.ndarray:
        """Return the prices that meet the condition at given `loads`."""
        return np.maximum(self.last_prices + self.penalties * (loads - self.max_flows), 0)

    def violation(self, loads: np.ndarray) -> float:
        """Return the largest overload, or room under a price, as a share of its edge's size."""
        room = (self.max_flows - loads) / self.sizes
        return float(np.abs(np.minimum(self.last_prices / self.price_scales, room)).max())
