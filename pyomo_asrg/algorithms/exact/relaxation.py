"""Prove that a region of flows holds no equilibrium, so that the exact search can skip it.

A *region* bounds each edge's total, and says of some routes whether they are used. Its *relaxation*
is a system of linear inequalities that every equilibrium in it satisfies: costs and slopes lie in
the hull of their Bernstein control points, and own flow times slope within McCormick's envelope.
A float LP suggests multipliers that make the system contradict itself; that is checked exactly.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from math import comb
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq, fmpq_poly

from pyomo_asrg.algorithms.exact.polynomial_costs import Piece
from pyomo_asrg.algorithms.exact.structure import ZERO, Part
from pyomo_asrg.lazy_scipy import optimize

Key = tuple[Any, ...]
Form = dict[Key, Any]  # a linear form; the key () holds its constant
Point = tuple[fmpq, fmpq]
_TINY = 1e-300  # stands for zero under a division


class Span(NamedTuple):
    """The totals that an edge may have in a region, and the pieces that they may lie in."""

    low: fmpq
    high: fmpq
    pieces: tuple[Piece, ...]


class Region(NamedTuple):
    """A span for each edge, and for each route whether it is used, unused or undecided (None)."""

    spans: tuple[Span, ...]
    used: tuple[bool | None, ...]


class Violations(NamedTuple):
    """How far a solution of the relaxation is from a true one, as shares of the marginal cost."""

    edge_errors: list[float]
    route_errors: list[float]


def _combination(*terms: tuple[Any, Form]) -> Form:
    result: Form = defaultdict(fmpq)
    for factor, form in terms:
        for key, value in form.items():
            result[key] += factor * value
    return result


def _control_points(span: Span, order: int) -> list[Point]:
    """Return points whose convex hull holds the graph of l, or of l' (Bernstein's form)."""
    points = []
    for piece in span.pieces:
        low, high = max(span.low, piece.low), min(span.high, piece.high)
        polynomial = piece.polynomial.derivative() if order else piece.polynomial
        degree, local = max(polynomial.degree(), 1), polynomial(fmpq_poly([low, high - low]))
        for j in range(degree + 1):
            height = sum(local[k] * fmpq(comb(j, k), comb(degree, k)) for k in range(j + 1))
            points.append((low + (high - low) * j / degree, height))
    return points


class Relaxation:
    """The inequalities ``form <= 0`` of one region, over bounded unknowns."""

    def __init__(self, part: Part, region: Region) -> None:
        self._part, self._region, self._routes = part, region, part.routes
        self._rows: list[Form] = []
        self._bounds: dict[Key, Point] = {
            ("flow", j): (ZERO, part.legs[leg].demand)
            for j, (leg, _) in enumerate(self._routes)
            if region.used[j] is not False
        }
        self._totals = [self._flow(edge, None) for edge in range(len(part.pieces))]
        self._own_delays: dict[tuple[int, int], Form] = {}
        for edge, span in enumerate(region.spans):
            self._add_edge(edge, span)
        self._slacks: list[Form] = []
        for leg in range(len(part.legs)):
            self._add_leg(leg)

    def _flow(self, edge: int, player: int | None) -> Form:
        """Return a player's flow on an edge, or for None the total."""
        part = self._part
        fixed = part.fixed_total if player is None else part.fixed_own[player]
        form: Form = {(): fixed[edge]}
        for j, (leg, route) in enumerate(self._routes):
            is_counted = player in (None, part.legs[leg].player)
            if is_counted and edge in route and ("flow", j) in self._bounds:
                form["flow", j] = 1
        return form

    def _require(self, *terms: tuple[Any, Form], constant: Any = 0) -> None:
        self._rows.append(_combination(*terms, (constant, {(): 1})))

    def _add_edge(self, edge: int, span: Span) -> None:
        part, total = self._part, self._totals[edge]
        self._require((1, total), constant=-span.high)
        self._require((-1, total), constant=span.low)
        for order, name in enumerate(("cost", "slope")):
            points = _control_points(span, order)
            self._bounds[name, edge] = min(y for _, y in points), max(y for _, y in points)
            chords = ((points[0], points[-1]), points[:2], points[-2:])
            for rise in {(d - b) / (c - a) for (a, b), (c, d) in chords if c != a} - {ZERO}:
                offsets = [y - rise * x for x, y in points]
                self._require((1, {(name, edge): 1}), (-rise, total), constant=-max(offsets))
                self._require((-1, {(name, edge): 1}), (rise, total), constant=min(offsets))
        slopes = self._bounds["slope", edge]
        for player in (p for p, atomic in enumerate(part.atomic) if atomic):
            own = self._flow(edge, player)
            if slopes[0] == slopes[1]:
                self._own_delays[player, edge] = _combination((slopes[0], own))
                continue
            legs = {self._routes[key[1]][0] for key in own if key}
            most = min(sum((part.legs[leg].demand for leg in legs), ZERO), span.high - total[()])
            flows, key = (own[()], own[()] + most), ("own_delay", player, edge)
            products = [f * g for f in flows for g in slopes]
            self._bounds[key] = min(products), max(products)
            self._own_delays[player, edge] = {key: 1}
            for i, j in ((0, 0), (1, 1), (0, 1), (1, 0)):  # McCormick's bounds on own flow * slope
                sign, f, g = 1 if i == j else -1, flows[i], slopes[j]
                terms = (sign * g, own), (sign * f, {("slope", edge): 1}), (-sign, {key: 1})
                self._require(*terms, constant=-sign * f * g)

    def _add_leg(self, leg: int) -> None:
        player, demand, routes = self._part.legs[leg]
        first = len(self._slacks)
        flows: Form = {
            key: 1 for j in range(len(routes)) if (key := ("flow", first + j)) in self._bounds
        }
        self._require((1, flows), constant=-demand)
        self._require((-1, flows), constant=demand)
        costs = [
            _combination(
                *((1, {("cost", e): 1, (): self._part.tolls[player][e]}) for e in route),
                *((1, self._own_delays.get((player, e), {})) for e in route),
            )
            for route in routes
        ]
        self._bounds["least cost", leg] = (
            min(self._least(cost) for cost in costs),
            min(-self._least(_combination((-1, cost))) for cost in costs),
        )
        for j, cost in enumerate(costs, first):
            self._slacks.append(_combination((1, cost), (-1, {("least cost", leg): 1})))
            for sign in (-1, 1) if self._region.used[j] else (-1,):
                self._require((sign, self._slacks[-1]))

    def _least(self, form: Form) -> fmpq:
        return sum((c * self._bounds[key][c < 0] if key else c for key, c in form.items()), ZERO)

    def violations(self) -> Violations | None:
        """Solve the relaxation; return None if the region provably holds no equilibrium."""
        try:
            with np.errstate(over="raise", invalid="raise"):
                return self._solve()
        except ArithmeticError:  # the numbers are past floats, or the LP failed: nothing is learnt
            return Violations([0.0] * len(self._totals), [0.0] * len(self._slacks))

    def _solve(self) -> Violations | None:
        # Each unknown is scaled to [0, 1], and each row to a largest coefficient of 1.
        indices = {key: index for index, key in enumerate(self._bounds)}
        matrix, constants = np.zeros((len(self._rows), len(indices) + 1)), np.zeros(len(self._rows))
        for r, row in enumerate(self._rows):
            constant = row[()]
            for key, c in row.items():
                if key:
                    low, high = self._bounds[key]
                    matrix[r, indices[key]], constant = float(c * (high - low)), constant + c * low
            constants[r] = float(constant)
        sizes = np.maximum(np.maximum(np.abs(matrix).max(axis=1), np.abs(constants)), _TINY)
        matrix /= sizes[:, None]
        matrix[:, -1] = -1  # the last unknown is the worst violation
        bounds = [(0, 1)] * len(indices) + [(0, np.inf)]
        found = optimize.linprog(np.eye(len(bounds))[-1], matrix, -constants / sizes, bounds=bounds)
        if not found.success:
            raise ArithmeticError(found.message)
        multipliers = -found.ineqlin.marginals / sizes
        proof = [
            (fmpq(*y.as_integer_ratio()), self._rows[r]) for r, y in enumerate(multipliers) if y > 0
        ]
        if found.fun > 0 and self._least(_combination(*proof)) > 0:
            return None
        values = {(): 1.0} | {
            key: float(low) + float(high - low) * share
            for (key, (low, high)), share in zip(self._bounds.items(), found.x, strict=False)
        }
        return Violations(list(self._edge_errors(values)), list(self._route_errors(values)))

    def _edge_errors(self, values: Form) -> Iterator[float]:
        least_cost = max(values["least cost", leg] for leg in range(len(self._part.legs))) or _TINY
        for edge, span in enumerate(self._region.spans):
            x = fmpq(*_value(self._totals[edge], values).as_integer_ratio())
            polynomial = next((p for p in span.pieces if x <= p.high), span.pieces[-1]).polynomial
            slope = float(polynomial.derivative()(x))
            misses = [
                abs(_value(own_delay, values) - slope * _value(self._flow(edge, player), values))
                for (player, e), own_delay in self._own_delays.items()
                if e == edge
            ]
            cost_miss = abs(values["cost", edge] - float(polynomial(x)))
            yield (cost_miss + max(misses, default=0)) / least_cost

    def _route_errors(self, values: Form) -> Iterator[float]:
        for j, ((leg, _), slack) in enumerate(zip(self._routes, self._slacks, strict=True)):
            share = values.get(("flow", j), 0) / float(self._part.legs[leg].demand)
            yield share * _value(slack, values) / (values["least cost", leg] or _TINY)


def _value(form: Form, values: Form) -> float:
    return float(sum(float(c) * values[key] for key, c in form.items()))
