"""The arc model: the block's KKT conditions, with a flow for each player, origin and edge."""

from __future__ import annotations

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from pyomo_asrg.algorithms.interior_point.driver import BARRIER_RULES, Driver
from pyomo_asrg.algorithms.interior_point.tidy import tidy_points
from pyomo_asrg.block import RoutingGame
from pyomo_asrg.equilibrium.result import flows_of
from pyomo_asrg.formulations.declaration import flow_model
from pyomo_asrg.formulations.nlp import add_nlp_form
from pyomo_asrg.ipopt.nlp import Nlp
from pyomo_asrg.network.flows import Flows

_NEARLY_FEASIBLE = 1e-6  # the imbalance up to which a failed point is still a good start


def solve_on_arcs(driver: Driver, start: Flows) -> None:
    """Solve from `start`; if the certificate objects, rescale there and go again."""
    run, formulation = driver.run, driver.formulation
    m = pyo.ConcreteModel()
    with PauseGC():
        m.game = RoutingGame(game=run.game)
    m.t = pyo.Var()  # held by its bounds, so that it can change without a new Nlp
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.objective = pyo.Objective(expr=0)
    model = flow_model(m.game, run.game)
    for barrier_rule in 2 * BARRIER_RULES:
        run.tick("building the model")
        with PauseGC():
            add_nlp_form(model, start, formulation, m.t, m.scaling_factor)
            m.objective.set_value(m.game.nlp.gap if formulation == "gap" else 0)
            run.tick()
            nlp = Nlp(m)
        for options in driver.stages(m.t, barrier_rule):
            driver.solve(nlp, options, lambda: tidy_points(model))  # its verdict does not count
            if m.t.ub < run.tol and any(map(run.offer, tidy_points(model))):
                return
        if run.best is not None and run.best.certificate.imbalance < _NEARLY_FEASIBLE:
            start = flows_of(run.best)
    raise driver.failure()
