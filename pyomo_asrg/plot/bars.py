"""Flows and marginal costs, link by link."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.game.game import network_of
from pyomo_asrg.plot import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINKS = 15


def links(result: Equilibrium) -> Figure:
    """Draw each link's flow, stacked by player, beside each player's marginal cost on it.

    A marginal cost includes tolls, and its dot is hollow where the player sends nothing. On
    parallel links a player's filled dots line up, and no hollow one is to their left. A large
    network shows its 15 busiest links.

    Parameters
    ----------
    result : Equilibrium

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = asrg.plot.links(asrg.solve(asrg.Game.parallel(["x", "2*x + 1"], [6, 3])))
    >>> [round(float(bar.get_width()), 3) for bar in figure.axes[0].patches]
    [4.111, 1.889, 2.111, 0.889]
    """
    shares = style.shares_of(result)
    edges = result.game.edges
    shown = np.arange(len(edges))
    if len(edges) > _MOST_LINKS:
        shown = np.argsort(-result.edge_flows, kind="stable")[:_MOST_LINKS]
    flow_ax, cost_ax = style.panels(2, (9, 1.8 + 0.4 * len(shown)), sharey=True)
    rows, stacked = np.arange(len(shown)), np.zeros(len(shown))
    for share in shares:
        flow_ax.barh(rows, share.flows[shown], height=0.7, left=stacked, color=share.colour)
        stacked = stacked + share.flows[shown]
    flow_ax.set_yticks(rows, [style.short(edges[e].name) for e in shown], **style.PLAIN)
    flow_ax.set(xlabel="flow", xlim=(0, 1.05 * stacked.max() or 1), ylim=(len(rows) - 0.5, -0.5))
    _draw_costs(cost_ax, result, shares, shown)
    for ax in (flow_ax, cost_ax):
        ax.spines[["top", "right"]].set_visible(False)

    figure = flow_ax.figure
    if len(shown) < len(edges):
        figure.suptitle(f"The {len(shown)} busiest of {len(edges):,} links")
    entries = [(share.label, style.key(share.colour, linewidth=6)) for share in shares]
    entries += [
        ("unit cost, before tolls", style.key(style.INK, marker="|", markersize=10, linestyle="")),
        ("not used by the player", style.key(style.INK, marker="o", mfc="white", linestyle="")),
    ]
    style.legend(figure, entries, loc="outside lower center", ncols=5)
    return figure


def _draw_costs(ax: Any, result: Equilibrium, shares: list[style.Share], shown: np.ndarray) -> None:
    network, rows = network_of(result.game), np.arange(len(shown))
    costs = network.costs_at(np.maximum(result.edge_flows, 0))
    named = [(share.place, share) for share in shares if share.place is not None]
    for rank, (place, share) in enumerate(named):
        # An avoided link costs infinity, which draws nothing.
        marginal = network.marginal_costs(place, share.flows, costs) + network.barriers(place)
        ax.scatter(
            marginal[shown],
            rows + 0.6 * ((rank + 0.5) / len(named) - 0.5),  # so that equal costs all show
            s=30,
            facecolors=np.where(style.is_used(share.flows)[shown], share.colour, "white").tolist(),
            edgecolors=share.colour,
            zorder=3,
        )
    ax.vlines(costs[0][shown], rows - 0.35, rows + 0.35, color=style.INK, linewidth=1)
    for row in rows[::2]:
        ax.axhspan(row - 0.5, row + 0.5, color="#f3f3f3", zorder=0)
    ax.set_xlabel("marginal cost")
