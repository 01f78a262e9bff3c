"""Solve the block's KKT conditions with IPOPT, on any network."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from pyomo_asrg.algorithms.loading import load_in_slices
from pyomo_asrg.algorithms.run import STOPS, Run, Stop, positive
from pyomo_asrg.algorithms.tidy import tidy_points
from pyomo_asrg.equilibrium.flows import Flows
from pyomo_asrg.equilibrium.result import flows_of
from pyomo_asrg.errors import InputError, MethodError, unknown
from pyomo_asrg.formulations.block import RoutingGame, flow_model
from pyomo_asrg.formulations.flow_model import FlowModel
from pyomo_asrg.formulations.nlp import FORMULATIONS, add_nlp_form
from pyomo_asrg.game.game import Game, network_of
from pyomo_asrg.ipopt import solver
from pyomo_asrg.ipopt.nlp import Nlp

# By default IPOPT stops early, and relaxes or moves bounds so that flows go slightly negative.
TIGHT = {
    "tol": 1e-12,
    "compl_inf_tol": 1e-16,
    "bound_relax_factor": 0.0,
    "slack_move": 1e-22,
    "acceptable_iter": 0,
    "nlp_scaling_method": "none",
    "mumps_pivot_order": 0,  # AMD: a fifth faster than the automatic choice at 100 x 100
    "max_iter": 300,
}
WARM = {"bound_push": 1e-12, "bound_frac": 1e-12, "slack_bound_push": 1e-12}
DEFAULT_BUDGET = 30_000  # flow variables: a minute or two
_RELAXATIONS = 10.0 ** -np.arange(1, 22, 2)
# One for each attempt. The adaptive rule takes fewer steps; the other fails on other games.
_BARRIER_RULES = ("adaptive", "monotone", "adaptive", "monotone")


def refusal(game: Game) -> str | None:
    """Say why IPOPT cannot be used, if so."""
    return solver.missing_ipopt()


def check_size(run: Run, budget: float) -> None:
    """Refuse a Pyomo model that would take hours to build and solve."""
    network = network_of(run.game)
    size = len(network.commodity_player) * network.edge_count
    if size > positive(budget, "budget"):
        raise MethodError(
            f"{run.method} would need up to {size:,} flow variables, past its budget of "
            f"{budget:,.0f}. Use method='auto', or raise budget="
        )


def solve(
    run: Run,
    *,
    formulation: str = "gap",
    ipopt_options: Mapping[str, Any] | None = None,
    budget: float = DEFAULT_BUDGET,
) -> None:
    """Solve from a rough loading; if the certificate objects, rescale there and go again."""
    if formulation not in FORMULATIONS:
        raise unknown("formulation", formulation, FORMULATIONS)
    if not isinstance(ipopt_options, Mapping | None):
        raise InputError("ipopt_options must be a mapping from IPOPT's option names to values")
    check_size(run, budget)
    run.details.update(formulation=formulation, iterations=0)
    start = Flows.of_commodities(network_of(run.game), load_in_slices(run))
    try:
        _attempts(run, start, formulation, ipopt_options or {})
    except STOPS:
        run.offer(start)
        raise


def _attempts(run: Run, start: Flows, formulation: str, ipopt_options: Mapping[str, Any]) -> None:
    m = pyo.ConcreteModel()
    with PauseGC():
        m.game = RoutingGame(game=run.game)
    m.t = pyo.Var()  # held by its bounds, so that it can change without a new Nlp
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.objective = pyo.Objective(expr=0)
    model = flow_model(m.game, run.game)
    for strategy in _BARRIER_RULES:
        run.tick("building the model")
        with PauseGC():
            add_nlp_form(model, start, formulation, m.t, m.scaling_factor)
            m.objective.set_value(m.game.nlp.gap if formulation == "gap" else 0)
            run.tick()
            nlp = Nlp(m)
        for stage, t in enumerate([0.0] if formulation == "gap" else _RELAXATIONS.tolist()):
            m.t.bounds = (t, t)
            options = {**TIGHT, **ipopt_options}
            if formulation == "gap":
                options.setdefault("mu_strategy", strategy)
            if stage:
                options = {**WARM, "mu_init": t, **options}
            if _iterate(run, nlp, model, options, offer=t < run.tol):
                return
        if run.best is not None and run.best.certificate.imbalance < 1e-6:
            start = flows_of(run.best)
    if run.details["ipopt_status"] == solver.ITERATION_LIMIT:
        raise Stop("iteration limit")


def _iterate(run: Run, nlp: Nlp, model: FlowModel, options: dict[str, Any], offer: bool) -> bool:
    """Run IPOPT once, and tell whether its point passes; IPOPT's own verdict does not count."""
    try:
        outcome = solver.run_ipopt(
            nlp,
            {"print_level": 5 * run.log, **options},
            lambda iteration: run.in_time(f"iteration {iteration}"),
        )
    except KeyboardInterrupt:
        any(map(run.offer, tidy_points(model)))
        raise
    run.details["iterations"] = run.details.get("iterations", 0) + outcome.iterations
    run.details["ipopt_status"] = outcome.status
    run.remark = f". IPOPT said: {outcome.message}"
    timed_out = outcome.status in solver.OUT_OF_TIME
    limited = outcome.status == solver.ITERATION_LIMIT and options["max_iter"] != TIGHT["max_iter"]
    if (offer or timed_out or limited) and any(map(run.offer, tidy_points(model))):
        return True
    if timed_out or limited:
        raise Stop("time limit" if timed_out else "iteration limit")
    return False
