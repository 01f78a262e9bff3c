"""The method ``paths``: add shortest routes, and equilibrate the routes at hand, by turns."""

from __future__ import annotations

import math

import numpy as np

from pyomo_asrg.algorithms.paths.equilibrate import Equilibrator
from pyomo_asrg.algorithms.paths.prices import Prices
from pyomo_asrg.algorithms.paths.route_set import RouteSet
from pyomo_asrg.algorithms.paths.warm_start import starting_routes
from pyomo_asrg.algorithms.paths.watchdog import Watchdog
from pyomo_asrg.algorithms.run import NOT_CONVERGED, STOPS, Run, Stop
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.game.features import BASIC
from pyomo_asrg.game.game import Game, features_of, network_of

_MOST_FLOWS = 20_000_000  # players x edges; it keeps several such arrays


def refusal(game: Game) -> str | None:
    """Say why the method cannot be used, if so."""
    if unsupported := features_of(game).refusal(BASIC):
        return unsupported
    size = len(game.players) * len(game.edges)
    return f"it would hold {size:,} flows several times over" if size > _MOST_FLOWS else None


def solve(run: Run, *, warm_start: Equilibrium | None = None) -> None:
    """Run rounds until the certificate passes, or the gap stalls beyond remedy."""
    network = network_of(run.game)
    run.details.update(rounds=0, sweeps=0, stalls=0)
    with np.errstate(all="ignore"):
        routes, prices = RouteSet(network, starting_routes(run.game, warm_start)), Prices(network)
        equilibrator, watchdog = Equilibrator(run, routes, prices), Watchdog()
        if (routes.counts() == 0)[network.trip_demand > 0].any():
            # A thin load on every edge tells a free route from one that only starts at zero.
            thin = 1e-6 * network.total_demand / network.player_count
            routes.extend(prices.marginal(routes.player_flows() + thin))
        best = routes.snapshot()
        # Where costs are flat, flows settle after the gap does; a small game can afford to wait.
        spare = 3 if routes.kernels.is_small else 0
        try:
            while not watchdog.has_given_up:
                flows = routes.player_flows()
                if prices.move_cuts(flows.sum(axis=0)):
                    watchdog.forget()
                gap = _gap(routes, flows, prices.marginal(flows))
                if watchdog.observe(gap):
                    best = routes.snapshot()
                if gap <= run.tol:
                    spare -= 1
                    is_done = spare < 0 or gap <= run.tol / 1000
                    if is_done and run.offer(routes.result(best)):
                        return
                run.details.update(rounds=run.details["rounds"] + 1, stalls=watchdog.stalls)
                done = min(1.0, math.log(min(max(gap, run.tol), 1)) / math.log(run.tol))
                run.tick(f"round {run.details['rounds']}, gap {gap:.1e}", done)
                equilibrator.improve(flows, watchdog.effort)
            run.remark = f". The gap stalled, and {watchdog.stalls} changes of step did not help"
            raise Stop(NOT_CONVERGED)
        except STOPS:
            run.offer(routes.result(best))
            raise


def _gap(routes: RouteSet, flows: np.ndarray, marginal: np.ndarray) -> float:
    """Add the shortest routes, and return the gap: the true one, as no flow moves meanwhile."""
    least = routes.extend(marginal)
    gains = np.where(flows > 0, flows * marginal, 0).sum(axis=1) - least
    return float(np.nan_to_num(np.where(gains <= 0, 0, gains / least), nan=np.inf).max())
