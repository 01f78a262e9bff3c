"""Solve a design problem as an MPCC: a mathematical program with complementarity constraints.

On a copy of the user's model, each game's equilibrium conditions become constraints: of a flow and
its reduced cost (its *slack*), one must be zero. IPOPT cannot solve those as they stand, so they
are relaxed to ``flow * slack <= t``, and t is driven towards zero (Scholtes, 2001). A last run is
on one *branch*: with the smaller of each pair held at zero, which is smooth and exact.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.var import VarData

from pyomo_asrg.algorithms.interior_point.driver import TIGHT, WARM
from pyomo_asrg.algorithms.interior_point.tidy import tidy_points
from pyomo_asrg.algorithms.run import NOT_CONVERGED, Stop
from pyomo_asrg.algorithms.saddles import best_deviation
from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.block import RoutingGameData
from pyomo_asrg.design.floors import floors, is_decided
from pyomo_asrg.design.problem import GRACE, Design, Problem
from pyomo_asrg.design.scaling import scale_decisions
from pyomo_asrg.design.starts import leader_flows
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.errors import InputError, MethodError, SolveError, unknown
from pyomo_asrg.formulations.declaration import declaration_of, flow_model
from pyomo_asrg.formulations.nlp import FORMULATIONS, add_nlp_form, cap_total
from pyomo_asrg.formulations.placeholders import cost_nodes
from pyomo_asrg.formulations.safeguards import own_components
from pyomo_asrg.formulations.values import load, restored, values_at
from pyomo_asrg.game.game import Game, network_of
from pyomo_asrg.game.parts import cost_trees
from pyomo_asrg.game.quantities import Quantity, is_pyomo
from pyomo_asrg.ipopt import solver
from pyomo_asrg.ipopt.nlp import Nlp
from pyomo_asrg.survey.cloning import clone
from pyomo_asrg.survey.constraint_checks import DECISION_ERROR, Accuracy, holds
from pyomo_asrg.survey.survey import Survey, active_blocks
from pyomo_asrg.symbolic.numbers import is_number
from pyomo_asrg.symbolic.tree import Tree, has_x, operator_of, subtrees
from pyomo_asrg.symbolic.univariate import pyomo_expressions

# The values of t. A loose first one can leave a flat region; a tight one keeps to the same basin.
_LOOSE_RELAXATION, _TIGHT_RELAXATION, _LAST_RELAXATION = 1e-2, 1e-4, 1e-10

# IPOPT's options and statuses.
_OPTIONS = {**TIGHT, "tol": 1e-9, "compl_inf_tol": 1e-12, "acceptable_iter": 15, "max_iter": 500}
_BOUND_PUSH = 1e-6  # the default, 1e-2, would move the start far off its equilibrium
_SOLVED = (solver.SOLVED, solver.ACCEPTABLE, solver.TINY_STEP, solver.FEASIBLE)
_FAILED = (solver.INFEASIBLE, solver.DIVERGING)  # a tighter relaxation will not help
_REASONS = {solver.INFEASIBLE: "infeasible", solver.ITERATION_LIMIT: "iteration limit"}

# Tolerances for reading its answer.
_ON_BOUND = 1e-9  # of a decision's size: an interior point stops about this short of a bound
_NEAR_EQUILIBRIUM = 1e-4  # a gap that `paths` closes without leaving for another equilibrium
_DUAL_RTOL, _DUAL_ATOL = 1e-2, 1e-6  # within these, two runs agree on a scaled multiplier


class MpccSolve:
    """One local solve from the design `start`. `sizes` holds the natural unit of each decision."""

    trials = None  # there is no record of solved games, as IPOPT solves none on its way

    def __init__(
        self, formulation: str, ipopt_options: Mapping[str, Any], problem: Problem, start: Design
    ) -> None:
        original = problem.survey
        top = clone(original.model.model())
        model = top if original.model.parent_block() is None else top.find_component(original.model)
        copy = self._copy = Survey(model)
        self._formulation, self._ipopt_options = formulation, ipopt_options
        self._problem, self._start = problem, start
        self._iterates: list[list[float]] = []  # the decisions after each run, finished or not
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
        reformulate(copy, start.equilibria, formulation, self._t, self._scaling)
        for block, found in zip(copy.games, start.equilibria, strict=True):
            _bound_by_poles(block, found.game)
            for rows in own_components(block, ["no_route"]).values():  # checked, and constant
                rows.deactivate()
        self._t.set_value(0)
        self._nlp = Nlp(model, active_blocks(model))
        self.sizes = scale_decisions(self._nlp, copy, self._scaling)
        self._nlp.balance([*copy.objectives, *(row for row in copy.constraints if row.active)])

    def optimise(self, explore: bool) -> Design:
        """Return a feasible local solution. To `explore` is to begin with a loose relaxation."""
        relaxation = _LOOSE_RELAXATION if explore else _TIGHT_RELAXATION
        cold = {"bound_push": _BOUND_PUSH, "bound_frac": _BOUND_PUSH, "mu_init": relaxation / 10}
        outcome = self._run(relaxation, cold)
        while relaxation > _LAST_RELAXATION and outcome.status not in _FAILED:
            relaxation /= 100
            outcome = self._run(relaxation, {**WARM, "mu_init": relaxation})
        if self._formulation == "scholtes" and outcome.status not in _FAILED:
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

    def keep_best(self) -> None:
        """Let the problem keep the best of the last points of a solve that did not finish."""
        solve_game = self._problem.solver(GRACE)
        for decisions in self._iterates[-2:]:  # the last run may have been cut short
            with contextlib.suppress(SolveError, InputError):
                self._problem.evaluate(decisions, solve_game, self.sizes)

    def resumed(self, start: Design) -> MpccSolve:
        """Return a solve from `start`, in the scales of that point."""
        return MpccSolve(self._formulation, self._ipopt_options, self._problem, start)

    def _run(self, relaxation: float, options: Mapping[str, Any]) -> solver.Outcome:
        """Run IPOPT once, from its last point, with t at `relaxation`."""
        self._t.bounds = (relaxation, relaxation)
        self._t.set_value(relaxation)
        self._problem.effort.library = solver.library()
        try:
            outcome = solver.run_ipopt(
                self._nlp,
                {**_OPTIONS, **options, **self._ipopt_options},
                lambda _: self._problem.effort.in_time(),
            )
        finally:
            self._iterates.append(self._decisions())
        if outcome.status in solver.OUT_OF_TIME:
            raise Stop("time limit")
        self._outcomes.append(outcome)
        return outcome

    def _choose_branch(self) -> None:
        """Hold at zero the smaller side of each complementary pair."""
        for block, start in zip(self._copy.games, self._start.equilibria, strict=True):
            model, nlp = flow_model(block, start.game), block.nlp
            for commodity, edge, key in model.arcs():
                probes = [nlp.probe[key]] if key in nlp.probe else []  # see `formulations.nlp`
                self._zero_one_side([model.variable(commodity, edge), *probes], nlp.slack[key])
            for variable, slack in nlp.side_pairs:
                self._zero_one_side([variable], slack)

    def _zero_one_side(self, flows: list[VarData], slack: VarData) -> None:
        is_held_open = flows[0].value > 0 and (flows[0].fixed or flows[0].lb > 0)  # by the user
        used = sum(flow.value * self._scaling[flow] for flow in flows)
        is_open = is_held_open or used > slack.value * self._scaling[slack]
        for side in [slack] if is_open else flows:
            side.setub(0)

    def _decisions(self) -> list[float]:
        """Return the present decisions, with those next to a bound put on it.

        One stays where it is if the move would break a constraint on the decisions: a leader's
        flow may be small beside its size, and still be needed to balance a node.
        """
        copy, moves = self._copy, ComponentMap()
        flows, accuracies = leader_flows(copy.games), ComponentMap()
        largest = max((flow.value for flow in flows), default=0)
        for variable, size in zip(copy.decisions, self.sizes, strict=True):
            accuracies[variable] = Accuracy(DECISION_ERROR, largest if variable in flows else size)
            for bound in variable.bounds:
                if bound is not None and abs(variable.value - bound) < _ON_BOUND * size:
                    moves[variable] = bound
        rows = [row for row in copy.constraints if not copy.reads_flows(row)]
        while True:
            with restored(moves):
                load(moves.items())
                moved = (row for row in rows if any(v in moves for v in copy.free_variables(row)))
                broken = [row for row in moved if not holds(row, accuracies)]
            if not broken:
                return [moves.get(variable, variable.value) for variable in copy.decisions]
            for variable in chain(*map(copy.free_variables, broken)):
                moves.pop(variable, None)

    def _design(self, outcome: solver.Outcome) -> Design:
        """Return IPOPT's point if it is a solution, and holds in the user's own model."""
        decisions = self._decisions()
        if outcome.status not in (*_SOLVED, solver.DIVERGING):
            reason = _REASONS.get(outcome.status, NOT_CONVERGED)
            raise SolveError(f"IPOPT said: {outcome.message}", None, reason)
        try:
            if outcome.status == solver.DIVERGING:
                for block in self._copy.games:
                    block.to_game()
                raise self._unbounded(decisions)
            for variable, twin in self._links:  # games in a circle start from IPOPT's flows
                variable.set_value(max(twin.value, 0), skip_validation=True)
            design = self._problem.evaluate(decisions, self._equilibrium, self.sizes)
        except InputError as error:
            pairs = zip(self._start.names[:6], decisions, strict=False)
            moved = ", ".join(f"{name} = {value:g}" for name, value in pairs)
            raise InputError(
                f"the optimiser went to {moved}, where the game is not valid ({error}). "
                "Bound the Vars so that it always is"
            ) from None
        design.check_feasible()
        if any(found.details.get("saddles") for found in design.equilibria):
            return replace(design, duals=dict.fromkeys(self._duals(outcome), np.nan))
        return replace(design, duals=self._duals(outcome))

    def _duals(self, outcome: solver.Outcome) -> dict[int, float]:
        """Return the multipliers, with NaN for those that the run before did not come close to.

        At a kink they are not unique, and IPOPT's can be of any size.
        """
        before = next(a for a, b in pairwise(self._outcomes) if b is outcome).multipliers
        is_settled = np.isclose(outcome.multipliers, before, rtol=_DUAL_RTOL, atol=_DUAL_ATOL)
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
        if not found.certificate.accepts(tol) or best_deviation(found):
            # Finishing from these flows keeps to the same equilibrium, should there be several.
            # But the conditions also hold at a saddle of an owner's cost, which `solve` leaves.
            left = self._problem.effort.left()
            found = solve(game, "paths", tol, time_limit=left, warm_start=found)
            found.method = "ipopt, finished by paths"
        return found


def check_formulation(formulation: str) -> None:
    """Refuse a formulation that leaves no room for the user's objective."""
    if formulation not in FORMULATIONS:
        raise unknown("formulation", formulation, FORMULATIONS)
    if formulation == "gap":
        raise MethodError(
            "the 'gap' formulation is itself an objective; use 'scholtes' or 'fischer_burmeister'"
        )


