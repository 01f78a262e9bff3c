"""Solve the block's KKT conditions with IPOPT, on any network."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from pyomo_asrg.algorithms.interior_point.loading import incremental_loading
from pyomo_asrg.algorithms.interior_point.settings import (
    DEFAULT_BUDGET,
    TIGHT,
    WARM,
    check_size,
    own_options,
)
from pyomo_asrg.algorithms.interior_point.tidy import tidy_points
from pyomo_asrg.algorithms.run import NOT_CONVERGED, STOPS, Run, Stop
from pyomo_asrg.equilibrium.flows import Flows
from pyomo_asrg.equilibrium.result import flows_of
from pyomo_asrg.errors import unknown
from pyomo_asrg.formulations.block import RoutingGame, flow_model
from pyomo_asrg.formulations.flow_model import FlowModel
from pyomo_asrg.formulations.nlp import FORMULATIONS, add_nlp_form
from pyomo_asrg.game.features import BASIC
from pyomo_asrg.game.game import Game, features_of, network_of
from pyomo_asrg.ipopt import solver
from pyomo_asrg.ipopt.nlp import Nlp

_RELAXATIONS = 10.0 ** -np.arange(1, 22, 2)
_NEARLY_FEASIBLE = 1e-6  # the imbalance up to which a failed point is still a good start
# One for each attempt. The adaptive rule takes fewer steps; the other fails on other games.
_BARRIER_RULES = ("adaptive", "monotone", "adaptive", "monotone")


def refusal(game: Game) -> str | None:
    """Say why IPOPT cannot be used, if so."""
    return features_of(game).refusal(BASIC) or solver.missing_ipopt()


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
    own = own_options(ipopt_options)
    check_size(run, budget)
    run.details.update(formulation=formulation, iterations=0)
    start = Flows.of_commodities(network_of(run.game), incremental_loading(run))
    try:
        _attempts(run, start, formulation, own)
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
            options = dict(ipopt_options)
            if formulation == "gap":
                options.setdefault("mu_strategy", strategy)
            if stage:
                options = {**WARM, "mu_init": t, **options}
            if _iterate(run, nlp, model, options, offer=t < run.tol):
                return
        if run.best is not None and run.best.certificate.imbalance < _NEARLY_FEASIBLE:
            start = flows_of(run.best)
    is_limited = run.details["ipopt_status"] == solver.ITERATION_LIMIT
    raise Stop("iteration limit" if is_limited else NOT_CONVERGED)


def _iterate(run: Run, nlp: Nlp, model: FlowModel, options: dict[str, Any], offer: bool) -> bool:
    """Run IPOPT once, and tell whether its point passes; IPOPT's own verdict does not count."""
    try:
        outcome = solver.run_ipopt(
            nlp,
            {**TIGHT, "print_level": 5 * run.tee, **options},
            lambda iteration: run.in_time(f"iteration {iteration}"),
        )
    except KeyboardInterrupt:
        any(map(run.offer, tidy_points(model)))
        raise
    run.details["iterations"] += outcome.iterations
    run.details["ipopt_status"] = outcome.status
    run.remark = f". IPOPT said: {outcome.message}"
    timed_out = outcome.status in solver.OUT_OF_TIME
    limited = outcome.status == solver.ITERATION_LIMIT and "max_iter" in options
    if (offer or timed_out or limited) and any(map(run.offer, tidy_points(model))):
        return True
    if timed_out or limited:
        raise Stop("time limit" if timed_out else "iteration limit")
    return False
