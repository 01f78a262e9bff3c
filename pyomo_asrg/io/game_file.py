"""The JSON game file, described in ``docs/files.md``."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from pyomo.common.gc_manager import PauseGC

from pyomo_asrg.errors import InputError, about, brief
from pyomo_asrg.game.costs import Cost, Piecewise
from pyomo_asrg.game.features import BASIC
from pyomo_asrg.game.game import Game, GameLike, as_game, features_of, network_of
from pyomo_asrg.game.labels import plain_label
from pyomo_asrg.game.parts import Edge, Player
from pyomo_asrg.io import json_text
from pyomo_asrg.io.files import TABLE_SUFFIXES, FilePath, as_path, read_text, write_text
from pyomo_asrg.io.json_text import fields, items
from pyomo_asrg.io.numerals import Numerals, decimal_marks
from pyomo_asrg.symbolic.formula import formula_text, parse
from pyomo_asrg.symbolic.numbers import Number, is_number
from pyomo_asrg.symbolic.tree import Tree
from pyomo_asrg.symbolic.univariate import pieces_of

VERSION = 1
_TRIP = ("source", "sink", "demand")


def read_game(path: FilePath) -> Game:
    """Read a JSON game file.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Game

    Raises
    ------
    InputError
        Naming the file, and the line, edge or player at fault.

    Examples
    --------
    >>> asrg.write_game(asrg.Game.parallel(["x", 1], ["1/3"]), "pigou.json")
    >>> asrg.read_game("pigou.json").players[0].demand
    Fraction(1, 3)
    """
    with about(str(path)), PauseGC():
        if as_path(path).suffix.lower() in (*TABLE_SUFFIXES, ".tntp"):
            raise InputError("read_game reads JSON; see read_tables and read_tntp")
        return game_from_json(json_text.loads(read_text(path)))


def write_game(game: GameLike, path: FilePath) -> None:
    """Write a JSON game file that reads back as an equal game.

    Parameters
    ----------
    game : Game or RoutingGame
    path : str or path
        Replaced whole, or left as it was.

    Examples
    --------
    >>> game = asrg.Game.parallel([asrg.BPR(10, 40), asrg.Queue(9)], [6, 3])
    >>> asrg.write_game(game, "game.json")
    >>> asrg.read_game("game.json") == game
    True
    """
    write_text(path, json_text.dumps(game_to_json(as_game(game))))


def game_from_json(data: Any) -> Game:
    """Build a game from a parsed game file."""
    json_text.check_version(data, VERSION)
    data = fields(data, ("edges", "players"), ("version", "description", "zones", "coordinates"))
    marks = decimal_marks(_quoted_numbers(data))
    reader = _Reader(Numerals(usual="" if "," in marks else "."))
    parts: dict[str, list[Any]] = {"edge": [], "player": []}
    for kind, read in (("edge", reader.edge), ("player", reader.player)):
        for number, item in enumerate(items(data, f"{kind}s"), 1):
            named = isinstance(item, dict) and "name" in item
            with about(f"{kind} {brief(item['name'])}" if named else f"{kind} number {number}"):
                parts[kind].append(read(item))
    for edge in parts["edge"]:
        if isinstance(edge["toll"], dict):  # only now are the players' names known
            edge["toll"] = {reader.label("player", p): toll for p, toll in edge["toll"].items()}
    with about("zones"):
        zones = list(map(reader.node, items(data, "zones")))
    with about("coordinates"):
        points = [fields(point, ("node", "x", "y")) for point in items(data, "coordinates")]
        coordinates = {
            reader.node(p["node"]): (reader.number(p["x"]), reader.number(p["y"])) for p in points
        }
    edges = [Edge(**arguments) for arguments in parts["edge"]]
    players = [Player(**arguments) for arguments in parts["player"]]
    return Game(edges, players, zones=zones, coordinates=coordinates)


def _quoted_numbers(data: dict[str, Any]) -> list[str]:
    """Return the costs, tolls and demands that are text, which may show a decimal comma."""
    parts = [
        part for key in ("edges", "players") for part in items(data, key) if isinstance(part, dict)
    ]
    values = (part.get(key) for part in parts for key in ("cost", "toll", "demand"))
    return [value for value in values if isinstance(value, str)]


class _Reader:
    """Reads edges and players, and gives each name and node the spelling it first had."""

    def __init__(self, numerals: Numerals) -> None:
        self._numerals = numerals
        self._spellings: dict[tuple[str, Any], Any] = {}

    def number(self, value: Any) -> Any:
        return self._numerals.formula(value) if isinstance(value, str) else value

    def label(self, kind: str, value: Any) -> Any:
        if type(value) not in (str, int):
            return value
        return self._spellings.setdefault((kind, plain_label(value)), value)

    def node(self, data: Any, depth: int = 0) -> Any:
        if isinstance(data, list) and depth < 5:
            return tuple(
                part if isinstance(part, str) else self.node(part, depth + 1) for part in data
            )
        if not isinstance(data, str) and not is_number(data):
            raise InputError(f"a node is text, a number or a list of them, not {brief(data)}")
        return data if depth else self.label("node", data)

    def edge(self, data: Any) -> dict[str, Any]:
        data = fields(data, ("name", "from", "to", "cost"), ("toll",))
        toll = data.get("toll", 0)
        return {
            "name": self.label("edge", data["name"]),
            "tail": self.node(data["from"]),
            "head": self.node(data["to"]),
            "cost": self._cost(data["cost"]),
            "toll": {p: self.number(v) for p, v in toll.items()}
            if isinstance(toll, dict)
            else self.number(toll),
        }

    def _cost(self, data: Any, depth: int = 0) -> Any:
        if isinstance(data, dict) and depth < 5:
            data = fields(data, ("breakpoints", "pieces"))
            pieces = [self._cost(piece, depth + 1) for piece in items(data, "pieces")]
            return Piecewise(list(map(self.number, items(data, "breakpoints"))), pieces)
        if not isinstance(data, str) and not is_number(data):
            raise InputError(f"a cost is a number, a formula or pieces, not {brief(data)}")
        return self.number(data)

    def player(self, data: Any) -> dict[str, Any]:
        data = fields(data, ("name",), (*_TRIP, "trips", "atomic", "avoid"))
        own = {key: data[key] for key in _TRIP if key in data}
        if "trips" in data and own:
            raise InputError("give either source, sink and demand, or trips")
        trips = {}
        for trip in items(data, "trips") if "trips" in data else [own]:
            trip = fields(trip, _TRIP)
            pair = (self.node(trip["source"]), self.node(trip["sink"]))
            if pair in trips:
                raise InputError(f"the trip from {pair[0]!r} to {pair[1]!r} is listed twice")
            trips[pair] = self.number(trip["demand"])
        return {
            "name": self.label("player", data["name"]),
            "trips": trips,
            "atomic": data.get("atomic", True),
            "avoid": [self.label("edge", name) for name in items(data, "avoid")],
        }


def game_to_json(game: Game) -> dict[str, Any]:
    """Return the content of a game file."""
    features_of(game).require(BASIC, "the game file format")
    data = {
        "version": VERSION,
        "edges": list(map(_write_edge, game.edges)),
        "players": list(map(_write_player, game.players)),
    }
    if game.zones:
        data["zones"] = list(map(_write_node, sorted(game.zones, key=network_of(game).node_place)))
    if game.coordinates:
        data["coordinates"] = [
            {"node": _write_node(node), "x": x, "y": y} for node, (x, y) in game.coordinates.items()
        ]
    return data


def _write_edge(edge: Edge) -> dict[str, Any]:
    with about(f"edge {edge.name!r} cannot be written"):
        data = {"name": edge.name, "from": _write_node(edge.tail), "to": _write_node(edge.head)}
        data["cost"] = _write_cost(edge.cost)
    if isinstance(edge.toll, Mapping):
        data["toll"] = {str(name): _write_number(toll) for name, toll in edge.toll.items()}
    elif edge.toll:
        data["toll"] = _write_number(edge.toll)
    return data


def _write_cost(cost: Cost) -> Any:
    breakpoints, pieces = pieces_of(cost.tree) or ((), (cost.tree,))
    if not breakpoints:
        return _write_formula(pieces[0])
    return {
        "breakpoints": list(map(_write_number, breakpoints)),
        "pieces": list(map(_write_formula, pieces)),
    }


def _write_formula(tree: Tree) -> Any:
    if is_number(tree):
        return _write_number(tree)
    text = formula_text(tree)
    parse(text)  # a formula past the reader's limits must fail now, not when it is needed
    return text


def _write_player(player: Player) -> dict[str, Any]:
    trips = [
        dict(
            zip(_TRIP, (_write_node(source), _write_node(sink), _write_number(demand)), strict=True)
        )
        for (source, sink), demand in player.trips.items()
    ]
    data = {"name": player.name, **(trips[0] if len(trips) == 1 else {"trips": trips})}
    if not player.atomic:
        data["atomic"] = False
    if player.avoid:
        data["avoid"] = list(player.avoid)
    return data


def _write_node(node: Any) -> Any:
    if isinstance(node, tuple):
        return list(map(_write_node, node))
    if type(node) not in (str, int, float):
        raise InputError(f"the node {brief(node)} is not text, a number or a tuple of them")
    return node


def _write_number(value: Number) -> Any:
    return str(value) if isinstance(value, Fraction) else value
