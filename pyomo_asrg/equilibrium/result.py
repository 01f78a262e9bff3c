"""The answer that a solve returns."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_asrg.display import Printable, Table
from pyomo_asrg.equilibrium.certificate import Certificate, measure
from pyomo_asrg.equilibrium.flows import Flows
from pyomo_asrg.equilibrium.routes import Route, routes_of
from pyomo_asrg.errors import require
from pyomo_asrg.game.game import Game
from pyomo_asrg.game.parts import Name

_EDGES_SHOWN, _PLAYERS_SHOWN, _COLUMNS_SHOWN = 40, 20, 6


class Equilibrium(Printable):
    """The flows of a solved game, with their certificate. It prints as a table.

    Arrays follow the order of ``game.players`` and ``game.edges``.

    Attributes
    ----------
    game : Game
    certificate : Certificate
    method : str
    details : dict
        What the method reports of its own work, such as a count of iterations.

    Examples
    --------
    >>> result = asrg.solve(asrg.Game.parallel(["x", "2*x + 1"], [6, 3]))
    >>> round(result.flow("p2", "e1"), 6)
    2.111111
    >>> result.edge_flows.round(6)
    array([6.222222, 2.777778])
    """

    def __init__(
        self, game: Game, flows: Flows, method: str, details: Mapping[str, Any] | None = None
    ) -> None:
        self.game = game
        self.method = method
        self.details = dict(details or {})
        self.certificate: Certificate = measure(flows)
        self._flows = flows
        self._network = flows.network

    @property
    def flows(self) -> np.ndarray:
        """Each player's flow on each edge, players x edges; refused if too large for memory."""
        return self._flows.array()

    @property
    def exact_flows(self) -> Any:
        """The flows beyond float precision, as rows of numbers, or None if the method has none."""
        return self._flows.exact

    def flow(self, player: Name, edge: Name | None = None) -> Any:
        """Return a player's flow on an edge, or on every edge if none is named."""
        row = self._flows.row(self._network.player_place(player))
        return row if edge is None else float(row[self._network.edge_place(edge)])

    @property
    def edge_flows(self) -> np.ndarray:
        """The total flow on each edge."""
        return self._flows.totals.copy()

    @cached_property
    def _edge_costs(self) -> np.ndarray:
        return self._network.costs_at(np.maximum(self._flows.totals, 0))

    @cached_property
    def costs(self) -> np.ndarray:
        """What each player pays in all, tolls included."""
        network = self._network
        costs = self._flows.weighted_sums(self._edge_costs[0] + network.common_tolls)
        for player, tolls in network.own_tolls.items():
            costs[player] += self._flows.row(player)[list(tolls)] @ list(tolls.values())
        return costs

    @property
    def social_cost(self) -> float:
        """The cost of all flow together, tolls left out."""
        return float(self._flows.totals @ self._edge_costs[0])

    def paths(self, player: Name) -> list[Route]:
        """List a player's routes, each with its `edges`, `flow`, `cost` and `marginal_cost`.

        Edge flows can often be split into routes in several ways; this is one of them.
        """
        network = self._network
        place = network.player_place(player)
        unit_costs = (self._edge_costs[0] + network.tolls(place)).tolist()
        marginal = network.marginal_costs(place, self._flows.row(place), self._edge_costs).tolist()
        found = routes_of(self._flows, place)
        edges = self.game.edges
        return [
            Route(
                source=edges[route[0]].tail,
                sink=edges[route[-1]].head,
                edges=tuple(edges[edge].name for edge in route),
                flow=flow,
                cost=sum(unit_costs[edge] for edge in route),
                marginal_cost=sum(marginal[edge] for edge in route),
            )
            for _, route, flow in sorted(found, key=lambda route: (route[0], -route[2]))
        ]

    def to_frame(self) -> Any:
        """Return a pandas frame with a row for each player and edge."""
        return require("pandas", extra="pandas").DataFrame(flow_columns(self))

    def _parts(self) -> list[Table | str]:
        game, totals = self.game, self._flows.totals
        players = game.players[:_PLAYERS_SHOWN]
        columns = players if len(game.players) <= _COLUMNS_SHOWN else []
        rows = [self._flows.row(place) for place in range(len(columns))]
        shown = np.sort(np.argsort(-totals, kind="stable")[:_EDGES_SHOWN])
        edge_rows = [
            [game.edges[e].name, str(game.edges[e].tail), str(game.edges[e].head)]
            + [values[e] for values in (*rows, totals, self._edge_costs[0])]
            for e in shown
        ]
        parts: list[Table | str] = [
            Table(
                ["edge", "from", "to", *(p.name for p in columns), "total", "unit cost"], edge_rows
            ),
            Table(
                ["player", "demand", "cost"],
                [[p.name, self._network.demands[k], self.costs[k]] for k, p in enumerate(players)],
            ),
        ]
        notes = [f"social cost {self.social_cost:.10g}", f"{self.method}: {self.certificate}"]
        if len(shown) < len(game.edges):
            notes.insert(0, f"shown: the {len(shown)} busiest of {len(game.edges)} edges")
        if len(players) < len(game.players):
            notes.insert(0, f"shown: the first {len(players)} of {len(game.players)} players")
        return [*parts, "\n".join(notes)]

    def __repr__(self) -> str:
        return f"<Equilibrium by {self.method}: {self.certificate}>"


def flows_of(equilibrium: Equilibrium) -> Flows:
    """Return the store behind a result, which is for this package and not for its users."""
    return equilibrium._flows


def flow_columns(result: Equilibrium) -> dict[str, Any]:
    """Return the columns of a table with a row for each player and edge."""
    flows, edges, network, costs = (
        result.flows,
        result.game.edges,
        result._network,
        result._edge_costs,
    )
    players = range(network.player_count)
    return {
        "player": [player.name for player in result.game.players for _ in edges],
        "edge": [edge.name for edge in edges] * len(players),
        "tail": [edge.tail for edge in edges] * len(players),
        "head": [edge.head for edge in edges] * len(players),
        "flow": flows.ravel(),
        "edge_flow": np.tile(result.edge_flows, len(players)),
        "unit_cost": np.tile(costs[0], len(players)),
        "toll": network.toll_matrix().ravel(),
        "marginal_cost": np.concatenate(
            [network.marginal_costs(p, flows[p], costs) for p in players]
        ),
    }
