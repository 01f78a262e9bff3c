"""Exact real numbers that may be irrational, such as the flows at an equilibrium.

Each is held as a rational polynomial in one real root of an irreducible polynomial. Numbers on the
same root form a *field*, in which sums and products are exact. Signs come from FLINT's *balls*,
intervals that are sure to hold the number, which are narrowed until they leave no doubt.
"""

from __future__ import annotations

import decimal
import itertools
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cached_property, reduce
from typing import Any

import flint
from flint import arb, fmpq, fmpq_poly

from pyomo_asrg.symbolic.numbers import Number, exact

_PLANE = flint.fmpq_mpoly_ctx.get(("t", "x"), "lex")


def rational(value: Number) -> fmpq:
    """Return a stored number as FLINT's rational."""
    return fmpq(*exact(value).as_integer_ratio())


def fraction(value: fmpq) -> Fraction:
    """Return FLINT's rational as Python's."""
    return Fraction(int(value.p), int(value.q))


def evaluate(polynomial: fmpq_poly, x: Any) -> Any:
    """Return a polynomial at anything that adds and multiplies."""
    return reduce(lambda total, c: total * x + c, reversed(polynomial.coeffs()), x * 0)


def squarefree(polynomial: fmpq_poly) -> fmpq_poly:
    """Return the polynomial with the same roots, each once."""
    return polynomial // polynomial.gcd(polynomial.derivative())


def _precisions() -> Iterator[int]:
    return (128 * 2**doublings for doublings in itertools.count())


class Roots:
    """The real roots of an irreducible polynomial, in certified and disjoint intervals."""

    def __init__(self, polynomial: fmpq_poly) -> None:
        self.polynomial = polynomial
        self._balls: dict[int, list[arb]] = {}

    def balls(self, bits: int = 128) -> list[arb]:
        """Return the roots in rising order, each to `bits`."""
        if bits not in self._balls:
            with flint.ctx.workprec(bits):
                roots = self.polynomial.complex_roots()
            # FLINT gives a real root an imaginary part of exactly zero, and lists those in order.
            self._balls[bits] = [root.real for root, _ in roots if root.imag.is_zero()]
        return self._balls[bits]


