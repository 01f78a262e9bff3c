"""The JSON game file, described in ``docs/files.md``."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from pyomo_asrg.errors import InputError, about, brief
from pyomo_asrg.game.costs import Cost, Piecewise
from pyomo_asrg.game.game import Game, as_game, network_of
from pyomo_asrg.game.parts import Edge, Player
from pyomo_asrg.io import json_text
from pyomo_asrg.io.files import FilePath, read_text, write_text
from pyomo_asrg.io.json_text import fields, items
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
    with about(str(path)):
        return game_from_json(json_text.loads(read_text(path)))


def write_game(game: Any, path: FilePath) -> None:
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


def check_version(data: Any, newest: int) -> None:
    """Refuse a file of a later format, before its keys are looked at."""
    version = data.get("version", 1) if isinstance(data, dict) else 1
    if type(version) is not int or version < 1:
        raise InputError(f"the format version must be a whole number, not {brief(version)}")
    if version > newest:
        raise InputError(
            f"format version {version} is newer than this pyomo-asrg reads ({newest}): upgrade it"
        )


def game_from_json(data: Any) -> Game:
    """Build a game from a parsed game file."""
    check_version(data, VERSION)
    data = fields(data, ("edges", "players"), ("version", "description", "zones", "coordinates"))
    parts: dict[str, list[Any]] = {"edge": [], "player": []}
    for kind, read in (("edge", _read_edge), ("player", _read_player)):
        for number, item in enumerate(items(data, f"{kind}s"), 1):
            named = isinstance(item, dict) and "name" in item
            with about(f"{kind} {brief(item['name'])}" if named else f"{kind} number {number}"):
                parts[kind].append(read(item))
    players = [Player(**arguments) for arguments in parts["player"]]
    for edge in parts["edge"]:
        if isinstance(edge["toll"], dict):  # a JSON key is text, even if the name is a number
            names = {str(player.name): player.name for player in players}
            edge["toll"] = {names.get(key, key): toll for key, toll in edge["toll"].items()}
    with about("zones"):
        zones = list(map(_read_node, items(data, "zones")))
    with about("coordinates"):
        points = [fields(point, ("node", "x", "y")) for point in items(data, "coordinates")]
        coordinates = {_read_node(point["node"]): (point["x"], point["y"]) for point in points}
    edges = [Edge(**arguments) for arguments in parts["edge"]]
    return Game(edges, players, zones=zones, coordinates=coordinates)


def _read_edge(data: Any) -> dict[str, Any]:
    data = fields(data, ("name", "from", "to", "cost"), ("toll",))
    return {
        "name": data["name"],
        "tail": _read_node(data["from"]),
        "head": _read_node(data["to"]),
        "cost": _read_cost(data["cost"]),
        "toll": data.get("toll", 0),
    }


def _read_cost(data: Any, depth: int = 0) -> Any:
    if isinstance(data, dict) and depth < 5:
        data = fields(data, ("breakpoints", "pieces"))
        pieces = [_read_cost(piece, depth + 1) for piece in items(data, "pieces")]
        return Piecewise(items(data, "breakpoints"), pieces)
    if not isinstance(data, (str, float)) and not is_number(data):
        raise InputError(f"a cost is a number, a formula or pieces, not {brief(data)}")
    return data


def _read_node(data: Any, depth: int = 0) -> Any:
    if isinstance(data, list) and depth < 5:
        return tuple(_read_node(part, depth + 1) for part in data)
    if not isinstance(data, str) and not is_number(data):
        raise InputError(f"a node is text, a number or a list of them, not {brief(data)}")
    return data


def _read_player(data: Any) -> dict[str, Any]:
    data = fields(data, ("name",), (*_TRIP, "trips", "atomic", "avoid"))
    own = {key: data[key] for key in _TRIP if key in data}
    if "trips" in data and own:
        raise InputError("give either source, sink and demand, or trips")
    trips = {}
    for trip in items(data, "trips") if "trips" in data else [own]:
        trip = fields(trip, _TRIP)
        pair = (_read_node(trip["source"]), _read_node(trip["sink"]))
        if pair in trips:
            raise InputError(f"the trip from {pair[0]!r} to {pair[1]!r} is listed twice")
        trips[pair] = trip["demand"]
    atomic, avoid = data.get("atomic", True), items(data, "avoid")
    return {"name": data["name"], "trips": trips, "atomic": atomic, "avoid": avoid}


def game_to_json(game: Game) -> dict[str, Any]:
    """Return the content of a game file."""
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
