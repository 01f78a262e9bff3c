"""The method ``eqmcost``: the paper's section 3, exponential in the number of players."""

from __future__ import annotations

import math

import numpy as np

from pyomo_asrg.algorithms.parallel.nested_search import (
    DEFAULT_BUDGET,
    NestedSearch,
    check_budget,
    search_steps,
)
from pyomo_asrg.algorithms.run import Run
from pyomo_asrg.errors import InputError
from pyomo_asrg.game.game import Game, refusal_in_translation
from pyomo_asrg.network.features import Feature

_SUPPORTED: frozenset[Feature] = frozenset()


def refusal(game: Game) -> str | None:
    """Say what keeps `game` from being the paper's game, if anything does."""
    return refusal_in_translation(game, _SUPPORTED)


def solve(
    run: Run,
    *,
    search: str | None = None,
    budget: float = DEFAULT_BUDGET,
    epsilon: float | None = None,
) -> None:
    """Estimate the work, then run EqMCost: in floats, or with Theorem 21's guarantee."""
    if epsilon is not None:
        if search not in (None, "bisection"):
            raise InputError("epsilon= runs the paper's bisection, so it takes no other search")
        from pyomo_asrg.algorithms.parallel import guaranteed  # mpmath is slow to import

        return guaranteed.solve(run, epsilon, budget)
    search = "brent" if search is None else search
    network = run.network
    players = int(np.count_nonzero(network.demands))
    log_calls = players * math.log10(search_steps(search))
    check_budget(run, log_calls + math.log10(network.edge_count), budget)
    nested = NestedSearch(run, search, expected_calls=10 ** min(log_calls, 300))
    nested.offer(nested.equilibrium(nested.demands.tolist(), [1] * players))
