"""Fill Pyomo's results object."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterable

import pyomo.environ as pyo
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.opt import Solution, SolutionStatus, SolverResults

from pyomo_asrg.algorithms.design.problem import Design
from pyomo_asrg.errors import InputError, brief
from pyomo_asrg.formulations import edits
from pyomo_asrg.formulations.deferred import is_deferred
from pyomo_asrg.formulations.surroundings import Surroundings, own_variables
from pyomo_asrg.formulations.values import OriginValues, OwnSymbols, values_at

_DUAL = "dual"


def wants_duals(model: pyo.Block, suffixes: Iterable[str] | str | None) -> bool:
    """Tell whether duals are asked for, by `suffixes` or by a Suffix of the model."""
    asked = [suffixes] if isinstance(suffixes, str) else suffixes or []
    if not isinstance(asked, Iterable):
        raise InputError(f"suffixes must be a list of names, not {brief(suffixes)}")
    for pattern in (asked := list(asked)):
        try:
            is_dual = re.fullmatch(pattern, _DUAL)  # Pyomo takes patterns, such as ".*"
        except (TypeError, re.error):
            is_dual = None
        if not is_dual:
            raise InputError(f"this solver cannot give the suffix {brief(pattern)}, only {_DUAL!r}")
    declared = {
        name
        for block in (model, model.model())
        for name, _ in active_import_suffix_generator(block)
    }
    for name in declared - {_DUAL}:
        warnings.warn(f"this solver leaves the Suffix {name} empty", stacklevel=3)
    return bool(asked) or _DUAL in declared


def describe_problem(results: SolverResults, surroundings: Surroundings) -> None:
    """Count the model's active rows and free variables, with those the games have made so far."""
    problem, games = results.problem, surroundings.games
    own = sum(1 for game in games for _ in own_variables(game))
    own -= sum(variable.fixed for variable in surroundings.limited)
    components = (c for game in games for c in edits.own_components(game, edits.ROWS).values())
    rows = sum(len(component) for component in components if not is_deferred(component))
    decisions = surroundings.decisions
    problem.name = surroundings.model.name
    problem.number_of_objectives = len(surroundings.objectives)
    problem.number_of_constraints = rows + len(surroundings.constraints + surroundings.conditions)
    problem.number_of_variables = own + len(decisions)
    problem.number_of_binary_variables = sum(variable.is_binary() for variable in decisions)
    problem.number_of_integer_variables = sum(variable.is_integer() for variable in decisions)
    problem.number_of_continuous_variables = own + sum(v.is_continuous() for v in decisions)
    problem.sense = next((goal.sense for goal in surroundings.objectives), pyo.minimize)


def add_solution(
    results: SolverResults,
    surroundings: Surroundings,
    design: Design,
    status: SolutionStatus,
    with_duals: bool,
) -> None:
    """Put a design in the results, where ``model.solutions.load_from`` finds it."""
    symbols, solution = OwnSymbols(), Solution()
    solution.status = status

    def add(table: dict[str, dict[str, float]], item: pyo.Component, **entry: float) -> None:
        symbols.addSymbol(item, name := item.name)
        table[name] = entry

    for variable, value in zip(surroundings.decisions, design.decisions, strict=True):
        add(solution.variable, variable, Value=value)
    for block, found in zip(surroundings.games, design.equilibria, strict=True):
        for variable, value in values_at(block, found):
            add(solution.variable, variable, Value=value)
        if is_deferred(block.kkt):
            symbols.addSymbol(OriginValues(block, found), name := f"{block.name}.potential")
            solution.variable[name] = {"Value": 0.0}
    for index, row in enumerate(surroundings.constraints if with_duals else ()):
        if math.isnan(dual := design.duals.get(index, 0.0)):
            warnings.warn(f"{row.name} gets no dual: the optimum is on a kink", stacklevel=4)
        else:
            add(solution.constraint, row, Dual=dual)
    for goal in surroundings.objectives:
        value = design.objective * int(goal.sense)
        add(solution.objective, goal, Value=value)
        # A feasible design bounds the optimum on one side; only a proven one does on both.
        if goal.sense == pyo.minimize or status == SolutionStatus.optimal:
            results.problem.upper_bound = value
        if goal.sense == pyo.maximize or status == SolutionStatus.optimal:
            results.problem.lower_bound = value
    results.solution.insert(solution)
    results._smap = symbols


def load(results: SolverResults, surroundings: Surroundings) -> None:
    """Move the solution from the results into the model."""
    model, duals = surroundings.model, results.solution(0).constraint
    model.model().solutions.load_from(results)
    # Pyomo fills only the Suffixes at the top, and the block that was solved may have its own.
    if (suffix := dict(active_import_suffix_generator(model)).get(_DUAL)) is not None:
        suffix.clear_all_values()
        suffix.update(
            (row, duals[row.name]["Dual"]) for row in surroundings.constraints if row.name in duals
        )
    results.solution.clear()
