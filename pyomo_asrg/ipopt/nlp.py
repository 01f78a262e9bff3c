"""Read a Pyomo model as a nonlinear program (NLP), in the arrays that IPOPT asks for.

A *row* is the objective or a constraint's body. `terms.Rows` evaluates and differentiates the rows;
this module adds the bounds, the start and the scaling, and takes the answer back to the model.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData

from pyomo_asrg.errors import InputError, about
from pyomo_asrg.ipopt.terms import Rows
from pyomo_asrg.symbolic.from_pyomo import Reader
from pyomo_asrg.symbolic.numbers import to_number

_UNDERSTOOD = (
    *(pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.Param, pyo.Expression, pyo.Suffix),
    *(pyo.Set, pyo.SetOf, pyo.RangeSet, pyo.BuildAction, pyo.BuildCheck, pyo.ExternalFunction),
)
_NUDGE, _STATIONARY = 1e-2, 1e-12  # a step in scaled variables, and a ratio of slopes


class Nlp:
    """A model's active objective and constraints, at the present values of its Params.

    Row 0 is the objective, as a minimum. Every array is scaled by the model's
    ``scaling_factor`` Suffix, so that IPOPT's tolerances apply to the scaled problem.
    """

    def __init__(self, model: BlockData, blocks: Sequence[BlockData] | None = None) -> None:
        """Read all of `model`, or only `blocks`, whose other components the caller answers for."""
        if blocks is None:
            _refuse_other_components(model)
            blocks = list(model.block_data_objects(active=True))
        objectives = _active(blocks, pyo.Objective)
        if len(objectives) > 1:
            raise InputError(f"the model has {len(objectives)} active objectives; IPOPT takes one")
        read = Reader(read_leaf)
        trees: list[Any] = [0]
        self._objective = objectives[0] if objectives else None
        if self._objective is not None:
            with about(f"objective {self._objective.name}"):
                trees[0] = read(self._objective.expr)
        self.constraints = _active(blocks, pyo.Constraint)
        bounds = []
        for constraint in self.constraints:
            try:
                lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
                trees.append(read(body))
            except (ValueError, ArithmeticError) as error:
                raise InputError(f"constraint {constraint.name}: {error}") from None
            bounds.append((lower, upper))
        self._bounds = _bound_arrays(bounds)
        self.rows = Rows(trees)
        self.variables = self.rows.variables
        for variable in self.variables:
            if not variable.is_continuous():
                raise InputError(f"{variable.name} is an integer variable, which IPOPT cannot take")
        self._model = model
        self.rescale()

    def rescale(self) -> None:
        """Read the model's scaling factors again."""
        suffix = self._model.component("scaling_factor")
        factor = {} if suffix is None else {id(key): value for key, value in suffix.items()}

        def factors(items: list[ComponentData]) -> np.ndarray:
            return np.array(
                [factor.get(id(c)) or factor.get(id(c.parent_component()), 1.0) for c in items]
            )

        goal = self._objective
        first = 1.0 if goal is None else factors([goal])[0] * int(goal.sense)
        self._row_scale = np.concatenate([[first], factors(self.constraints)])
        self._scale = factors(self.variables)
        jacobian, hessian = self.rows.jacobian_pattern, self.rows.hessian_pattern
        self._jacobian_scale = self._row_scale[jacobian.rows] / self._scale[jacobian.columns]
        self._hessian_scale = 1 / self._scale[hessian.rows] / self._scale[hessian.columns]

    def balance(self, items: list[ComponentData]) -> None:
        """Scale an objective and constraints so that each one's steepest slope is now 1."""
        self.rescale()
        steepest, nearby = (self._steepest(self.start() + step) for step in (0, _NUDGE))
        # At a row's own stationary point its slope is rounding, and tells nothing of its scale.
        steepest = np.where(steepest > _STATIONARY * np.minimum(nearby, 1), steepest, nearby)
        rows = {id(item): row for row, item in enumerate([self._objective, *self.constraints])}
        for item in items:
            row = rows[id(item)]
            if steepest[row] > 0:
                self._model.scaling_factor[item] = abs(self._row_scale[row]) / steepest[row]
        self.rescale()

    def _steepest(self, x: np.ndarray) -> np.ndarray:
        steepest = np.zeros(len(self._row_scale))
        slopes = np.nan_to_num(np.abs(self.jacobian(x)), posinf=0)
        np.maximum.at(steepest, self.rows.jacobian_pattern.rows, slopes)
        return steepest

    def start(self) -> np.ndarray:
        """Return the variables' present values, with 0 for a missing one."""
        return np.array([variable.value or 0.0 for variable in self.variables]) * self._scale

    def variable_bounds(self) -> np.ndarray:
        """Return the variables' present lower and upper bounds."""
        return _bound_arrays([variable.bounds for variable in self.variables]) * self._scale

    def constraint_bounds(self) -> np.ndarray:
        """Return the constraints' lower and upper bounds."""
        return self._bounds * self._row_scale[1:]

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the objective, then each constraint's body."""
        return self.rows.values(x / self._scale) * self._row_scale

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Return the first derivatives of all rows."""
        return self.rows.jacobian(x / self._scale) * self._jacobian_scale

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the second derivatives of the weighted sum of all rows."""
        return self.rows.hessian(x / self._scale, weights * self._row_scale) * self._hessian_scale

    def load(self, x: np.ndarray) -> None:
        """Give the model's variables the values `x`."""
        for variable, value in zip(self.variables, (x / self._scale).tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def duals(self, multipliers: np.ndarray) -> ComponentMap:
        """Map each constraint to the rate at which the objective changes with its bound."""
        # IPOPT's Lagrangian is objective + multipliers @ bodies.
        rates = -multipliers * self._row_scale[1:] / self._row_scale[0]
        return pyo.ComponentMap(zip(self.constraints, rates.tolist(), strict=True))


def _active(blocks: Sequence[BlockData], kind: type) -> list[ComponentData]:
    found = (b.component_data_objects(kind, active=True, descend_into=False) for b in blocks)
    return list({id(item): item for items in found for item in items}.values())


def read_leaf(node: Any) -> Any:
    """Return a free variable as it is, a constant as a number, and None for anything else."""
    if node.is_variable_type() and not node.fixed:
        return node
    if node.is_variable_type() or not node.is_potentially_variable():
        value = pyo.value(node, exception=False)
        if value is None:
            raise InputError(f"{node} has no value")
        return to_number(float(value))
    return None


def _bound_arrays(bounds: list[tuple[Any, Any]]) -> np.ndarray:
    pairs = np.array(bounds, dtype=float).reshape(-1, 2)
    return np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T


def _refuse_other_components(model: BlockData) -> None:
    """Refuse what a walk over Constraints would skip in silence, such as a Complementarity."""
    for block in model.block_data_objects(active=True):
        for kind in block.collect_ctypes(active=True, descend_into=False):
            if kind not in _UNDERSTOOD:
                for item in block.component_data_objects(kind, active=True, descend_into=False):
                    raise InputError(
                        f"{item.name} is a {kind.__name__}, which IPOPT cannot take; "
                        "transform it into constraints first"
                    )
