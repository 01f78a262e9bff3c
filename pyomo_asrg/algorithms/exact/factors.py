"""A game's equilibria as a product: fixed flows, and a few options for each independent part."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from pyomo_asrg.algorithms.exact.algebraic import Algebraic, evaluate, rational
from pyomo_asrg.algorithms.exact.part_solver import Matrix, PartSolution, solve_part
from pyomo_asrg.algorithms.exact.polynomial_costs import cost_pieces
from pyomo_asrg.algorithms.exact.structure import IndexedPart, Part, split_game
from pyomo_asrg.algorithms.exact.systems import Solver
from pyomo_asrg.algorithms.options import positive
from pyomo_asrg.algorithms.run import STOPS, Run, Stop, reason_of
from pyomo_asrg.game.game import Game, exactly_translated, features_of
from pyomo_asrg.network.features import BASIC
from pyomo_asrg.network.translation import SCALES
from pyomo_asrg.symbolic.numbers import exact

_BITS_PER_BUDGET = 5


@dataclass(frozen=True)
class Option:
    """Flows by (player, edge) on the edges of one part, and what they cost."""

    game: Game
    flows: Mapping[tuple[int, int], Algebraic]

    @cached_property
    def _unit_costs(self) -> dict[int, Algebraic]:
        totals: dict[int, Algebraic] = {}
        for (player, edge), flow in self.flows.items():
            totals[edge] = flow * self.game.players[player].pce + totals.get(edge, 0)
        costs = {}
        for edge, total in totals.items():
            pieces = cost_pieces(self.game.edges[edge], *map(rational, total.bounds(60)))
            costs[edge] = evaluate(next(p for p in pieces if p.holds(total)).polynomial, total)
        return costs

    def _in_money(self, player: int, edge: int) -> Algebraic:
        return self._unit_costs[edge] * self.game.players[player].value_of_time

    @cached_property
    def costs(self) -> dict[int, Algebraic]:
        """What each player pays here, tolls included."""
        costs: dict[int, Algebraic] = {}
        for (player, edge), flow in self.flows.items():
            toll = self.game.edges[edge].toll_for(self.game.players[player].name)
            costs[player] = flow * (self._in_money(player, edge) + toll) + costs.get(player, 0)
        return costs

    @cached_property
    def social_cost(self) -> Algebraic:
        """The cost of all flow here, tolls left out."""
        terms = (flow * self._in_money(*key) for key, flow in self.flows.items())
        return sum(terms, Algebraic.of(0))


@dataclass(frozen=True)
class Factors:
    """One option from each list makes an equilibrium. The first list is the fixed flow alone."""

    game: Game
    options: list[list[Option]]
    is_continuum: bool
    doubt: str | None  # why the lists may be incomplete
    details: dict[str, Any]


def factor(run: Run, budget: float) -> Factors:
    """Solve each distinct part of ``run.game``, examining at most `budget` regions in all."""
    game, budget = run.game, positive(budget, "budget")
    features_of(game).require(BASIC | SCALES, "exact enumeration")
    fixed, parts = split_game(exactly_translated(game))
    inside = {edge for subgame in parts for edge in subgame.edges}
    background = _in_vehicles(
        game, {k: Algebraic.of(v) for k, v in fixed.items() if k[1] not in inside}
    )
    solved: dict[str, PartSolution] = {}
    regions, options = 0, [[background]]

    def tick() -> None:
        run.tick(f"part {len(options)} of {len(parts)}, {regions:,} regions examined")

    def spend() -> None:
        nonlocal regions
        if any(found.doubt == "interrupted" for found in solved.values()):
            raise KeyboardInterrupt  # the parts after it must stop too
        if regions >= budget:
            raise Stop(f"its budget of {budget:,.0f} regions ran out")
        regions += 1
        tick()

    solver = Solver(int(min(max(_BITS_PER_BUDGET * budget, 4000), 2**40)), tick)
    for subgame in parts:
        key = repr(subgame.part)
        if key not in solved:
            solved[key] = _solution(subgame.part, _remembered(key, budget), solver, spend)
        found = solved[key]
        options.append([_option(game, subgame, matrix, fixed) for matrix in found.points])
    return Factors(
        game,
        options,
        is_continuum=any(found.is_continuum for found in solved.values()),
        doubt=next((found.doubt for found in reversed(solved.values()) if found.doubt), None),
        details={"parts": len(parts), "parts_solved": len(solved), "regions": regions},
    )


@lru_cache(maxsize=32)
def _remembered(part: str, budget: float) -> list[PartSolution]:
    """Return a shelf for a part's complete solution, so that a second question is quick."""
    return []


def _solution(
    part: Part, shelf: list[PartSolution], solver: Solver, spend: Callable[[], None]
) -> PartSolution:
    if shelf:
        return shelf[0]
    found = PartSolution()
    try:
        solve_part(part, found, solver, spend)
    except STOPS as stop:
        found.doubt = reason_of(stop)
    found.points.sort(key=lambda matrix: [float(flow) for row in matrix for flow in row])
    if not (found.points or found.doubt):
        found.doubt = "none was found, so some cost is not exactly convex"
    if not found.doubt:
        shelf.append(found)
    return found


def _option(
    game: Game, subgame: IndexedPart, matrix: Matrix, fixed: Mapping[tuple[int, int], Any]
) -> Option:
    flows = {key: Algebraic.of(flow) for key, flow in fixed.items() if key[1] in subgame.edges}
    for player, row in zip(subgame.players, matrix, strict=True):
        flows.update({(player, edge): flow for edge, flow in zip(subgame.edges, row, strict=True)})
    return _in_vehicles(game, flows)


def _in_vehicles(game: Game, loads: Mapping[tuple[int, int], Algebraic]) -> Option:
    """Return the option whose flows in the translation of `game` are `loads`."""
    flows = {key: load * (1 / exact(game.players[key[0]].pce)) for key, load in loads.items()}
    return Option(game, flows)
