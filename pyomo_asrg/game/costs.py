"""Cost functions: the cost of one unit of flow on an edge that carries x in all."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.expr.visitor import identify_variables

from pyomo_asrg.errors import InputError, brief
from pyomo_asrg.game.cost_checks import needs_no_sampling
from pyomo_asrg.game.quantities import (
    Quantity,
    above_zero,
    is_pyomo,
    non_negative,
    present_value,
    stored,
)
from pyomo_asrg.symbolic import tree as t
from pyomo_asrg.symbolic.formula import formula_text, parse
from pyomo_asrg.symbolic.from_pyomo import Reader
from pyomo_asrg.symbolic.numbers import to_number
from pyomo_asrg.symbolic.tree import Tree, X
from pyomo_asrg.symbolic.univariate import pieces_of, sample

CostLike = Any  # a Cost, a Quantity, a formula in x, or a function that builds a Pyomo expression


class Cost:
    """A function of the edge's total flow. Two costs are equal if their formulas are."""

    @cached_property
    def tree(self) -> Tree:
        """The function as an expression tree, whose leaves may be Pyomo components."""
        return self._build()

    @cached_property
    def _is_valid_at_any_load(self) -> bool:
        """Whether a frozen cost's form alone shows that it is valid, and has no pole."""
        return needs_no_sampling(self.tree)

    def _build(self) -> Tree:
        raise NotImplementedError

    def frozen(self) -> Cost:
        """Return this cost at the present values of its Params and Vars, which are checked."""
        raise NotImplementedError

    def __call__(self, x: ArrayLike) -> Any:
        """Evaluate the cost at a flow or an array of flows."""
        values = sample(self.frozen().tree, x)[0]
        return values if values.ndim else float(values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Cost) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> object:
        tree = self.frozen().tree
        return pieces_of(tree) or tree


def _leaf(value: Quantity) -> Tree:
    return value if is_pyomo(value) else to_number(value)


