"""Find every equilibrium of one independent part of a game, exactly.

A *state* says which routes are used, and in which piece of its cost each edge's total lies. Branch
and bound over regions of flows drops the states that a linear relaxation proves empty. In each of
the rest the equilibrium conditions are polynomial equations; their real solutions that also meet
the state's inequalities are equilibria.

With the marginal costs held fixed, the equilibria form a polytope of route flows. Only its
vertices are solved for: the states in which those costs determine the route flows. Two vertices
with the same marginal costs and different edge flows span a continuum.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, NamedTuple

from flint import fmpq_mat

from pyomo_asrg.algorithms.exact.algebraic import Algebraic
from pyomo_asrg.algorithms.exact.polynomial_costs import Piece
from pyomo_asrg.algorithms.exact.relaxation import Region, Relaxation, Span, Violations
from pyomo_asrg.algorithms.exact.structure import ZERO, Part
from pyomo_asrg.algorithms.exact.systems import Polynomial, Solver, UndecidedError, ring

Matrix = list[list[Algebraic]]  # players x edges
_LOOSE = 0.2  # an edge whose relaxation is off by more is halved before any route is decided
_REFUTING_TRIES = 40  # regions to examine in one state before its equations are solved
_TIGHT = 1e-7  # an error at which the relaxation's point is as good as a real one


class State(NamedTuple):
    """Whether each route has flow, and the piece of each edge's cost."""

    used: tuple[bool, ...]
    pieces: tuple[Piece, ...]


@dataclass
class PartSolution:
    """The flows found, fixed flow included; `doubt` says why there may be others."""

    points: list[Matrix] = field(default_factory=list)
    marginals: list[Matrix] = field(default_factory=list)
    is_continuum: bool = False
    doubt: str | None = None


def solve_part(part: Part, found: PartSolution, solver: Solver, spend: Callable[[], None]) -> None:
    """Add every equilibrium of `part` to `found`, which keeps them if the search is stopped."""
    for state in candidate_states(part, spend):
        try:
            for flows, marginal in _equilibria(part, state, solver):
                if not any(_equal(flows, other) for other in found.points):
                    found.is_continuum |= any(_equal(marginal, other) for other in found.marginals)
                    found.points.append(flows)
                    found.marginals.append(marginal)
        except UndecidedError as cause:
            found.doubt = str(cause)


def _equal(first: Matrix, second: Matrix) -> bool:
    pairs = [pair for rows in zip(first, second, strict=True) for pair in zip(*rows, strict=True)]
    # Proving irrationals equal is dear, so look for a plain difference first.
    bounds = ((a.bounds(60), b.bounds(60)) for a, b in pairs)
    return all(a[0] <= b[1] and b[0] <= a[1] for a, b in bounds) and all(a == b for a, b in pairs)


def _equations(part: Part, state: State, flows: list[Polynomial]) -> list[Polynomial]:
    """Require equal marginal costs on a leg's routes in use, and a pinned piece's total."""
    costs = part.route_costs(part.marginal_costs(state.pieces, flows))
    first: dict[int, Polynomial] = {}
    equations = [
        cost - first.setdefault(leg, cost)
        for (leg, _), cost, used in zip(part.routes, costs, state.used, strict=True)
        if used
    ]
    totals = part.flows(flows)[1]
    pins = [
        x - piece.high for piece, x in zip(state.pieces, totals, strict=True) if piece.is_pinned
    ]
    # The first unknown is a dummy, so that a state with no freedom is still a system.
    return [*equations, *pins, flows[0].context().gen(0)]


def _route_flows(part: Part, state: State) -> list[Polynomial] | None:
    """Write the route flows in terms of edge flows that the marginal costs depend on.

    Totals are the last unknowns. The equations are linear in the others, and in this order
    Buchberger's algorithm is faster by orders of magnitude.
    """
    support = [(j, leg, route) for j, (leg, route) in enumerate(part.routes) if state.used[j]]
    by_degree = sorted(enumerate(state.pieces), key=lambda item: -item[1].polynomial.degree())
    forms = [[int(leg == k) for _, leg, _ in support] for k in range(len(part.legs))]
    if not all(map(any, forms)):
        return None
    forms += [
        [int(edge in route) for _, _, route in support]
        for edge, piece in by_degree
        if piece.is_pinned or not piece.is_flat
    ]
    forms += [
        [int(edge in route and part.legs[leg].player == player) for _, leg, route in support]
        for player, atomic in enumerate(part.atomic)
        for edge, piece in by_degree
        if atomic and not piece.is_flat
    ]
    echelon, rank = fmpq_mat(forms).transpose().rref()
    if rank < len(support):
        return None
    chosen = [forms[next(k for k, value in enumerate(row) if value)] for row in echelon.tolist()]
    dummy, *unknowns = ring(1 + rank - len(part.legs)).gens()
    zero = dummy * 0
    values = [*(leg.demand for leg in part.legs), *reversed(unknowns)]
    flows: list[Any] = [zero] * len(state.used)
    for (j, _, _), row in zip(support, fmpq_mat(chosen).inv().tolist(), strict=True):
        flows[j] = sum((value * c for value, c in zip(values, row, strict=True)), zero)
    return flows


