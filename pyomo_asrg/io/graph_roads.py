"""The links and nodes of a NetworkX graph."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager
from functools import cache
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

from pyomo_asrg.errors import InputError, about
from pyomo_asrg.game.costs import as_cost
from pyomo_asrg.game.parts import Edge, is_edge_name
from pyomo_asrg.game.quantities import is_pyomo, non_negative
from pyomo_asrg.game.road_costs import road_cost, with_background
from pyomo_asrg.io.oddities import Oddities
from pyomo_asrg.io.roads import directions
from pyomo_asrg.io.roads.directions import Way
from pyomo_asrg.io.roads.roads import Roads
from pyomo_asrg.io.roads.shapes import oriented, points_of
from pyomo_asrg.io.roads.uses import KIND_COLUMNS, Uses, allowed_by, names_a_mode, reserved_for
from pyomo_asrg.io.tables.columns import (
    EDGES,
    folded,
    time_among,
    turned_round,
    ways_back,
    with_least_lanes,
)
from pyomo_asrg.network.names import EdgeNamer, Name, Node, plain_edge_name, plain_label

if TYPE_CHECKING:
    import networkx as nx

_TIMES = ("free_flow_time", "travel_time")
_FIGURES = ("free_flow_time", "capacity", "b", "power")
_HAS_MEANING: dict[str, Callable[[object], bool]] = {
    "direction": directions.is_direction,
    "modes": names_a_mode,
    "active": directions.is_truth,
    "closed": directions.is_truth,
    "background": lambda value: isinstance(value, Real),
}
Link = Mapping[str, Any]  # an edge's attributes, under the names of a table's columns


class Attributes(NamedTuple):
    """How the user asks for the edges to be read."""

    cost: str | None
    toll: str
    max_flow: str
    capacity_per_lane: bool | None
    ignored: Collection[str]


@cache
def _column(attribute: Any) -> str | None:
    return EDGES.aliases.get(folded(attribute))


def _link(data: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the attributes that a table would know, less those that are missing or harmless."""
    keys: dict[str, Any] = {}
    for key, value in data.items():
        if (column := _column(key)) and value is not None and not _is_nan(value):
            if column in _FIGURES and column in keys and str(data[keys[column]]) != str(value):
                raise InputError(f"{keys[column]!r} and {key!r} could both be its {column}")
            keys[column] = key
    link = {column: data[key] for column, key in keys.items()}
    link |= {c: list(data.values())[index] for c, index in ways_back(data, keys).items()}
    link["is_by_lane"] = "lane" in folded(keys.get("capacity", ""))
    return {c: v for c, v in link.items() if c not in _HAS_MEANING or _HAS_MEANING[c](v)}


def _about_edge(tail: Node, head: Node) -> AbstractContextManager[None]:
    return about(f"the edge from {tail!r} to {head!r} (ignore=[...] leaves attributes out)")


def _is_beside_a_time(cost: object, data: Mapping[str, Any]) -> bool:
    return (key := time_among(data)) is not None and str(data[str(key)]) != str(cost)


def _is_nan(value: Any) -> bool:
    return isinstance(value, float) and value != value


