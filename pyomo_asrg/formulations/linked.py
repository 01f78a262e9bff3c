"""Solve the games of one model, some of which may read the flows of others."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence

import numpy as np

from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.errors import InputError, SolveError
from pyomo_asrg.formulations.declaration import present_game
from pyomo_asrg.formulations.surroundings import Surroundings
from pyomo_asrg.formulations.values import load, values_at
from pyomo_asrg.game.game import Game, network_of

SolveGame = Callable[[int, Game], Equilibrium]  # takes a game's index in the model, and the game
_MOST_PASSES = 200
_CONTRACTION = 0.8  # passes that shrink the change by less are too slow, or diverge
_FAR = 10.0
_ROOT_OPTIONS = {"xtol": 1e-14, "eps": 1e-12}  # to the last digits, from flows good to about 1e-12


def solving_order(surroundings: Surroundings) -> tuple[list[int], bool]:
    """Return the games' indices, each after those that it reads, and whether they form a cycle."""
    order: list[int] = []
    has_cycle = False

    def visit(index: int, path: tuple[int, ...]) -> None:
        nonlocal has_cycle
        has_cycle |= index in path
        if index in path or index in order:
            return
        for source in {surroundings.owner(variable) for variable in surroundings.links[index]}:
            visit(source, (*path, index))  # type: ignore[arg-type]
        order.append(index)

    for index in range(len(surroundings.games)):
        visit(index, ())
    return order, has_cycle


def solve_games(surroundings: Surroundings, solve_game: SolveGame, tol: float) -> list[Equilibrium]:
    """Return an equilibrium of each game at the others' flows, and set the watched variables."""
    order, has_cycle = solving_order(surroundings)
    watched = {surroundings.owner(variable) for variable in surroundings.watched}

    def one_pass() -> list[Equilibrium]:
        found = {}
        for index in order:
            block = surroundings.games[index]
            try:
                found[index] = result = solve_game(index, present_game(block))
            except SolveError as error:
                raise type(error)(f"{block.name}: {error}", error.best, error.reason) from None
            if index in watched:
                load(values_at(block, result))
        return [found[index] for index in sorted(found)]

    return _fixed_point(surroundings, one_pass, tol) if has_cycle else one_pass()


def judged_in(game: Game, result: Equilibrium) -> Equilibrium:
    """Return the flows of `result` with their certificate in `game`, which has other numbers."""
    flows = flows_of(result).in_network(network_of(game))
    return Equilibrium(game, flows, result.method, result.details)


def _fixed_point(
    surroundings: Surroundings, one_pass: Callable[[], list[Equilibrium]], tol: float
) -> list[Equilibrium]:
    """Repeat passes while they converge, and otherwise find the root of their change."""
    from scipy.optimize import root

    links = list({id(v): v for found in surroundings.links for v in found if not v.fixed}.values())

    def values() -> np.ndarray:
        return np.array([variable.value or 0.0 for variable in links])

    def settled(results: Sequence[Equilibrium]) -> list[Equilibrium] | None:
        games = [present_game(block) for block in surroundings.games]
        again = list(map(judged_in, games, results))
        return again if all(result.certificate.accepts(tol) for result in again) else None

    def change(point: np.ndarray) -> np.ndarray:
        load(zip(links, np.maximum(point, 0).tolist(), strict=True))
        one_pass()
        return values() - point

    def change_if_valid(point: np.ndarray) -> np.ndarray:
        try:
            return change(point)
        except InputError:  # as with a negative demand; a large value turns the search back
            return np.full(len(point), _FAR * (1 + np.abs(point).max() + min(steps)))

    steps: list[float] = []
    best, cause = values(), "they do not settle"
    with contextlib.suppress(InputError):  # a pass may overshoot the valid games
        while len(steps) < 2 or (
            steps[-1] < _CONTRACTION * steps[-2] and len(steps) < _MOST_PASSES
        ):
            before, results = values(), one_pass()
            steps.append(float(np.abs(values() - before).max(initial=0)))
            best = before if steps[-1] == min(steps) else best
            if found := settled(results):
                return found
    try:
        steps.append(float(np.abs(change(best)).max(initial=0)))
        change(root(change_if_valid, best, options=_ROOT_OPTIONS).x)
        if found := settled(one_pass()):
            return found
    except InputError as error:
        cause = f"on the way, {error}"
    names = ", ".join(variable.name for variable in links[:3])
    raise SolveError(
        f"the games read one another in a circle, through {names}, and no joint equilibrium was "
        f"found: {cause}. Other starting values for those variables may help"
    )
