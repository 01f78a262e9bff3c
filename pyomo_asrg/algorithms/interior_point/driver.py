"""Run IPOPT on either model of the KKT conditions, through the stages of its formulation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData

from pyomo_asrg.algorithms.interior_point.settings import WARM
from pyomo_asrg.algorithms.run import NOT_CONVERGED, Run, Stop
from pyomo_asrg.ipopt import solver
from pyomo_asrg.ipopt.nlp import Nlp
from pyomo_asrg.network.flows import Flows

Options = Mapping[str, Any]  # IPOPT's own
_RELAXATIONS = 10.0 ** -np.arange(1, 22, 2)
# To take in turn. The adaptive rule takes fewer steps; the other fails on other games.
BARRIER_RULES = ("adaptive", "monotone")


@dataclass(frozen=True)
class Driver:
    """The formulation and options of one run. The user's `own` options override all others."""

    run: Run
    formulation: str
    defaults: Options
    own: Options

    def stages(self, t: VarData, barrier_rule: str) -> Iterator[Options]:
        """Set the formulation's parameter to each of its values, and yield the options for it."""
        if self.formulation == "gap":
            t.bounds = (0.0, 0.0)
            yield {"mu_strategy": barrier_rule}
            return
        for stage, value in enumerate(_RELAXATIONS.tolist()):
            t.bounds = (value, value)
            yield {**WARM, "mu_init": value} if stage else {}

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
                {**self.defaults, "print_level": 5 * run.tee, **options, **self.own},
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