class Algebraic:
    """An exact real number. ``float()`` rounds it, and it compares exactly with fractions.

    Attributes
    ----------
    polynomial : tuple of int
        The coefficients of its minimal polynomial, constant term first.
    interval : pair of Fraction
        Holds this root of the polynomial, and no other.
    """

    def __init__(self, roots: Roots, index: int, value: Any) -> None:
        self._roots, self._index = roots, index
        self._value = fmpq_poly(value) % roots.polynomial

    @classmethod
    def of(cls, value: Any) -> Algebraic:
        """Return a rational as an Algebraic."""
        if isinstance(value, Algebraic):
            return value
        return cls(_ZERO, 0, [rational(value) if isinstance(value, Fraction | float) else value])

    @property
    def is_rational(self) -> bool:
        """Whether it is a fraction."""
        return self._value.degree() < 1

    def simplest(self) -> Fraction | Algebraic:
        """Return a Fraction if it is one."""
        return fraction(self._value[0]) if self.is_rational else self

    def shares_field(self, other: Algebraic) -> bool:
        """Tell whether the two can be added and multiplied."""
        same = self._index == other._index and self._roots.polynomial == other._roots.polynomial
        return same or self.is_rational or other.is_rational

    def _combine(self, other: Any, operation: str) -> Algebraic:
        other = Algebraic.of(other)
        if not self.shares_field(other):
            raise TypeError("these irrational numbers come from different polynomials")
        home = other if self.is_rational else self
        return Algebraic(home._roots, home._index, getattr(self._value, operation)(other._value))

    def __add__(self, other: Any) -> Algebraic:
        return self._combine(other, "__add__")

    def __sub__(self, other: Any) -> Algebraic:
        return self._combine(other, "__sub__")

    def __mul__(self, other: Any) -> Algebraic:
        return self._combine(other, "__mul__")

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Algebraic:
        return self * -1

    def __rsub__(self, other: Any) -> Algebraic:
        return -self + other

    def ball(self, bits: int) -> arb:
        """Return an interval that holds the number, computed with `bits`."""
        with flint.ctx.workprec(bits):
            return evaluate(self._value, self._roots.balls(bits)[self._index])

    def bounds(self, bits: int) -> tuple[Fraction, Fraction]:
        """Return fractions on either side, which agree in their first `bits` bits."""
        if self.is_rational:
            return (fraction(self._value[0]),) * 2
        ball = next(b for b in map(self.ball, _precisions()) if b.rel_accuracy_bits() > bits)
        middle, radius = (
            int(mantissa) * Fraction(2) ** int(exponent)
            for mantissa, exponent in (ball.mid().man_exp(), ball.rad().man_exp())
        )
        return middle - radius, middle + radius

    def sign(self) -> int:
        """Return -1, 0 or 1. An irrational is never zero, so its intervals settle it."""
        low = self.bounds(2)[0]
        return (low > 0) - (low < 0)

    def digits(self, count: int) -> decimal.Decimal:
        """Return the number to `count` significant digits."""
        low = self.bounds(4 * count + 16)[0]
        return decimal.Context(prec=count).divide(low.numerator, low.denominator)

    @cached_property
    def _minimal(self) -> fmpq_poly:
        t, x = _PLANE.gens()
        return _eliminate(evaluate(self._roots.polynomial, t), x - evaluate(self._value, t))

    @property
    def polynomial(self) -> tuple[int, ...]:
        """The coefficients of the minimal polynomial, constant term first."""
        monic = self._minimal / self._minimal.leading_coefficient()
        return tuple(map(int, monic.numer().coeffs()))

    @property
    def interval(self) -> tuple[Fraction, Fraction]:
        """An interval that holds no other root of the minimal polynomial."""
        bits = next(b for b in _precisions() if _is_monotone(self._minimal, self.bounds(b), b))
        return self.bounds(bits)

    def __float__(self) -> float:
        return float(self.bounds(70)[0])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Algebraic | Fraction | int):
            return NotImplemented
        return sign_of_sum([self, -Algebraic.of(other)]) == 0

    def __lt__(self, other: Any) -> bool:
        return sign_of_sum([self, -Algebraic.of(other)]) < 0

    def __gt__(self, other: Any) -> bool:
        return sign_of_sum([self, -Algebraic.of(other)]) > 0

    def __le__(self, other: Any) -> bool:
        return not self > other

    def __ge__(self, other: Any) -> bool:
        return not self < other

    __hash__ = None  # type: ignore[assignment]

    def __format__(self, spec: str) -> str:
        return format(self.digits(100), spec) if spec else repr(self)

    def __repr__(self) -> str:
        return f"<algebraic {self.digits(20)}>"

    def _mpmath_(self, bits: int, rounding: str) -> Any:
        import mpmath

        return mpmath.mpf(str(self.digits(bits // 3 + 2)))

    def __reduce__(self) -> tuple[Any, ...]:
        parts = ([fraction(c) for c in p.coeffs()] for p in (self._roots.polynomial, self._value))
        return _restore, (*parts, self._index)


_ZERO = Roots(fmpq_poly([0, 1]))


def _restore(modulus: list[Fraction], value: list[Fraction], index: int) -> Algebraic:
    roots = Roots(fmpq_poly(list(map(rational, modulus))))
    return Algebraic(roots, index, list(map(rational, value)))


def _eliminate(first: Any, second: Any) -> fmpq_poly:
    """Return the polynomial whose roots are the x at which both vanish for some t."""
    terms = {int(degree): c for (_, degree), c in first.resultant(second, "t").terms()}
    return squarefree(fmpq_poly([terms.get(degree, 0) for degree in range(max(terms) + 1)]))


def _is_monotone(polynomial: fmpq_poly, ends: tuple[Fraction, Fraction], bits: int) -> bool:
    with flint.ctx.workprec(2 * bits):
        span = arb(rational(ends[0])).union(arb(rational(ends[1])))
        return not evaluate(polynomial.derivative(), span).contains(0)


def sign_of_sum(terms: Iterable[Algebraic]) -> int:
    """Return the exact sign of a sum whose terms may lie in different fields."""
    parts: list[Algebraic] = [Algebraic.of(0)]
    for term in terms:
        home = next((k for k, part in enumerate(parts) if part.shares_field(term)), None)
        if home is None:
            parts.append(term)
        else:
            parts[home] += term
    if len(parts) == 1:
        return parts[0].sign()
    vanishing = None
    for bits in _precisions():
        lows, highs = zip(*(part.bounds(bits) for part in parts), strict=True)
        low, high = sum(lows, Fraction(0)), sum(highs, Fraction(0))
        if low > 0 or high < 0:
            break
        if bits >= 512:  # so close that it is worth finding a polynomial with the sum as a root
            vanishing = vanishing or _polynomial_of_sum(parts)
            if vanishing[0] == 0 and _is_monotone(vanishing, (low, high), bits):
                return 0
    return 1 if low > 0 else -1


def _polynomial_of_sum(parts: list[Algebraic]) -> fmpq_poly:
    t, x = _PLANE.gens()
    return reduce(
        lambda total, own: _eliminate(evaluate(total, t), evaluate(own, x - t)),
        (part._minimal for part in parts),
    )
