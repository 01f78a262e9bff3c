"""A game as arrays: the form in which algorithms and the certificate read it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_asrg.errors import InputError, about, brief, unknown
from pyomo_asrg.game.parts import (
    Edge,
    EdgeName,
    Elastic,
    Name,
    Node,
    Player,
    common_tree,
    edge_names,
)
from pyomo_asrg.game.player_array import SINK, SOURCE, PlayerArray
from pyomo_asrg.network.costs import OwnCosts
from pyomo_asrg.network.features import FLEETS, Feature, find_features
from pyomo_asrg.network.labels import edge_spellings, flat, plain_label
from pyomo_asrg.network.marginal import marginal_costs
from pyomo_asrg.network.worths import Worths
from pyomo_asrg.shortest.graph import Graph
from pyomo_asrg.symbolic.univariate import ArrayFunction

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The features under which a shortcut holds: no route needs a search; every link is open to all.
_LINKS_ARE_ROUTES = FLEETS | {Feature.NONATOMIC, Feature.OWN_TOLL, Feature.AVOIDED_EDGE}
_LINKS_ARE_OPEN = _LINKS_ARE_ROUTES - {Feature.AVOIDED_EDGE}
_MOST_NAMED = 10  # edges in a message


class Network:
    """Edges, players and trips by index.

    A *commodity* is all the trips of one player from one origin. Its flow can be split into
    routes without knowing more, which a player's flow from several origins cannot. Trips are
    sorted by commodity, and commodities by player.

    An elastic trip's `trip_demand` is the most that can travel, until `with_amounts` settles it.
    """

    is_translated = False  # see `network.translation`
    background: np.ndarray | float = 0.0  # load that a translation has moved into the costs
    leaders_flows: csr_array | None = None  # commodities x edges

    def __init__(
        self, edges: Sequence[Edge], players: Sequence[Player], zones: Collection[Node] = ()
    ) -> None:
        self._edges = edges
        self.edge_count, self.player_count = len(edges), len(players)
        self.poles = np.full(len(edges), np.inf)  # `Game` fills them in as it checks the costs
        self.edge_indices = _indices("edge", [edge.name for edge in edges], edge_spellings)
        self.nodes: list[Node] = list(dict.fromkeys(n for e in edges for n in (e.tail, e.head)))
        self._node_indices = _indices("node", self.nodes)
        tails = np.array([self._node_indices[edge.tail] for edge in edges])
        heads = np.array([self._node_indices[edge.head] for edge in edges])
        # A zone gets a second node for arrivals, from which no edge leaves.
        arrival = np.arange(len(self.nodes))
        with about("zones"):
            split = sorted(map(self.node_index, zones))
        arrival[split] = len(self.nodes) + np.arange(len(split))
        self.nodes += [self.nodes[index] for index in split]
        heads = arrival[heads]
        self.graph = Graph(tails, heads, len(self.nodes))
        self.avoided: dict[int, list[int]] = {}
        self.leads = np.zeros(len(players), dtype=bool)
        self._array = players if isinstance(players, PlayerArray) else None
        if self._array is not None:
            self._read_array(self._array)
        else:
            self._read_players(players)
        self.trip_sink: np.ndarray = arrival[self.trip_sink]
        self.price_weights = self.pce  # what a unit of shadow price adds to a marginal cost
        self._read_tolls(edges)
        self._read_costs_and_limits(edges)
        for player, barred in self.own_costs.barred(len(players)).items():
            self.avoided[player] = sorted({*barred, *self.avoided.get(player, ())})

        is_first = np.ones(len(self.trip_player), dtype=bool)
        is_first[1:] = (np.diff(self.trip_player) != 0) | (np.diff(self.trip_source) != 0)
        self.trip_commodity = np.cumsum(is_first) - 1
        self.commodity_player = self.trip_player[is_first]
        self.commodity_origin = self.trip_source[is_first]
        self._add_demands()
        if self.total_load == np.inf:
            raise InputError("the total demand is too large to be a finite number")
        self.features = find_features(self, players)

    def _add_demands(self) -> None:
        self.demands = np.bincount(self.trip_player, self.trip_demand, self.player_count)
        with np.errstate(over="ignore"):
            self.total_demand = float(self.demands.sum())
            self.total_load = float((self.pce * self.demands).sum())

    def _read_array(self, array: PlayerArray) -> None:
        self._player_indices: dict[Name, int] = {}
        self.atomic = np.ones(len(array), dtype=bool)
        self.trip_player = np.arange(len(array))
        self.trip_source = np.full(len(array), self.node_index(SOURCE))
        self.trip_sink = np.full(len(array), self.node_index(SINK))
        self.trip_demand = array.demands
        self.pce = self.value_of_time = np.broadcast_to(1.0, len(array))
        self.worths = _worths([], np.zeros(0, dtype=int), [])

    def _read_players(self, players: Sequence[Player]) -> None:
        self._player_indices = _indices("player", [player.name for player in players])
        self.atomic = np.array([player.atomic for player in players])
        self.pce = np.array([player.pce for player in players], dtype=float)
        self.value_of_time = np.array([player.value_of_time for player in players], dtype=float)
        ends: list[int] = []
        indices = self._node_indices
        for index, player in enumerate(players):
            with about(f"player {player.name!r}"):
                try:
                    ends += [indices[node] for pair in player.trips for node in pair]
                except KeyError as error:
                    raise unknown("node", error.args[0], indices) from None
                if player.avoid:
                    self.avoided[index] = self.edge_list(player.avoid)
        owners = np.repeat(np.arange(len(players)), [len(player.trips) for player in players])
        sources, sinks = np.array(ends, dtype=int).reshape(-1, 2).T
        order = np.lexsort((sources, owners))
        demands = [demand for player in players for _, demand in player.trips.items()]
        self.worths = _worths(players, order, demands)
        for trip, most in zip(order[self.worths.trips].tolist(), self.worths.most, strict=True):
            demands[trip] = most
        self.trip_player, self.trip_demand = owners[order], np.array(demands, dtype=float)[order]
        self.trip_source, self.trip_sink = sources[order], sinks[order]

    def _read_tolls(self, edges: Sequence[Edge]) -> None:
        self.common_tolls = np.zeros(len(edges))
        self.own_tolls: dict[int, dict[int, float]] = {}
        for index, edge in enumerate(edges):
            if not isinstance(edge.toll, Mapping):
                self.common_tolls[index] = edge.toll
                continue
            with about(f"the toll of edge {edge.name!r}", ("edge", edge.name)):
                for name, toll in edge.toll.items():
                    self.own_tolls.setdefault(self.player_index(name), {})[index] = float(toll)

    def _read_costs_and_limits(self, edges: Sequence[Edge]) -> None:
        self.own_costs = OwnCosts(edges, self.player_index)
        limits = (np.inf if edge.max_flow is None else edge.max_flow for edge in edges)
        self.max_flows = np.fromiter(limits, float)

    def changed(self, **attributes: Any) -> Network:
        """Return a copy with other values of some attributes; it shares the rest."""
        self.cost_functions  # noqa: B018 - made now, it is made once for all copies
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def with_demands(self, trip_demand: np.ndarray) -> Network:
        """Return a copy with another demand for each trip."""
        other = self.changed(trip_demand=trip_demand)
        for derived in ("commodity_demands", "reach"):
            vars(other).pop(derived, None)
        other._add_demands()
        return other

    @property
    def amounts(self) -> np.ndarray:
        """The demand of each elastic trip."""
        return self.trip_demand[self.worths.trips]

    def with_amounts(self, amounts: np.ndarray) -> Network:
        """Return the network in which so much of each elastic trip travels."""
        if not self.worths:
            return self
        demands = self.trip_demand.copy()
        demands[self.worths.trips] = amounts
        return self.with_demands(demands)

    def trip_ends(self, trip: int) -> tuple[Node, Node]:
        """Return a trip's source and sink, as the user names them."""
        return self.nodes[self.trip_source[trip]], self.nodes[self.trip_sink[trip]]

    @property
    def leaders_load(self) -> np.ndarray:
        """The load that the leaders put on each edge."""
        if self.leaders_flows is None:
            return np.zeros(self.edge_count)
        return self.pce[self.commodity_player] @ self.leaders_flows

    def repriced(
        self, edges: Sequence[Edge], players: Sequence[Player], has_new_costs: bool
    ) -> Network:
        """Return a copy for `edges` that differ only in costs, tolls and limits."""
        functions = None if has_new_costs else self.cost_functions
        other = copy.copy(self)
        other._edges, other.poles = edges, self.poles.copy()
        other.__dict__["cost_functions"] = functions or ArrayFunction(
            [common_tree(e) for e in edges]
        )
        other._read_tolls(edges)
        other._read_costs_and_limits(edges)
        other.own_costs.poles[:] = self.own_costs.poles
        other.features = find_features(other, players)
        return other

    def node_index(self, node: Node) -> int:
        """Return the index of a node; for a zone, the one that edges leave."""
        if node not in self._node_indices:
            raise unknown("node", node, self._node_indices)
        return self._node_indices[node]

    def edges_called(self, name: Any) -> list[int]:
        """Return the edge of that name; or else, for ``(tail, head)``, all that join those."""
        try:
            if name in self.edge_indices:
                return [self.edge_indices[name]]
        except TypeError:  # it is not hashable
            return []
        return self._edges_by_ends.get(flat(*name), []) if isinstance(name, tuple) else []

    @cached_property
    def _edges_by_ends(self) -> dict[tuple[Node, ...], list[int]]:
        # From the edges, since the graph splits zones. Flat, as a Pyomo Set holds pairs of tuples.
        found: dict[tuple[Node, ...], list[int]] = {}
        for index, edge in enumerate(self._edges):
            found.setdefault(flat(edge.tail, edge.head), []).append(index)
        return found

    def edge_index(self, name: Any) -> int:
        """Return the index of an edge, given its name or its ``(tail, head)``."""
        found = self.edges_called(name)
        if len(found) > 1:
            names = ", ".join(brief(self._edges[index].name) for index in found[:_MOST_NAMED])
            raise InputError(
                f"{len(found)} edges join the nodes {brief(name)}, so name one of them: {names}"
                + ", ..." * (len(found) > _MOST_NAMED)
            )
        if not found and isinstance(name, tuple):
            raise InputError(f"unknown edge {brief(name)}: none has that name, or those ends")
        if not found:
            raise unknown("edge", name, self.edge_indices)
        return found[0]

    def edge_name(self, name: Any) -> EdgeName:
        """Return the own name of an edge, given that or its ``(tail, head)``."""
        return self._edges[self.edge_index(name)].name

    def edge_list(self, given: EdgeName | Iterable[EdgeName]) -> list[int]:
        """Return the indices of one edge or several. A tuple whose parts are all edges is those."""
        names = edge_names(given)
        may_be_one = type(names) is tuple and not all(map(self.edges_called, names))
        if may_be_one and self.edges_called(names):
            return [self.edge_index(names)]
        return list(map(self.edge_index, names))

    def by_edge_index(self, values: Mapping[Any, Any]) -> dict[int, Any]:
        """Return ``{edge: value}`` by index. An edge may not stand there by name and by ends."""
        names: dict[int, Any] = {}
        for name in values:
            if (first := names.setdefault(self.edge_index(name), name)) is not name:
                raise InputError(f"{brief(first)} and {brief(name)} are the same edge")
        return {index: values[name] for index, name in names.items()}

    def player_index(self, name: Name) -> int:
        """Return the index of a player."""
        array, name = self._array, name if isinstance(name, Hashable) else repr(name)
        index = self._player_indices.get(name) if array is None else array.index_of(name)
        if index is None:
            raise unknown("player", name, self._player_indices)
        return index

    @cached_property
    def cost_functions(self) -> ArrayFunction:
        """Every edge's cost function; 0 on an edge that has one for each player."""
        return ArrayFunction([common_tree(edge) for edge in self._edges])

    def costs_at(self, edge_flows: np.ndarray, order: int = 1) -> np.ndarray:
        """Return l, l', ... up to `order` on every edge; infinite from an edge's limit on."""
        loads = edge_flows + self.background
        values = self.cost_functions(loads, order)
        values[:, loads >= self.poles] = np.inf
        return values

    def player_costs(self, edge_flows: np.ndarray, order: int = 1) -> np.ndarray:
        """Return `costs_at` with each player's own costs, derivatives x players x edges."""
        own = self.own_costs
        loads = (edge_flows + self.background)[own.edges]
        values = own.functions(loads, order)
        values[:, loads >= own.poles] = np.inf
        return own.spread(self.costs_at(edge_flows, order), values, self.player_count)

    @property
    def lowest_poles(self) -> np.ndarray:
        """The load from which some player's cost is infinite; `limits` is where everyone's is."""
        lowest = self.poles.copy()
        np.minimum.at(lowest, self.own_costs.edges, self.own_costs.poles)
        return lowest

    def marginal_costs(self, player: int, own_flows: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """Return one player's marginal cost on every edge, given its ``costs = (l, l')``."""
        value = self.value_of_time[player]
        in_money = value * costs[0], value * self.pce[player] * costs[1]
        return marginal_costs(in_money, self.tolls(player), self.atomic[player], own_flows)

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
        """Return the indices of a player's commodities."""
        return slice(*np.searchsorted(self.commodity_player, [player, player + 1]).tolist())

    def trips_of(self, commodities: int | slice) -> slice:
        """Return the indices of the trips of a commodity, or of a run of them."""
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
        """The most load that each edge can see."""
        if self.features.within(_LINKS_ARE_OPEN):
            return np.full(self.edge_count, self.total_load)
        reach = np.zeros(self.edge_count)
        for commodity, demand in enumerate(self.commodity_demands):
            reach[self.usable_edges(commodity)] += (
                demand * self.pce[self.commodity_player[commodity]]
            )
        return reach

    def unreachable_trips(self) -> np.ndarray:
        """Return the indices of the trips that have no route."""
        stranded = np.zeros(len(self.trip_player), dtype=bool)
        groups = [(self.trip_player == player, self.barriers(player)) for player in self.avoided]
        if not self.features.within(_LINKS_ARE_ROUTES):
            groups.append((~stranded, np.zeros(self.edge_count)))
        for trips, weights in groups:
            ends = self.trip_source[trips], self.trip_sink[trips]
            stranded[trips] |= ~self.graph.connects(weights, *ends)
        return np.flatnonzero(stranded)


def _worths(players: Sequence[Player], order: np.ndarray, demands: Sequence[Any]) -> Worths:
    """Gather the elastic ones among the players' `demands`, which `order` sorts into trips."""
    has_any = any(issubclass(kind, Elastic) for kind in set(map(type, demands)))
    listed = order.tolist() if has_any else []
    trips = np.flatnonzero([isinstance(demands[index], Elastic) for index in listed])
    elastic = [demands[index] for index in order[trips].tolist()]

    def refuse(k: int, fault: str) -> InputError:
        name, pair = [(p.name, pair) for p in players for pair in p.trips][order[trips[k]]]
        error = InputError(f"player {name!r}: trip {pair!r}: the inverse demand {fault}")
        error.culprit = ("trip", name, *pair)
        return error

    limits = np.array([np.inf if e.limit is None else e.limit for e in elastic], dtype=float)
    return Worths(trips, [e.inverse_demand.tree for e in elastic], limits, refuse)


def _indices(
    kind: str,
    names: list[Any],
    spellings: Callable[[Any], Iterable[Any]] = lambda name: [plain_label(name)],
) -> dict[Any, int]:
    """Return each name's index. Names that a file would not tell apart are refused."""
    seen: dict[Any, Any] = {}
    for name in names:
        for label in spellings(name):
            if label in seen:
                other = "" if seen[label] == name else f", once as {seen[label]!r}"
                raise InputError(f"the {kind} name {name!r} is used twice{other}")
            seen[label] = name
    return {name: index for index, name in enumerate(names)}
