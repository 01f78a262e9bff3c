"""Sparse matrices from lists of entries.

SciPy takes about 50 microseconds to make any sparse matrix, however small. So a matrix of many
blocks is made here in one step, and not as a sum of products.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.lazy_scipy import SparseArray, sparse


class Block(NamedTuple):
    """Some entries of a matrix. Those at the same place add up."""

    values: np.ndarray
    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, matrix: SparseArray) -> Block:
        """Return the entries of a matrix that is stored by rows."""
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return cls(matrix.data, rows, matrix.indices)

    def at(self, row: int, column: int) -> Block:
        """Return the block with its corner moved there."""
        return Block(self.values, self.rows + row, self.columns + column)


def joined(*blocks: Block) -> Block:
    """Return the entries of all `blocks` that are not zero."""
    values, rows, columns = map(np.concatenate, zip(*blocks, strict=True))
    kept = np.flatnonzero(values)
    return Block(values[kept], rows[kept], columns[kept])


def assembled(shape: tuple[int, int], *blocks: Block) -> SparseArray:
    """Return the matrix that holds the `blocks`, if any."""
    if not blocks:
        return sparse.csr_array(shape)
    values, rows, columns = joined(*blocks)
    return sparse.csr_array((values, (rows, columns)), shape)


def scaled_rows(factors: np.ndarray, matrix: SparseArray) -> Block:
    """Return the entries of ``diag(factors) @ matrix``."""
    values, rows, columns = Block.of(matrix)
    return Block(factors[rows] * values, rows, columns)
