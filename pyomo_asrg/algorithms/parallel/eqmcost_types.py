"""The method ``eqmcost_types``: nested searches on parallel links, one for each type of player.

Players who use the same links are of one *type*, and averaging their demands leaves the links'
totals as they are. So the method guesses the types, solves the averaged game, and splits its totals
among the true players. The work is exponential in the number of links (Bhaskar and Lolakapuri,
2018, section 4). A guess is a *type set*: it cuts the players, largest first, into runs, and is
held as the indices at which they start, the paper's (a_1, ..., a_T) less one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from pyomo_asrg.algorithms.parallel import eqmcost
from pyomo_asrg.algorithms.parallel.eqmcost import DEFAULT_BUDGET, NestedSearch
from pyomo_asrg.algorithms.parallel.searches import check_budget, search_steps
from pyomo_asrg.algorithms.parallel.split import Demands, Split
from pyomo_asrg.algorithms.run import NOT_CONVERGED, Run, Stop
from pyomo_asrg.errors import unknown

TypeSet = tuple[int, ...]
_ORDERS = ("likely", "plain")
_LIKELY_TRIES = 5  # about how many of the largest type sets the likely order solves
_CERTIFY_BELOW = 1e-6  # an error in the levels at which a split is always worth certifying

refusal = eqmcost.refusal  # both methods take the same games


def type_sets(players: int, links: int) -> Iterator[TypeSet]:
    """Yield every type set with at most `links` types, those with fewer types first."""
    for types in range(1, min(players, links) + 1):
        for cuts in combinations(range(1, players), types - 1):
            yield (0, *cuts)


def averaged_totals(nested: NestedSearch, type_set: TypeSet) -> np.ndarray:
    """Solve the game in which each player has the average demand of its type (Algorithm 3)."""
    counts = np.diff(type_set, append=len(nested.demands))
    averages = np.add.reduceat(nested.demands, type_set) / counts
    return counts @ nested.equilibrium(averages.tolist(), counts.tolist())


def solve(
    run: Run, *, search: str = "brent", order: str = "likely", budget: float = DEFAULT_BUDGET
) -> None:
    """Try type sets until the totals of one decompose into an equilibrium (Lemma 12)."""
    if order not in _ORDERS:
        raise unknown("order", order, _ORDERS)
    network = run.network
    players, links = int(np.count_nonzero(network.demands)), network.edge_count
    log_calls = _log_calls(players, links, search_steps(search), order)
    nested = NestedSearch(run, search, log_calls, budget)
    demands = Demands(network)
    remaining, tried = type_sets(players, links), set()
    type_set: TypeSet | None = next(remaining)
    best = math.inf
    while type_set is not None:
        tried.add(type_set)
        run.details["type_sets_tried"] = len(tried)
        with np.errstate(all="ignore"):
            split = Split(demands, averaged_totals(nested, type_set))
        implied = _types_of(split, nested.demands)
        if split.error < max(best, _CERTIFY_BELOW) and run.offer(split.flows()):
            runs = np.split(nested.order, implied[1:])
            run.details["type_set"] = [[run.game.players[i].name for i in r.tolist()] for r in runs]
            return
        best = min(best, split.error)
        run.tick()
        check_budget(run, math.log10(nested.calls * links), budget)  # the estimate may be wrong
        if order == "likely" and implied not in tried:
            type_set = implied
        else:
            type_set = next((other for other in remaining if other not in tried), None)
    raise Stop(NOT_CONVERGED)


def _types_of(split: Split, sorted_demands: np.ndarray) -> TypeSet:
    """Return the type set of the players' supports in a decomposition."""
    users = np.searchsorted(-sorted_demands, -split.thresholds)
    return tuple(np.unique(np.append(users[users < len(sorted_demands)], 0)).tolist())


def _log_calls(players: int, links: int, steps: float, order: str) -> float:
    """Return the base-10 logarithm of the expected number of GraphFlow calls."""
    most = min(players, links)
    if order == "likely" or most > 300:
        return most * math.log10(steps) + math.log10(min(_LIKELY_TRIES, players))
    return math.log10(
        sum(math.comb(players - 1, t - 1) * round(steps) ** t for t in range(1, most + 1))
    )
