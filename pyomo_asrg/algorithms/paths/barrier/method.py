"""Run the barrier method: step along the `CentralPath`, and offer its end once that is in sight."""

from __future__ import annotations

import numpy as np

from pyomo_asrg.algorithms.paths.barrier.path import CentralPath
from pyomo_asrg.algorithms.run import Run
from pyomo_asrg.compiled import Compiler
from pyomo_asrg.network.feasibility import check_limits_at
from pyomo_asrg.network.network import Network

# Routes beyond each trip's first are the order of a dense matrix. The barrier finds more of them
# than the sweeps did, so it takes a game only if the sweeps had at most half as many.
_MOST_CHOICES = 2000
_CHOICES_A_TRIP = 4  # sweeps that fail can scatter flow over far more routes than are needed
_MOST_ENTRIES = 3_000_000  # in any other dense array
_WIDTHS = (1.5, 0.2)  # a bold step can lose the path at a turn, and it is then followed closely
_LEAST_SWEEPS, _CHOICES_SQUARED_A_SWEEP = 2000, 10  # a rough fit of its time
_MOST_STEPS = 600
_IN_SIGHT = 100  # times `tol`: the path's end is far closer to an equilibrium than its point is
_NEARLY_ALL = 1e-3  # of the demand: the most that may then be withheld
_ENDED = 1e-30  # of the first mu
_UNBOUNDED = 1e15  # of a typical cost: beside so dear a trip, the others' costs are rounding
_SOARING = 1e9  # the same: a path that failed at such costs was running off
_CHECK_EVERY = 25  # steps
_DEAR = 1e-3  # of the dearest edge's cost: the edges that a message names
_MOST_NAMED = 8


def cost_in_sweeps(network: Network, route_count: int) -> float:
    """Return about how many sweeps over so many routes take as long as this method.

    It is infinite if the dense matrices would be too large. The method has no empty trips, which
    are not on routes, and no way round a quota of zero.
    """
    trips = int(np.count_nonzero(network.trip_demand))
    choices = min(max(route_count - trips, len(network.worths)), _CHOICES_A_TRIP * trips)
    lines = choices + network.player_count + len(network.commodity_player)
    is_large = 2 * choices > _MOST_CHOICES or lines * network.edge_count > _MOST_ENTRIES
    has_closed_row = not network.rows.quota_bounds.all()
    return (
        np.inf
        if is_large or has_closed_row or network.returns_empty.any()
        else _LEAST_SWEEPS + choices**2 / _CHOICES_SQUARED_A_SWEEP
    )


def follow_path(run: Run, compiler: Compiler) -> bool:
    """Tell whether an end of the path passed the certificate.

    Raise InputError if the prices on the way prove that the demand does not fit.
    """
    run.details["barrier_steps"] = 0
    for width in _WIDTHS:
        path = CentralPath(run.network, compiler, width)
        if _reaches_end(run, path):
            return True
        if path.growth > _SOARING:
            edges = np.flatnonzero(_dearest(path))[:_MOST_NAMED]
            names = ", ".join(repr(run.network.names.edges[edge]) for edge in edges)
            run.remark = (
                f". As the demand is raised towards its full amount, costs grow without bound on "
                f"{names}. The game may have no equilibrium: give those edges more room"
            )
    return False


def _reaches_end(run: Run, path: CentralPath) -> bool:
    last_mu, most_routes = _ENDED * path.mu, len(run.network.trip_demand) + _MOST_CHOICES
    for step in range(1, _MOST_STEPS + 1):
        run.details["barrier_steps"] += 1
        run.tick(f"barrier step {step}, gap {path.gap:.1e}")
        path.advance()
        is_in_sight = path.gap <= _IN_SIGHT * run.tol and path.withheld <= _NEARLY_ALL
        if is_in_sight and run.offer(path.end()):
            return True
        is_unbounded = path.growth > _UNBOUNDED
        if step % _CHECK_EVERY == 0 or is_unbounded:
            check_limits_at(run.network, _dearest(path))
        if is_unbounded or not path.mu > last_mu or len(path.routes) > most_routes:
            break
    return False


def _dearest(path: CentralPath) -> np.ndarray:
    prices = path.edge_prices()
    return np.where(prices > _DEAR * prices.max(), prices, 0)
