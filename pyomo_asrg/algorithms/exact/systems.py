"""The real solutions of a system of polynomial equations with rational coefficients, exactly.

FLINT gives a Groebner basis. From it come a linear form t that differs at every solution, the
polynomial whose roots are those values of t, and each unknown as a polynomial in t.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import flint
from flint import fmpq, fmpq_mat, fmpq_poly

from pyomo_asrg.algorithms.exact.algebraic import Algebraic, Roots, evaluate, squarefree

Polynomial = Any  # flint.fmpq_mpoly
Monomial = tuple[int, ...]


class UndecidedError(Exception):
    """A system could not be solved; the argument says why."""


def ring(variables: int) -> Any:
    """Return the polynomials in `variables` unknowns, in graded reverse lexicographic order."""
    return flint.fmpq_mpoly_ctx.get(("y", variables), "degrevlex")


class Solver:
    """Solves systems whose bases keep within `most_bits` a coefficient; calls `tick` as it goes."""

    def __init__(self, most_bits: int, tick: Callable[[], None]) -> None:
        self._most_bits, self._tick = most_bits, tick

    def real_points(
        self, equations: Sequence[Polynomial], nonzero: Sequence[Polynomial]
    ) -> Iterator[list[Algebraic]]:
        """Yield the real zeros of `equations`, save perhaps those where a `nonzero` vanishes."""
        count = equations[0].context().nvars()
        basis = self.groebner(equations)
        if _standard_monomials(basis) is None:
            # A curve of zeros often lies where a `nonzero` vanishes: w * product = 1 removes it.
            wider = ring(count + 1)
            *unknowns, w = wider.gens()
            product = math.prod((p.compose(*unknowns) for p in nonzero), start=w)
            basis = self.groebner([*(p.compose(*unknowns) for p in equations), product - 1])
        for point in self._points(basis):
            yield point[:count]

    def groebner(self, equations: Sequence[Polynomial]) -> list[Polynomial]:
        """Return the reduced Groebner basis."""
        rationals = equations[0].context()
        integers = flint.fmpz_mpoly_ctx.get(rationals.names(), "degrevlex")
        cleared = [integers.from_dict(_cleared(p)) for p in equations if not p.is_zero()]
        if not cleared:
            return [rationals.constant(0)]
        bits = 4000
        while True:  # FLINT cannot be interrupted, so it runs under a size limit that doubles
            self._tick()
            vector = flint.fmpz_mpoly_vec(cleared, integers)
            basis, is_done = vector.buchberger_naive(
                limits=(1000, 100_000, min(bits, self._most_bits))
            )
            if is_done:
                return [
                    rationals.from_dict(p.to_dict()) for p in basis.autoreduction(groebner=True)
                ]
            if bits >= self._most_bits:
                raise UndecidedError(
                    f"a Groebner basis outgrew {self._most_bits:,} bits, the most for this budget"
                )
            bits *= 2

    def _points(self, basis: list[Polynomial]) -> Iterator[list[Algebraic]]:
        """Find a linear form t that separates the zeros, and write each unknown in terms of it."""
        for weight in itertools.count():
            monomials = _standard_monomials(basis)
            if monomials is None:
                raise UndecidedError("a state's equations have a curve of solutions")
            if not monomials:
                return
            self._tick()
            unknowns = basis[0].context().gens()
            form = reduce(lambda total, y: total * weight + y, unknowns)
            size = len(monomials)
            powers = [_coordinates(form**0, basis, monomials)]
            times_form = _multiplication(form, basis, monomials)
            for _ in range(size):
                powers.append((times_form * fmpq_mat(size, 1, powers[-1])).entries())
            wanted = [powers.pop(), *(_coordinates(y, basis, monomials) for y in unknowns)]
            try:
                solved = fmpq_mat(powers).transpose().solve(fmpq_mat(wanted).transpose())
            except ZeroDivisionError:  # t does not separate, or a zero is multiple
                if weight == 1:
                    basis = self._radical(basis, monomials)
                continue
            top, *in_terms_of_t = map(fmpq_poly, solved.transpose().tolist())
            for factor, _ in (fmpq_poly([0] * size + [1]) - top).factor()[1]:
                roots = Roots(factor)
                for index in range(len(roots.balls())):
                    yield [Algebraic(roots, index, y) for y in in_terms_of_t]
            return

    def _radical(self, basis: list[Polynomial], monomials: list[Monomial]) -> list[Polynomial]:
        """Return the basis with the same zeros, each simple (Seidenberg's lemma)."""
        extra = [
            evaluate(squarefree(_multiplication(y, basis, monomials).charpoly()), y)
            for y in basis[0].context().gens()
        ]
        return self.groebner([*basis, *extra])


def _cleared(polynomial: Polynomial) -> dict[Monomial, Any]:
    denominator = fmpq_poly(polynomial.coeffs()).denom()
    return {monomial: (c * denominator).p for monomial, c in polynomial.terms()}


def _standard_monomials(basis: list[Polynomial]) -> list[Monomial] | None:
    """Return the monomials that no leading term divides, or None if there are infinitely many."""
    leading = [tuple(map(int, p.monomial(0))) for p in basis if not p.is_zero()]
    count = basis[0].context().nvars()
    if not all(any(m[k] == sum(m) for m in leading) for k in range(count)):
        return None
    found, frontier = set(), {(0,) * count}
    while frontier := {m for m in frontier if not any(all(map(int.__le__, d, m)) for d in leading)}:
        found |= frontier
        frontier = {(*m[:k], m[k] + 1, *m[k + 1 :]) for m in frontier for k in range(count)}
    return sorted(found)


def _coordinates(
    polynomial: Polynomial, basis: list[Polynomial], monomials: list[Monomial]
) -> list[fmpq]:
    """Return the coefficients of the remainder on division by the basis."""
    while (remainder := reduce(lambda p, g: p % g, basis, polynomial)) != polynomial:
        polynomial = remainder
    return [polynomial[monomial] for monomial in monomials]


def _multiplication(
    factor: Polynomial, basis: list[Polynomial], monomials: list[Monomial]
) -> fmpq_mat:
    products = (factor * factor.context().from_dict({m: 1}) for m in monomials)
    return fmpq_mat([_coordinates(p, basis, monomials) for p in products]).transpose()