def _equilibria(part: Part, state: State, solver: Solver) -> Iterator[tuple[Matrix, Matrix]]:
    """Yield the flows and marginal costs of the state's solutions that meet its inequalities."""
    if (flows := _route_flows(part, state)) is None:  # the state is not a vertex
        return
    equations, totals = _equations(part, state, flows), part.flows(flows)[1]
    nonzero = list(compress(flows, state.used))
    for piece, x, fixed in zip(state.pieces, totals, part.fixed_total, strict=True):
        if not piece.is_flat and not x.is_constant():  # where the slope may vanish
            nonzero.append(x - max(piece.low, fixed))
    for point in solver.real_points(equations, [p for p in nonzero if not p.is_constant()]):
        values = [_at(flow, point) for flow in flows]
        if any(value.sign() <= 0 for value in compress(values, state.used)):
            continue
        own, totals = part.flows(values)
        if not all(piece.holds(x) for piece, x in zip(state.pieces, totals, strict=True)):
            continue
        marginal = part.marginal_costs(state.pieces, values)
        costs = list(zip(part.routes, part.route_costs(marginal), state.used, strict=True))
        least_costs = {leg: cost for (leg, _), cost, used in costs if used}
        if all((cost - least_costs[leg]).sign() >= 0 for (leg, _), cost, _ in costs):
            yield own, marginal


def _at(linear: Polynomial, point: list[Algebraic]) -> Algebraic:
    terms = (point[list(m).index(1)] * c if any(m) else c for m, c in linear.terms())
    return sum(terms, Algebraic.of(0))


def candidate_states(part: Part, spend: Callable[[], None]) -> Iterator[State]:
    """Yield each state once, unless a relaxation proves it empty; `spend` is called for each."""

    def examine(region: Region) -> Violations | None:
        spend()
        return Relaxation(part, region).violations()

    seen: set[tuple[object, ...]] = set()
    stack = [_whole_region(part)]
    while stack:
        region = stack.pop()
        is_state = None not in region.used and all(len(span.pieces) == 1 for span in region.spans)
        key = (region.used, *((s.pieces[0].low, s.pieces[0].high) for s in region.spans))
        if not is_state:
            if violations := examine(region):
                stack += _branches(region, violations)
        elif key not in seen and not _is_refuted(region, examine):
            seen.add(key)
            yield State(tuple(map(bool, region.used)), tuple(s.pieces[0] for s in region.spans))


def _whole_region(part: Part) -> Region:
    spans = []
    for edge, (pieces, least) in enumerate(zip(part.pieces, part.fixed_total, strict=True)):
        crossing = (leg.demand for leg in part.legs if any(edge in route for route in leg.routes))
        spans.append(Span(least, least + sum(crossing, ZERO), pieces))
    return Region(tuple(spans), (None,) * len(part.routes))


def _branches(region: Region, violations: Violations) -> list[Region]:
    """Split a region where its relaxation is most wrong."""
    edges, routes = violations
    worst = max(range(len(edges)), key=edges.__getitem__)
    undecided = [j for j, used in enumerate(region.used) if used is None]
    if edges[worst] > max([_LOOSE, *(routes[j] for j in undecided)]) and _can_halve(region, worst):
        return _halves(region, worst)
    if undecided:
        j = max(undecided, key=routes.__getitem__)
        choices = ((*region.used[:j], used, *region.used[j + 1 :]) for used in (False, True))
        return [region._replace(used=used) for used in choices]
    open_edges = [edge for edge, span in enumerate(region.spans) if len(span.pieces) > 1]
    return _halves(region, max(open_edges, key=edges.__getitem__))


def _can_halve(region: Region, edge: int) -> bool:
    """Bound the halving: near a marginal cost of zero, the relative error never falls."""
    low, high, pieces = region.spans[edge]
    return len(pieces) > 1 or 256 * (high - low) > pieces[0].high - pieces[0].low


def _halves(region: Region, edge: int) -> list[Region]:
    low, high, pieces = region.spans[edge]
    if len(pieces) > 1:
        left, right = pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]
        cut = left[-1].high
    else:
        left, right, cut = pieces, pieces, (low + high) / 2
    halves = (Span(low, cut, left), Span(cut, min(high, right[-1].high), right))
    return [
        region._replace(spans=(*region.spans[:edge], h, *region.spans[edge + 1 :])) for h in halves
    ]


def _is_refuted(region: Region, examine: Callable[[Region], Violations | None]) -> bool:
    """Try a while to prove one state's region empty, which is far cheaper than solving it."""
    stack = [region]
    for _ in range(_REFUTING_TRIES):
        region = stack.pop(0)
        if violations := examine(region):
            errors = violations.edge_errors
            if max(errors) < _TIGHT:
                return False
            stack += _halves(region, errors.index(max(errors)))
        if not stack:
            return True
    return False
