"""Put a network and its trip table together."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from pyomo.common.gc_manager import PauseGC

from pyomo_asrg.errors import InputError, about
from pyomo_asrg.game.game import Game
from pyomo_asrg.game.network import Network
from pyomo_asrg.game.parts import Edge, Name
from pyomo_asrg.game.quantities import non_negative
from pyomo_asrg.io.files import FilePath
from pyomo_asrg.io.fleets import fleet_players
from pyomo_asrg.io.oddities import Oddities
from pyomo_asrg.io.tntp.links import read_links
from pyomo_asrg.io.tntp.nodes_and_flows import read_coordinates
from pyomo_asrg.io.tntp.text import TntpText
from pyomo_asrg.io.tntp.trips import Trips, read_trips


def read_tntp(
    net: FilePath,
    trips: FilePath,
    fleets: Mapping[Name, float] | None = None,
    toll_factor: float | None = None,
    distance_factor: float | None = None,
    *,
    nodes: FilePath | None = None,
    skip_unusable: bool = False,
) -> Game:
    """Read a TNTP network and trip table.

    Parameters
    ----------
    net, trips : str or path
    fleets : mapping, optional
        ``{name: share}``. Each fleet is an atomic player with that share of every trip. What is
        left goes to a nonatomic player, ``"traffic"``.
    toll_factor, distance_factor : float, optional
        What a unit of a link's toll and of its length add to its cost. The defaults are the
        file's ``<TOLL FACTOR>`` and ``<DISTANCE FACTOR>``, or zero.
    nodes : str or path, optional
        A node file, for the game's coordinates.
    skip_unusable : bool
        Leave out, with a warning, the links and trips that would be errors.

    Returns
    -------
    Game
        Its edges keep the file's order, and are named ``tail-head``.

    Examples
    --------
    >>> _ = open("net.tntp", "w").write("1 2 100 1 5 0.15 4 0 0 1 ;")
    >>> _ = open("trips.tntp", "w").write("Origin 1    2 : 80;")
    >>> game = asrg.read_tntp("net.tntp", "trips.tntp", fleets={"acme": 0.25})
    >>> [(player.name, player.demand) for player in game.players]
    [('acme', 20.0), ('traffic', 60.0)]
    """
    fleet_players({}, fleets)  # a bad share should not wait for a long read
    oddities = Oddities(skip_unusable)
    with PauseGC():
        links = TntpText(net)
        factors = [
            float(non_negative((links.number(key) or 0) if value is None else value, key.lower()))
            for key, value in (("TOLL FACTOR", toll_factor), ("DISTANCE FACTOR", distance_factor))
        ]
        edges = read_links(links, factors[0], factors[1], oddities)
        known = {node for edge in edges for node in (edge.tail, edge.head)}
        first_thru = links.number("FIRST THRU NODE") or 1
        zones = [node for node in known if isinstance(node, int) and 0 < node < first_thru]
        coordinates = read_coordinates(nodes, known, oddities) if nodes else None
        table = read_trips(TntpText(trips, beside=links), oddities)

        def build(table: Trips) -> Game:
            demands = table.as_dict()
            if not demands:
                raise InputError(f"{trips}: there is no trip between two zones")
            with about(str(net)):
                players = fleet_players(demands, fleets)
                game = Game(edges, players, zones=zones, coordinates=coordinates)
            if repeats := len(table.lines) - len(demands):
                oddities.notes.append(f"{trips} repeats {repeats} trip(s), which were added up")
            return game

        try:
            game = build(table)
        except InputError:
            # Only now is it worth finding which lines hold the trips that have no route.
            stranded = _stranded(edges, zones, table)
            for origin, sink, _, line in zip(*table.select(stranded), strict=True):
                oddities.unusable(trips, line, f"there is no route from {origin} to {sink}")
            game = build(table.select(~stranded))
    oddities.warn()
    return game


def _stranded(edges: list[Edge], zones: list[int], table: Trips) -> np.ndarray:
    """Tell, for each entry, whether it has no route."""
    known = [node for edge in edges for node in (edge.tail, edge.head)]
    stranded = ~(np.isin(table.origins, known) & np.isin(table.sinks, known))  # type: ignore[arg-type]
    if stranded.all():
        return stranded
    network = Network(edges, fleet_players(table.select(~stranded).as_dict(), None), zones)
    lost = {
        (network.nodes[network.trip_source[trip]], network.nodes[network.trip_sink[trip]])
        for trip in network.unreachable_trips().tolist()
    }
    pairs = zip(table.origins.tolist(), table.sinks.tolist(), strict=True)
    return stranded | np.array([pair in lost for pair in pairs])
