"""The arguments that say which game a command works on."""

from __future__ import annotations

import argparse
import contextlib
import runpy
import sys
from pathlib import Path

import pyomo.environ as pyo

from pyomo_asrg.errors import InputError, about
from pyomo_asrg.formulations.surroundings import beyond_the_games, games_in
from pyomo_asrg.game.game import Game
from pyomo_asrg.io.game_file import read_game


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the file argument and what goes with it."""
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a JSON game, or a Pyomo model (.py)"
    )


def load_game(arguments: argparse.Namespace) -> Game:
    """Read the game that the arguments name."""
    path = arguments.file
    if path.suffix.lower() == ".py":
        with about(str(path)):
            return _game_of_model_file(path)
    return read_game(path)


def _game_of_model_file(path: Path) -> Game:
    """Run a model file, as ``pyomo solve`` does, and freeze its one game."""
    try:
        with contextlib.redirect_stdout(sys.stderr):  # standard output is for the answer
            names = runpy.run_path(str(path))
    except InputError:
        raise
    except Exception as error:  # the user's script may raise anything
        raise InputError(f"the model file failed: {type(error).__name__}: {error}") from None
    models = {id(value): value for value in names.values() if isinstance(value, pyo.Model)}
    if "model" not in names and len(models) != 1:
        raise InputError("the file must define one Pyomo model, or name it `model`")
    model = names["model"] if "model" in names else next(iter(models.values()))
    games = games_in(model)
    if extra := "several games" if len(games) > 1 else beyond_the_games(model, games):
        raise InputError(f"the model has {extra}, and this command takes one plain game")
    return games[0].to_game()
