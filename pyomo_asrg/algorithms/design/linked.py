"""Solve the games of one model, some of which may read the flows of others."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from pyomo_asrg.equilibrium.flows import Flows
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.errors import InputError, SolveError
from pyomo_asrg.formulations.block import flow_model
from pyomo_asrg.formulations.kkt import load_values
from pyomo_asrg.formulations.surroundings import Surroundings
from pyomo_asrg.game.game import Game, network_of

SolveGame = Callable[[int, Game], Equilibrium]  # takes a game's index in the model, and the game
_MOST_PASSES = 200
_CONTRACTION = 0.8  # passes that shrink the change by less are too slow, or diverge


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
                found[index] = result = solve_game(index, block.to_game())
            except SolveError as error:
                raise type(error)(f"{block.name}: {error}", error.best, error.reason) from None
            if index in watched:
                load_values(flow_model(block, result.game), flows_of(result))
        return [found[index] for index in sorted(found)]

    return _fixed_point(surroundings, one_pass, tol) if has_cycle else one_pass()


def judged_in(game: Game, result: Equilibrium) -> Equilibrium:
    """Return the flows of `result` with their certificate in `game`, which has other numbers."""
    old = flows_of(result)
    flows = Flows(network_of(game), old.array(), old.by_commodity)
    flows.routes = old.routes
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
        games = [block.to_game() for block in surroundings.games]
        again = list(map(judged_in, games, results))
        return again if all(result.certificate.accepts(tol) for result in again) else None

    def change(point: np.ndarray) -> np.ndarray:
        for variable, value in zip(links, np.maximum(point, 0).tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        one_pass()
        return values() - point

    try:
        steps, best = [np.inf], values()
        for _ in range(_MOST_PASSES):
            before = values()
            if found := settled(one_pass()):
                return found
            steps.append(float(np.abs(values() - before).max(initial=0)))
            best = before if steps[-1] == min(steps) else best
            if not steps[-1] < _CONTRACTION * steps[-2]:
                break
    except InputError:
        if len(steps) == 1:
            raise
    try:
        change(root(change, best, options={"xtol": 1e-14, "eps": 1e-12}).x)
        if found := settled(one_pass()):
            return found
        cause = "they do not settle"
    except InputError as error:
        cause = f"on the way {error}"
    names = ", ".join(variable.name for variable in links[:3])
    raise SolveError(
        f"the games read one another in a circle, through {names}, and no joint equilibrium was "
        f"found: {cause}. Other starting values for those variables may help"
    )
