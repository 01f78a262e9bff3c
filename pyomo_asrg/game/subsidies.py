"""Negative tolls. One may take a player's cost of an edge down to zero, and no further.

Below zero a player would gain by driving in circles, and shortest paths would have no meaning.
Costs never fall with the load, so the empty edge decides.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_asrg.errors import InputError, about
from pyomo_asrg.game.parts import Edge, Player
from pyomo_asrg.network.network import Network

_ROUNDING = 1e-15  # relative: 3 * 0.7 falls short of 2.1 by less


def least_tolls(network: Network, edges: np.ndarray | list[int]) -> np.ndarray:
    """Return the least toll of each player on some edges: minus infinity where it may not go."""
    empty = network.player_costs(np.zeros(network.edge_count), 0)[0][:, edges]
    least = -network.value_of_time[:, None] * empty
    for player, avoided in network.avoided.items():
        least[player, np.isin(edges, avoided)] = -np.inf
    return least


def check_subsidies(network: Network, edges: Sequence[Edge], players: Sequence[Player]) -> None:
    """Refuse a toll that makes a cost negative. One that does so by rounding alone is trimmed."""
    common = np.flatnonzero(network.common_tolls < 0).tolist()
    own = [(p, e) for p, tolls in network.own_tolls.items() for e in tolls if tolls[e] < 0]
    if not (indices := sorted({*common, *(edge for _, edge in own)})):
        return
    least = dict(zip(indices, least_tolls(network, indices).T, strict=True))

    def trimmed(toll: float, player: int, edge: int) -> float:
        if toll < (floor := float(least[edge][player])) * (1 + _ROUNDING):
            with about(f"edge {edges[edge].name!r}", ("edge", edges[edge].name)):
                raise InputError(
                    f"the toll of {toll:.15g} makes its cost negative for player "
                    f"{players[player].name!r}, to whom the empty edge costs {abs(floor):.15g}"
                )
        return max(toll, floor)

    for edge in common:
        player = int(least[edge].argmax())
        network.common_tolls[edge] = trimmed(network.common_tolls[edge], player, edge)
    for player, edge in own:
        network.own_tolls[player][edge] = trimmed(network.own_tolls[player][edge], player, edge)
