"""Parse the command line, run a command, and turn errors into exit statuses."""

from __future__ import annotations

import argparse
import contextlib
import io
import json
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from pyomo_asrg.algorithms.methods import METHODS
from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.cli import plotting
from pyomo_asrg.cli.inputs import add_input_arguments, assignments, check_output, load_game
from pyomo_asrg.errors import ASRGError, InputError, SolveError
from pyomo_asrg.io.reports import certificate_to_json, exact_to_json, figure, result_to_json
from pyomo_asrg.io.result_file import check_result_path, write_result
from pyomo_asrg.studies.cross_check import cross_check
from pyomo_asrg.studies.enumeration import all_equilibria
from pyomo_asrg.version import __version__

SUCCESS, NOT_SOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_MOST_LISTED = 1000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the console
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return arguments.command(arguments)
    except ASRGError as error:
        print(f"pyomo-asrg: {error}", file=sys.stderr)
        return NOT_SOLVED if isinstance(error, SolveError) else BAD_INPUT
    except KeyboardInterrupt:
        print("pyomo-asrg: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return SUCCESS


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pyomo-asrg",
        description="Certified equilibria of atomic splittable routing games.",
        epilog="Exit status: 0 success, 1 not converged or methods disagree, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Callable[[Any], int], summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.set_defaults(command=run)
        add_input_arguments(sub)
        if name != "equilibria":
            sub.add_argument("--tol", type=float, help="relative gap (default 1e-10)")
        sub.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each method")
        sub.add_argument("--json", action="store_true", help="print one JSON object")
        sub.add_argument("--quiet", action="store_true", help="show no progress")
        return sub

    sub = command("solve", _solve, "find an equilibrium")
    sub.add_argument("--method", help=f"auto (default), {', '.join(METHODS)}")
    sub.add_argument(
        "--config", type=Path, metavar="PROFILE", help="a TOML profile, as in solvers/"
    )
    sub.add_argument(
        "--option",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a method's own option, such as search=bisection or budget=1e9",
    )
    sub.add_argument("-o", "--output", type=Path, metavar="FILE", help="also save it, as .csv")
    sub = command("check", _check, "solve by every method that applies, and compare")
    sub.add_argument("--method", action="append", help="only this method; give it once for each")
    sub = command("equilibria", _equilibria, "list every equilibrium of a small game exactly")
    sub.add_argument("--budget", type=float, help="the most regions to examine (default 20000)")
    sub.add_argument("--partial", action="store_true", help="past a limit, list what was found")
    plotting.add_arguments(command("plot", plotting.run, "save a picture of an equilibrium"))
    return parser


def _given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _options(texts: list[str]) -> dict[str, Any]:
    options: dict[str, Any] = assignments("--option", texts)
    if "game" in options:
        raise InputError("'game' is not an option")
    for name, value in options.items():
        with contextlib.suppress(ValueError):  # what is not JSON is plain text
            options[name] = json.loads(value)
    return options


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    print(f"pyomo-asrg: warning: {message}", file=sys.stderr)


def _solve(arguments: argparse.Namespace) -> int:
    settings = {
        **_given(arguments, "method", "tol", "time_limit", "config"),
        "progress": not arguments.quiet,
        **_options(arguments.option),
    }
    if arguments.output:
        check_output(arguments)
        check_result_path(arguments.output)
    result = solve(load_game(arguments), **settings)
    if arguments.output:
        write_result(result, arguments.output)
    print(json.dumps(result_to_json(result), indent=2) if arguments.json else result)
    return SUCCESS


def _check(arguments: argparse.Namespace) -> int:
    check = cross_check(
        load_game(arguments),
        methods=arguments.method,
        progress=not arguments.quiet,
        **_given(arguments, "tol", "time_limit"),
    )
    methods = {
        name: {
            "status": entry.status,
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
        "unique": check.unique,
        "methods": methods,
    }
    print(json.dumps(report, indent=2) if arguments.json else check)
    return SUCCESS if check.agree else NOT_SOLVED


def _equilibria(arguments: argparse.Namespace) -> int:
    found = all_equilibria(
        load_game(arguments),
        partial=arguments.partial,
        progress=not arguments.quiet,
        **_given(arguments, "budget", "time_limit"),
    )
    if arguments.json:
        points = list(map(exact_to_json, islice(found.corners(), _MOST_LISTED)))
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
