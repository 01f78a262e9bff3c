"""Maps of a road network: its congestion, the players' shares, and what a change does.

Each edge is a *band* on the right of its street, so that both ways show. The functions choose the
bands' widths and colours, and `_Streets` draws them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_asrg.equilibrium.result import Equilibrium, checked_result, flows_of, link_figures
from pyomo_asrg.errors import InputError, require
from pyomo_asrg.game.game import Game, network_of
from pyomo_asrg.game.geography import LON_LAT
from pyomo_asrg.game.parts import Player
from pyomo_asrg.game.ties import copy_with
from pyomo_asrg.network.names import Name, Node, centre_name
from pyomo_asrg.plot import style
from pyomo_asrg.plot.layout import positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CONGESTION_STEPS = (0, 0.5, 0.75, 1, 1.25, 1.5)
# From ColorBrewer's RdYlBu, which colour-blind readers can tell apart.
_CONGESTION_COLOURS = ("#4575b4", "#91bfdb", "#fec44f", "#f46d43", "#d73027", "#67001f")
_MORE, _LESS = "#d55e00", "#0072b2"
_NO_CHANGE = 1e-6  # of the largest load: what two solves of one game can differ by
_GAP = 0.25  # points, between a band and the middle of its street
_SHARPEST = 0.5  # the cosine of half a bend, past which a band's corner is cut
_CITY_DEGREES = 5  # coordinates that span more are not guessed to be longitudes and latitudes


def congestion(result: Equilibrium, ax: Axes | None = None) -> Figure:
    """Map the links, as wide as their load and coloured by volume over capacity.

    Parameters
    ----------
    result : Equilibrium
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> game = asrg.Game.parallel([asrg.BPR(10, 40), asrg.BPR(12, 90)], [60, 25])
    >>> asrg.plot.congestion(asrg.solve(game)).savefig("congestion.png")
    """
    ratios = link_figures(checked_result(result).game, flows_of(result)).volume_over_capacity
    if np.isnan(ratios).all():
        raise InputError("no edge has a capacity: that takes a BPR cost, a queue or a max_flow")
    colours = require("matplotlib.colors", extra="plot")
    scheme, norm = colours.from_levels_and_colors(_CONGESTION_STEPS, _CONGESTION_COLOURS, "max")
    return _coloured(result, ratios, "volume over capacity", ax, cmap=scheme, norm=norm)


def share(result: Equilibrium, player: Name, ax: Axes | None = None) -> Figure:
    """Map the links, as wide as their load and coloured by one player's share of it.

    Parameters
    ----------
    result : Equilibrium
    player : str or int
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> asrg.plot.share(asrg.solve(asrg.catalog.braess()), "p1").savefig("share.png")
    """
    network, loads = network_of(checked_result(result).game), result.edge_flows
    own = network.pce[network.names.player_index(player)] * result.flow(player)
    shares = np.divide(100 * own, loads, out=np.zeros(len(loads)), where=style.is_used(loads))
    norm = require("matplotlib.colors", extra="plot").Normalize(0, 100)
    title = f"share of {style.short(player)} in the {style.load_word(result)}, %"
    overall = 100 * own.sum() / (loads.sum() or 1)
    return _coloured(result, shares, title, ax, overall, cmap="viridis", norm=norm)


def players_map(result: Equilibrium, shares: list[style.Share], ax: Axes | None) -> Figure:
    """Map the links with the players' loads side by side: `network` for a large game."""
    streets, totals = _Streets(result.game, ax), np.maximum(result.edge_flows, 0)
    widths, is_used, inner = streets.widths(totals), style.is_used(totals), np.zeros(len(totals))
    unused, is_shown = np.flatnonzero(~is_used & streets.is_street), is_used & streets.is_street
    streets.bands(unused, widths, colors=style.FAINT, label="unused")
    for share in shares:
        own = np.divide(widths * share.loads, totals, out=0 * widths, where=is_shown)
        streets.bands(np.flatnonzero(own), own, inner, colors=share.colour, label=share.label)
        inner = inner + own
    entries = style.share_keys(shares)
    entries.append(style.scale_key(style.load_word(result), totals.max(), streets.widest))
    if not is_used.all():
        entries.append(("unused", style.key(style.FAINT, linewidth=1)))
    style.legend(streets.axes, entries, ncols=5, **style.BELOW)
    return streets.axes.figure


