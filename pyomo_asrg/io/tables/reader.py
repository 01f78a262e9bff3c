"""Put the two tables together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Unpack

from pyomo.common.gc_manager import PauseGC

from pyomo_asrg.errors import InputError, unknown
from pyomo_asrg.game.game import Game
from pyomo_asrg.io.demand.sources import DemandOptions, DemandSource
from pyomo_asrg.io.oddities import Oddities
from pyomo_asrg.io.roads.assembly import assemble, check_centroids
from pyomo_asrg.io.roads.uses import Uses
from pyomo_asrg.io.tables.columns import EDGES, checked_mapping
from pyomo_asrg.io.tables.links import LinkReader, drop_harmless, listed_uses
from pyomo_asrg.io.tables.meaning import check_cost, check_not_gmns, settle_lanes
from pyomo_asrg.io.tables.prices import PlayerNames, other_costs, price_of
from pyomo_asrg.io.tables.sheets import Sheet, sheets_of
from pyomo_asrg.io.tables.table import InputTable, check_mapping, find_table, settle_numerals
from pyomo_asrg.network.names import Name, Node, in_rising_order, plain_label


def read_tables(
    edges: Any,
    trips: Any = None,
    *,
    columns: Mapping[str, str | None] | None = None,
    decimal: str | None = None,
    sheets: Sequence[str] | None = None,
    fleets: Mapping[Name, float] | None = None,
    centroids: str | None = None,
    uses: Mapping[Name, Any] | None = None,
    skip_unusable: bool = False,
    **demand: Unpack[DemandOptions],
) -> Game:
    """Read a game from a table of edges and a table of demands.

    Parameters
    ----------
    edges : path or pandas.DataFrame
        CSV, TSV, xlsx or GeoJSON.
    trips : path, pandas.DataFrame, array or mapping
        A list of trips, a square matrix, or ``{player: either}``; see ``docs/demand.md``. Leave it
        out if `edges` is a workbook that holds both.
    columns : mapping, optional
        ``{column: your header}``, for headers other than the usual ones in ``docs/files.md``.
        None as the header leaves that column out.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers themselves do not show it.
    sheets : pair of str, optional
        The titles of the two sheets, where their headers do not single them out.
    fleets : mapping, optional
        As for `read_tntp`, if the demand table has no player column. Its `pce` and
        `value_of_time` then hold for every fleet, and for the rest of the traffic.
    centroids : {"closed", "open"}, optional
        Whether routes may pass through the nodes that the demand names. By default they may, with
        a warning if the demand is by zone.
    uses : mapping, optional
        ``{player: use}``, as for `read_gmns`.
    skip_unusable : bool
        Leave out, with a warning, the links and trips that would be errors.
    matrix : str or mapping, optional
        Which matrix of an OMX file or a workbook to read, or ``{player: matrix}``.
    lookup : str or sequence, optional
        The zone of each row of a matrix, or the name of an OMX lookup that holds them.
    nonatomic : list of names, optional
        Players who are ordinary traffic. One called "traffic" is so anyway.

    Returns
    -------
    Game

    Examples
    --------
    >>> import pandas as pd
    >>> edges = pd.DataFrame({"from": ["a", "a"], "to": ["b", "b"], "cost": ["2x", 4]})
    >>> trips = pd.DataFrame({"player": ["acme"], "from": ["a"], "to": ["b"], "demand": [3]})
    >>> asrg.solve(asrg.read_tables(edges, trips)).edge_flows.round(6)
    array([1., 2.])
    """
    check_centroids(centroids, None)
    mapping, oddities = checked_mapping(columns), Oddities(skip_unusable)
    with PauseGC():
        first = sheets_of(edges, "edge")
        if trips is None and not first[0].title:
            raise InputError(f"{first[0].name} needs a demand table: give trips=, or --trips FILE")
        trips = first if trips is None else trips
        if sheets is not None:
            first, trips = _chosen(first, trips, sheets)
        links = find_table(first, EDGES, mapping, oddities)
        source = DemandSource(trips, demand, _nodes_in(links), oddities, mapping, decimal)
        check_mapping([links, *source.tables], mapping)
        names = PlayerNames(source.player_names(fleets))
        links.drop(other_costs(links, names), oddities)
        drop_harmless(links, oddities)
        check_cost(links, mapping)
        settle_lanes(links, mapping, oddities)
        settle_numerals([links, *source.tables], decimal)
        price, permits = partial(price_of, links, names), Uses(uses, listed_uses(links))
        roads = LinkReader(links, price, permits, names.known, oddities).roads
        demands = source.read(roads)
        check_not_gmns(links, demands, centroids, oddities)
        game = assemble(roads, demands, fleets, centroids, oddities)
    oddities.warn()
    return game


def _nodes_in(links: InputTable) -> list[Node]:
    cells = (cell for end in ("from", "to") for cell in links.filled(end))
    return in_rising_order({plain_label(c) for c in cells if isinstance(c, str | int | float)})


def _chosen(first: list[Sheet], trips: Any, titles: Any) -> list[list[Sheet]]:
    if isinstance(titles, str) or not isinstance(titles, Sequence) or len(titles) != 2:
        raise InputError("sheets takes two titles: of the edges, and of the demands")
    second, chosen = first if trips is first else sheets_of(trips, "demand"), []
    for options, title in zip((first, second), titles, strict=True):
        chosen.append([sheet for sheet in options if not sheet.title or sheet.title == title])
        if not chosen[-1]:
            raise unknown("sheet", title, (sheet.title for sheet in options))
    return chosen
