"""Evaluate many expressions at once, with exact sparse first and second derivatives.

Each expression is a *row*, and is split into the *terms* of its sum. A term's *shape* is its tree
with the variables and constants taken out: ``x**2`` and ``y**3`` have the same. A large model has
few shapes, so each is differentiated and compiled once, and run on arrays of all its terms.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData

from pyomo_asrg.symbolic.compiler import ARRAYS, ZERO, Binder, Tape, compile_tape
from pyomo_asrg.symbolic.numbers import is_number
from pyomo_asrg.symbolic.tree import Tree, split

_LINEAR = ("x", 0)


def terms_of(tree: Tree, factor: float = 1.0) -> Iterator[tuple[float, Tree]]:
    """Yield (factor, term) for the terms whose sum is `tree`."""
    if type(tree) is not tuple:
        yield factor, tree
    elif tree[0] == "+":
        for term in tree[1:]:
            yield from terms_of(term, factor)
    elif tree[0] == "neg":
        yield from terms_of(tree[1], -factor)
    elif tree[0] == "*" and is_number(tree[1]):
        yield from terms_of(tree[2], factor * tree[1])
    elif tree[0] in ("*", "/") and is_number(tree[2]):
        yield from terms_of(tree[1], factor * tree[2] if tree[0] == "*" else factor / tree[2])
    else:
        yield factor, tree


@lru_cache(maxsize=1024)
def _differentiate(shape: Tree) -> tuple[list[tuple[int, int]], list[Binder]]:
    """Return a shape's Hessian pattern, and the code of its value, gradient and Hessian."""
    tape = Tape(shape)
    gradient = [tape.derivative(tape.root, k) for k in sorted(tape.variables[tape.root])]
    hessian = {
        (i, j): step
        for i, slope in enumerate(gradient)
        for j in sorted(tape.variables[slope])
        if j <= i and (step := tape.derivative(slope, j)) != ZERO
    }
    outputs = ([tape.root], gradient, list(hessian.values()))
    return list(hessian), [compile_tape(tape, steps, ARRAYS) for steps in outputs]


class _Group:
    """All the terms of one shape."""

    def __init__(self, shape: Tree, terms: list[tuple[int, float, list[int], list[Any]]]) -> None:
        rows, factors, columns, constants = zip(*terms, strict=True)
        self.rows, self.factors = np.array(rows), np.array(factors)
        self.columns = np.array(columns, dtype=int).T
        self.pairs, binders = _differentiate(shape)
        with np.errstate(all="ignore"):
            self._functions = [bind(np.array(constants, dtype=float).T) for bind in binders]

    def evaluate(self, order: int, x: np.ndarray, factors: np.ndarray) -> list[np.ndarray]:
        with np.errstate(all="ignore"):
            return [factors * values for values in self._functions[order](x[self.columns])]


class _Pattern:
    """The distinct positions among a list of entries, and the sum of values at each."""

    def __init__(self, rows: list[np.ndarray], columns: list[np.ndarray], width: int) -> None:
        keys = (_joined(rows) * width + _joined(columns)).astype(np.int64)
        distinct, self._indices = np.unique(keys, return_inverse=True)
        self.rows, self.columns = np.divmod(distinct, max(width, 1))

    def gather(self, values: list[np.ndarray]) -> np.ndarray:
        return np.bincount(self._indices, _joined(values), len(self.rows))


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return np.concatenate(arrays) if arrays else np.zeros(0)


class Rows:
    """A vector function, from trees whose leaves are numbers and Pyomo variables.

    Attributes
    ----------
    variables : list
        The variables in the order of the columns.
    jacobian_pattern, hessian_pattern
        Each has `rows` and `columns`. The Hessian is its lower triangle.
    """

    def __init__(self, trees: Sequence[Tree]) -> None:
        self.variables: list[VarData] = []
        self._columns: dict[int, int] = {}
        self._constants = np.zeros(len(trees))
        by_shape: dict[Tree, list[Any]] = {}
        for row, tree in enumerate(trees):
            for factor, term in terms_of(tree):
                if is_number(term):
                    self._constants[row] += factor * term
                    continue
                if type(term) is tuple:
                    shape, variables, constants = split(term, lambda leaf: not is_number(leaf))
                else:
                    shape, variables, constants = _LINEAR, [term], []
                columns = [self._column(variable) for variable in variables]
                by_shape.setdefault(shape, []).append((row, factor, columns, constants))
        groups = self._groups = [_Group(shape, terms) for shape, terms in by_shape.items()]
        self._rows = _joined([group.rows for group in groups]).astype(int)
        self.jacobian_pattern = _Pattern(
            [group.rows for group in groups for _ in group.columns],
            [columns for group in groups for columns in group.columns],
            len(self.variables),
        )
        pairs = [group.columns[[i, j]] for group in groups for i, j in group.pairs]
        self.hessian_pattern = _Pattern(
            [pair.max(axis=0) for pair in pairs],
            [pair.min(axis=0) for pair in pairs],
            len(self.variables),
        )

    def _column(self, variable: VarData) -> int:
        if id(variable) not in self._columns:
            self._columns[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return self._columns[id(variable)]

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the value of each row."""
        terms = [group.evaluate(0, x, group.factors)[0] for group in self._groups]
        return self._constants + np.bincount(self._rows, _joined(terms), len(self._constants))

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Return the first derivatives, in the order of `jacobian_pattern`."""
        return self.jacobian_pattern.gather(
            [part for group in self._groups for part in group.evaluate(1, x, group.factors)]
        )

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the second derivatives of ``weights @ rows``, in the order of the pattern."""
        return self.hessian_pattern.gather(
            [
                part
                for group in self._groups
                if group.pairs
                for part in group.evaluate(2, x, group.factors * weights[group.rows])
            ]
        )