def _coloured(
    result: Equilibrium,
    values: np.ndarray,
    title: str,
    ax: Axes | None,
    overall: float | None = None,
    **colouring: Any,
) -> Figure:
    """Map the links as wide as their load, coloured by `values`; mark `overall` on the scale."""
    streets, loads = _Streets(result.game, ax), np.maximum(result.edge_flows, 0)
    is_used, is_known, widths = style.is_used(loads), ~np.isnan(values), streets.widths(loads)
    entries = [style.scale_key(style.load_word(result), loads.max(), streets.widest)]
    for label, colour, edges in (
        ("unused", style.FAINT, ~is_used),
        ("no capacity", style.GREY, is_used & ~is_known),
    ):
        if (edges := edges & streets.is_street).any():
            streets.bands(np.flatnonzero(edges), widths, colors=colour, label=label)
            entries.append((label, style.key(colour, linewidth=1.5)))
    shown = np.flatnonzero(is_used & is_known & streets.is_street)
    shown = shown[np.argsort(values[shown], kind="stable")]  # the worst on top
    bands = streets.bands(shown, widths, array=values[shown], label=title, **colouring)
    axes = streets.axes
    bar = axes.figure.colorbar(bands, cax=axes.inset_axes((1.01, 0.2, 0.02, 0.6)))
    bar.set_label(title, **style.PLAIN)
    if overall is not None:
        bar.ax.axhline(overall, color=_MORE, linewidth=2)
        entries.append((f"{overall:.0f} % over all links", style.key(_MORE, linewidth=2)))
    style.legend(axes, entries, ncols=3, **style.BELOW)
    return axes.figure


def difference(
    before: Equilibrium, after: Equilibrium, player: Name | None = None, ax: Axes | None = None
) -> Figure:
    """Map the change in each link's load, or in one player's flow, from one result to another.

    Links are matched by name. One that only one of the games has carries nothing in the other.

    Parameters
    ----------
    before, after : Equilibrium
    player : str or int, optional
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> game = asrg.catalog.braess()
    >>> asrg.plot.difference(asrg.solve(game), asrg.system_optimum(game)).savefig("change.png")
    """
    game = _joined(checked_result(before).game, checked_result(after).game)
    change, largest = np.zeros(len(game.edges)), 0.0
    for result, sign in ((before, -1), (after, 1)):
        amounts = result.edge_flows if player is None else result.flow(player)
        change[[network_of(game).names.edge_index(e.name) for e in result.game.edges]] += (
            sign * amounts
        )
        largest = max(largest, amounts.max())
    change[np.abs(change) <= _NO_CHANGE * largest] = 0
    streets = _Streets(game, ax)
    widths, entries = streets.widths(np.abs(change)), []
    noun = style.load_word(after) if player is None else f"flow of {style.short(player)}"
    # A change too small for a band of its own would look as large as the thinnest.
    is_visible = widths > style.THINNEST
    rest = f"change below {style.amount(np.abs(change[~is_visible]).max(initial=0))}"
    for label, colour, edges in (
        (rest if change[~is_visible].any() else "no change", style.FAINT, ~is_visible),
        (f"less {noun}", _LESS, is_visible & (change < 0)),
        (f"more {noun}", _MORE, is_visible & (change > 0)),
    ):
        streets.bands(np.flatnonzero(edges & streets.is_street), widths, colors=colour, label=label)
        entries.append((label, style.key(colour, linewidth=3)))
    if change.any():
        entries.append(style.scale_key("change", np.abs(change).max(), streets.widest))
    style.legend(streets.axes, entries, ncols=4, **style.BELOW)
    return streets.axes.figure


def _joined(before: Game, after: Game) -> Game:
    """Return a game with the edges of both, to be drawn and never solved."""
    edges = {edge.name: edge for edge in before.edges}
    if not any(edge.name in edges for edge in after.edges):
        raise InputError("the two results have no edge's name in common")
    for edge in after.edges:
        other = edges.setdefault(edge.name, edge)
        if (other.tail, other.head) != (edge.tail, edge.head):
            raise InputError(f"the edge {edge.name!r} joins different nodes in the two results")
    if len(edges) == len(before.edges):
        return before
    trip = next(pair for player in before.players for pair in player.trips)
    return Game(
        [copy_with(edge, cost=0, toll=0, max_flow=None) for edge in edges.values()],
        [Player("anyone", *trip, 1)],
        coordinates={**before.coordinates, **after.coordinates},
        geometry={**before.geometry, **after.geometry},
        crs=after.crs,
    )


class _Streets:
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
        return np.maximum(self.widest * amounts / (amounts.max() or 1), style.THINNEST)

    def bands(
        self, edges: np.ndarray, widths: np.ndarray, inner: np.ndarray | float = 0, **looks: Any
    ) -> Any:
        """Draw `edges`, in that order. `widths` and `inner` offsets are given for every edge."""
        middles = _GAP + self._lanes * (self.widest + 1) + inner + widths / 2
        lines = [_beside(self._lines[e], middles[e] * self._unit) for e in edges.tolist()]
        collection = require("matplotlib.collections", extra="plot").LineCollection(
            lines, linewidths=widths[edges].tolist() or None, capstyle="butt", snap=False, **looks
        )
        return self.axes.add_collection(collection, autolim=False)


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
