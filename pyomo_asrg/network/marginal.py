"""The marginal cost and its derivatives, for all code that works on arrays.

With f a player's own flow on an edge and x the total, ``L = l(x) + toll + f l'(x)``. A nonatomic
player has no last term. Arguments broadcast: pass one player's rows, or players x edges with
`atomic` as a column.

The certificate has a definition of its own, so that a fault here cannot vouch for itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Derivatives = np.ndarray | Sequence[np.ndarray]  # l, l', ... by edge, as from `Network.costs_at`


class MarginalSlopes(NamedTuple):
    """The derivatives in ``dL = by_total * dx + by_own * df``."""

    by_total: np.ndarray  # l' + f l''
    by_own: np.ndarray  # l', with the total held


def marginal_costs(
    costs: Derivatives, tolls: np.ndarray, atomic: np.ndarray, flows: np.ndarray
) -> np.ndarray:
    """Return L, given ``costs = (l, l')``."""
    return costs[0] + tolls + _own_effect(atomic, flows, costs[1])


def marginal_slopes(costs: Derivatives, atomic: np.ndarray, flows: np.ndarray) -> MarginalSlopes:
    """Return the derivatives of L, given ``costs = (l, l', l'')``."""
    return MarginalSlopes(
        by_total=costs[1] + _own_effect(atomic, flows, costs[2]),
        by_own=np.where(atomic, costs[1], 0),
    )


def externality(derivatives: np.ndarray, values: np.ndarray, flows: np.ndarray) -> np.ndarray:
    """Return what one more unit of load costs all players, given each one's l' and its value."""
    return values @ _own_effect(np.True_, flows, derivatives)


def _own_effect(
    atomic: np.ndarray | np.bool_, flows: np.ndarray, derivative: np.ndarray
) -> np.ndarray:
    """Return flow times `derivative`. Without flow it is 0, even if the derivative is infinite."""
    return flows * np.where(atomic & (flows > 0), derivative, 0)
