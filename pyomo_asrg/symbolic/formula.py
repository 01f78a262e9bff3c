"""Parse formulas in x, such as ``1 + 2x^3``, into expression trees, and print them back.

The text is never evaluated as code.
"""

from __future__ import annotations

import re
from fractions import Fraction

from pyomo_asrg.errors import InputError, brief, unknown
from pyomo_asrg.symbolic import tree as t
from pyomo_asrg.symbolic.numbers import DECIMAL, is_number, number_text, to_number
from pyomo_asrg.symbolic.tree import Tree, X

MAX_LENGTH = 10_000
MAX_NESTING = 60
FORMULA_FUNCTIONS = ("exp", "log", "sqrt")
_TOKEN = re.compile(rf"{DECIMAL}|[^\W\d]\w*|\*\*|\S")
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
# What a word processor types for an operator, and raised digits
_PLAIN = str.maketrans("\u00d7\u00b7\u22c5\u2217\u00f7\u2212\u2013" + _RAISED, "****/--0123456789-")


def parse(text: str) -> Tree:
    """Return the tree of a formula made of numbers, x, ``+ - * / ^ **``, exp, log and sqrt."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula is longer than {MAX_LENGTH} characters")
    try:
        parser = _Parser(text)
        tree = parser.sum(0)
        if parser.peek():
            raise parser.unexpected()
    except InputError as error:
        raise InputError(f"in the formula {brief(text)}: {error}") from None
    return tree


class _Parser:
    """Recursive descent, one method for each level of precedence. The next token is the last."""

    def __init__(self, text: str) -> None:
        text = re.sub(f"[{_RAISED}]+", lambda raised: f"^({raised[0]})", text)
        tokens = _TOKEN.findall(text.translate(_PLAIN).lower())
        self.tokens = ["log" if token == "ln" else token for token in reversed(tokens)]

    def peek(self) -> str:
        return self.tokens[-1] if self.tokens else ""

    def take(self, *wanted: str) -> str:
        return self.tokens.pop() if self.peek() in wanted else ""

    def unexpected(self) -> InputError:
        return InputError(f"unexpected {brief(self.peek())}" if self.peek() else "it ends early")

    def sum(self, depth: int) -> Tree:
        terms = [self.product(depth)]
        while sign := self.take("+", "-"):
            term = self.product(depth)
            terms.append(t.negate(term) if sign == "-" else term)
        return t.add(*terms)

    def product(self, depth: int) -> Tree:
        tree, operator = self.factor(depth), ""
        while True:
            is_implied = self.peek() in ("x", "(", *FORMULA_FUNCTIONS)  # as in 2x
            if is_implied and operator == "/":
                raise InputError("a product without * after a division is ambiguous, as in 1/2x")
            if not (operator := "*" if is_implied else self.take("*", "/")):
                return tree
            depth += 1  # each factor puts the ones before it a level deeper
            tree = t.BUILDERS[operator](tree, self.factor(depth))

    def factor(self, depth: int) -> Tree:
        if depth > MAX_NESTING:
            raise InputError(f"it is nested more than {MAX_NESTING} deep")
        if sign := self.take("+", "-"):
            tree = self.factor(depth + 1)
            return t.negate(tree) if sign == "-" else tree
        base = self.atom(depth)
        if not self.take("^", "**"):
            return base
        is_bare = self.peek() != "("
        exponent = self.factor(depth + 1)
        if is_bare and self.peek() == "x":
            raise InputError("x right after an exponent is ambiguous, as in 2^3x")
        return t.power(base, exponent)

    def atom(self, depth: int) -> Tree:
        token = self.peek()
        if re.fullmatch(DECIMAL, token):
            return to_number(self.tokens.pop())
        if self.take("x"):
            return X
        if function := self.take(*FORMULA_FUNCTIONS):
            return t.call(function, self.bracket(depth))
        if token.isidentifier():
            raise unknown("name", token, ("x", *FORMULA_FUNCTIONS))
        return self.bracket(depth)

    def bracket(self, depth: int) -> Tree:
        if not self.take("("):
            raise self.unexpected()
        tree = self.sum(depth + 1)
        if not self.take(")"):
            raise self.unexpected() if self.peek() else InputError("a bracket is not closed")
        return tree


def formula_text(tree: Tree, strict: bool = True) -> str:
    """Write `tree` so that `parse` reads it back; if not `strict`, write any tree for display."""
    return _Printer(strict).text(tree, _SUM)


_SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(5)  # how tightly a text binds, loosest first


class _Printer:
    def __init__(self, strict: bool) -> None:
        self.strict = strict

    def text(self, tree: Tree, needed: int) -> str:
        """Write `tree`, in brackets unless it binds as tightly as `needed`."""
        text, binding = self._bare(tree)
        return text if binding >= needed else f"({text})"

    def _bare(self, tree: Tree) -> tuple[str, int]:
        if is_number(tree):
            binding = _PRODUCT if isinstance(tree, Fraction) else _SIGNED if tree < 0 else _ATOM
            return number_text(tree), binding
        if type(tree) is not tuple:
            return ("x", _ATOM) if tree is X else (str(tree), _SUM)
        operator, first, *rest = tree
        if operator == "+":
            return self.text(first, _PRODUCT) + "".join(map(self._term, rest)), _SUM
        if operator in ("*", "/"):
            return self.text(first, _PRODUCT) + operator + self.text(rest[0], _POWER), _PRODUCT
        if operator == "neg":
            return "-" + self.text(first, _POWER), _SIGNED
        if operator == "^":
            return self.text(first, _ATOM) + "^" + self.text(rest[0], _ATOM), _POWER
        if self.strict and operator not in FORMULA_FUNCTIONS:
            raise InputError(f"a formula cannot hold {operator!r}")
        return f"{operator}({', '.join(self.text(part, _SUM) for part in tree[1:])})", _ATOM

    def _term(self, tree: Tree) -> str:
        if t.operator_of(tree) == "neg" or (is_number(tree) and tree < 0):
            return " - " + self.text(t.negate(tree), _PRODUCT)
        return " + " + self.text(tree, _PRODUCT)