class GraphReader:
    """Reads a graph into `roads`.

    Attributes
    ----------
    zones : dict
        The nodes that have each ``zone_id``.
    open_nodes : set
        Those that say ``zone=False``.
    """

    def __init__(
        self, graph: nx.Graph, attributes: Attributes, uses: Any, oddities: Oddities
    ) -> None:
        self._graph, self._attributes, self._oddities = graph, attributes, oddities
        crs = graph.graph.get("crs")
        self.roads = roads = Roads("", [], crs=None if crs is None else str(crs))
        self.zones: dict[Name, list[Node]] = defaultdict(list)
        self.open_nodes: set[Node] = set()
        for node, data in graph.nodes(data=True):
            if graph.degree(node):
                self._add_node(node, data)
        self._namer = EdgeNamer()
        edges, self._two_way = [], set()
        for tail, head, given in graph.edges(data=True):
            data = {key: value for key, value in given.items() if key not in attributes.ignored}
            with _about_edge(tail, head):
                edges.append((tail, head, data, link := _link(data)))
                if directions.way_of(link) is Way.BOTH:
                    self._two_way.add((tail, head))
        for column in KIND_COLUMNS:  # if no edge is for cars, the players are not cars
            if all(reserved_for(column, link.get(column, "")) for *_, link in edges):
                for *_, link in edges:
                    del link[column]
        for tail, head, data, link in edges:
            with _about_edge(tail, head):
                self._add_edge(tail, head, data, link)
        # NetworkX lists edges by node; `to_networkx` leaves a note of their order.
        order = {name: index for index, name in enumerate(graph.graph.get("edge_order", ()))}
        roads.edges.sort(key=lambda edge: order.get(edge.name, len(order)))
        roads.uses = Uses(uses, {use for allowed in roads.allowed.values() for use in allowed})

    def _add_node(self, node: Node, data: Mapping[str, Any]) -> None:
        if "pos" in data:
            self.roads.coordinates[node] = data["pos"]
        elif points := points_of([(data.get("x"), data.get("y"))] * 2):
            self.roads.coordinates[node] = points[0]
        is_centroid = data.get("node_type") == "centroid" or data.get("is_centroid") in (True,)
        if data.get("zone") is False:
            self.open_nodes.add(node)
        elif data.get("zone") is True or is_centroid:
            self.roads.closed.add(node)
        zone: Any = data.get("zone_id")
        zone = plain_label(zone.item() if hasattr(zone, "item") else zone)
        if type(zone) in (int, str) and zone != "":
            self.zones[zone].append(node)

    def _add_edge(self, tail: Node, head: Node, data: Mapping[str, Any], link: Link) -> None:
        if directions.is_closed(link):
            self._oddities.assumptions.append("edges that are marked as closed are left out")
            return
        roads, attributes, allowed = self.roads, self._attributes, allowed_by(link)
        toll = data.get(attributes.toll, link.get("toll", 0) if attributes.toll == "toll" else 0)
        points = points_of(link["geometry"]) if "geometry" in link else None
        for ends in self._ways(tail, head, data, link):
            side = link if ends == (tail, head) else turned_round(link)
            cost, own = self._cost(data, with_least_lanes(side)), data.get("name")
            own = plain_edge_name(own) if isinstance(own, tuple) else own
            is_named = isinstance(own, str | int) or is_edge_name(own)
            name = self._namer(*ends, own if is_named else None)
            roads.edges.append(Edge(name, *ends, cost, toll, data.get(attributes.max_flow)))
            if allowed is not None:
                roads.allowed[name] = allowed
            if points:
                known = points_of([roads.coordinates.get(end) for end in ends])
                ahead = points if ends == (tail, head) else points[::-1]
                roads.geometry[name] = oriented(ahead, *known) if known else ahead

    def _ways(
        self, tail: Node, head: Node, data: Mapping[str, Any], link: Link
    ) -> Iterator[tuple[Node, Node]]:
        graph, way = self._graph, directions.way_of(link)
        if not graph.is_directed():
            if way is not Way.BOTH and directions.is_stated(link):
                if {link.get("from"), link.get("to")} != {tail, head}:
                    raise InputError(
                        "it is one-way, but the graph is undirected and does not say which way; "
                        "use a directed graph, or give the edge 'from' and 'to'"
                    )
                tail, head = link["from"], link["to"]
            else:
                way = Way.BOTH
        elif way is Way.BOTH and (head, tail) in self._two_way and directions.is_osm_street(link):
            way = Way.FORWARD
            if "osmid" not in data and tail != head:
                self._oddities.assumptions.append(
                    "two-way edges that are also listed the other way are each read as one way"
                )
        if way is not Way.BACKWARD:
            yield tail, head
        if way is Way.BACKWARD or (way is Way.BOTH and tail != head):
            yield head, tail

    def _cost(self, data: Mapping[str, Any], link: Link) -> Any:
        chosen, is_limit = self._attributes.cost, _column(self._attributes.max_flow) == "capacity"
        name, has_capacity = chosen or "cost", "capacity" in link and not is_limit
        time = next((link[column] for column in _TIMES if column in link), None)
        if name not in data and (chosen or time is None):
            hint = "; OSMnx's add_edge_travel_times would give it a time" * ("length" in data)
            raise InputError(f"it has no attribute {name!r}{hint}")
        is_time = name not in data or _column(name) == "free_flow_time"
        cost = time if is_time and time is not None else data[name]
        is_constant = not (isinstance(cost, str | Mapping) or callable(cost) or is_pyomo(cost))
        if not chosen and name in data and is_constant and _is_beside_a_time(cost, data):
            raise InputError(
                "its 'cost' may be money, since it has a travel time too. If it is the whole "
                "cost, say so with cost='cost'; if not, name the time with cost="
            )
        background = non_negative(link.get("background", 0), "background flow")
        if str(link.get("vdf_type", "bpr")).casefold() != "bpr" or link.get("peak_factor", 1) != 1:
            raise InputError("it has a delay function or a peak factor that is not modelled")
        if is_constant and is_time and has_capacity:
            shape = {key: non_negative(link[key], key) for key in ("b", "power") if key in link}
            capacity = non_negative(link["capacity"], "capacity") * self._lanes(link)
            return road_cost(non_negative(cost, "time"), capacity, **shape, background=background)
        if is_constant and has_capacity:
            self._oddities.notes.append(
                f"'capacity' is not used, since {name!r} is a constant and not a free-flow time"
            )
        elif name not in data:
            self._oddities.notes.append("edges with a time and no 'capacity' have no congestion")
        if background and isinstance(cost, Mapping):
            return {p: with_background(as_cost(c).frozen(), background) for p, c in cost.items()}
        return with_background(as_cost(cost).frozen(), background) if background else cost

    def _lanes(self, link: Link) -> Any:
        lanes, per_lane = link.get("lanes", 1), self._attributes.capacity_per_lane
        per_lane = link["is_by_lane"] or per_lane
        if per_lane is None and plain_label(lanes) != 1:
            raise InputError(
                "its capacity may be for one lane or for all: say which with capacity_per_lane="
            )
        return non_negative(lanes, "number of lanes") if per_lane else 1
