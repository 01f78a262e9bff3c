"""An edge's cost as polynomial pieces with rational coefficients, which the exact methods need.

A cost of any other kind is refused here, and so is one whose pieces do not meet exactly.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from flint import fmpq, fmpq_poly

from pyomo_asrg.algorithms.exact.algebraic import Algebraic, rational
from pyomo_asrg.errors import MethodError
from pyomo_asrg.game.parts import Edge, common_tree
from pyomo_asrg.symbolic.numbers import is_number
from pyomo_asrg.symbolic.tree import Tree, X
from pyomo_asrg.symbolic.univariate import pieces_of

_HIGHEST_DEGREE = 64


class Piece(NamedTuple):
    """The cost for totals in ``(low, high]``, so that each total lies in exactly one piece.

    A constant stretch is the exception. It is open at its top, and that point is a *pinned* piece
    of its own, with ``low == high``: the flow on a flat edge is free until it reaches there.
    """

    low: fmpq
    high: fmpq
    polynomial: fmpq_poly

    @property
    def is_flat(self) -> bool:
        """Whether the cost is constant here."""
        return self.polynomial.degree() < 1

    @property
    def is_pinned(self) -> bool:
        """Whether the piece is a single total."""
        return self.low == self.high

    def holds(self, total: Algebraic) -> bool:
        """Tell whether `total` belongs to this piece."""
        below, above = (total - self.low).sign(), (total - self.high).sign()
        return above == 0 if self.is_pinned else below > 0 and above < (not self.is_flat)


def cost_pieces(edge: Edge, least: fmpq, most: fmpq) -> tuple[Piece, ...]:
    """Return the pieces of an edge's cost that meet the totals from `least` to `most`."""
    found = pieces_of(common_tree(edge))
    ends = [least - 1, *map(rational, found.breakpoints if found else ()), most + 1]
    pieces: list[Piece] = []
    for low, high, tree in zip(ends, ends[1:], found.trees if found else [None], strict=False):
        if high < least or low >= most:
            continue
        if (polynomial := _polynomial(tree)) is None:
            raise MethodError(
                f"edge {edge.name!r}: the exact methods need a piecewise polynomial with rational "
                f"coefficients, of degree at most {_HIGHEST_DEGREE}. Use solve() for other costs"
            )
        if pieces and pieces[-1].polynomial == polynomial:
            low = pieces.pop().low
        elif pieces and (step := pieces[-1].polynomial - polynomial) % fmpq_poly([-low, 1]) ** 2:
            raise MethodError(
                f"edge {edge.name!r}: its pieces meet only approximately at x = {float(low):g} "
                f"(off by {float(step(low)):.0e}, and {float(step.derivative()(low)):.0e} in "
                "slope). The exact methods need them to meet exactly: write them with fractions"
            )
        pieces.append(Piece(max(low, least - 1), min(high, most + 1), polynomial))
    with_pins = []
    for piece in pieces:
        with_pins.append(piece)
        if piece.is_flat and piece.high <= most:
            with_pins.append(piece._replace(low=piece.high))
    return tuple(with_pins)


def _polynomial(tree: Tree) -> Any:
    """Return `tree` as a polynomial, or None if it is not one."""
    if tree is X:
        return fmpq_poly([0, 1])
    if type(tree) is not tuple:
        return fmpq_poly([rational(tree)]) if is_number(tree) else None
    operator, *operands = tree
    parts = list(map(_polynomial, operands))
    if any(part is None for part in parts):
        return None
    if operator in ("+", "neg"):
        return sum(parts[1:], parts[0]) if operator == "+" else -parts[0]
    if operator == "*" and parts[0].degree() + parts[1].degree() <= _HIGHEST_DEGREE:
        return parts[0] * parts[1]
    if operator == "/" and parts[1].degree() == 0:
        return parts[0] / parts[1][0]
    if operator == "^" and is_number(operands[1]) and operands[1] == int(operands[1]):
        is_small = 0 <= operands[1] * max(parts[0].degree(), 1) <= _HIGHEST_DEGREE
        return parts[0] ** int(operands[1]) if is_small else None
    return None
