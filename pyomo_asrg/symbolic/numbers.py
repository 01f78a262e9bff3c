"""Numbers that keep the exact value that the user wrote, for the methods that work beyond floats.

A float stands for its shortest decimal, so 0.1 means 1/10. Any other rational is a Fraction.
Each value thus has one form, and ``==`` on forms is exact equality.
"""

from __future__ import annotations

import math
import numbers
import re
from decimal import Decimal
from fractions import Fraction

from pyomo_asrg.errors import InputError, brief

Number = int | float | Fraction

MAX_DIGITS = 1000
_EXACT_INTEGERS = 2**53
DECIMAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TEXT = re.compile(rf"([+-]?{DECIMAL})(?:\s*/\s*({DECIMAL}))?")


def is_number(value: object) -> bool:
    """Tell whether `value` is a number in one of the three stored forms."""
    return type(value) in (float, int, Fraction)


def exact(value: Number) -> Fraction:
    """Return the rational that a stored number stands for."""
    return Fraction(repr(value)) if isinstance(value, float) else Fraction(value)


def to_number(value: object) -> Number:
    """Return the stored form of a finite real number, or of text such as ``"55552/23"``."""
    if isinstance(value, float):
        if not math.isfinite(value):
            raise InputError(f"{value} is not a finite number")
        return float(value)
    if type(value) is int and abs(value) < _EXACT_INTEGERS:
        return value
    if isinstance(value, (str, Decimal)):
        return _parse(str(value))
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{brief(value)} is not a number")
    if isinstance(value, numbers.Rational):
        return _from_fraction(Fraction(int(value.numerator), int(value.denominator)))
    return to_number(float(value))


def number_text(value: Number) -> str:
    """Write a number so that `to_number` reads back the same value."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _parse(text: str) -> Number:
    if len(text) > 2 * MAX_DIGITS + 10:
        raise InputError(f"a number has more than {MAX_DIGITS} digits")
    if len(text) <= 15 and text.isascii() and text.replace(".", "", 1).isdigit():
        value = float(text)  # a float holds 15 digits exactly
        return int(value) if value.is_integer() else value
    match = _TEXT.fullmatch(text.strip())
    if not match:
        raise InputError(f"{brief(text)} is not a finite number")
    for part in filter(None, match.groups()):
        if abs(int(part.lower().partition("e")[2] or 0)) > MAX_DIGITS:
            raise InputError(f"the exponent of {brief(text)} is out of range")
    denominator = Fraction(match[2] or 1)
    if not denominator:
        raise InputError(f"{brief(text)} divides by zero")
    return _from_fraction(Fraction(match[1]) / denominator)


def _from_fraction(value: Fraction) -> Number:
    if value.denominator == 1 and abs(value) < _EXACT_INTEGERS:
        return int(value)
    if max(abs(value.numerator), value.denominator).bit_length() > MAX_DIGITS * math.log2(10):
        raise InputError(f"a number has more than {MAX_DIGITS} digits")
    try:
        nearest = float(value)
    except OverflowError:
        raise InputError("a number is too large: the limit is about 1e308") from None
    if not nearest:
        raise InputError("a number is too close to zero: the limit is about 1e-323")
    return nearest if exact(nearest) == value else value
