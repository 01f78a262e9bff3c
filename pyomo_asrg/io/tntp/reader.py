"""Put a network and its trip table together."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Unpack

from pyomo.common.gc_manager import PauseGC

from pyomo_asrg.game.game import Game
from pyomo_asrg.game.quantities import non_negative
from pyomo_asrg.io.demand.demand import fleet_players
from pyomo_asrg.io.demand.sources import DemandOptions, DemandSource
from pyomo_asrg.io.files import FilePath
from pyomo_asrg.io.oddities import Oddities
from pyomo_asrg.io.roads.assembly import assemble
from pyomo_asrg.io.roads.roads import Roads
from pyomo_asrg.io.tables.columns import TRIPS, checked_mapping
from pyomo_asrg.io.tables.table import check_mapping, settle_numerals
from pyomo_asrg.io.tntp.links import read_links
from pyomo_asrg.io.tntp.nodes_and_flows import read_coordinates
from pyomo_asrg.io.tntp.text import TntpText
from pyomo_asrg.network.names import Name, in_rising_order


def read_tntp(
    net: FilePath,
    trips: Any,
    fleets: Mapping[Name, float] | None = None,
    toll_factor: float | None = None,
    distance_factor: float | None = None,
    *,
    nodes: FilePath | None = None,
    skip_unusable: bool = False,
    columns: Mapping[str, str | None] | None = None,
    decimal: str | None = None,
    **demand: Unpack[DemandOptions],
) -> Game:
    """Read a TNTP network and trip table.

    Parameters
    ----------
    net : str or path
    trips : str or path
        A TNTP trip table, or demand in any other form of ``docs/demand.md``.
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
    columns, decimal, matrix, lookup, nonatomic : optional
        For the demand, as in `read_tables`.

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
    mapping, oddities = checked_mapping(columns, [TRIPS]), Oddities(skip_unusable)
    with PauseGC():
        links = TntpText(net)
        factors = [
            float(non_negative((links.number(key) or 0) if value is None else value, key.lower()))
            for key, value in (("TOLL FACTOR", toll_factor), ("DISTANCE FACTOR", distance_factor))
        ]
        roads = Roads(str(net), read_links(links, factors[0], factors[1], oddities))
        known, first_thru = roads.nodes(), links.number("FIRST THRU NODE") or 1
        roads.closed = {node for node in known if isinstance(node, int) and 0 < node < first_thru}
        roads.coordinates = read_coordinates(nodes, known, oddities) if nodes else {}
        last_zone = links.declared("NUMBER OF ZONES") or math.inf
        zones = in_rising_order(n for n in known if isinstance(n, int) and n <= last_zone)
        source = DemandSource(trips, demand, zones, oddities, mapping, decimal, beside=links)
        check_mapping(source.tables, mapping)
        settle_numerals(source.tables, decimal)
        game = assemble(roads, source.read(roads), fleets, "open", oddities)
    oddities.warn()
    return game
