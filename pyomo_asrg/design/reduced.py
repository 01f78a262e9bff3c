"""A design problem as functions of its decisions alone, with the equilibrium solved inside."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.base.var import VarData

from pyomo_asrg.derivatives.arcs import used_arcs
from pyomo_asrg.derivatives.dependence import Dependence, Outputs
from pyomo_asrg.derivatives.response import NoDerivativeError, Response
from pyomo_asrg.design.floors import decision_bounds, floors
from pyomo_asrg.design.problem import Problem
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.errors import InputError, SolveError, about
from pyomo_asrg.formulations.declaration import declaration_of
from pyomo_asrg.formulations.values import values_at
from pyomo_asrg.game.quantities import Quantity
from pyomo_asrg.ipopt.nlp import read_leaf
from pyomo_asrg.ipopt.terms import Rows
from pyomo_asrg.survey.constraint_checks import DECISION_ERROR, FLOW_ERROR
from pyomo_asrg.survey.linked_games import solve_games, solving_order
from pyomo_asrg.survey.survey import Survey, interval
from pyomo_asrg.symbolic.from_pyomo import Reader

_MARGIN = 0.1  # of the errors that the last check allows, so that a feasible point passes it


def refusal(survey: Survey) -> str | None:
    """Say why the decisions alone do not determine the model's values, if so."""
    if solving_order(survey)[1]:
        return "its games read one another in a circle"
    if survey.watches("origin_flow"):
        return "it reads origin_flow, which an equilibrium does not determine"
    if survey.watches("rent"):
        return "it reads rent; write that as the worth of the amount less the potential"
    if not survey.decisions:
        return "it has no decision, and the choice among equilibria has no gradient"
    return None


@dataclass(frozen=True)
class Point:
    """Decisions, the value of each row there, and its gradient. Row 0 is the objective."""

    decisions: np.ndarray
    values: np.ndarray
    gradients: np.ndarray  # rows x decisions
    errors: np.ndarray  # by how much each value may be off
    is_idle: np.ndarray  # by decision: whether it raises tolls that no one pays


class Reduced:
    """The objective as a minimum, and rows that must lie between `lower` and `upper`."""

    def __init__(self, problem: Problem) -> None:
        found = self._found = problem.survey
        self._problem = problem
        self.equilibria: Sequence[Equilibrium] = ()  # the last ones, which start the next solves
        self.bounds = decision_bounds(found)
        goals = [goal.expr * int(goal.sense) for goal in found.objectives]
        rows: list[tuple[str, Quantity, Quantity, Quantity]] = [
            ("the objective", sum(goals), None, None)
        ]
        self.constraint_rows = {}  # from a constraint's index in the survey to its row
        for index, constraint in enumerate(found.constraints):
            if found.free_variables(constraint):
                self.constraint_rows[index] = len(rows)
                low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
                rows.append((constraint.name, body, low, high))
        rows += [(v.name, v, v.lb or None, v.ub) for v in found.restricted if not v.fixed]
        rows += self._floor_rows()
        read, trees = Reader(read_leaf), []
        for name, body, _, _ in rows:
            with about(name):
                trees.append(read(body))
        # A flow that is fixed is a constant in the other rows, and the equilibrium must match it.
        self._held = [variable for variable in found.restricted if variable.fixed]
        rows += [
            (variable.name, variable, variable.value, variable.value) for variable in self._held
        ]
        self._rows = Rows([*trees, *self._held])
        self.names = [name for name, *_ in rows]
        is_flow = np.array([found.owner(v) is not None for v in self._rows.variables], dtype=bool)
        self._errors = np.where(is_flow, FLOW_ERROR, DECISION_ERROR) * _MARGIN
        self.lower, self.upper = np.array([interval(low, high) for _, _, low, high in rows]).T

        self.dependence = [Dependence(block, _is_free) for block in found.games]
        parameters = (item for dependence in self.dependence for item in dependence.parameters)
        variables = ComponentSet([*found.decisions, *self._rows.variables, *parameters])
        self._columns = {id(variable): column for column, variable in enumerate(variables)}
        self._outputs = [
            Outputs(block, [v for v in variables if found.owner(v) == index], self._columns)
            for index, block in enumerate(found.games)
        ]

    def _floor_rows(self) -> list[tuple[str, Quantity, Quantity, Quantity]]:
        """Return a row for each floor of an expression. That of a Var is in `bounds`."""
        rows = {}
        for declaration in map(declaration_of, self._found.games):
            for item, least in ((q, pyo.value(least)) for q, least in floors(declaration)):
                if item.is_expression_type():
                    rows[id(item), least] = ("a toll, demand or limit", item, least, None)
        return list(rows.values())

    def at(self, decisions: np.ndarray, gap: float) -> Point:
        """Solve the games at `decisions` to a relative `gap`, and differentiate through them."""
        found = self._found
        for variable, value in zip(found.decisions, decisions.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        solve_game = self._problem.solver(warm_starts=self.equilibria, tol=gap)
        self.equilibria = solve_games(found, solve_game, gap)
        values = self._variable_values()
        rows, partials = self._rows.values(values), self._rows.jacobian(values)
        if not (np.isfinite(rows).all() and np.isfinite(partials).all()):
            raise InputError("the objective or a constraint has no value or no slope there")
        # The derivatives of each row, first with every variable held, then as each game responds.
        slopes = np.zeros((len(self._columns), len(self.lower)))
        pattern, columns = self._rows.jacobian_pattern, self._columns_of(self._rows.variables)
        slopes[columns[pattern.columns], pattern.rows] = partials
        effects = np.abs(partials * (values * self._errors)[pattern.columns])
        errors = np.bincount(pattern.rows, effects, len(rows))
        raises, paid = np.zeros((2, len(self._columns)))
        for index in reversed(solving_order(found)[0]):
            dependence, outputs = self.dependence[index], self._outputs[index]
            if not (dependence.parameters and outputs.is_read(slopes)):
                continue
            flows = flows_of(self.equilibria[index])
            response = Response(flows, used_arcs(flows))
            change = dependence.at(flows.totals, flows.network.amounts)
            columns = self._columns_of(dependence.parameters)
            raises[columns] += change.tolls.sum(axis=0)
            paid[columns] += flows.array().ravel() @ abs(change.tolls)
            try:
                gradients = response.gradients(change, *outputs.derivatives(slopes, response))
            except NoDerivativeError:
                raise SolveError(
                    f"the model has no gradient here: it reads flows that {found.games[index].name}"
                    " does not determine, as where flat routes tie. Try method='ipopt'"
                ) from None
            slopes[columns] += gradients
        count = len(decisions)
        return Point(
            decisions, rows, slopes[:count].T, errors, ((raises > 0) & (paid == 0))[:count]
        )

    def _variable_values(self) -> np.ndarray:
        found, solved = self._found, dict[int, float]()
        for index in {found.owner(variable) for variable in self._held} - {None}:
            pairs = values_at(found.games[index], self.equilibria[index])  # type: ignore[index]
            solved |= {id(variable): value for variable, value in pairs if variable.fixed}
        return np.array([solved.get(id(v), v.value) for v in self._rows.variables], dtype=float)

    def _columns_of(self, variables: Sequence[VarData]) -> np.ndarray:
        return np.array([self._columns[id(variable)] for variable in variables], dtype=int)


def _is_free(leaf: pyo.NumericValue) -> bool:
    return leaf.is_variable_type() and not leaf.fixed
