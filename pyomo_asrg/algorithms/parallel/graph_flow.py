"""GraphFlow, from marginal costs to flows and demands: Algorithm 1, tuned.

`as_printed` has it line by line.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pyomo_asrg.algorithms.parallel.links import Link, links_of
from pyomo_asrg.algorithms.parallel.searches import FREE
from pyomo_asrg.errors import InputError
from pyomo_asrg.game.game import network_of
from pyomo_asrg.game.reading import GameLike, as_game
from pyomo_asrg.network.translation import translated

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_UNBOUNDED = 1e100  # a link that takes so much would take any amount


def graph_flow(game: GameLike, marginal_costs: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return the equilibrium at which the players have the given marginal costs (GraphFlow).

    Parameters
    ----------
    game : Game or RoutingGame
        A game on parallel links. Only its links count: the demands are the answer.
    marginal_costs : array_like
        The paper's M, one for each player, in any order.

    Returns
    -------
    flows : ndarray
        Players x links.
    demands : ndarray
        The paper's w, for which `flows` is the equilibrium.

    Examples
    --------
    >>> flows, demands = asrg.graph_flow(asrg.Game.parallel(["x", "x + 3"], [1, 1]), [5, 4])
    >>> flows.round(6), demands.round(6)
    (array([[2., 1.],
           [1., 0.]]), array([3., 1.]))
    """
    game = as_game(game)
    original = network_of(game)
    network = translated(original)
    network.features.require((), "GraphFlow")
    try:
        given = np.array(marginal_costs, dtype=float)
    except (TypeError, ValueError):
        raise InputError("the marginal costs must be numbers") from None
    if given.shape != (len(game.players),) or not ((given >= 0) & (given < np.inf)).all():
        raise InputError(f"give {len(game.players)} finite marginal costs, none below zero")
    links = links_of(game, network, reach=math.inf, ceiling=_UNBOUNDED)
    flows = flows_at(links, (given / original.value_of_time).tolist(), [1] * len(given))
    for index in np.flatnonzero(flows.sum(axis=0) > _UNBOUNDED / 2)[:1]:
        raise InputError(
            f"edge {game.edges[index].name!r} never gets as dear as the marginal cost "
            f"{given.max():g}, so its flow has no bound"
        )
    flows = flows / original.pce[:, None]
    return flows, flows.sum(axis=1)


def flows_at(
    links: Sequence[Link], marginal_costs: Sequence[float], counts: Sequence[int]
) -> np.ndarray:
    """Run GraphFlow where `counts[i]` players share `marginal_costs[i]`; a row is one of them."""
    players = list(zip(marginal_costs, counts, strict=True))
    top = max(marginal_costs)
    columns = []
    for link in links:
        if link.free_cost >= top or (top < FREE and not link.is_flat):  # line 4: no users
            columns.append([0.0] * len(players))
            continue
        # Lines 6 to 8, for every k at once: the players who use the link are those above its cost.
        total, cost = link.total_at(players, top)
        # Line 9 divides M - l by l', which may be 0. Shares of the total are the same flows.
        margins = [
            marginal_cost - cost if marginal_cost > cost else 0.0
            for marginal_cost in marginal_costs
        ]
        if top <= cost:  # the link is flat to within rounding
            margins = [float(marginal_cost == top) for marginal_cost in marginal_costs]
        whole = sum(map(float.__mul__, margins, map(float, counts)))
        columns.append([margin / whole * total for margin in margins])
    return np.array(columns).T
