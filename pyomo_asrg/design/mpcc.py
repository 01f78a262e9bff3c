"""One local solve of a design problem as an MPCC, on a copy of the user's model."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_asrg.algorithms.interior_point.driver import TIGHT, WARM
from pyomo_asrg.algorithms.interior_point.tidy import tidy_points
from pyomo_asrg.algorithms.run import NOT_CONVERGED, Stop
from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.design.problem import GRACE, Design, Problem
from pyomo_asrg.design.reformulation import cap_at_present_limits, reformulate
from pyomo_asrg.design.scaling import scale_decisions
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.errors import InputError, SolveError
from pyomo_asrg.formulations.declaration import flow_model
from pyomo_asrg.formulations.safeguards import own_components
from pyomo_asrg.game.game import Game
from pyomo_asrg.ipopt import solver
from pyomo_asrg.ipopt.nlp import Nlp
from pyomo_asrg.survey.cloning import clone
from pyomo_asrg.survey.survey import Survey, active_blocks

_OPTIONS = {**TIGHT, "tol": 1e-9, "compl_inf_tol": 1e-12, "acceptable_iter": 15, "max_iter": 500}
# A loose first relaxation can leave a flat region; a tight one keeps to the start's own basin.
_LOOSE, _TIGHT, _LAST_RELAXATION = 1e-2, 1e-4, 1e-10
_ON_BOUND = 1e-9  # of a decision's size: an interior point stops about this short of a bound
_NEAR_EQUILIBRIUM = 1e-4  # a gap that `paths` closes without leaving for another equilibrium
_SAME_DUAL, _NO_DUAL = 1e-2, 1e-6  # relative, and in scaled units
_SOLVED = (solver.SOLVED, solver.ACCEPTABLE, solver.TINY_STEP, solver.FEASIBLE)
_HOPELESS = (solver.INFEASIBLE, solver.DIVERGING)
_VERDICTS = {solver.INFEASIBLE: "infeasible", solver.ITERATION_LIMIT: "iteration limit"}
_BOUND_PUSH = 1e-6  # IPOPT's own, 1e-2, would move the start far off its equilibrium


@dataclass(frozen=True)
class Settings:
    """How IPOPT is run."""

    formulation: str
    ipopt_options: Mapping[str, Any]


class MpccSolve:
    """A copy of the model at the design `start`, with each game as plain constraints.

    `sizes` holds the natural size of each decision.
    """

    trials = None  # IPOPT solves no game on its way

    def __init__(self, problem: Problem, start: Design, settings: Settings) -> None:
        original = problem.survey
        top = clone(original.model.model())
        model = top if original.model.parent_block() is None else top.find_component(original.model)
        copy = self._copy = Survey(model)
        self._problem, self._start, self._settings = problem, start, settings
        self._trail: list[list[float]] = []  # the decisions after each run, finished or not
        self._outcomes: list[solver.Outcome] = []
        links = zip(chain(*original.linking_variables), chain(*copy.linking_variables), strict=True)
        self._links = [(variable, twin) for variable, twin in links if not variable.fixed]
        for variable, value in zip(copy.decisions, start.decisions, strict=True):
            variable.set_value(value, skip_validation=True)
        for row in copy.constraints:
            if not copy.free_variables(row):  # it has been checked, and would only confuse IPOPT
                row.deactivate()
        self._t = pyo.Var()  # held by its bounds, so that it can change without a new Nlp
        model.add_component("_asrg_relaxation", self._t)
        model.del_component("scaling_factor")
        self._scaling = model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        reformulate(copy, start.equilibria, settings.formulation, self._t, self._scaling)
        for block, found in zip(copy.games, start.equilibria, strict=True):
            cap_at_present_limits(block, found.game)
            for rows in own_components(block, ["no_route"]).values():  # checked, and constant
                rows.deactivate()
        self._t.set_value(0)
        self._nlp = Nlp(model, active_blocks(model))
        self.sizes = scale_decisions(self._nlp, copy, self._scaling)
        self._nlp.balance([*copy.objectives, *(row for row in copy.constraints if row.active)])

    def optimise(self, is_bold: bool) -> Design:
        """Drive the relaxation to zero, from a loose one if `is_bold`; settle on one branch."""
        relaxation = _LOOSE if is_bold else _TIGHT
        cold = {"bound_push": _BOUND_PUSH, "bound_frac": _BOUND_PUSH, "mu_init": relaxation / 10}
        outcome = self._run(relaxation, cold)
        while relaxation > _LAST_RELAXATION and outcome.status not in _HOPELESS:
            relaxation /= 100
            outcome = self._run(relaxation, {**WARM, "mu_init": relaxation})
        if self._settings.formulation == "scholtes" and outcome.status not in _HOPELESS:
            # A relaxation t moves a kink by sqrt(t). On one branch the problem is smooth and exact.
            relaxed = self._nlp.start()
            self._choose_branch()
            exact = self._run(1, {**WARM, "mu_init": _LAST_RELAXATION})
            try:
                return self._design(exact)
            except SolveError as error:
                if error.reason in ("time limit", "interrupted"):
                    raise
            self._nlp.load(relaxed)
        return self._design(outcome)

    def salvage(self) -> None:
        """Let the problem keep the best of the last points of a solve that did not finish."""
        solve_game = self._problem.solver(GRACE)
        for decisions in self._trail[-2:]:  # the last run may have been cut short
            with contextlib.suppress(SolveError, InputError):
                self._problem.judge(decisions, solve_game, self.sizes)

    def resumed(self, start: Design) -> MpccSolve:
        """Return a solve from `start`, in the scales of that point."""
        return MpccSolve(self._problem, start, self._settings)

    def _run(self, relaxation: float, options: Mapping[str, Any]) -> solver.Outcome:
        self._t.bounds = (relaxation, relaxation)
        self._t.set_value(relaxation)
        self._problem.effort.library = solver.library()
        try:
            outcome = solver.run_ipopt(
                self._nlp,
                {**_OPTIONS, **options, **self._settings.ipopt_options},
                lambda _: self._problem.effort.in_time(),
            )
        finally:
            self._trail.append(self._decisions())
        if outcome.status in solver.OUT_OF_TIME:
            raise Stop("time limit")
        self._outcomes.append(outcome)
        return outcome

    def _choose_branch(self) -> None:
        """Hold at zero the smaller side of each complementary pair."""
        scaling = self._scaling
        for block, start in zip(self._copy.games, self._start.equilibria, strict=True):
            model = flow_model(block, start.game)
            for commodity, edge, key in model.arcs():
                flow, slack = model.variable(commodity, edge), block.nlp.slack[key]
                flows = [flow, *([block.nlp.probe[key]] if key in block.nlp.probe else [])]
                is_held_open = flow.value > 0 and (flow.fixed or flow.lb > 0)
                used = sum(v.value * scaling[v] for v in flows)
                is_open = is_held_open or used > slack.value * scaling[slack]
                for side in [slack] if is_open else flows:
                    side.setub(0)
            for variable, slack in block.nlp.side_pairs:
                is_held_open = variable.value > 0 and (variable.fixed or variable.lb > 0)
                is_open = (
                    is_held_open
                    or variable.value * scaling[variable] > slack.value * scaling[slack]
                )
                (slack if is_open else variable).setub(0)

    def _decisions(self) -> list[float]:
        """Return the present decisions, with those next to a bound put on it."""
        values = []
        for variable, size in zip(self._copy.decisions, self.sizes, strict=True):
            bounds = (bound for bound in variable.bounds if bound is not None)
            near = (bound for bound in bounds if abs(variable.value - bound) < _ON_BOUND * size)
            values.append(next(near, variable.value))
        return values

    def _design(self, outcome: solver.Outcome) -> Design:
        """Return IPOPT's point if it is a solution, and holds in the user's own model."""
        decisions = self._decisions()
        if outcome.status not in (*_SOLVED, solver.DIVERGING):
            reason = _VERDICTS.get(outcome.status, NOT_CONVERGED)
            raise SolveError(f"IPOPT said: {outcome.message}", None, reason)
        try:
            if outcome.status == solver.DIVERGING:
                for block in self._copy.games:
                    block.to_game()
                raise self._unbounded(decisions)
            for variable, twin in self._links:  # games in a circle start from IPOPT's flows
                variable.set_value(max(twin.value, 0), skip_validation=True)
            design = self._problem.judge(decisions, self._equilibrium, self.sizes)
        except InputError as error:
            pairs = zip(self._start.names[:6], decisions, strict=False)
            moved = ", ".join(f"{name} = {value:g}" for name, value in pairs)
            raise InputError(
                f"the optimiser went to {moved}, where the game is not valid ({error}). "
                "Bound the Vars so that it always is"
            ) from None
        design.check_feasible()
        return replace(design, duals=self._duals(outcome))

    def _duals(self, outcome: solver.Outcome) -> dict[int, float]:
        """Return the multipliers, with NaN for those that the run before did not come close to.

        At a kink they are not unique, and IPOPT's can be of any size.
        """
        before = next(a for a, b in pairwise(self._outcomes) if b is outcome).multipliers
        is_settled = np.isclose(outcome.multipliers, before, rtol=_SAME_DUAL, atol=_NO_DUAL)
        duals = self._nlp.duals(np.where(is_settled, outcome.multipliers, np.nan))
        rows = enumerate(self._copy.constraints if self._copy.objectives else ())
        return {index: duals[row] for index, row in rows if row.active}

    def _unbounded(self, decisions: list[float]) -> SolveError:
        growth = [abs(value) / size for value, size in zip(decisions, self.sizes, strict=True)]
        name = self._start.names[growth.index(max(growth))] if growth else "a flow"
        return SolveError(f"{name} grows without bound", None, "unbounded")

    def _equilibrium(self, index: int, game: Game) -> Equilibrium:
        """Return IPOPT's flows in one game, if they are an equilibrium of it."""
        tol, model = self._problem.tol, flow_model(self._copy.games[index], game)
        points = (Equilibrium(game, flows, "ipopt") for flows in tidy_points(model))
        found = min(points, key=lambda point: point.certificate.error)
        if not found.certificate.accepts(_NEAR_EQUILIBRIUM):
            raise SolveError(f"IPOPT's flows are no equilibrium: {found.certificate}", found)
        if not found.certificate.accepts(tol):
            # Finishing from these flows keeps to the same equilibrium, should there be several.
            left = self._problem.effort.left()
            found = solve(game, "paths", tol, time_limit=left, warm_start=found)
            found.method = "ipopt, finished by paths"
        return found
