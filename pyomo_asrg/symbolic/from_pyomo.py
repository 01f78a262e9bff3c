"""Read a Pyomo expression into a tree of plain tuples, which can be differentiated and compiled."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

from pyomo.core import expr as e

from pyomo_asrg.errors import InputError
from pyomo_asrg.symbolic import tree as t
from pyomo_asrg.symbolic.numbers import to_number
from pyomo_asrg.symbolic.tree import Tree

_OPERATORS: tuple[tuple[type, Callable[..., Tree]], ...] = (
    (e.ProductExpression, t.multiply),
    (e.SumExpression, t.add),
    (e.DivisionExpression, t.divide),
    (e.PowExpression, t.power),
    (e.NegationExpression, t.negate),
)
_FUNCTIONS: dict[str, Callable[[Tree], Tree]] = {
    **{name: t.BUILDERS[name] for name in t.FUNCTIONS},
    "abs": lambda u: t.switch(u, t.negate(u), u),
    "log10": lambda u: t.divide(t.call("log", u), t.call("log", 10)),
    "cosh": lambda u: t.divide(t.add(t.call("exp", u), t.call("exp", t.negate(u))), 2),
    "sinh": lambda u: t.divide(t.subtract(t.call("exp", u), t.call("exp", t.negate(u))), 2),
}


class Reader:
    """Convert Pyomo expressions, reading each named expression once.

    `leaf` gives the leaf that stands for a Pyomo object, or None to look inside it.
    """

    def __init__(self, leaf: Callable[[Any], Any]) -> None:
        self._leaf = leaf
        self._named: dict[int, Tree] = {}

    def __call__(self, expression: Any) -> Tree:
        """Return the tree of `expression`; what has no derivative here is an error."""
        try:
            return self._read(expression)
        except RecursionError:
            raise InputError("the expression is nested too deeply") from None

    def _read(self, node: Any) -> Tree:
        if not hasattr(node, "is_expression_type"):
            return to_number(float(node) if isinstance(node, bool) else node)
        if (leaf := self._leaf(node)) is not None:
            return leaf
        if node.is_named_expression_type():
            if id(node) not in self._named:
                self._named[id(node)] = self._read(node.expr)
            return self._named[id(node)]
        for kind, build in _OPERATORS:
            if issubclass(type(node), kind):
                return build(*map(self._read, node.args))
        if isinstance(node, e.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
            return _FUNCTIONS[node.getname()](self._read(node.args[0]))
        if isinstance(node, e.Expr_ifExpression):
            return self._choose(node.args[0], self._read(node.args[1]), self._read(node.args[2]))
        raise InputError(f"cannot differentiate {node.getname()!r} in {str(node)[:80]}")

    def _choose(self, test: Any, then: Tree, otherwise: Tree) -> Tree:
        if isinstance(test, numbers.Number):
            return then if test else otherwise
        if isinstance(test, e.InequalityExpression):
            comparisons = [(*test.args, test.strict)]
        elif isinstance(test, e.RangedExpression):
            comparisons = [(*test.args[k : k + 2], test.strict[k]) for k in (0, 1)]
        elif isinstance(test, e.EqualityExpression):
            comparisons = [(*test.args, False), (*reversed(test.args), False)]
        else:
            raise InputError(f"the condition {str(test)[:80]} is not a comparison")
        for small, large, strict in comparisons:
            low, high = self._read(small), self._read(large)
            if strict:
                then = t.switch(t.subtract(high, low), otherwise, then)
            else:
                then = t.switch(t.subtract(low, high), then, otherwise)
        return then