def reformulate(
    survey: Survey,
    starts: Sequence[Equilibrium],
    formulation: str,
    relaxation: Quantity,
    scaling: ComponentMap,
) -> None:
    """Turn each game into smooth constraints, started at its equilibrium in `starts`.

    `relaxation` is t: one Param or Var for all the games, or a list with one for each.
    """
    games = survey.games
    for block, start in zip(games, starts, strict=True):  # one game may read another's values
        load(values_at(block, start))
    for index, (block, start) in enumerate(zip(games, starts, strict=True)):
        t = relaxation[index] if isinstance(relaxation, list) else relaxation
        potentials = [
            variable.index()
            for variable in survey.watched
            if variable.parent_component().local_name in ("potential", "rent")
            and variable.parent_block() is block
        ]
        add_nlp_form(
            flow_model(block, start.game), flows_of(start), formulation, t, scaling, potentials
        )
        _keep_defined(block)


def _bound_by_poles(block: RoutingGameData, game: Game) -> None:
    """Keep each load below its pole, where the cost is infinite, if no decision moves that."""
    for edge, pole in zip(declaration_of(block).edges, network_of(game).lowest_poles, strict=True):
        if pole < np.inf and not any(map(is_decided, cost_nodes(edge))):
            cap_total(block, block.edge_flow[edge.name], float(pole))


