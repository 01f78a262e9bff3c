"""Enumerate *assignments*: the values of a model's integer Vars that its linear constraints allow.

Each linear row that holds such a Var is relaxed to ``slopes @ values <= limit``, with its other
variables at their most favourable bounds. A depth-first walk then skips what cannot meet a row.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, permutations

import numpy as np
from pyomo.core.base.var import VarData
from pyomo.repn import generate_standard_repn

from pyomo_asrg.errors import MethodError
from pyomo_asrg.survey.survey import Survey, interval

Assignment = tuple[float, ...]
_ROUNDING = 1e-9  # of a row's largest number. Too much room costs only time: rows are checked again


class Assignments:
    """The assignments of `variables`. It raises if any of them has infinitely many values."""

    def __init__(self, survey: Survey, variables: Sequence[VarData]) -> None:
        self._variables = variables
        columns = {id(variable): k for k, variable in enumerate(variables)}
        slopes, limits = [], []
        for row in survey.constraints:
            if not any(id(variable) in columns for variable in survey.free_variables(row)):
                continue
            low, body, high = row.to_bounded_expression(evaluate_bounds=True)
            form = generate_standard_repn(body, quadratic=False)
            for sign, bound in ((1, high), (-1, low)) if form.is_linear() else ():
                if bound is None:
                    continue
                own, limit = np.zeros(len(variables)), sign * (bound - form.constant)
                for variable, slope in zip(form.linear_vars, form.linear_coefs, strict=True):
                    if id(variable) in columns:
                        own[columns[id(variable)]] += sign * slope
                    else:
                        limit -= _least(sign * slope, variable)
                slopes.append(own)
                limits.append(limit + _ROUNDING * max(abs(limit), *np.abs(own)))
        self._slopes = np.reshape(slopes, (-1, len(variables)))
        self._limits = np.array(limits)
        # The least that the variables after each one can add to each row.
        least = [list(map(_least, row, variables)) for row in self._slopes]
        after = np.cumsum(np.reshape(least, self._slopes.shape)[:, :0:-1], axis=1)[:, ::-1]
        self._least_after = np.column_stack([after, np.zeros(len(limits))])
        for index in range(len(variables)):
            self._check_finite(index)

    def allows(self, assignment: Assignment) -> bool:
        """Tell whether the linear rows can hold."""
        return bool((self._slopes @ assignment <= self._limits).all())

    def walk(self, on_step: Callable[[], None]) -> Iterator[Assignment]:
        """Yield every assignment, depth first, leaving a branch as soon as a row cannot hold."""
        chosen: list[float] = []
        stack = [iter(self._values(0, self._limits - self._least_after[:, 0]))]
        while stack:
            on_step()
            del chosen[len(stack) - 1 :]
            if (value := next(stack[-1], None)) is None:
                stack.pop()
                continue
            chosen.append(value)
            if (depth := len(chosen)) == len(self._variables):
                yield tuple(chosen)
            else:
                room = self._limits - self._slopes[:, :depth] @ chosen - self._least_after[:, depth]
                stack.append(iter(self._values(depth, room)))

    def neighbours(self, assignment: Assignment) -> Iterator[Assignment]:
        """Yield the assignments with one value moved by a step, then with one up and one down."""
        indices = range(len(assignment))
        singles = ({index: step} for index in indices for step in (1, -1))
        swaps = ({up: 1, down: -1} for up, down in permutations(indices, 2))
        for steps in chain(singles, swaps):
            moved = tuple(value + steps.get(index, 0) for index, value in enumerate(assignment))
            if all(self.admits(index, moved[index]) for index in steps):
                yield moved

    def admits(self, index: int, value: float) -> bool:
        """Tell whether `value` is within a variable's own bounds and domain."""
        variable = self._variables[index]
        low, high = interval(*variable.bounds)
        return low <= value <= high and value in variable.domain

    def _values(self, index: int, room: np.ndarray) -> Sequence[float]:
        """Return the values of one variable that fit in the `room` left in each row."""
        variable, (low, high) = self._variables[index], self._range(index, room)
        if variable.is_integer():
            return range(math.ceil(low), math.floor(high) + 1)
        return sorted(value for value in variable.domain if low <= value <= high)

    def _range(self, index: int, room: np.ndarray) -> tuple[float, float]:
        slopes, (low, high) = self._slopes[:, index], interval(*self._variables[index].bounds)
        low = (room[slopes < 0] / slopes[slopes < 0]).max(initial=low)
        return low, (room[slopes > 0] / slopes[slopes > 0]).min(initial=high)

    def _check_finite(self, index: int) -> None:
        variable, others = self._variables[index], np.arange(len(self._variables)) != index
        is_listed = variable.is_integer() or variable.domain.isfinite()
        if is_listed and None not in variable.bounds:
            return
        rest = [v for v, is_other in zip(self._variables, others, strict=True) if is_other]
        least = [sum(map(_least, row[others], rest)) for row in self._slopes]
        if not (is_listed and np.isfinite(self._range(index, self._limits - least)).all()):
            raise MethodError(
                f"{variable.name} is an integer variable with no end of values, so they cannot be "
                "searched. Bound it; or apply TransformationFactory('asrg.nlp') to the model, and "
                "solve it with a MINLP solver such as SCIP"
            )


def _least(slope: float, variable: VarData) -> float:
    """Return the least that ``slope * variable`` can be."""
    return slope and min(slope * bound for bound in interval(*variable.bounds))
