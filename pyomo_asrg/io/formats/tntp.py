"""Read the network, node and flow files of Transportation Networks for Research (TNTP).

The format is that of https://github.com/bstabler/TransportationNetworks: a row for each link, with
the figures of a BPR cost. Nodes below ``<FIRST THRU NODE>`` are zones, which no route may cross.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from statistics import multimode
from typing import Any, Unpack

import numpy as np
from pyomo.common.gc_manager import PauseGC

from pyomo_asrg.errors import InputError, about
from pyomo_asrg.game.game import Game
from pyomo_asrg.game.parts import Edge
from pyomo_asrg.game.quantities import non_negative
from pyomo_asrg.game.reading import as_game
from pyomo_asrg.io.cells.columns import TRIPS, checked_mapping
from pyomo_asrg.io.cells.table import check_mapping, infer_decimal_marks
from pyomo_asrg.io.cells.tntp_text import TntpText
from pyomo_asrg.io.cells.values import without_digit_spaces
from pyomo_asrg.io.demand.demand import fleet_players
from pyomo_asrg.io.demand.sources import DemandOptions, DemandSource
from pyomo_asrg.io.files import FilePath
from pyomo_asrg.io.read_log import ReadLog
from pyomo_asrg.io.roads.assembly import assemble
from pyomo_asrg.io.roads.link_builder import LinkRecord, edge_terms
from pyomo_asrg.io.roads.roads import Roads
from pyomo_asrg.network.names import EdgeNamer, Name, Node, in_rising_order

_COLUMNS = ("tail", "head", "capacity", "length", "free-flow time", "B", "power", "speed", "toll")
_FULL_WIDTH = len(_COLUMNS) + 1  # the link's type comes last, and is not used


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
    mapping, log = checked_mapping(columns, [TRIPS]), ReadLog(skip_unusable)
    with PauseGC():
        links = TntpText(net)
        factors = [
            float(non_negative((links.number(key) or 0) if value is None else value, key.lower()))
            for key, value in (("TOLL FACTOR", toll_factor), ("DISTANCE FACTOR", distance_factor))
        ]
        roads = Roads(str(net), _read_links(links, factors, log))
        known, first_thru = roads.nodes(), links.number("FIRST THRU NODE") or 1
        roads.closed = {node for node in known if isinstance(node, int) and 0 < node < first_thru}
        roads.coordinates = _read_coordinates(nodes, known, log) if nodes else {}
        last_zone = links.declared("NUMBER OF ZONES") or math.inf
        zones = in_rising_order(n for n in known if isinstance(n, int) and n <= last_zone)
        source = DemandSource(trips, demand, zones, log, mapping, decimal, beside=links)
        check_mapping(source.tables, mapping)
        infer_decimal_marks(source.tables, decimal)
        demands = source.read(roads.edges, has_closed_nodes=bool(roads.closed))
        game = assemble(roads, demands, fleets, "open", log)  # none but `roads.closed` is shut
    log.warn()
    return game


def _read_links(net: TntpText, factors: Sequence[float], log: ReadLog) -> list[Edge]:
    """Return the links, named ``tail-head``, with ``#2`` and so on after a parallel one."""
    rows = [(line, fields) for line, text in net.rows() for fields in _split_links(text)]
    if not rows:
        raise InputError(f"{net.path}: there are no links")
    # A row that is shorter than most has lost a field, and its later ones would be misread.
    usual = max(multimode(len(fields) for _, fields in rows))
    width, most = min(max(usual, _COLUMNS.index("power") + 1), _FULL_WIDTH), max(usual, _FULL_WIDTH)
    edges, namer = [], EdgeNamer()
    for line, fields in rows:
        try:
            if not width <= len(fields) <= most:
                raise InputError(f"the link has {len(fields)} values, and needs {width}")
            ends = net.to_node(fields[0]), net.to_node(fields[1])
            link = _link(net, dict(zip(_COLUMNS, fields, strict=False)), *factors)
            terms = edge_terms(link)
        except InputError as error:
            log.unusable(f"{net.path}, line {line}", error)
            continue
        edges.append(Edge(namer(*ends), *ends, *terms))
    declared = net.declared("NUMBER OF LINKS")
    if declared not in (None, len(rows)):
        log.notes.append(f"{net.path} declares {declared:g} links and has {len(rows)}")
    return edges


