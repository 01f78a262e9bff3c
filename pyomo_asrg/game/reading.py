"""The one way in for a function that takes a `Game` or a `RoutingGame` block.

A block's model can say more than its game does: it may bound a flow, or tie a toll to one. An
answer that ignored this would be to another question. So such a function calls `read`, and then the
method of the `Reading` that says what it will do with the game. For a plain `Game`, the class here,
those all just give the game. For a block, `survey.block_reading` honours the rest or refuses it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

from pyomo_asrg.errors import InputError
from pyomo_asrg.game.game import Game

Solve = Callable[[Game], Any]  # returns an Equilibrium, which belongs to a later layer


class DeclaresGame(Protocol):
    """Whatever declares a game, as a RoutingGame block does."""

    def to_game(self) -> Game:
        """Return the game at the present values."""


GameLike = Game | DeclaresGame


class Reading:
    """A game, and whatever else its model asks of an equilibrium."""

    def __init__(self, game: Game) -> None:
        self._game = game

    def game(self, solve: Solve) -> Game:
        """Return the game, having solved for any flows that it reads. `check` must follow."""
        return self._game

    def check(self, result: Any, solve: Solve) -> None:
        """Raise if the equilibrium `result` breaks anything in the model."""

    def solved(self, solve: Solve, solve_others: Solve) -> Any:
        """Return the game's equilibrium, checked. Other games of the model get `solve_others`."""
        return solve(self._game)

    def game_to_vary(self, study: str, solve: Solve) -> Game:
        """Return the game for a study of other outcomes, and refuse what that could not honour."""
        return self._game

    def game_alone(self) -> Game:
        """Return the game without solving anything, and warn of what that leaves out."""
        return self._game


def read(source: object, tol: float | None = None) -> Reading:
    """Return the reading of a game, or of a block at its present values.

    Games that read one another in a circle are solved together to `tol`, or to the default.
    """
    if isinstance(source, Game):
        return Reading(source)
    if hasattr(source, "_reading"):
        return source._reading(tol)
    if hasattr(source, "to_game"):
        return Reading(source.to_game())
    raise InputError(
        f"expected a Game or one RoutingGame block, not {type(source).__name__}; "
        "read_game opens a file, and SolverFactory('asrg') solves a whole model"
    )


def as_game(source: object) -> Game:
    """Return the game of `source`, for a function that solves nothing."""
    return read(source).game_alone()
