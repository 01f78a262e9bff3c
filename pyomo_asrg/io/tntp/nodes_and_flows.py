"""The two TNTP files whose rows begin with three numbers: nodes, and flows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from pyomo_asrg.errors import InputError, about
from pyomo_asrg.game.game import Game
from pyomo_asrg.game.reading import as_game
from pyomo_asrg.io.files import FilePath
from pyomo_asrg.io.oddities import Oddities
from pyomo_asrg.io.tntp.text import TntpText
from pyomo_asrg.network.names import Node


def read_coordinates(
    path: FilePath, nodes: Collection[Node], oddities: Oddities
) -> dict[Node, tuple[float, float]]:
    """Return the coordinates of those nodes of a node file that are among `nodes`."""
    coordinates: dict[Node, tuple[float, float]] = {}
    for line, text in (file := TntpText(path)).rows():
        try:
            node, x, y = _three(file, text, "a node, x and y")
            if not math.isfinite(x + y):
                raise InputError("a coordinate is not finite")
            if node in nodes:
                coordinates[node] = (x, y)
        except InputError as error:
            oddities.unusable(f"{path}, line {line}", error)
    return coordinates


def _three(file: TntpText, text: str, wanted: str) -> tuple[int, float, float]:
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
            tail, head, volume = _three(file, text, "a tail, a head and a volume")
            if not 0 <= volume < math.inf:
                raise InputError("the volume is negative or not finite")
        volumes[tail, head].append(volume)
    flows = []
    for edge in as_game(game).edges:
        if not (waiting := volumes.get((edge.tail, edge.head))):  # type: ignore[arg-type]
            raise InputError(f"{path}: there is no row for edge {edge.name!r}")
        flows.append(waiting.pop(0))
    if extra := sum(map(len, volumes.values())):
        Oddities(notes=[f"{path} has {extra} row(s) for links that the game lacks"]).warn()
    return np.array(flows)
