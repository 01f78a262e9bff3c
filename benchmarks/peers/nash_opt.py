"""NashOpt's solver for nonlinear games: ``pip install nashopt qpsolvers``.

``GNEP.solve`` compiles the KKT residual and its Jacobian anew on every call. A user pays for that
on every game, so it is part of the time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import pyomo_asrg as asrg
from benchmarks.peers.bpr import numbers_of

# "trf" needs fewer evaluations than "hybr" or "lm" for the same accuracy, and converges at 20 x 50.
OPTIONS = {"solver": "trf", "tol": 1e-14, "max_nfev": 200, "verbose": 0}


def missing() -> str | None:
    """Say how to get NashOpt, or return None if it is there."""
    try:
        import nashopt  # noqa: F401
    except ImportError:
        return "it needs `pip install nashopt qpsolvers`"
    return None


def in_reach(players: int, links: int) -> bool:
    """Tell whether to try: compiling grows with the players, and the Jacobian is dense."""
    return players <= 20 and players * links <= 1000


def solve(game: asrg.Game) -> np.ndarray:
    """State the game as a GNEP, and return the flows at NashOpt's last point."""
    from nashopt import GNEP

    data = numbers_of(game)
    start = data.start()
    players, links = start.shape

    def cost_of(player: int) -> Callable[[Any], Any]:
        def cost(x: Any) -> Any:
            flows = x.reshape(players, links)
            load = flows.sum(axis=0) / data.capacity
            return flows[player] @ (data.time * (1 + data.b * load**data.power))

        return cost

    # GNEP has only shared equalities. Each demand binds one player, so a common multiplier
    # (variational=True) loses no equilibrium, and makes the KKT system square.
    gnep = GNEP(
        [links] * players,
        [cost_of(player) for player in range(players)],
        lb=np.zeros(start.size),
        Aeq=np.kron(np.eye(players), np.ones(links)),
        beq=data.demand,
        variational=True,
    )
    return np.asarray(gnep.solve(start.ravel(), **OPTIONS).x).reshape(players, links)
