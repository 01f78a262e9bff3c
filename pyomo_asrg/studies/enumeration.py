"""List every equilibrium of a small game, or decide whether one is cheap enough.

Both are the public face of `algorithms.exact`. That splits the game into independent parts, its
*factors*, and finds all the equilibria of each in exact arithmetic. An equilibrium of the game is a
choice of one from each part. A *doubt* is a reason why the list may be incomplete. Theorem 13 is
that of Bhaskar and Lolakapuri (arXiv:1804.10044).
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pyomo_asrg.algorithms.run import STOPS, Run, Stop, reason_of
from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.certificate.certificate import DEFAULT_TOL
from pyomo_asrg.display import progress_bar
from pyomo_asrg.errors import ASRGError, MethodError, about, solve_error
from pyomo_asrg.game.quantities import Quantity
from pyomo_asrg.game.reading import GameLike, read
from pyomo_asrg.symbolic.numbers import exact, to_number

if TYPE_CHECKING:
    from pyomo_asrg.algorithms.exact.equilibria import Equilibria, ExactEquilibrium

_BUDGET = 20_000
_COMBINATIONS_PER_BUDGET = 200


def all_equilibria(
    game: GameLike,
    *,
    budget: float = _BUDGET,
    partial: bool = False,
    time_limit: float | None = None,
    progress: bool = False,
) -> Equilibria:
    """Find every equilibrium exactly. Costs must be piecewise polynomials.

    Parameters
    ----------
    game : Game or RoutingGame
    budget : float
        The most regions of flows to examine; 20,000 take a few minutes. It also bounds the size
        of the Groebner bases.
    partial : bool
        Past the budget or the time limit, return a list that is marked partial, and do not raise.
    time_limit : float, optional
        In seconds.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    Equilibria
        A lazy sequence of `Equilibrium`, each with `exact_flows` and `is_rational`. It has
        `best()`, `worst()`, `is_continuum` and `is_complete`.

    Examples
    --------
    >>> found = asrg.all_equilibria(asrg.Game.parallel(["x", 1], ["1/3"] * 3))
    >>> len(found), found[0].exact_flows[0]
    (1, (Fraction(1, 4), Fraction(1, 12)))
    >>> asrg.all_equilibria(asrg.Game.parallel([1, 1], [2]))
    <Equilibria: a continuum of equilibria>
    """
    from pyomo_asrg.algorithms.exact.equilibria import find_all

    game = read(game).game_to_vary("all_equilibria", solve)
    with progress_bar(progress) as report:
        found = find_all(Run(game, "exact", DEFAULT_TOL, time_limit, report), budget)
    if found.doubt == "interrupted" or (found.doubt and not partial):
        raise _unfinished("the equilibria could not all be listed", found.doubt, found)
    return found


def _unfinished(outcome: str, doubt: str, best: Any = None) -> ASRGError:
    if doubt in ("time limit", "interrupted"):
        return solve_error(f"{outcome} ({doubt})", best, doubt)
    return MethodError(f"{outcome}: {doubt}. solve() can still find one")


def find_equilibrium(
    game: GameLike,
    max_cost: Quantity,
    *,
    budget: float = _BUDGET,
    time_limit: float | None = None,
    progress: bool = False,
) -> ExactEquilibrium | None:
    """Find an equilibrium at which no player's cost exceeds `max_cost` (Theorem 13).

    Parameters
    ----------
    game : Game or RoutingGame
    max_cost : number
        Compared exactly, and a cost equal to it counts. A float stands for its shortest decimal.
    budget, time_limit, progress
        As for `all_equilibria`.

    Returns
    -------
    Equilibrium or None
        None is a proof that there is none. If the search cannot tell, it raises.

    Examples
    --------
    >>> game = asrg.Game.parallel(["x", 1], ["1/3"] * 3)
    >>> asrg.find_equilibrium(game, max_cost="13/48").costs.round(4)
    array([0.2708, 0.2708, 0.2708])
    >>> print(asrg.find_equilibrium(game, max_cost=0.2708))
    None
    """
    from pyomo_asrg.algorithms.exact.cost_bound import some_player_exceeds, within_bound
    from pyomo_asrg.algorithms.exact.equilibria import ExactEquilibrium, find_all

    with about("max_cost"):
        bound = exact(to_number(max_cost))
    game = read(game).game_to_vary("find_equilibrium", solve)
    with progress_bar(progress) as report:
        run = Run(game, "exact", DEFAULT_TOL, time_limit, report)
        found, spent = find_all(run, budget), 0

        def spend(combinations: int) -> None:
            nonlocal spent
            spent += combinations
            if spent > _COMBINATIONS_PER_BUDGET * budget:
                raise Stop("there are too many ways to combine its parts for this budget")
            run.tick(f"{spent:,} combinations of parts")

        try:
            chosen, doubt = within_bound(found.options, bound, spend), found.doubt
        except STOPS as stop:
            chosen, doubt = None, reason_of(stop)
    if chosen is not None and doubt != "interrupted":
        return ExactEquilibrium(found.game, chosen)
    if doubt:
        raise _unfinished("the question is undecided", doubt)
    if found.is_continuum and not some_player_exceeds(found.options, bound):
        raise MethodError(
            "the question is undecided: the game has a continuum of equilibria. No corner of it "
            "is within max_cost, but a point between them may be"
        )
    return None
