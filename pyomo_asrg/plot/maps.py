"""Maps of a road network: its congestion, one player's share, and what a change does."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_asrg.equilibrium.links import link_figures
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.errors import InputError, require
from pyomo_asrg.game.game import Game, network_of
from pyomo_asrg.game.parts import Player, copy_with
from pyomo_asrg.network.names import Name
from pyomo_asrg.plot import style
from pyomo_asrg.plot.streets import THINNEST, Streets

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CONGESTION_STEPS = (0, 0.5, 0.75, 1, 1.25, 1.5)
# From ColorBrewer's RdYlBu, which colour-blind readers can tell apart.
_CONGESTION_COLOURS = ("#4575b4", "#91bfdb", "#fec44f", "#f46d43", "#d73027", "#67001f")
_MORE, _LESS = "#d55e00", "#0072b2"
_NO_CHANGE = 1e-6  # of the largest load: what two solves of one game can differ by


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
    ratios = link_figures(style.checked(result).game, flows_of(result)).volume_over_capacity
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
    network, loads = network_of(style.checked(result).game), result.edge_flows
    own = network.pce[network.names.player_index(player)] * result.flow(player)
    shares = np.divide(100 * own, loads, out=np.zeros(len(loads)), where=style.is_used(loads))
    norm = require("matplotlib.colors", extra="plot").Normalize(0, 100)
    title = f"share of {style.short(player)} in the {style.load_word(result)}, %"
    overall = 100 * own.sum() / (loads.sum() or 1)
    return _coloured(result, shares, title, ax, overall, cmap="viridis", norm=norm)


def _coloured(
    result: Equilibrium,
    values: np.ndarray,
    title: str,
    ax: Axes | None,
    overall: float | None = None,
    **colouring: Any,
) -> Figure:
    streets, loads = Streets(result.game, ax), np.maximum(result.edge_flows, 0)
    is_used, is_known, widths = style.is_used(loads), ~np.isnan(values), streets.widths(loads)
    entries = [streets.scale(f"{style.load_word(result)} of {style.amount(loads.max())}")]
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
    style.legend(axes, entries, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3)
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
    game = _joined(style.checked(before).game, style.checked(after).game)
    change, largest = np.zeros(len(game.edges)), 0.0
    for result, sign in ((before, -1), (after, 1)):
        amounts = result.edge_flows if player is None else result.flow(player)
        change[[network_of(game).names.edge_index(e.name) for e in result.game.edges]] += (
            sign * amounts
        )
        largest = max(largest, amounts.max())
    change[np.abs(change) <= _NO_CHANGE * largest] = 0
    streets = Streets(game, ax)
    widths, entries = streets.widths(np.abs(change)), []
    noun = style.load_word(after) if player is None else f"flow of {style.short(player)}"
    # A change too small for a band of its own would look as large as the thinnest.
    is_plain = widths > THINNEST
    rest = f"change below {style.amount(np.abs(change[~is_plain]).max(initial=0))}"
    for label, colour, edges in (
        (rest if change[~is_plain].any() else "no change", style.FAINT, ~is_plain),
        (f"less {noun}", _LESS, is_plain & (change < 0)),
        (f"more {noun}", _MORE, is_plain & (change > 0)),
    ):
        streets.bands(np.flatnonzero(edges & streets.is_street), widths, colors=colour, label=label)
        entries.append((label, style.key(colour, linewidth=3)))
    if change.any():
        entries.append(streets.scale(f"change of {style.amount(np.abs(change).max())}"))
    style.legend(streets.axes, entries, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4)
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
