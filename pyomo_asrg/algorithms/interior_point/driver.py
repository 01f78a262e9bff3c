"""Run IPOPT on a model of a game: its options, the limit on size, and the stages of a solve.

A formulation other than "gap" relaxes each complementarity by a parameter t. A *stage* is one run
of IPOPT at one value of t, started from the last.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData

from pyomo_asrg.algorithms.methods import positive
from pyomo_asrg.algorithms.run import NOT_CONVERGED, Run, Stop
from pyomo_asrg.errors import InputError, MethodError
from pyomo_asrg.game.game import network_of
from pyomo_asrg.ipopt import solver
from pyomo_asrg.ipopt.nlp import Nlp
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.network import Network

Options = Mapping[str, Any]  # IPOPT's own
_RELAXATIONS = 10.0 ** -np.arange(1, 22, 2)
_CLOSE = 1e-6  # about the scaled products at the end of a descent
# To take in turn. The adaptive rule takes fewer steps; the other fails on other games.
BARRIER_RULES = ("adaptive", "monotone")
# By default IPOPT stops early, and relaxes or moves bounds so that flows go slightly negative.
TIGHT: dict[str, Any] = {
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


@dataclass(frozen=True)
class Driver:
    """The formulation and options of one run. The user's `own` options override all others."""

    run: Run
    formulation: str
    own: Options

    def stages(self, t: VarData, barrier_rule: str, keeps_close: bool = False) -> Iterator[Options]:
        """Set the formulation's parameter to each of its values, and yield the options for it.

        A solve that `keeps_close` to its start begins with a small barrier and relaxation.
        """
        if self.formulation == "gap":
            t.bounds = (0.0, 0.0)
            yield {**WARM, "mu_init": _CLOSE} if keeps_close else {"mu_strategy": barrier_rule}
            return
        values = _RELAXATIONS[_RELAXATIONS < _CLOSE] if keeps_close else _RELAXATIONS
        for stage, value in enumerate(values.tolist()):
            t.bounds = (value, value)
            yield {**WARM, "mu_init": value} if stage or keeps_close else {}

    def solve(
        self, nlp: Nlp, options: Options, points: Callable[[], Iterable[Flows]], status: str = ""
    ) -> bool:
        """Run IPOPT once, and tell whether it says that it converged.

        If a limit or Ctrl-C ends it, offer the `points` that it leaves, and stop the method.
        """
        run = self.run
        try:
            outcome = solver.run_ipopt(
                nlp,
                {**TIGHT, "print_level": 5 * run.tee, **options, **self.own},
                lambda iteration: run.in_time(f"{status}iteration {iteration}"),
            )
        except KeyboardInterrupt:
            any(map(run.offer, points()))
            raise
        run.details["iterations"] += outcome.iterations
        run.details["ipopt_status"] = outcome.status
        run.remark = f". IPOPT said: {outcome.message}"
        timed_out = outcome.status in solver.OUT_OF_TIME
        if timed_out or (outcome.status == solver.ITERATION_LIMIT and "max_iter" in self.own):
            any(map(run.offer, points()))
            raise Stop("time limit" if timed_out else "iteration limit")
        return outcome.status in (solver.SOLVED, solver.ACCEPTABLE, solver.TINY_STEP)

    def failure(self) -> Stop:
        """Return what to raise on giving up."""
        is_limited = self.run.details["ipopt_status"] == solver.ITERATION_LIMIT
        return Stop("iteration limit" if is_limited else NOT_CONVERGED)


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
