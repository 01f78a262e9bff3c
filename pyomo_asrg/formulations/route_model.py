"""The equilibrium conditions over given routes, as a nonlinear program.

For each route r of a trip of player i, with x an edge's total flow and f the player's own::

    0 <= flow[r]   complements   slack[r] >= 0
    slack[r] = (sum over e in r of L[i, e]) + weight * (flow[r] - start[r]) - least_cost[trip]
    L[i, e] = l(x) + toll[i, e] + f * l'(x)

A trip's routes carry its demand, and a nonatomic player has no term in l'. The pairs take the
three formulations of `formulations.nlp`. With x, f and L as variables, the derivatives are sparse.

Many route flows give the same edge flows, and IPOPT crawls among them. The small proximal term
picks those nearest the start. It vanishes as the model is solved again from its own solution.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.relational_expr import RelationalExpression

from pyomo_asrg.game.game import Game, network_of
from pyomo_asrg.game.marginal import marginal_costs
from pyomo_asrg.game.quantities import is_pyomo
from pyomo_asrg.symbolic.univariate import pyomo_expressions

Edges = tuple[int, ...]  # a route, or a part of one, by the positions of its edges


class Alternatives(NamedTuple):
    """Routes among which one player splits a demand, less the edges that they all share."""

    player: int
    routes: tuple[Edges, ...]
    flows: np.ndarray  # at the start; their sum is the demand


class _Split(NamedTuple):
    """The variables of one set of alternatives."""

    flows: list[VarData]
    slacks: list[VarData]
    least_cost: VarData


class RouteModel:
    """A scaled Pyomo `model` in which only the flows of some alternatives move.

    Parameters
    ----------
    game : Game
    start : ndarray
        All flow, players x edges, with that of the alternatives.
    alternatives : sequence of Alternatives
    formulation : str
        Its parameter is ``model.t``, which the caller holds by its bounds.
    proximal : float
        What moving a whole demand adds to a slack, as a share of the player's mean marginal cost.
    """

    def __init__(
        self,
        game: Game,
        start: np.ndarray,
        alternatives: Sequence[Alternatives],
        formulation: str,
        proximal: float,
    ) -> None:
        network = self._network = network_of(game)
        self._game, self._start, self._tolls = game, start, network.toll_matrix()
        costs = network.costs_at(start.sum(axis=0))
        self._marginal = marginal_costs(costs, self._tolls, network.atomic[:, None], start)
        paid = (np.where(start > 0, self._marginal, 0) * start).sum(axis=1)
        mean_costs = paid / np.where(network.demands > 0, network.demands, 1)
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

    def shares(self) -> list[np.ndarray]:
        """Return each route's present share of its demand, without an interior point's traces."""
        found = []
        for split in self._splits:
            flows, slacks = (
                np.fmax([variable.value for variable in variables], 0)
                for variables in (split.flows, split.slacks)
            )
            # Of a complementary pair, the relatively smaller is the one that tends to zero.
            is_trace = flows * max(split.least_cost.value, 0) < slacks * flows.sum()
            is_trace[slacks.argmin()] = False
            flows[is_trace] = 0
            if not flows.any():  # only where IPOPT has failed
                flows[slacks.argmin()] = 1
            found.append(flows / flows.sum())
        return found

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
        start, limit = self._start[:, edge], float(self._network.limits[edge])
        size = min(max(reach.sum(), start.sum()), limit)
        total = self._variable(start.sum(), size, lower=0, upper=limit)
        cost, slope = pyomo_expressions(self._game.edges[edge].cost.tree, total, 1)
        if not is_pyomo(cost):
            return {player: float(self._marginal[player, edge]) for player in users}
        marginal: dict[int, VarData | float] = {}
        parts = [float(np.delete(start, list(users)).sum())]
        for player, routes in users.items():
            settled = max(float(start[player]) - sum(route.value for route in routes), 0.0)
            own, value = pyo.quicksum(routes) + settled, cost + float(self._tolls[player, edge])
            if self._network.atomic[player]:
                own_size = min(max(reach[player], start[player]), limit)
                own = self._define(own, start[player], own_size)
                value = value + own * slope
            parts.append(own)
            scale = self._cost_scales[player]
            marginal[player] = self._define(value, self._marginal[player, edge], scale)
        self._row(total == pyo.quicksum(parts), size)
        return marginal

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
        least_cost, slacks = self._variable(min(prices), scale), []
        for route, flow, price in zip(among.routes, flows, prices, strict=True):
            cost = pyo.quicksum(marginal[edge][player] for edge in route)
            pull = proximal * scale / demand * (flow - flow.value)
            slacks.append(self._define(cost + pull - least_cost, price - min(prices), scale, 0))
        return _Split(flows, slacks, least_cost)

    def _add_complementarity(self, alternatives: Sequence[Alternatives], formulation: str) -> None:
        m, demands = self.model, self._network.demands
        # As in the certificate, a trip weighs as its share of its player's demand.
        gap = [m.t]  # so that a model without alternatives has a variable
        for among, split in zip(alternatives, self._splits, strict=True):
            demand = float(among.flows.sum())
            weight = len(alternatives) * demand / float(demands[among.player])
            for flow, slack in zip(split.flows, split.slacks, strict=True):
                f, s = flow / demand, slack / self._cost_scales[among.player]
                if formulation == "gap":
                    gap.append(weight * f * s)
                elif formulation == "scholtes":
                    m.rows.add(f * s <= m.t)
                else:
                    m.rows.add(f + s == pyo.sqrt(f**2 + s**2 + 2 * m.t))
        m.objective = pyo.Objective(expr=pyo.quicksum(gap))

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
