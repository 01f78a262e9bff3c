"""Solve ``A J A' z = A v`` for the shifts z that restore an equilibrium; see `response`.

The rows of A may be dependent, so the matrix is singular. A sum of shifts that changes no condition
is *open*, as between two routes of flat cost. The system is *consistent* if v has no slope along
any open shift, and only then does a derivative exist.

At a coarse gap a little flow is left on routes that only nearly tie. G then has a slope along some
open shifts, where at the equilibrium it has none, and so has a function such as the social cost.
"""

from __future__ import annotations

from typing import Literal

import numpy as np

from pyomo_asrg.derivatives.conditions import Conditions
from pyomo_asrg.derivatives.entries import Block, assembled, joined, scaled_rows
from pyomo_asrg.derivatives.perturbations import NoDerivativeError
from pyomo_asrg.lazy_scipy import SparseArray, sparse, sparse_linalg

# On the unit diagonal. It lets the singular matrix be factored, and refinement takes it out again.
_REGULARISATION = 1e-10
_LEAST_PIVOT = 0.1  # of its column's largest entry; to insist on the largest doubles the fill
_MOST_REFINEMENTS = 8
_STALLED = 0.9  # of the last residual: what refinement leaves as it is lies along an open shift
_SOLVED, _CONSISTENT = 1e-13, 1e-7  # residuals, as shares of the terms of the right-hand side
_LIKE_G = 30  # times G's share along an open shift: a function may weigh its edges unevenly
_REMOVALS = 2  # of a slope along the open shifts; each leaves about a millionth of it

Transpose = Literal["N", "T"]


class OpenShiftError(NoDerivativeError):
    """The function in a `column` rises along an open `shift` of the state."""

    def __init__(self, column: int, shift: np.ndarray) -> None:
        super().__init__()
        self.column, self.shift = column, shift


class ShiftSystem:
    """A J A', factored. `is_full` tells which shared rows are held at their limit."""

    def __init__(self, conditions: Conditions, shifts: SparseArray, is_full: np.ndarray) -> None:
        self._conditions, self._count = conditions, shifts.shape[0]
        if not self._count:
            return
        stiffness, sum_stiffness = conditions.stiffness(shifts, is_full)
        of_rows = abs(shifts) @ stiffness
        scale = np.where(of_rows > 0, of_rows, of_rows.max() or 1) ** -0.5
        self._shifts = assembled(shifts.shape, scaled_rows(scale, shifts))
        self._sizes = abs(self._shifts)
        entries = _expanded(conditions, self._shifts, stiffness, sum_stiffness)
        each = np.arange(self._count)
        height = max(entries.rows.max(initial=0) + 1, self._count)
        self._matrix = assembled((height, height), entries)
        values, *places = joined(entries, Block(np.full(len(each), _REGULARISATION), each, each))
        regular = sparse.csc_array((values, tuple(places)), (height, height))
        self._factors = sparse_linalg.splu(regular, "MMD_AT_PLUS_A", _LEAST_PIVOT)

    def forward(self, vectors: np.ndarray) -> np.ndarray:
        """Return A' z, with a column for each of `vectors`."""
        if not self._count:
            return np.zeros(vectors.shape)
        wanted, size = self._right_side(vectors)
        solution, residual = self._refined(wanted, size, "N")
        if not (np.abs(residual) <= _CONSISTENT * size).all():
            raise NoDerivativeError
        return self._shifts.T @ solution

    def backward(self, vectors: np.ndarray) -> np.ndarray:
        """Return the same with J transposed. A vector may be as inconsistent as G is."""
        if not self._count:
            return np.zeros(vectors.shape)
        wanted, size = self._right_side(vectors)
        solution, residual = self._refined(wanted, size, "T")
        if not (np.abs(residual) <= _CONSISTENT * size).all():
            of_g, size_of_g = self._right_side(self._conditions.values()[:, None])
            untied = np.abs(self._refined(of_g, size_of_g, "T")[1]) / (size_of_g[0] or 1)
            is_met = np.abs(residual) <= (_CONSISTENT + _LIKE_G * untied) * size
            for column in np.flatnonzero(~is_met.all(axis=0))[:1].tolist():
                raise OpenShiftError(column, self._shifts.T @ residual[: self._count, column])
            for _ in range(_REMOVALS):  # or else it would be divided by the regularisation
                wanted[: self._count] -= residual[: self._count]
                solution, residual = self._refined(wanted, size, "T")
        return self._shifts.T @ solution

    def _right_side(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return it for each of `vectors`, and the largest sum of terms that it was made from."""
        wanted = np.zeros((self._matrix.shape[0], vectors.shape[1]))
        wanted[: self._count] = self._shifts @ vectors
        return wanted, (self._sizes @ np.abs(vectors)).max(axis=0)

    def _refined(
        self, wanted: np.ndarray, size: np.ndarray, transpose: Transpose
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return z by iterative refinement, and the residual."""
        matrix = self._matrix.T if transpose == "T" else self._matrix
        solution, residual, last = np.zeros(wanted.shape), wanted, np.inf
        for _ in range(_MOST_REFINEMENTS):
            solution += self._factors.solve(residual, transpose)
            residual = wanted - matrix @ solution
            largest = np.abs(residual).max(axis=0)
            if ((largest <= _SOLVED * size) | (largest > _STALLED * last)).all():
                break
            last = largest
        return solution[: self._count], residual


def _expanded(
    conditions: Conditions, shifts: SparseArray, stiffness: np.ndarray, sum_stiffness: np.ndarray
) -> Block:
    """Return A J A' with the state y and the sums s as further unknowns, which keeps it sparse.

    Its rows say ``A (by_own y + by_sum s) = A v``, ``y = A' z`` and ``s = sums y``.
    """
    count, size = shifts.shape
    rates, rows, parts = Block.of(shifts)
    stiff = assembled(shifts.shape, Block(rates * (stiffness[parts] != 0), rows, parts))
    is_moved = np.bincount(stiff.indices, minlength=size) > 0
    sums, by_sum = Block.of(conditions.sums), Block.of(stiff @ conditions.by_sum)
    is_summed = np.zeros(len(sum_stiffness), dtype=bool)
    is_summed[by_sum.columns] = is_summed[sums.rows[is_moved[sums.columns]]] = True
    is_kept = np.concatenate([np.ones(count, dtype=bool), is_moved, is_summed])
    further = np.flatnonzero(is_kept)[count:]
    values, rows, columns = joined(
        Block.of(stiff @ conditions.by_own).at(0, count),
        by_sum.at(0, count + size),
        Block(-rates, count + parts, rows),
        Block(-sums.values, count + size + sums.rows, count + sums.columns),
        Block(np.ones(len(further)), further, further),
    )
    kept = np.flatnonzero(is_kept[rows] & is_kept[columns])
    values, rows, columns = values[kept], rows[kept], columns[kept]
    # Each unknown is measured by the root of its slope, so that the entries are about one.
    roots, places = (
        np.concatenate([np.ones(count), stiffness, sum_stiffness]) ** 0.5,
        is_kept.cumsum() - 1,
    )
    return Block(values * roots[rows] / roots[columns], places[rows], places[columns])
