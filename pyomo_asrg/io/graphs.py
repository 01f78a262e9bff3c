"""Games to and from NetworkX graphs."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Unpack

from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.errors import InputError
from pyomo_asrg.game.game import Game, features_of, listed
from pyomo_asrg.game.parts import Player
from pyomo_asrg.game.reading import GameLike, as_game
from pyomo_asrg.io.demand.sources import DemandOptions, DemandSource
from pyomo_asrg.io.graph_roads import Attributes, GraphReader
from pyomo_asrg.io.oddities import Oddities
from pyomo_asrg.io.roads import assembly
from pyomo_asrg.io.roads.spelling import spelling_doubts
from pyomo_asrg.io.tables.table import settle_numerals
from pyomo_asrg.network.features import BASIC, FLEETS, Feature
from pyomo_asrg.network.names import Name, in_rising_order

if TYPE_CHECKING:
    import networkx as nx


def from_networkx(
    graph: nx.Graph,
    players: Iterable[Player] | None = None,
    *,
    cost: str | None = None,
    toll: str = "toll",
    max_flow: str = "max_flow",
    trips: Any = None,
    fleets: Mapping[Name, float] | None = None,
    capacity_per_lane: bool | None = None,
    ignore: Collection[str] = (),
    centroids: str | None = None,
    uses: Mapping[Name, Any] | None = None,
    skip_unusable: bool = False,
    **demand: Unpack[DemandOptions],
) -> Game:
    """Make a game from a NetworkX graph, such as OSMnx's. An undirected edge goes both ways.

    Parameters
    ----------
    graph : networkx graph
        Edges may have a ``name``, which is otherwise ``tail-head``. Nodes may have ``pos``, or
        ``x`` and ``y``, and ``zone=True``. ``docs/files.md`` lists the other attributes.
    players : iterable of Player, optional
        The default is ``graph.graph["players"]``.
    cost, toll, max_flow : str
        The edge attributes to read, in any form that `Edge` takes. Each way of an undirected edge
        has the whole `max_flow`. The default `cost` is ``cost``, or else ``free_flow_time`` or
        ``travel_time``. Those two and a ``capacity`` make a `BPR` cost, unless you name the second.
    trips : optional
        In place of `players`: demand in any form of ``docs/demand.md``.
    capacity_per_lane : bool, optional
        Needed if edges have a capacity and several ``lanes``.
    ignore : list of str
        Edge attributes that are not to be read, such as an ``oneway`` that means something else.
    fleets, centroids, uses, skip_unusable, matrix, lookup, nonatomic : optional
        As for `read_tables`.

    Returns
    -------
    Game

    Examples
    --------
    >>> import networkx as nx
    >>> graph = nx.DiGraph([("a", "b", {"cost": "1 + x"})])
    >>> asrg.from_networkx(graph, [asrg.Player("acme", "a", "b", 2)]).edges[0].name
    'a-b'
    """
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(f"expected a NetworkX graph, not {type(graph).__name__}")
    assembly.check_centroids(centroids, None)
    if trips is None:
        players = graph.graph.get("players") if players is None else players
    if (players is None) == (trips is None):
        raise InputError("give players= or trips=, or give the graph a 'players' attribute")
    if trips is None and (fleets or demand or skip_unusable):
        raise InputError("fleets=, skip_unusable= and the options of a matrix go with trips=")
    oddities, ignored = Oddities(skip_unusable), [ignore] if isinstance(ignore, str) else ignore
    reader = GraphReader(
        graph, Attributes(cost, toll, max_flow, capacity_per_lane, ignored), uses, oddities
    )
    roads = reader.roads
    if players is None:
        roads.add_zones(reader.zones)
        zones = in_rising_order(roads.zone_nodes or roads.closed or roads.nodes())
        source = DemandSource(trips, demand, zones, oddities)
        settle_numerals(source.tables, None)
        game = assembly.assemble(roads, source.read(roads), fleets, centroids, oddities)
    else:
        players = assembly.admitted(roads, listed(players, Player), oddities)
        ends = {end for p in players for pair in p.trips if type(pair) is tuple for end in pair}
        oddities.notes += spelling_doubts(roads.edges, ends, "the graph")
        roads.zone_nodes = {z: nodes[0] for z, nodes in reader.zones.items() if len(nodes) == 1}
        roads.centroids |= {*roads.zone_nodes.values()} - reader.open_nodes or (
            ends if centroids else set()
        )
        assembly.settle_centroids(roads, players, centroids, oddities)
        game = assembly.game_of(roads, players)
    oddities.warn()
    return game


def to_networkx(source: GameLike | Equilibrium) -> nx.MultiDiGraph:
    """Return a game or a result as a MultiDiGraph whose edge keys are the edges' names.

    Parameters
    ----------
    source : Game, RoutingGame or Equilibrium
        For a result, each edge also has its load as ``flow``, the vehicles of each player as
        ``flows``, and its ``shadow_price`` if the game has a `max_flow`.

    Returns
    -------
    networkx.MultiDiGraph
        `from_networkx` turns it back into an equal game.

    Examples
    --------
    >>> graph = asrg.to_networkx(asrg.solve(asrg.Game.parallel(["x", "x"], [4])))
    >>> round(graph["s"]["t"]["e1"]["flow"], 6)
    2.0
    """
    import networkx as nx

    game = source.game if isinstance(source, Equilibrium) else as_game(source)
    features_of(game).require(BASIC | FLEETS, "to_networkx")
    graph: Any = nx.MultiDiGraph(players=game.players, edge_order=[e.name for e in game.edges])
    for edge in game.edges:
        graph.add_edge(
            edge.tail, edge.head, edge.name, name=edge.name, cost=edge.cost, toll=edge.toll
        )
        if edge.max_flow is not None:
            graph.edges[edge.tail, edge.head, edge.name]["max_flow"] = edge.max_flow
        if edge.name in game.geometry:
            graph.edges[edge.tail, edge.head, edge.name]["geometry"] = game.geometry[edge.name]
    nx.set_node_attributes(graph, dict(game.coordinates), "pos")
    nx.set_node_attributes(graph, dict(game.zone_ids), "zone_id")
    nx.set_node_attributes(
        graph, {n: n in game.zones for n in {*game.zones, *game.zone_ids}}, "zone"
    )
    graph.graph.update({"crs": game.crs} if game.crs else {})
    if isinstance(source, Equilibrium):
        _add_result(graph, source)
    return graph


def _add_result(graph: nx.MultiDiGraph, result: Equilibrium) -> None:
    names = [player.name for player in result.game.players]
    attributes = {
        "flow": result.edge_flows.tolist(),
        "flows": [dict(zip(names, flows, strict=True)) for flows in result.flows.T.tolist()],
    }
    if Feature.FLOW_LIMIT in features_of(result.game):
        attributes["shadow_price"] = result.shadow_prices.tolist()
    for index, edge in enumerate(result.game.edges):
        data = graph.edges[edge.tail, edge.head, edge.name]
        data.update({key: values[index] for key, values in attributes.items()})
