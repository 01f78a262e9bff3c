"""The *reduced* design problem: the objective and constraints as functions of the decisions alone.

The decisions are the user's free Vars; the flows are eliminated by solving the games. A *row* is
one such function, and row 0 is the objective. `ReducedProblem` gives the rows and their gradients
at a point, by one adjoint solve for each game (Tobin and Friesz, 1988). `Trials` records the points
tried, and ranks them. Slopes are compared per *size*, a decision's natural unit (see `scaling`).

A *defined* decision (see `problem`) is eliminated too, as in the generalised reduced gradient
method. Its equation's row then holds its value, between its bounds. Its own entry in a point stays
at zero, and has no slope.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.base.var import VarData

from pyomo_asrg.algorithms.run import NOT_CONVERGED
from pyomo_asrg.derivatives.arcs import Arcs, tight_arcs, used_arcs
from pyomo_asrg.derivatives.dependence import WITHOUT_RATE, Dependence, Outputs
from pyomo_asrg.derivatives.perturbations import NoDerivativeError, Rates
from pyomo_asrg.derivatives.response import Response
from pyomo_asrg.design.floors import decision_bounds, floors, is_decided
from pyomo_asrg.design.problem import Design, Problem
from pyomo_asrg.design.scaling import sizes_by_effect
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.errors import ASRGError, InputError, SolveError, about
from pyomo_asrg.formulations.values import values_at
from pyomo_asrg.game.quantities import Quantity
from pyomo_asrg.ipopt.nlp import read_leaf
from pyomo_asrg.ipopt.terms import Rows
from pyomo_asrg.network.features import Feature
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.survey.constraint_checks import DECISION_ERROR, FLOW_ERROR
from pyomo_asrg.survey.linked_games import solve_games, solving_order
from pyomo_asrg.survey.survey import Survey, interval
from pyomo_asrg.symbolic.from_pyomo import Reader

COARSE_GAP, FINE_GAP = 1e-6, 1e-9  # relative gaps of the trials' solves; the answer meets `tol`
_MARGIN = 0.1  # a row may be off by this share of what the final check of a design allows
_ROUNDING = 1e-12  # of a decision's size, or of a row's scale
_MOST_SLOPE_ON_BOUND = 1e3  # times the steepest free slope
_DIVERGED = 1e20  # times its size, a decision is unbounded, as in IPOPT
_CAN_SWAP = {Feature.OWNER, Feature.ALTRUISM, Feature.EMPTY_TRIPS}  # see `_check_swaps`


def why_no_gradient(survey: Survey) -> str | None:
    """Say why the decisions alone do not determine the model's values, if so."""
    if solving_order(survey)[1]:
        return "its games read one another in a circle"
    if survey.watches("origin_flow"):
        return "it reads origin_flow, which an equilibrium does not determine"
    if survey.watches("rent"):
        return "it reads rent; write that as the worth of the amount less the potential"
    for name in filter(survey.watches, WITHOUT_RATE):
        return f"it reads {name}, which has no rate of its own"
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
    is_unpaid_toll: np.ndarray  # by decision: whether it raises tolls that no one pays
    by_bound: np.ndarray  # rows x definitions: the rate in the right side of a defining equation


