"""The one way in to every method."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyomo_asrg.algorithms import methods
from pyomo_asrg.algorithms.methods import takes_profile
from pyomo_asrg.algorithms.run import NOT_CONVERGED, Clock, Run
from pyomo_asrg.algorithms.saddles import best_deviation
from pyomo_asrg.certificate.certificate import DEFAULT_TOL
from pyomo_asrg.display import progress_bar
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.errors import SolveError, solve_error
from pyomo_asrg.game.game import Game
from pyomo_asrg.game.reading import GameLike, read
from pyomo_asrg.machine import using_threads
from pyomo_asrg.network.flows import Flows

_MOST_SADDLES, _MOST_RETURNS = 20, 3  # of all that are met, and of those to which a method returns
_UNDONE = 0.1  # of a gain: an owner whose cost has changed by less is back where it was
_SLIGHT = 1e-3  # of an owner's cost


@takes_profile
def solve(
    game: GameLike,
    method: str = "auto",
    tol: float = DEFAULT_TOL,
    *,
    time_limit: float | None = None,
    progress: bool = False,
    tee: bool = False,
    threads: int | None = None,
    **options: Any,
) -> Equilibrium:
    """Return an equilibrium whose certificate meets `tol`, or raise.

    Parameters
    ----------
    game : Game or RoutingGame
        A block is read in its model, with the decisions at their present values, and left as it is.
    method : str
        ``"auto"``, ``"newton"``, ``"paths"``, ``"ipopt"``, ``"eqmcost"`` or ``"eqmcost_types"``.
    tol : float
        The most that the certificate's relative gap and imbalance may be.
    time_limit : float, optional
        In seconds.
    progress : bool
        Show a progress bar on standard error if the run is long.
    tee : bool
        Print the method's own log, if it keeps one.
    threads : int, optional
        The most threads to use on a large network; by default, one for each core. The answer does
        not depend on it.
    config : str or path, optional
        A TOML profile of these keywords, as in ``solvers/``. What is given here overrides it.
    **options
        The method's own, listed in ``docs/methods.md``.

    Returns
    -------
    Equilibrium

    Raises
    ------
    MethodError
        If the method does not apply, or would exceed its budget.
    SolveError
        If no point passes the certificate, or the equilibrium breaks a bound or constraint of the
        block's model. The best point is attached as ``.best``.

    Examples
    --------
    >>> game = asrg.Game.parallel(["x", "2*x + 1", "x/2 + 6"], [6, 3, 1])
    >>> asrg.solve(game, method="eqmcost").flows[0].round(6)
    array([2.75, 1.25, 2.  ])
    """
    if not isinstance(game, Game):
        clock = Clock(time_limit)

        def solve_one(one: Game, **own: Any) -> Equilibrium:
            shared: dict[str, Any] = {"progress": progress, "tee": tee, "threads": threads}
            return solve(one, tol=tol, time_limit=clock.left(), **shared, **own)

        return read(game, tol).solved(partial(solve_one, method=method, **options), solve_one)
    name = methods.choose(game, method, options)
    with progress_bar(progress) as report, using_threads(threads):
        run = Run(game, name, tol, time_limit, report, tee)
        if not (network := run.network).total_demand:
            nothing = np.broadcast_to(0.0, (network.player_count, network.edge_count))
            run.offer(Flows(network, nothing))
            return run.result(lambda: None)
        return _past_saddles(run, methods.load(name).solve, options)


def _past_saddles(run: Run, method: Callable[..., None], options: dict[str, Any]) -> Equilibrium:
    """Run `method`; and for as long as it ends at an owner's saddle, again from a cheaper point.

    Ordinary traffic can undo every such move, and the game then has no exact equilibrium. A slight
    gain is reported in the result, and a larger one is an error.
    """
    result, returns = run.result(partial(method, run, **options)), 0
    for count in range(1, _MOST_SADDLES + 1):
        if not (deviation := best_deviation(result)) or deviation.share <= run.tol:
            return result
        found = deviation
        if returns >= (1 if found.share <= _SLIGHT else _MOST_RETURNS) or count == _MOST_SADDLES:
            break
        run.best, run.details["saddles"], costs = None, count, result.owner_costs
        try:
            result = run.result(partial(method, run, **options | {"warm_start": found.point}))
        except SolveError as error:
            if error.reason != NOT_CONVERGED:
                raise
            break
        change = abs(result.owner_costs[found.owner] / costs[found.owner] - 1)
        returns += change < _UNDONE * found.share
    remark = (
        f"owner {found.owner!r} could save at least {found.share:.1e} of its cost at this saddle, "
        "and no move from it led to an optimum: the game may have no exact equilibrium"
    )
    result.details.update(
        owner_gain=found.share, remark=f"{result.details['remark']}; but {remark}"
    )
    if found.share > _SLIGHT:
        raise solve_error(f"{run.method} found no equilibrium: {remark}", result, NOT_CONVERGED)
    return result
