"""Fill the results object of Pyomo's classic solver interface."""

from __future__ import annotations

from collections.abc import Mapping

import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from pyomo_asrg.formulations import edits
from pyomo_asrg.plugins.outcome import Outcome
from pyomo_asrg.pyomo_internals import add_symbol_map, is_deferred
from pyomo_asrg.survey.survey import Survey, own_variables

_FAILURES = {
    "time limit": (SolverStatus.aborted, Condition.maxTimeLimit),
    "iteration limit": (SolverStatus.warning, Condition.maxIterations),
    "interrupted": (SolverStatus.aborted, Condition.userInterrupt),
    "not converged": (SolverStatus.warning, Condition.noSolution),
    "infeasible": (SolverStatus.warning, Condition.infeasible),
    "unbounded": (SolverStatus.warning, Condition.unbounded),
}


def results_of(outcome: Outcome, duals: Mapping[ConstraintData, float]) -> SolverResults:
    """Return results that hold the outcome's design, if it has one, with `duals`."""
    results = SolverResults()
    results.__dict__.update(equilibria=outcome.equilibria, best=outcome.best)
    _describe_problem(results, outcome.survey)
    solver = results.solver
    solver.name, solver.equilibrium_solves = "asrg", outcome.solves
    if outcome.failure:
        solver.status, solver.termination_condition = _FAILURES[outcome.failure]
        status = SolutionStatus.feasible
    else:
        condition = Condition.optimal if outcome.is_proven else Condition.locallyOptimal
        solver.status, solver.termination_condition = SolverStatus.ok, condition
        status = SolutionStatus(condition.value)
    solver.message = outcome.message
    if outcome.design:
        _add_solution(results, outcome, status, duals)
    return results


def _describe_problem(results: SolverResults, survey: Survey) -> None:
    """Count the model's active rows and free variables, with those the games have made so far."""
    problem, games = results.problem, survey.games
    own = sum(1 for game in games for _ in own_variables(game))
    own -= sum(variable.fixed for variable in survey.limited)
    components = (c for game in games for c in edits.own_components(game, edits.ROWS).values())
    rows = sum(len(component) for component in components if not is_deferred(component))
    decisions = survey.decisions
    problem.name = survey.model.name
    problem.number_of_objectives = len(survey.objectives)
    problem.number_of_constraints = rows + len(survey.constraints + survey.conditions)
    problem.number_of_variables = own + len(decisions)
    problem.number_of_binary_variables = sum(variable.is_binary() for variable in decisions)
    problem.number_of_integer_variables = sum(variable.is_integer() for variable in decisions)
    problem.number_of_continuous_variables = own + sum(v.is_continuous() for v in decisions)
    problem.sense = next((goal.sense for goal in survey.objectives), pyo.minimize)


def _add_solution(
    results: SolverResults,
    outcome: Outcome,
    status: SolutionStatus,
    duals: Mapping[ConstraintData, float],
) -> None:
    """Put the design in the results, where ``model.solutions.load_from`` finds it."""
    symbols, solution = add_symbol_map(results), Solution()
    solution.status = status

    def add(table: dict[str, object], item: pyo.Component, **entry: float | None) -> None:
        symbols.addSymbol(item, name := item.name)
        table[name] = entry

    for variable, value in outcome.values():
        add(solution.variable, variable, Value=value)
    for stand_in in outcome.deferred_values():
        symbols.addSymbol(stand_in, name := f"{stand_in.block.name}.potential")
        solution.variable[name] = {"Value": 0.0}
    for row, dual in duals.items():
        add(solution.constraint, row, Dual=dual)
    for goal in outcome.survey.objectives:
        add(solution.objective, goal, Value=outcome.objective())
        # A feasible design bounds the optimum on one side; only a proven one does on both.
        if goal.sense == pyo.minimize or outcome.is_proven:
            results.problem.upper_bound = outcome.objective()
        if goal.sense == pyo.maximize or outcome.is_proven:
            results.problem.lower_bound = outcome.objective()
    results.solution.insert(solution)
