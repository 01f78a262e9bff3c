"""What everything that runs IPOPT on a game shares: its options, and a limit on size."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyomo_asrg.algorithms.options import positive
from pyomo_asrg.algorithms.run import Run
from pyomo_asrg.errors import InputError, MethodError
from pyomo_asrg.game.game import network_of
from pyomo_asrg.network.network import Network

# By default IPOPT stops early, and relaxes or moves bounds so that flows go slightly negative.
TIGHT = {
    "tol": 1e-12,
    "compl_inf_tol": 1e-16,
    "bound_relax_factor": 0.0,
    "slack_move": 1e-22,
    "acceptable_iter": 0,
    "nlp_scaling_method": "none",
    "mumps_pivot_order": 0,  # AMD: quicker on these models than the automatic choice
    "max_iter": 300,
}
WARM = {"bound_push": 1e-12, "bound_frac": 1e-12, "slack_bound_push": 1e-12}
DEFAULT_BUDGET = 30_000  # flow variables: a minute or two


def arc_count(network: Network) -> int:
    """Return the most flow variables of an arc model: one for each player, origin and edge."""
    return len(network.commodity_player) * network.edge_count


def check_size(run: Run, budget: float) -> None:
    """Refuse an arc model that would take hours to build and solve."""
    check_budget(run, arc_count(network_of(run.game)), budget, "up to")


def check_budget(run: Run, size: int, budget: float, bound: str = "at least") -> None:
    """Refuse a model of `size` flow variables if that is past the budget."""
    if size > positive(budget, "budget"):
        raise MethodError(
            f"{run.method} would need {bound} {size:,} flow variables, past its budget of "
            f"{budget:,.0f}. Use method='auto', or raise budget="
        )


def own_options(ipopt_options: object) -> dict[str, Any]:
    """Return the options that the user has for IPOPT."""
    if not isinstance(ipopt_options, Mapping | None):
        raise InputError("ipopt_options must be a mapping from IPOPT's option names to values")
    return dict(ipopt_options or {})
