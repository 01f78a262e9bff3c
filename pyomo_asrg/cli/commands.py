"""The commands ``solve``, ``check`` and ``equilibria``. Each returns its exit status.

A command imports what it alone needs, so that the others start quickly.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import sys
from itertools import islice
from pathlib import Path
from typing import Any

from pyomo_asrg.algorithms.methods import METHODS
from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.cli.inputs import assignments, check_output, given, load_game
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.errors import InputError, SolveError
from pyomo_asrg.game.game import Game
from pyomo_asrg.io.files import suffix_among
from pyomo_asrg.io.results.result_file import read_result, result_format, write_result
from pyomo_asrg.io.results.result_json import certificate_to_json, figure, result_to_json

SUCCESS, NOT_SOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_MOST_LISTED = 1000


def _options(texts: list[str]) -> dict[str, Any]:
    options: dict[str, Any] = assignments("--option", texts)
    if "game" in options:
        raise InputError("'game' is not an option")
    for name, value in options.items():
        with contextlib.suppress(ValueError):  # what is not JSON is plain text
            options[name] = json.loads(value)
    return options


def add_links_argument(parser: argparse.ArgumentParser) -> None:
    """Add ``--links``."""
    parser.add_argument(
        "--links", type=Path, metavar="FILE", help="save a table of links, as .csv or .geojson"
    )


def check_links(arguments: argparse.Namespace, game: Game) -> None:
    """Refuse, before the solve, a table of links that could not be written."""
    if arguments.links:
        from pyomo_asrg.io.results.link_file import LINK_FORMATS, check_mappable

        check_output(arguments, arguments.links)
        if suffix_among(arguments.links, LINK_FORMATS, "a link table") == ".geojson":
            check_mappable(game)


def add_result_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the ways to come by the result that a command works on."""
    parser.add_argument("--method", help=f"auto (default), {', '.join(METHODS)}")
    parser.add_argument("--result", type=Path, metavar="FILE", help="a saved one, to spare a solve")


def equilibrium(arguments: argparse.Namespace, game: Game) -> Equilibrium:
    """Return the saved result that the arguments name, certified afresh; or else solve."""
    if arguments.result:
        return read_result(arguments.result, game, arguments.tol)
    settings = given(arguments, "method", "tol", "time_limit", "threads")
    return solve(game, progress=not arguments.quiet, **settings)


def run_solve(arguments: argparse.Namespace) -> int:
    """Print, and perhaps save, an equilibrium."""
    settings = {
        **given(arguments, "method", "tol", "time_limit", "threads", "config"),
        "progress": not arguments.quiet,
        **_options(arguments.option),
    }
    if arguments.output:
        check_output(arguments, arguments.output)
        result_format(arguments.output)
    check_links(arguments, game := load_game(arguments))
    try:
        result = solve(game, **settings)
    except SolveError as error:
        if error.best is not None:
            _keep_best(arguments, error)
        raise
    if arguments.output:
        write_result(result, arguments.output)
    if arguments.links:
        from pyomo_asrg.io.results.link_file import write_links

        write_links(result, arguments.links)
    print(json.dumps(result_to_json(result), indent=2) if arguments.json else result)
    return SUCCESS


def _keep_best(arguments: argparse.Namespace, error: SolveError) -> None:
    """Show and save an uncertified point, where it cannot be taken for an answer."""
    if arguments.json:
        report = {"certified": False, "reason": error.reason, "best": result_to_json(error.best)}
        print(json.dumps(report, indent=2))
    else:
        print(f"NOT CERTIFIED. The best point so far:\n\n{error.best}\n", file=sys.stderr)
    if arguments.output:
        path = arguments.output.with_suffix(f".uncertified{arguments.output.suffix}")
        check_output(arguments, path)
        write_result(error.best, path)
        print(f"pyomo-asrg: saved the best point as {path}", file=sys.stderr)


def run_check(arguments: argparse.Namespace) -> int:
    """Print the cross-check."""
    from pyomo_asrg.studies.cross_check import cross_check, row_family

    check = cross_check(
        load_game(arguments),
        methods=arguments.method,
        progress=not arguments.quiet,
        **given(arguments, "tol", "time_limit", "threads"),
    )
    methods = {
        name: {
            "status": entry.status,
            "family": row_family(name).rpartition(".")[2],
            "seconds": entry.seconds,
            "certificate": entry.result and certificate_to_json(entry.result.certificate),
            "distance": figure(check.distance(name)),
            "note": entry.note,
        }
        for name, entry in check.entries.items()
    }
    report = {
        "agree": check.agree,
        "verdict": check.verdict,
        "summary": check.summary,
        "unique": check.unique,
        "methods": methods,
    }
    print(json.dumps(report, indent=2) if arguments.json else check)
    return SUCCESS if check.agree else NOT_SOLVED


def run_equilibria(arguments: argparse.Namespace) -> int:
    """Print every equilibrium."""
    from pyomo_asrg.studies.enumeration import all_equilibria

    limits = given(arguments, "budget", "time_limit")
    try:
        found = all_equilibria(
            load_game(arguments), partial=arguments.partial, progress=not arguments.quiet, **limits
        )
    except SolveError as error:
        print(error.best, file=sys.stderr)
        raise
    if arguments.json:
        points = list(map(result_to_json, islice(found.corners(), _MOST_LISTED)))
        report = {
            "count": None if found.is_continuum else found.size,
            "continuum": found.is_continuum,
            "complete": found.is_complete,
            "corners" if found.is_continuum else "equilibria": points,
        }
        print(json.dumps(report, indent=2))
    else:
        print(found)
    return SUCCESS if found.is_complete else NOT_SOLVED
