"""The degree of a tree, which decides how it is integrated."""

from pyomo_asrg.symbolic.integral import degree
from pyomo_asrg.symbolic.tree import X


class Incomparable:
    """Stands for a Param of Pyomo 6.9.0, which raises when it is compared with X."""

    def __eq__(self, other):
        raise AttributeError("compared")

    __hash__ = object.__hash__


def test_degree_never_compares_a_leaf():
    leaf = Incomparable()
    assert degree(("exp", leaf)) == 0
    assert degree(("+", ("*", ("^", X, 2), leaf), leaf)) == 2
