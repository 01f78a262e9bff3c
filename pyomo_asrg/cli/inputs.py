"""The arguments that say which game a command works on."""

from __future__ import annotations

import argparse
import contextlib
import runpy
import sys
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from pyomo_asrg.errors import InputError, about
from pyomo_asrg.formulations.surroundings import beyond_the_games, games_in
from pyomo_asrg.game.game import Game
from pyomo_asrg.io.game_file import read_game
from pyomo_asrg.io.tntp import read_tntp

_TNTP_ONLY = ("trips", "nodes", "fleet", "toll_factor", "distance_factor", "skip_unusable")


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the file argument and what goes with it."""
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a JSON game, a Pyomo model (.py) or a TNTP network"
    )
    parser.add_argument("--data", type=Path, metavar="FILE", help="the .dat of an abstract model")
    add = parser.add_argument_group("TNTP networks").add_argument
    add("--trips", type=Path, metavar="FILE", help="the trip table")
    add("--nodes", type=Path, metavar="FILE", help="node coordinates")
    add("--fleet", action="append", metavar="NAME=SHARE", help="a player with a share of each trip")
    add("--toll-factor", type=float, help="cost of a unit of toll")
    add("--distance-factor", type=float, help="cost of a unit of length")
    add("--skip-unusable", action="store_const", const=True, help="leave out unusable rows")


def assignments(flag: str, texts: list[str] | None) -> dict[str, str]:
    """Read the NAME=VALUE arguments of a flag."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}")
        if name in found:
            raise InputError(f"{flag} names {name!r} twice")
        found[name] = value
    return found


def check_output(arguments: argparse.Namespace) -> None:
    """Refuse, before any work, an output that is an input or has no folder."""
    output = arguments.output
    for path in vars(arguments).values():
        is_input = isinstance(path, Path) and path is not output and path.exists()
        if is_input and output.exists() and output.samefile(path):
            raise InputError(f"{output} is an input, and will not be overwritten")
    if not output.absolute().parent.is_dir():
        raise InputError(f"{output}: cannot be written: its folder does not exist")


def load_game(arguments: argparse.Namespace) -> Game:
    """Read the game that the arguments name."""
    path = arguments.file
    suffix = path.suffix.lower()
    if arguments.data and suffix != ".py":
        raise InputError(f"--data is for a Pyomo model file, and {path} is not one")
    if suffix not in (".py", ".json") and (arguments.trips or suffix == ".tntp"):
        return _tntp_game(arguments)
    for name in _TNTP_ONLY:
        if getattr(arguments, name) is not None:
            raise InputError(
                f"--{name.replace('_', '-')} is for TNTP networks, and {path} is not one"
            )
    if suffix == ".py":
        with about(str(path)):
            return _game_of_model_file(path, arguments.data)
    return read_game(path)


def _tntp_game(arguments: argparse.Namespace) -> Game:
    if not arguments.trips:
        raise InputError("a TNTP network needs its trip table: add --trips FILE")
    fleets: dict[Any, Any] = assignments("--fleet", arguments.fleet)
    return read_tntp(
        arguments.file,
        arguments.trips,
        fleets,
        arguments.toll_factor,
        arguments.distance_factor,
        nodes=arguments.nodes,
        skip_unusable=bool(arguments.skip_unusable),
    )


def _game_of_model_file(path: Path, data: Path | None) -> Game:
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
    if not model.is_constructed():
        try:
            model = model.create_instance(data and str(data))
        except Exception as error:  # Pyomo's own errors are of many kinds
            hint = "" if data else "; an abstract model takes its data from --data FILE"
            raise InputError(f"the instance cannot be made: {error}{hint}") from None
    elif data:
        raise InputError("--data is for an abstract model, and this one is concrete")
    games = games_in(model)
    if extra := "several games" if len(games) > 1 else beyond_the_games(model, games):
        raise InputError(f"the model has {extra}: run it with `pyomo solve --solver=asrg`")
    return games[0].to_game()
