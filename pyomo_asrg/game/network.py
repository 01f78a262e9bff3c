"""A game as arrays: the form in which algorithms and the certificate read it."""

from __future__ import annotations

import copy
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_asrg.errors import InputError, about, unknown
from pyomo_asrg.game.features import Feature, find_features
from pyomo_asrg.game.graph import Graph
from pyomo_asrg.game.labels import plain_label
from pyomo_asrg.game.marginal import marginal_costs
from pyomo_asrg.game.parts import Edge, Name, Node, Player
from pyomo_asrg.game.player_array import SINK, SOURCE, PlayerArray
from pyomo_asrg.symbolic.univariate import ArrayFunction

# The features under which a shortcut holds: no route needs a search; every link is open to all.
_LINKS_ARE_ROUTES = frozenset({Feature.NONATOMIC, Feature.OWN_TOLL, Feature.AVOIDED_EDGE})
_LINKS_ARE_OPEN = frozenset({Feature.NONATOMIC, Feature.OWN_TOLL})


class Network:
    """Edges, players and trips by position.

    A *commodity* is all the trips of one player from one origin. Its flow can be split into
    routes without knowing more, which a player's flow from several origins cannot. Trips are
    sorted by commodity, and commodities by player.
    """

    def __init__(
        self, edges: Sequence[Edge], players: Sequence[Player], zones: Collection[Node] = ()
    ) -> None:
        self._edges = edges
        self.edge_count, self.player_count = len(edges), len(players)
        self.limits = np.full(len(edges), np.inf)  # `Game` fills them in as it checks the costs
        self.edge_places = _places("edge", [edge.name for edge in edges])
        self.nodes: list[Node] = list(dict.fromkeys(n for e in edges for n in (e.tail, e.head)))
        self._node_places = _places("node", self.nodes)
        tails = np.array([self._node_places[edge.tail] for edge in edges])
        heads = np.array([self._node_places[edge.head] for edge in edges])
        # A zone gets a second node for arrivals, from which no edge leaves.
        arrival = np.arange(len(self.nodes))
        with about("zones"):
            split = sorted(map(self.node_place, zones))
        arrival[split] = len(self.nodes) + np.arange(len(split))
        self.nodes += [self.nodes[place] for place in split]
        heads = arrival[heads]
        self.graph = Graph(tails, heads, len(self.nodes))
        self.avoided: dict[int, list[int]] = {}
        self._array = players if isinstance(players, PlayerArray) else None
        if self._array is not None:
            self._read_array(self._array)
        else:
            self._read_players(players)
        self.trip_sink: np.ndarray = arrival[self.trip_sink]
        self._read_tolls(edges)

        is_first = np.ones(len(self.trip_player), dtype=bool)
        is_first[1:] = (np.diff(self.trip_player) != 0) | (np.diff(self.trip_source) != 0)
        self.trip_commodity = np.cumsum(is_first) - 1
        self.commodity_player = self.trip_player[is_first]
        self.commodity_origin = self.trip_source[is_first]
        self.demands = np.bincount(self.trip_player, self.trip_demand, self.player_count)
        with np.errstate(over="ignore"):
            self.total_demand = float(self.demands.sum())
        if self.total_demand == np.inf:
            raise InputError("the total demand is too large to be a finite number")
        self.features = find_features(self, players)

    def _read_array(self, array: PlayerArray) -> None:
        self._player_places: dict[Name, int] = {}
        self.atomic = np.ones(len(array), dtype=bool)
        self.trip_player = np.arange(len(array))
        self.trip_source = np.full(len(array), self.node_place(SOURCE))
        self.trip_sink = np.full(len(array), self.node_place(SINK))
        self.trip_demand = array.demands

    def _read_players(self, players: Sequence[Player]) -> None:
        self._player_places = _places("player", [player.name for player in players])
        self.atomic = np.array([player.atomic for player in players])
        ends: list[int] = []
        places = self._node_places
        for place, player in enumerate(players):
            with about(f"player {player.name!r}"):
                try:
                    ends += [places[node] for pair in player.trips for node in pair]
                except KeyError as error:
                    raise unknown("node", error.args[0], places) from None
                if player.avoid:
                    self.avoided[place] = [self.edge_place(name) for name in player.avoid]
        owners = np.repeat(np.arange(len(players)), [len(player.trips) for player in players])
        sources, sinks = np.array(ends, dtype=int).reshape(-1, 2).T
        demands = np.array([v for p in players for _, v in p.trips.items()], dtype=float)
        order = np.lexsort((sources, owners))
        self.trip_player, self.trip_demand = owners[order], demands[order]
        self.trip_source, self.trip_sink = sources[order], sinks[order]

    def _read_tolls(self, edges: Sequence[Edge]) -> None:
        self.common_tolls = np.zeros(len(edges))
        self.own_tolls: dict[int, dict[int, float]] = {}
        for place, edge in enumerate(edges):
            if not isinstance(edge.toll, Mapping):
                self.common_tolls[place] = edge.toll
                continue
            with about(f"the toll of edge {edge.name!r}", ("edge", edge.name)):
                for name, toll in edge.toll.items():
                    self.own_tolls.setdefault(self.player_place(name), {})[place] = float(toll)

    def repriced(
        self, edges: Sequence[Edge], players: Sequence[Player], has_new_costs: bool
    ) -> Network:
        """Return a copy for `edges` that differ only in costs and tolls; it shares the trips."""
        functions = None if has_new_costs else self.cost_functions
        other = copy.copy(self)
        other._edges, other.limits = edges, self.limits.copy()
        other.__dict__["cost_functions"] = functions or ArrayFunction([e.cost.tree for e in edges])
        other._read_tolls(edges)
        other.features = find_features(other, players)
        return other

    def node_place(self, node: Node) -> int:
        """Return the position of a node; for a zone, the one that edges leave."""
        if node not in self._node_places:
            raise unknown("node", node, self._node_places)
        return self._node_places[node]

    def edge_place(self, name: Name) -> int:
        """Return the position of an edge."""
        if not isinstance(name, Hashable) or name not in self.edge_places:
            raise unknown("edge", name, self.edge_places)
        return self.edge_places[name]

    def player_place(self, name: Name) -> int:
        """Return the position of a player."""
        array, name = self._array, name if isinstance(name, Hashable) else repr(name)
        place = self._player_places.get(name) if array is None else array.place_of(name)
        if place is None:
            raise unknown("player", name, self._player_places)
        return place

    @cached_property
    def cost_functions(self) -> ArrayFunction:
        """Every edge's cost function."""
        return ArrayFunction([edge.cost.tree for edge in self._edges])

    def costs_at(self, edge_flows: np.ndarray, order: int = 1) -> np.ndarray:
        """Return l, l', ... up to `order` on every edge; infinite from an edge's limit on."""
        values = self.cost_functions(edge_flows, order)
        values[:, edge_flows >= self.limits] = np.inf
        return values

    def marginal_costs(self, player: int, own_flows: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """Return one player's marginal cost on every edge, given ``costs = (l, l')``."""
        return marginal_costs(costs, self.tolls(player), self.atomic[player], own_flows)

    def tolls(self, player: int) -> np.ndarray:
        """Return what `player` pays on each edge."""
        tolls = self.common_tolls.copy()
        own = self.own_tolls.get(player, {})
        tolls[list(own)] = list(own.values())
        return tolls

    def toll_matrix(self) -> np.ndarray:
        """Return every player's tolls, players x edges."""
        return np.array([self.tolls(player) for player in range(self.player_count)])

    def barriers(self, player: int) -> np.ndarray:
        """Return edge weights that are infinite where `player` may not go, and zero elsewhere."""
        weights = np.zeros(self.edge_count)
        weights[self.avoided.get(player, [])] = np.inf
        return weights

    @cached_property
    def commodity_demands(self) -> np.ndarray:
        """The demand of each commodity."""
        return np.bincount(self.trip_commodity, self.trip_demand, len(self.commodity_player))

    def commodities_of(self, player: int) -> slice:
        """Return the positions of a player's commodities."""
        return slice(*np.searchsorted(self.commodity_player, [player, player + 1]).tolist())

    def trips_of(self, commodities: int | slice) -> slice:
        """Return the positions of the trips of a commodity, or of a run of them."""
        span = (
            commodities if isinstance(commodities, slice) else slice(commodities, commodities + 1)
        )
        return slice(*np.searchsorted(self.trip_commodity, [span.start, span.stop]).tolist())

    def net_inflow(self, commodities: slice) -> np.ndarray:
        """Return, for each commodity of a run, what must arrive at each node less what leaves."""
        trips = self.trips_of(commodities)
        rows = self.trip_commodity[trips] - commodities.start
        inflow = np.zeros((commodities.stop - commodities.start, self.graph.size))
        inflow[rows, self.trip_sink[trips]] = self.trip_demand[trips]
        origins = self.commodity_origin[commodities]
        inflow[np.arange(len(origins)), origins] -= self.commodity_demands[commodities]
        return inflow

    def usable_edges(self, commodity: int) -> np.ndarray:
        """Return the edges that lie between a commodity's origin and one of its sinks."""
        weights = self.barriers(self.commodity_player[commodity])
        if self.features.within(_LINKS_ARE_ROUTES):
            return np.flatnonzero(weights == 0)
        graph, origin = self.graph, self.commodity_origin[commodity]
        sinks = self.trip_sink[self.trips_of(commodity)]
        weights[(graph.heads == origin) | (graph.heads == graph.tails)] = np.inf
        if len(sinks) == 1:
            weights[graph.tails == sinks[0]] = np.inf
        before = graph.distances(weights, origin)[graph.tails]
        after = graph.distances(weights, sinks, reverse=True).min(axis=0)[graph.heads]
        return np.flatnonzero(before + weights + after == 0)

    @cached_property
    def reach(self) -> np.ndarray:
        """The most flow that each edge can see."""
        if self.features.within(_LINKS_ARE_OPEN):
            return np.full(self.edge_count, self.total_demand)
        reach = np.zeros(self.edge_count)
        for commodity, demand in enumerate(self.commodity_demands):
            reach[self.usable_edges(commodity)] += demand
        return reach

    def unreachable_trips(self) -> np.ndarray:
        """Return the positions of the trips that have no route."""
        stranded = np.zeros(len(self.trip_player), dtype=bool)
        groups = [(self.trip_player == player, self.barriers(player)) for player in self.avoided]
        if not self.features.within(_LINKS_ARE_ROUTES):
            groups.append((~stranded, np.zeros(self.edge_count)))
        for trips, weights in groups:
            ends = self.trip_source[trips], self.trip_sink[trips]
            stranded[trips] |= ~self.graph.connects(weights, *ends)
        return np.flatnonzero(stranded)


def _places(kind: str, names: list[Any]) -> dict[Any, int]:
    """Return each name's position. Names that a file would not tell apart are refused."""
    seen: dict[Any, Any] = {}
    for name in names:
        if (label := plain_label(name)) in seen:
            other = "" if seen[label] == name else f", once as {seen[label]!r}"
            raise InputError(f"the {kind} name {name!r} is used twice{other}")
        seen[label] = name
    return {name: place for place, name in enumerate(names)}