def _keep_defined(block: RoutingGameData) -> None:
    """Add rows that keep the game valid: loads short of a pole that can move, and the `floors`."""
    rows = block.nlp.domain = pyo.ConstraintList()
    for edge, tree in ((e, tree) for e in declaration_of(block).edges for tree in cost_trees(e)):
        if any(map(is_pyomo, subtrees(tree))):
            for guard in _singular_terms(tree):
                (value,) = pyomo_expressions(guard, block.edge_flow[edge.name], 0)
                if is_decided(value) or has_x(guard):
                    rows.add(value >= 0 if pyo.value(value) > 0 else value <= 0)
    for quantity, least in floors([block]):
        is_bounded = quantity.is_variable_type() and quantity.has_lb() and not is_pyomo(least)
        if not (is_bounded and quantity.lb >= least):
            rows.add(quantity >= least)


def _singular_terms(tree: Tree) -> Iterator[Tree]:
    """Yield the divisors and log arguments that every flow meets: none may change sign."""
    operator = operator_of(tree)
    if operator in ("/", "log"):
        yield tree[-1]
    if operator == "^" and is_number(tree[2]) and tree[2] < 0:
        yield tree[1]
    if operator not in (None, "if"):
        for operand in tree[1:]:
            yield from _singular_terms(operand)