def _split_links(text: str) -> list[list[str]]:
    """Return the fields of each link on a line. Semicolons end links, or else separate fields."""
    inner = text.rstrip("; \t")
    parts = inner.split(";") if ";" in inner else [text.partition(";")[0]]
    if len(parts) > 2 and all(len(part.split()) <= 1 for part in parts):
        return [[part.strip() for part in parts]]
    return [_fields(part) for part in parts if part.strip()]


def _fields(text: str) -> list[str]:
    """Split at white space. If that gives too few fields, each pair of tabs holds an empty one."""
    words = text.split()
    if len(words) > _FULL_WIDTH and text.count("\t") >= _FULL_WIDTH - 1:  # 1 200 is one number
        text = without_digit_spaces(text)
        words = text.split()
    between_tabs = text.lstrip().rstrip(" ").removesuffix("\t").split("\t")
    cells = [word for cell in between_tabs for word in cell.split() or [""]]
    return cells if len(words) < len(cells) <= _FULL_WIDTH else words


def _link(
    net: TntpText, fields: dict[str, str], toll_factor: float, distance_factor: float
) -> LinkRecord:
    """Return a row's figures. One that plays no part in the cost is not read, and may be bad."""

    def value(column: str) -> float:
        try:
            if not fields.get(column):
                raise InputError("it is empty")
            number = net.to_float(fields[column])
            if not 0 <= (abs(number) if column == "toll" else number) < math.inf:
                raise InputError(f"{fields[column]} is negative or not finite")
        except InputError as error:
            raise InputError(f"the {column}: {error}") from None
        return number

    time, b, power = value("free-flow time"), value("B"), value("power")
    is_congestible = time and b and power
    if is_congestible and power < 1:
        raise InputError(f"the power {power:g} makes the cost concave")
    return LinkRecord(
        time,
        capacity=value("capacity") if is_congestible else 0,
        b=b,
        power=power,
        toll=value("toll") if toll_factor else 0,
        toll_factor=toll_factor,
        length=value("length") if distance_factor else 0,
        distance_factor=distance_factor,
    )


def _read_coordinates(
    path: FilePath, nodes: Collection[Node], log: ReadLog
) -> dict[Node, tuple[float, float]]:
    """Return the coordinates of those nodes of a node file that are among `nodes`."""
    coordinates: dict[Node, tuple[float, float]] = {}
    for line, text in (file := TntpText(path)).rows():
        try:
            node, x, y = _leading_numbers(file, text, "a node, x and y")
            if not math.isfinite(x + y):
                raise InputError("a coordinate is not finite")
            if node in nodes:
                coordinates[node] = (x, y)
        except InputError as error:
            log.unusable(f"{path}, line {line}", error)
    if not coordinates:
        log.notes.append(f"{path} has no row for any node of the network")
    return coordinates


def _leading_numbers(file: TntpText, text: str, wanted: str) -> tuple[int, float, float]:
    words = text.replace(":", " ").replace(";", " ").split()
    if len(words) < 3:
        raise InputError(f"expected {wanted}")
    return file.to_node(words[0]), file.to_float(words[1]), file.to_float(words[2])


def read_tntp_flows(path: FilePath, game: Game) -> np.ndarray:
    """Read a TNTP flow file, such as a published solution.

    Parameters
    ----------
    path : str or path
        Rows of tail, head and volume. Parallel links are matched in order.
    game : Game
        As `read_tntp` made it.

    Returns
    -------
    ndarray
        The volume on each edge of `game`.

    Examples
    --------
    >>> _ = open("flow.tntp", "w").write("1 2 40.5 7.1")
    >>> game = asrg.Game([asrg.Edge("1-2", 1, 2, "x")], [asrg.Player("cars", 1, 2, 40.5)])
    >>> asrg.read_tntp_flows("flow.tntp", game)
    array([40.5])
    """
    volumes = defaultdict(list)
    for line, text in (file := TntpText(path)).rows():
        with about(f"{path}, line {line}"):
            tail, head, volume = _leading_numbers(file, text, "a tail, a head and a volume")
            if not 0 <= volume < math.inf:
                raise InputError("the volume is negative or not finite")
        volumes[tail, head].append(volume)
    flows = []
    for edge in as_game(game).edges:
        if not (waiting := volumes.get((edge.tail, edge.head))):  # type: ignore[arg-type]
            raise InputError(f"{path}: there is no row for edge {edge.name!r}")
        flows.append(waiting.pop(0))
    if extra := sum(map(len, volumes.values())):
        ReadLog(notes=[f"{path} has {extra} row(s) for links that the game lacks"]).warn()
    return np.array(flows)
