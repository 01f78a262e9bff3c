"""Draw a large network as a map: a band beside each street for each way."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_asrg.errors import require
from pyomo_asrg.game.game import Game
from pyomo_asrg.game.geography import LON_LAT
from pyomo_asrg.network.names import Node, centre_name
from pyomo_asrg.plot import style
from pyomo_asrg.plot.layout import positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Widths and gaps are in points.
THINNEST = 0.6
_GAP = 0.25  # between a band and the middle of its street
_SHARPEST = 0.5  # the cosine of half a bend, past which a band's corner is cut
_CITY_DEGREES = 5  # coordinates that span more are not guessed to be longitudes and latitudes


class Streets:
    """The edges of a game on one axes. Traffic keeps to the right.

    Attributes
    ----------
    widest : float
        A width that suits the number of edges.
    is_street : ndarray
        False for the connectors that a reader made for a zone of several nodes.
    """

    def __init__(self, game: Game, ax: Axes | None) -> None:
        points: dict[Any, Any] = positions(game)
        squeeze = np.array([_east_over_north(game), 1])
        self._lines = [
            np.array(game.geometry.get(e.name) or [points[e.tail], points[e.head]]) * squeeze
            for e in game.edges
        ]
        everywhere = np.concatenate(self._lines)
        width, height = np.ptp(everywhere, axis=0)
        tall = float(np.clip(9 * (height or 1) / (width or 1), 3, 11))
        [self.axes] = style.panels(1, (10, tall + 0.8), ax)
        self._unit = style.frame(self.axes, everywhere)
        self.widest = float(
            np.interp(len(game.edges), [16, 100, 900, 3000, 20000], [12, 9, 7, 4.5, 2.5])
        )
        if len(points) <= style.NODES_NAMED:
            style.name_nodes(self.axes, {n: at * squeeze for n, at in points.items()}, font_size=8)
        elif len(game.zone_ids) <= style.NODES_NAMED:
            zones: dict[Node, np.ndarray] = {
                zone: points[node] * squeeze for node, zone in game.zone_ids.items()
            }
            style.name_nodes(self.axes, zones, font_size=8)
        centres = {node for node, zone in game.zone_ids.items() if node == centre_name(zone)}
        self.is_street = np.array([centres.isdisjoint((e.tail, e.head)) for e in game.edges])
        # Edges that share their ends and have no shape of their own would hide each other.
        self._lanes, seen = np.zeros(len(game.edges)), dict[Any, int]()
        for index, edge in enumerate(game.edges):
            key = edge.tail, edge.head, game.geometry.get(edge.name)
            self._lanes[index] = seen[key] = seen.get(key, -1) + 1

    def widths(self, amounts: np.ndarray) -> np.ndarray:
        """Return widths in proportion to `amounts`, but none too thin to see."""
        return np.maximum(self.widest * amounts / (amounts.max() or 1), THINNEST)

    def bands(
        self, edges: np.ndarray, widths: np.ndarray, inner: np.ndarray | float = 0, **looks: Any
    ) -> Any:
        """Draw some edges, in that order. `widths` and `inner` margins are for every edge."""
        middles = _GAP + self._lanes * (self.widest + 1) + inner + widths / 2
        lines = [_beside(self._lines[e], middles[e] * self._unit) for e in edges.tolist()]
        collection = require("matplotlib.collections", extra="plot").LineCollection(
            lines, linewidths=widths[edges].tolist() or None, capstyle="butt", snap=False, **looks
        )
        return self.axes.add_collection(collection, autolim=False)

    def scale(self, label: str) -> tuple[str, Any]:
        """Return a legend's entry for the widest band."""
        return label, style.key(style.INK, linewidth=self.widest, solid_capstyle="butt")


def _east_over_north(game: Game) -> float:
    """Return the length of a unit of x over that of y, which for longitude is less than 1."""
    if not game.coordinates:
        return 1
    points = np.array(list(game.coordinates.values()))
    is_city = np.ptp(points, axis=0).max() < _CITY_DEGREES and (points != points.round(2)).any()
    is_on_earth = (np.abs(points) < (180, 85)).all()
    is_lon_lat = is_on_earth and (game.crs == LON_LAT or (game.crs is None and is_city))
    return float(np.cos(np.radians(points[:, 1].mean()))) if is_lon_lat else 1


def _beside(line: np.ndarray, distance: float) -> np.ndarray:
    """Return the line that runs parallel to `line`, on its right."""
    line = line[np.append(True, (np.diff(line, axis=0) != 0).any(axis=1))]
    if len(line) < 2:
        return np.repeat(line, 2, axis=0)
    steps = np.diff(line, axis=0)
    rights = steps[:, ::-1] * (1, -1) / np.hypot(*steps.T)[:, None]
    corners = (np.vstack([rights[:1], rights]) + np.vstack([rights, rights[-1:]])) / 2
    return line + distance * corners / np.maximum((corners**2).sum(axis=1), _SHARPEST**2)[:, None]
