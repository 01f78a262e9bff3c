"""GraphFlow: from the players' marginal costs on parallel links, to their flows and demands.

A player whose marginal cost is M sends ``max(0, M - l(x)) / l'(x)`` on a link of cost l and total
flow x. Summed over the players, that is one equation in x for each link. This is Algorithm 1 of
Bhaskar and Lolakapuri (2018), tuned; the comments give its lines, and `as_printed` follows them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pyomo_asrg.algorithms.parallel.searches import HUGE, PROBE_SHARE, ROUNDING, ZERO_COST
from pyomo_asrg.errors import InputError
from pyomo_asrg.game.game import Game, network_of
from pyomo_asrg.game.parts import common_tree
from pyomo_asrg.game.reading import GameLike, as_game
from pyomo_asrg.network.network import Network
from pyomo_asrg.network.translation import translated
from pyomo_asrg.symbolic.tree import Tree, add
from pyomo_asrg.symbolic.univariate import float_function, sample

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
        if link.free_cost >= top or (top < ZERO_COST and not link.is_flat):  # line 4: no users
            columns.append([0.0] * len(players))
            continue
        # Lines 6 to 8, for every k at once: the players who use the link are those above its cost.
        total, cost = link.total_at(players, top)
        # Line 9 divides M - l by l', which may be 0. Shares of the total are the same flows.
        margins = [m - cost if m > cost else 0.0 for m in marginal_costs]
        if top <= cost:  # the link is flat to within rounding
            margins = [float(m == top) for m in marginal_costs]
        whole = sum(map(float.__mul__, margins, map(float, counts)))
        columns.append([margin / whole * total for margin in margins])
    return np.array(columns).T


def links_of(game: Game, network: Network, reach: float, ceiling: float) -> list[Link]:
    """Return the links of `game`, with the tolls of its translation `network` in their costs."""
    guess = network.total_demand or 1.0
    tolls, ceilings = network.common_tolls.tolist(), np.minimum(ceiling, network.poles).tolist()
    rows = zip(game.edges, tolls, ceilings, strict=True)
    return [Link(add(common_tree(edge), toll), reach, most, guess) for edge, toll, most in rows]


class Link:
    """One link, in plain floats since NumPy is slower on so few. Its total stays below `ceiling`.

    Past `reach` the game says nothing of the cost, so it goes on along its tangent.
    """

    def __init__(self, tree: Tree, reach: float, ceiling: float, guess: float) -> None:
        self._function = float_function(tree, 2)
        self._reach, self.ceiling = reach, ceiling
        self.free_cost = float(sample(tree, 0.0)[0])
        self.is_flat = self.cost(PROBE_SHARE * min(guess, ceiling))[1] == 0  # at first, at least
        self._last = min(guess, ceiling / 2)

    def cost(self, total: float) -> Sequence[float]:
        """Return l, l' and l'' at `total`."""
        if total <= self._reach:
            return self._function(total)
        cost, slope, _ = self._function(self._reach)
        return cost + slope * (total - self._reach), slope, 0.0

    def total_at(self, players: Sequence[tuple[float, int]], top: float) -> tuple[float, float]:
        """Solve ``x l'(x) = sum over players of max(0, M - l(x))``; return x and l(x).

        `players` pairs each marginal cost M with the number of players that have it, and `top`
        is the largest M. Newton's method runs inside a bracket, from the last answer.
        """
        low, high, x = 0.0, self.ceiling, self._last
        previous_step = math.inf
        for _ in range(2200):  # enough to halve across the whole range of floats
            cost, slope, curvature = self.cost(x)
            excess, users = x * slope, 0
            for marginal_cost, count in players:
                if marginal_cost > cost:
                    excess -= count * (marginal_cost - cost)
                    users += count
            if not users:
                excess += cost - top  # on a flat stretch too, an unused link is too full
            if abs(excess) <= ROUNDING * top * (users or 1):
                break
            low, high = (x, high) if excess < 0 else (low, x)
            rate = ((users or 1) + 1) * slope + x * curvature
            step = excess / rate if 0 < rate < math.inf else math.inf
            if abs(step) <= ROUNDING * x or high - low <= ROUNDING * low:
                break
            if not (low < x - step < high and abs(step) < 0.6 * previous_step):
                step = x - self._between(low, high)
            x, previous_step = x - step, abs(step)
        self._last = x or self._last
        return x, cost

    def _between(self, low: float, high: float) -> float:
        """Return the middle of a bracket: in logarithms, if it spans orders of magnitude."""
        if high == math.inf:
            return min(4 * low, HUGE)
        if low == 0:
            return high / 8
        return math.sqrt(low) * math.sqrt(high) if high > 8 * low else (low + high) / 2