def _listed(values: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(values, (str, Mapping)) or not isinstance(values, Iterable):
        return values  # `Game` reports it, and can name the edge
    return tuple(map(change, values))


def _as_tuple(values: object, what: str) -> tuple[Any, ...]:
    if not isinstance(values, tuple):
        raise InputError(f"the {what} must be a list, not {brief(values)}")
    return values


@dataclass(frozen=True, eq=False)
class Polynomial(Cost):
    """The cost ``c0 + c1*x + c2*x^2 + ...``.

    Parameters
    ----------
    coefficients : sequence
        Constant term first. Each is a number or a Pyomo Param, Var or expression.

    Examples
    --------
    >>> asrg.Polynomial([1, 0, 2])(3)
    19.0
    """

    coefficients: Sequence[Quantity]

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficients", _listed(self.coefficients, stored))

    def _build(self) -> Tree:
        terms = enumerate(_as_tuple(self.coefficients, "coefficients"))
        return t.add(*(t.multiply(_leaf(c), t.power(X, degree)) for degree, c in terms))

    def frozen(self) -> Cost:
        """Return the polynomial of the coefficients' present values."""
        if not _as_tuple(self.coefficients, "coefficients"):
            raise InputError("a polynomial needs at least one coefficient")
        return Polynomial([present_value(c) for c in self.coefficients])


@dataclass(frozen=True, eq=False)
class BPR(Cost):
    """The road cost ``free_flow_time * (1 + b * (x / capacity)^power)``.

    Parameters
    ----------
    free_flow_time, capacity, b, power
        Numbers or Pyomo Params, Vars or expressions. Flow may exceed `capacity`.

    Examples
    --------
    >>> asrg.BPR(10, capacity=40)(40)
    11.5
    """

    free_flow_time: Quantity
    capacity: Quantity
    b: Quantity = 0.15
    power: Quantity = 4

    def _build(self) -> Tree:
        load = t.power(t.divide(X, _leaf(self.capacity)), _leaf(self.power))
        return t.multiply(_leaf(self.free_flow_time), t.add(1, t.multiply(_leaf(self.b), load)))

    def frozen(self) -> Cost:
        """Return the BPR cost of the parameters' present values."""
        numbers = (
            non_negative(self.free_flow_time, "free-flow time"),
            above_zero(self.capacity, "capacity"),
            non_negative(self.b, "BPR factor b"),
            non_negative(self.power, "BPR power"),
        )
        is_frozen = type(self) is BPR and all(map(operator.is_, numbers, vars(self).values()))
        return self if is_frozen else BPR(*numbers)


@dataclass(frozen=True, eq=False)
class Queue(Cost):
    """The M/M/1 delay ``1 / (capacity - x)``.

    Parameters
    ----------
    capacity
        The service rate, which the flow must stay below.

    Examples
    --------
    >>> asrg.Queue(10)(8)
    0.5
    """

    capacity: Quantity

    def _build(self) -> Tree:
        return t.divide(1, t.subtract(_leaf(self.capacity), X))

    def frozen(self) -> Cost:
        """Return the queue of the capacity's present value."""
        return Queue(above_zero(self.capacity, "capacity"))


@dataclass(frozen=True, eq=False)
class Piecewise(Cost):
    """A cost made of pieces that meet with equal value and equal slope.

    Parameters
    ----------
    breakpoints : sequence
        The flows, rising, at which one piece gives way to the next.
    pieces : sequence
        One cost more than there are breakpoints, each a function of the whole flow x.

    Examples
    --------
    >>> cost = asrg.Piecewise([2], [5, "5 + (x - 2)^2"])
    >>> cost(1), cost(4)
    (5.0, 9.0)
    """

    breakpoints: Sequence[Quantity]
    pieces: Sequence[CostLike]

    def __post_init__(self) -> None:
        object.__setattr__(self, "breakpoints", _listed(self.breakpoints, stored))
        object.__setattr__(self, "pieces", _listed(self.pieces, as_cost))

    def _build(self) -> Tree:
        self._check_lengths()
        return self._join(0, len(self.breakpoints))

    def _join(self, first: int, last: int) -> Tree:
        if first == last:
            return self.pieces[first].tree
        middle = (first + last) // 2  # halving keeps the tree shallow
        test = t.subtract(X, _leaf(self.breakpoints[middle]))
        return t.switch(test, self._join(first, middle), self._join(middle + 1, last))

    def _check_lengths(self) -> None:
        points = len(_as_tuple(self.breakpoints, "breakpoints"))
        if len(_as_tuple(self.pieces, "pieces")) != points + 1:
            raise InputError(
                f"{points} breakpoint(s) need {points + 1} piece(s), not {len(self.pieces)}"
            )

    def frozen(self) -> Cost:
        """Return the cost with its breakpoints and pieces at their present values."""
        self._check_lengths()
        points = [non_negative(point, "breakpoint") for point in self.breakpoints]
        if any(a >= b for a, b in pairwise(points)):
            raise InputError("the breakpoints must rise strictly")
        return Piecewise(points, [piece.frozen() for piece in self.pieces])


class Formula(Cost):
    """A cost given as a number, as text, or as a tree."""

    def __init__(self, source: Any) -> None:
        self._source = source

    def _build(self) -> Tree:
        if isinstance(self._source, str):
            return parse(self._source)
        is_tree = self._source is X or t.operator_of(self._source) in tuple(t.BUILDERS)
        return self._source if is_tree else _leaf(self._source)

    def frozen(self) -> Cost:
        """Return the formula with each Pyomo leaf replaced by its present value."""
        if not any(map(is_pyomo, t.subtrees(self.tree))):
            return self
        return Formula(t.map_leaves(self.tree, lambda v: v if v is X else present_value(v)))

    def __repr__(self) -> str:
        if type(self._source) is tuple or self._source is X:
            return repr(formula_text(self._source, strict=False))
        return repr(self._source)


class _Unusable(Cost):
    """A function that could not be traced. `Game` raises the error, so it names the edge."""

    def __init__(self, problem: str) -> None:
        self.problem = problem

    def _build(self) -> Tree:
        raise InputError(self.problem)

    def frozen(self) -> Cost:
        raise InputError(self.problem)


def as_cost(cost: CostLike) -> Cost:
    """Return `cost` as a Cost. A function is traced at once: kept, it would not clone or pickle."""
    if isinstance(cost, Cost):
        return cost
    if is_pyomo(cost) or not callable(cost):
        return Formula(cost)
    x = pyo.Var(name="x")
    x.construct()

    def leaf(node: Any) -> Any:
        if node is x:
            return X
        return None if any(var is x for var in identify_variables(node)) else node

    try:
        return Formula(Reader(leaf)(cost(x)))
    except InputError as error:
        return _Unusable(f"the cost function is not usable: {error}")
    except Exception as error:  # the user's function may raise anything
        return _Unusable(
            f"the cost function failed on a Pyomo variable ({type(error).__name__}: "
            f"{' '.join(str(error).split())[:160]}). Build it from arithmetic, pyomo.environ's "
            "exp, log and sqrt, and Piecewise or Expr_if in place of `if` and `max`"
        )