class ReducedProblem:
    """An objective to minimise within `bounds`, with every row between `lower` and `upper`."""

    def __init__(self, problem: Problem) -> None:
        self._problem, survey = problem, problem.survey
        self.equilibria: Sequence[Equilibrium] = ()  # the last ones, which start the next solves
        self._has_fine_point = False
        self.bounds = decision_bounds(survey)
        goals = [goal.expr * int(goal.sense) for goal in survey.objectives]
        rows: list[tuple[str, Quantity, Quantity, Quantity]] = [
            ("the objective", sum(goals), None, None)
        ]
        self.constraint_rows = {}  # from a constraint's index in the survey to its row
        for index, constraint in enumerate(survey.constraints):
            if survey.free_variables(constraint):
                self.constraint_rows[index] = len(rows)
                low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
                rows.append((constraint.name, body, low, high))
        rows += [(v.name, v, v.lb or None, v.ub) for v in survey.restricted if not v.fixed]
        # The floor of a plain Var is in `bounds`. That of an expression needs a row.
        floored = {(id(q), pyo.value(least)): q for q, least in floors(survey.games)}
        name = "a toll, demand, weight or limit"
        rows += [(name, q, low, None) for (_, low), q in floored.items() if q.is_expression_type()]
        read, trees = Reader(read_leaf), []
        for name, body, _, _ in rows:
            with about(name):
                trees.append(read(body))
        # A flow that is fixed is a constant in the other rows, and the equilibrium must match it.
        self._held = [variable for variable in survey.restricted if variable.fixed]
        rows += [(v.name, v, v.value, v.value) for v in self._held]
        self._rows = Rows([*trees, *self._held])
        self.names = [name for name, *_ in rows]
        is_flow = np.array([survey.owner(v) is not None for v in self._rows.variables], dtype=bool)
        self._errors = np.where(is_flow, FLOW_ERROR, DECISION_ERROR) * _MARGIN
        self.lower, self.upper = np.array([interval(low, high) for _, _, low, high in rows]).T
        self.defining_rows = [self.constraint_rows[d.constraint] for d in problem.definitions]
        own, self._right_sides = self.defining_rows, self.upper[self.defining_rows]
        self.lower[own], self.upper[own] = self.bounds[problem.defined].T
        self.bounds[problem.defined] = 0

        self.dependence = [Dependence(block, is_decided) for block in survey.games]
        parameters = (item for dependence in self.dependence for item in dependence.parameters)
        variables = ComponentSet([*survey.decisions, *self._rows.variables, *parameters])
        self._columns = {id(variable): column for column, variable in enumerate(variables)}
        self._outputs = [
            Outputs(block, [v for v in variables if survey.owner(v) == index], self._columns)
            for index, block in enumerate(survey.games)
        ]

    def at(self, decisions: np.ndarray, gap: float) -> Point:
        """Solve the games at `decisions` to a relative `gap`, and differentiate through them."""
        survey = self._problem.survey
        for variable, value in zip(survey.decisions, decisions.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        solve_game = self._problem.solver(warm_starts=self.equilibria, tol=gap)
        self.equilibria = solve_games(survey, solve_game, gap)
        for definition in self._problem.definitions:
            self._problem.define(definition)
        values = self._variable_values()
        rows, partials = self._rows.values(values), self._rows.jacobian(values)
        if not (np.isfinite(rows).all() and np.isfinite(partials).all()):
            raise InputError("the objective or a constraint has no value or no slope there")
        # The chain rule in reverse: first the partial derivatives, then each game's response.
        slopes = np.zeros((len(self._columns), len(self.lower)))
        pattern, columns = self._rows.jacobian_pattern, self._columns_of(self._rows.variables)
        slopes[columns[pattern.columns], pattern.rows] = partials
        effects = np.abs(partials * (values * self._errors)[pattern.columns])
        errors = np.bincount(pattern.rows, effects, len(rows))
        raises, paid = np.zeros((2, len(self._columns)))  # tolls, and tolls times flows
        for index in reversed(solving_order(survey)[0]):
            dependence, outputs = self.dependence[index], self._outputs[index]
            if not (dependence.parameters and outputs.is_read(slopes)):
                continue
            flows = flows_of(self.equilibria[index])
            response = Response(flows, used_arcs(flows))
            change = dependence.at(flows)
            columns = self._columns_of(dependence.parameters)
            raises[columns] += change.tolls.sum(axis=0)
            paid[columns] += flows.array().ravel() @ abs(change.tolls)
            try:
                by_part, by_marginal = outputs.derivatives(slopes, response)
                gradients = response.gradients(change, by_part, by_marginal)
                if gap <= FINE_GAP and not self._has_fine_point:
                    _check_swaps(flows, by_part)
            except NoDerivativeError:
                raise SolveError(
                    "the model has no gradient here: it reads flows that "
                    f"{survey.games[index].name} does not determine, as where flat routes tie, or "
                    "like vehicles of one owner can swap routes. Try method='ipopt'"
                ) from None
            slopes[columns] += gradients
        self._has_fine_point |= gap <= FINE_GAP
        count, is_unpaid = len(decisions), (raises > 0) & (paid == 0)
        gradients = slopes[:count].T
        by_bound = self._eliminate_defined(rows, gradients, errors)
        return Point(decisions, rows, gradients, errors, is_unpaid[:count], by_bound)

    def _eliminate_defined(
        self, rows: np.ndarray, gradients: np.ndarray, errors: np.ndarray
    ) -> np.ndarray:
        """Substitute the defined decisions in the three arrays, and return `Point.by_bound`."""
        problem, own = self._problem, self.defining_rows
        for (column, _, coefficient), row in zip(problem.definitions[::-1], own[::-1], strict=True):
            slopes = -gradients[row] / coefficient
            slopes[column] = 1 / coefficient  # the column now stands for the right side
            gradients[row] = np.arange(len(slopes)) == column
            readers = np.flatnonzero(weights := gradients[:, column].copy())
            gradients[:, column] = 0
            gradients[readers] += np.outer(weights[readers], slopes)
        by_bound = gradients[:, problem.defined]
        gradients[:, problem.defined] = 0
        misses = self._right_sides - rows[own]  # where a bound has stopped a decision
        rows[own] = [problem.survey.decisions[k].value for k in problem.defined]
        rows += by_bound @ misses
        # The final check gives the equations the flows' room, but not the rows that read them.
        inherited = np.abs(by_bound) @ errors[own]
        errors[0], errors[own] = errors[0] + inherited[0], inherited[own]
        return by_bound

    def _variable_values(self) -> np.ndarray:
        """Return the values that the rows read. A fixed flow gets that of the equilibrium."""
        survey, solved = self._problem.survey, dict[int, float]()
        for index in {survey.owner(variable) for variable in self._held} - {None}:
            pairs = values_at(survey.games[index], self.equilibria[index])  # type: ignore[index]
            solved |= {id(variable): value for variable, value in pairs if variable.fixed}
        return np.array([solved.get(id(v), v.value) for v in self._rows.variables], dtype=float)

    def _columns_of(self, variables: Sequence[VarData]) -> np.ndarray:
        return np.array([self._columns[id(variable)] for variable in variables], dtype=int)


def _check_swaps(flows: Flows, slopes: Rates) -> None:
    """Raise if a row depends on which of two vehicles that choose alike takes which route.

    A solve often gives one kind a single route, and the arcs in use then hide the swap.
    """
    if _CAN_SWAP & flows.network.features.keys():
        tight = tight_arcs(flows, flows.network.trip_demand > 0)
        if not Response(flows, Arcs(*map(np.append, used_arcs(flows), tight))).determines(slopes):
            raise NoDerivativeError


class Trials:
    """A record of points, from the design `start` on.

    Attributes
    ----------
    best : Point
        The feasible point of least objective, or the one that is nearest to feasible.
    points, fine : list of Point
        All that were valid, and those of them solved to `FINE_GAP`.
    sizes, row_scales : ndarray
        The natural size of each decision, and the steepest slope of each row in those units.
    steepest : ndarray
        For each decision, the steepest slope of the objective so far, in those units.
    fault : ASRGError or None
        Why the last invalid point was so.
    """

    def __init__(self, problem: Problem, start: Design) -> None:
        self.problem, self.reduced = problem, ReducedProblem(problem)
        self.fine: list[Point] = []
        self.fault: ASRGError | None = None
        self.reduced.equilibria = start.equilibria
        first = np.clip(start.decisions, *self.reduced.bounds.T)
        self.start_from(self.reduced.at(first, COARSE_GAP))
        self.points = [self.best]

    def start_from(self, point: Point) -> None:
        """Take the point that was solved last as the best, and its scales as the problem's."""
        games = self.reduced.dependence, self.reduced.equilibria
        self.sizes = np.array(sizes_by_effect(self.problem.survey, *games, point.gradients[1:]))
        self.best, self.best_equilibria = self._clip_gradients(point), self.reduced.equilibria
        slopes = np.abs(self.best.gradients * self.sizes).max(axis=1)
        self.steepest, self.row_scales = self.free_slopes(point), np.where(slopes > 0, slopes, 1)
        defined, own = self.problem.defined, self.reduced.defining_rows
        self.sizes[defined] = np.maximum(self.sizes[defined], slopes[own])

    def free_slopes(self, point: Point) -> np.ndarray:
        """Return the objective's absolute slopes per size; 0 where a bound blocks the descent."""
        slopes, (low, high) = point.gradients[0] * self.sizes, self.reduced.bounds.T
        is_pressed = np.where(slopes > 0, point.decisions <= low, point.decisions >= high)
        return np.where(is_pressed, 0, np.abs(slopes))

    def _clip_gradients(self, point: Point) -> Point:
        """Zero the gradients of constant rows, and cap the objective's slopes at active bounds.

        A steep penalty that rests on its bound would drown all other slopes. A lower slope there
        can only make the test of a local optimum stricter.
        """
        gradients = point.gradients.copy()
        is_constant = np.abs(gradients * self.sizes).max(axis=1) <= point.errors
        gradients[1:][is_constant[1:]] = 0
        if free := self.free_slopes(point).max():
            most = _MOST_SLOPE_ON_BOUND * free / self.sizes
            gradients[0] = np.clip(gradients[0], -most, most)
        return replace(point, gradients=gradients)

    def return_to_best(self) -> None:
        """Start the next solves from the best point's equilibria."""
        self.reduced.equilibria = self.best_equilibria

    def refine_best(self) -> None:
        """Solve the best point again, to `FINE_GAP`."""
        self.return_to_best()
        self.best = self._clip_gradients(self.reduced.at(self.best.decisions, FINE_GAP))
        self.fine.append(self.best)

    def centre_on(self, design: Design) -> None:
        """Take `design` as the best point, solved to `FINE_GAP` from its own equilibria."""
        decisions = np.array(design.decisions, float)
        decisions[self.problem.defined] = 0
        if not self.fine or (self.best.decisions != decisions).any():
            self.reduced.equilibria = design.equilibria
            self.best = self._clip_gradients(self.reduced.at(decisions, FINE_GAP))
            self.best_equilibria = self.reduced.equilibria
            self.steepest = np.maximum(self.steepest, self.free_slopes(self.best))
            self.fine.append(self.best)
        self.return_to_best()

    def best_design(self, grace: float = 0.0) -> Design:
        """Return the best point as a design, certified in the user's own model."""
        solve_game = self.problem.solver(grace, self.best_equilibria)
        decisions, reduced = self.best.decisions.copy(), self.reduced
        values = np.clip(self.best.values, reduced.lower, reduced.upper)
        decisions[self.problem.defined] = values[reduced.defining_rows]
        sizes = self.sizes.tolist()
        return self.problem.evaluate(decisions.tolist(), solve_game, sizes, is_move=True)

    def attempt(self, decisions: np.ndarray, gap: float = FINE_GAP) -> Point | None:
        """Solve at `decisions`, and keep the point if it is the best. None if it is not valid."""
        low, high = self.reduced.bounds.T
        decisions = np.clip(decisions, low, high)
        for bound in (low, high):
            is_on = np.abs(decisions - bound) < _ROUNDING * self.sizes
            decisions = np.where(is_on, bound, decisions)
        try:
            point = self._clip_gradients(self.reduced.at(decisions, gap))
        except (InputError, SolveError) as error:
            if isinstance(error, SolveError) and error.reason != NOT_CONVERGED:
                raise
            self.fault = error
            return None
        self.points.append(point)
        if gap == FINE_GAP:
            self.fine.append(point)
        if self.rank(point) < self.rank(self.best):
            self.best, self.best_equilibria = point, self.reduced.equilibria
            self.steepest = np.maximum(self.steepest, self.free_slopes(point))
        for index in np.flatnonzero(np.abs(self.best.decisions) > _DIVERGED * self.sizes):
            raise SolveError(f"{self.problem.names[index]} grows without bound", None, "unbounded")
        self.problem.report(None if self.violation(self.best) else self.best.values[0])
        return point

    def violations(self, point: Point) -> np.ndarray:
        """Return by how much each row is broken, beyond its error, in units of `row_scales`."""
        beyond = np.maximum(self.reduced.lower - point.values, point.values - self.reduced.upper)
        return np.maximum((beyond - point.errors) / self.row_scales - _ROUNDING, 0)

    def violation(self, point: Point) -> float:
        """Return the largest of `violations`, which is 0 at a feasible point."""
        return float(self.violations(point).max())

    def is_flat(self, point: Point) -> bool:
        """Tell whether the gradient is zero: of the broken rows, or if none of the objective."""
        is_broken = self.violations(point) > 0
        return not point.gradients[is_broken if is_broken.any() else 0].any()

    def is_on_infeasible_plateau(self, point: Point) -> bool:
        """Tell whether a point is infeasible, with no slope towards feasibility."""
        return bool(self.violation(point)) and self.is_flat(point)

    def rank(self, point: Point) -> tuple[bool, float, float]:
        """Return a key that is less for a better point."""
        return self.is_on_infeasible_plateau(point), self.violation(point), point.values[0]
