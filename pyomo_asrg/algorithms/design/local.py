"""One local solve of a design problem, on a copy of the user's model."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_asrg.algorithms.design.reformulation import give_a_value, reformulate
from pyomo_asrg.algorithms.interior_point.settings import TIGHT, WARM
from pyomo_asrg.algorithms.interior_point.tidy import tidy_points
from pyomo_asrg.algorithms.run import Clock, Stop
from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.errors import InputError, SolveError
from pyomo_asrg.formulations.block import flow_model
from pyomo_asrg.formulations.kkt import variable_values
from pyomo_asrg.formulations.surroundings import decisions_in, games_in, own_rows, violation
from pyomo_asrg.ipopt import solver
from pyomo_asrg.ipopt.nlp import Nlp

_OPTIONS = {**TIGHT, "tol": 1e-9, "compl_inf_tol": 1e-12, "acceptable_iter": 15, "max_iter": 500}
_LAST_RELAXATION = 1e-10
_FEASIBLE = 1e-6
_RUNAWAY = 1e9  # times its start: there a slope that only flattens passes for an optimum
_VERDICTS = {
    solver.INFEASIBLE: "infeasible",
    solver.DIVERGING: "unbounded",
    solver.ITERATION_LIMIT: "iteration limit",
}


@dataclass(frozen=True)
class Settings:
    """What every local solve of one problem shares."""

    tol: float
    formulation: str
    ipopt_options: Mapping[str, Any]
    clock: Clock


@dataclass(frozen=True)
class Design:
    """Decisions, the certified equilibria at them, and the objective as a minimum."""

    decisions: list[float]
    equilibria: list[Equilibrium]
    objective: float


class LocalSolve:
    """A copy of the model with its decisions at `start`, and its games solved there."""

    def __init__(self, model: Any, start: Sequence[float | None], settings: Settings) -> None:
        top = model.model().clone()
        self._model = top if model is model.model() else top.find_component(model)
        self._settings = settings
        self._games = games_in(self._model)
        self._decisions = decisions_in(self._model, self._games)
        own = own_rows(self._games)
        rows = self._model.component_data_objects(pyo.Constraint, active=True)
        self._rows = [row for row in rows if id(row.parent_component()) not in own]
        self._objectives = list(self._model.component_data_objects(pyo.Objective, active=True))
        flows = (v for game in self._games for v in game.component_data_objects(pyo.Var))
        self._limited = [(v, v.bounds if not v.fixed else (v.value,) * 2) for v in flows]
        for variable, value in zip(self._decisions, start, strict=True):
            variable.set_value(value, skip_validation=True)
            if None not in variable.bounds and variable.lb > variable.ub:
                raise SolveError(f"the bounds of {variable.name} cross", None, "infeasible")
            give_a_value(variable)
        self.starts = [
            solve(game, tol=settings.tol, time_limit=settings.clock.left()) for game in self._games
        ]

    def optimise(self, relaxation: float) -> Design:
        """Drive the relaxation from `relaxation` towards zero, then settle on one branch."""
        model, settings = self._model, self._settings
        t = pyo.Var(bounds=(relaxation, relaxation))
        model.add_component("_asrg_relaxation", t)
        model.del_component("scaling_factor")
        scaling = model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        reformulate(self._games, self.starts, settings.formulation, t, scaling)
        for variable, (value, _) in self._limited:
            if variable.fixed:  # the start has overwritten it
                variable.set_value(value)
        nlp = Nlp(model)
        for variable in self._decisions:
            low, high = variable.bounds
            span = np.inf if None in (low, high) else high - low
            scaling[variable] = 1 / (min(span, max(abs(variable.value), 1)) or 1)
        nlp.balance([*self._objectives, *self._rows])

        status = self._run(
            nlp, {"bound_push": 1e-6, "bound_frac": 1e-6, "mu_init": relaxation / 10}
        )
        while relaxation > _LAST_RELAXATION and status not in (solver.INFEASIBLE, solver.DIVERGING):
            relaxation /= 100
            t.bounds = (relaxation, relaxation)
            status = self._run(nlp, {**WARM, "mu_init": relaxation})
        relaxed = nlp.start()
        if settings.formulation == "scholtes" and status not in (
            solver.INFEASIBLE,
            solver.DIVERGING,
        ):
            # A relaxation t moves a kink by sqrt(t). On one branch the problem is smooth and exact.
            t.bounds = (1, 1)
            self._choose_branch(scaling)
            if _is_solved(self._run(nlp, {**WARM, "mu_init": 1e-10})):
                with contextlib.suppress(SolveError):
                    self._check_decisions(scaling)
                    return self._certified()
            nlp.load(relaxed)
        if _is_solved(status) or status == solver.DIVERGING:
            self._check_decisions(scaling)
        if not _is_solved(status):
            raise SolveError(
                f"IPOPT said: {self._said}", None, _VERDICTS.get(status, "not converged")
            )
        return self._certified()

    def _run(self, nlp: Nlp, options: dict[str, Any]) -> int:
        settings = self._settings
        outcome = solver.run_ipopt(
            nlp,
            {**_OPTIONS, **options, **settings.ipopt_options},
            lambda _: settings.clock.in_time(),
        )
        self._said = outcome.message
        if outcome.status in solver.OUT_OF_TIME:
            raise Stop("time limit")
        return outcome.status

    def _choose_branch(self, scaling: Any) -> None:
        for block, start in zip(self._games, self.starts, strict=True):
            model = flow_model(block, start.game)
            for commodity, edge, key in model.arcs():
                flow, slack = model.variable(commodity, edge), block.nlp.slack[key]
                if flow.fixed or flow.lb > 0:
                    slack.setub(0 if flow.value > 0 else None)
                else:
                    min(flow, slack, key=lambda v: v.value * scaling[v]).setub(0)

    def _check_decisions(self, scaling: Any) -> None:
        """Refuse decisions that make no game or have run away; put those at a bound on it."""
        for variable in self._decisions:
            for bound in variable.bounds:
                if bound is not None and abs(variable.value - bound) * scaling[variable] < 1e-9:
                    variable.set_value(bound)
        try:
            for block in self._games:
                block.to_game()
        except InputError as error:
            moved = ", ".join(f"{v.name} = {v.value:g}" for v in self._decisions[:6])
            raise InputError(
                f"the optimiser went to {moved}, where the game is not valid ({error}). "
                "Bound the Vars so that it always is"
            ) from None
        for variable in self._decisions:
            if None in variable.bounds and abs(variable.value) * scaling[variable] > _RUNAWAY:
                raise SolveError(f"{variable.name} grows without bound", None, "unbounded")

    def _certified(self) -> Design:
        """Return the design if IPOPT's flows are an equilibrium at its decisions."""
        equilibria = []
        for block in self._games:
            game = block.to_game()
            points = (Equilibrium(game, f, "ipopt") for f in tidy_points(flow_model(block, game)))
            found = min(points, key=lambda p: p.certificate.error)
            if not found.certificate.accepts(1e-4):
                raise SolveError(f"IPOPT's flows are no equilibrium: {found.certificate}", found)
            if not found.certificate.accepts(self._settings.tol):
                # Finishing from these flows keeps to the same equilibrium, should there be several.
                tol, left = self._settings.tol, self._settings.clock.left()
                found = solve(game, "paths", tol, time_limit=left, warm_start=found)
                found.method = "ipopt, finished by paths"
            equilibria.append(found)
        return self.design_at(equilibria)

    def design_at(self, equilibria: list[Equilibrium]) -> Design:
        """Return the design with these flows, if they meet the user's constraints."""
        for block, found in zip(self._games, equilibria, strict=True):
            for variable, value in variable_values(flow_model(block, found.game), flows_of(found)):
                variable.set_value(value, skip_validation=True)
        checks = [(row, row.body, (row.lb, row.ub)) for row in self._rows]
        for item, body, bounds in [*checks, *((v, v, bounds) for v, bounds in self._limited)]:
            if violation(body, *bounds) > _FEASIBLE:
                raise SolveError(f"the equilibrium breaks {item.name}", None, "infeasible")
        objective = sum(pyo.value(goal) * int(goal.sense) for goal in self._objectives)
        return Design([variable.value for variable in self._decisions], equilibria, objective)


def _is_solved(status: int) -> bool:
    return status in (solver.SOLVED, solver.ACCEPTABLE, solver.TINY_STEP, solver.FEASIBLE)
