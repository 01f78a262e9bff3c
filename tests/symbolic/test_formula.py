import math
from fractions import Fraction

import pytest

from pyomo_asrg import InputError
from pyomo_asrg.symbolic.formula import formula_text, parse
from pyomo_asrg.symbolic.numbers import to_number
from pyomo_asrg.symbolic.univariate import float_function, sample

VALUES_AT_2 = {
    "1 + 2*x - 3": 2,
    "-x^2": -4,
    "2^x^2": 16,
    "x**-1": 0.5,
    "8/x/2": 2,
    "8/(x/2)": 8,
    "1 - (x - 5)": 4,
    "x*(x*3)": 12,
    "(-2)*x - -x": -2,
    "(x^2)^3": 64,
    "1/3*x + (1/3)^x": 7 / 9,
    "exp(x) + log(x) + sqrt(x)": math.exp(2) + math.log(2) + math.sqrt(2),
    "1e-3*x + .5 + 2.": 2.502,
}


@pytest.mark.parametrize(("text", "value"), VALUES_AT_2.items())
def test_value_and_round_trip(text, value):
    tree = parse(text)
    assert sample(tree, 2)[0] == pytest.approx(value)
    assert parse(formula_text(tree)) == tree


@pytest.mark.parametrize(
    "text",
    ["", "x +", "(x", "x)", "y", "sin(x)", "1/0", "__import__('os')", "x.real", "x; 1", "exp x"],
)
def test_bad_formula(text):
    with pytest.raises(InputError, match="in the formula"):
        parse(text)


def test_constants_fold_exactly():
    assert parse("0.1 + 0.2") == 0.3
    assert parse("55552/23") == Fraction(55552, 23)
    assert to_number("0.12345678901234567890123") == Fraction("0.12345678901234567890123")


@pytest.mark.parametrize(
    ("text", "x", "derivatives"),
    [
        ("x^3", 2, [8, 12, 12]),
        ("1/(3 - x)", 2, [1, 1, 2]),
        ("x^x", 1, [1, 1, 2]),
        ("x^2", 0, [0, 0, 2]),
        ("x*sqrt(x)", 0, [0, 0]),
    ],
)
def test_derivatives_match_closed_forms(text, x, derivatives):
    order = len(derivatives) - 1
    assert sample(parse(text), x, order) == pytest.approx(derivatives)
    assert list(float_function(parse(text), order)(float(x))) == pytest.approx(derivatives)
