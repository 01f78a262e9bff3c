"""The commands ``skims`` and ``select-link``."""

from __future__ import annotations

import argparse
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyomo_asrg.cli.commands import (
    SUCCESS,
    add_links_argument,
    add_result_arguments,
    check_links,
    equilibrium,
)
from pyomo_asrg.cli.inputs import check_output, load_game, named_in
from pyomo_asrg.display import Table
from pyomo_asrg.io.files import csv_text, suffix_among, write_text
from pyomo_asrg.io.results.result_json import Names

_SHOWN = 20
_SELECTED = ("player", "origin", "destination", "vehicles")


def add_skim_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``skims``."""
    add = parser.add_argument
    add("--player", action="append", metavar="NAME", help="only this one; give it once for each")
    add("-o", "--output", type=Path, metavar="FILE", help="save them, as .csv or .omx")
    add_result_arguments(parser)


def add_select_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``select-link``."""
    add = parser.add_argument
    add("--link", action="append", required=True, metavar="NAME", help="or FROM,TO; once for each")
    add("--match", choices=["any", "all"], default="any", help="of the links that a route takes")
    add("-o", "--output", type=Path, metavar="FILE", help="save the trips, as .csv")
    add_links_argument(parser)
    add_result_arguments(parser)


def run_skims(arguments: argparse.Namespace) -> int:
    """Print, and perhaps save, the cost of each trip."""
    from pyomo_asrg.io.results import skim_file

    if arguments.output:
        check_output(arguments, arguments.output)
        suffix_among(arguments.output, skim_file.SKIM_FORMATS, "a skim file")
    game = load_game(arguments)
    everyone = [player.name for player in game.players]
    names = [named_in("player", text, everyone) for text in arguments.player or ()] or everyone
    result = equilibrium(arguments, game)
    if arguments.output:
        skim_file.write_skims(result, arguments.output, names)
    rows = list(skim_file.skim_rows(result, names))
    if arguments.json:
        print(json.dumps({"skims": _objects(skim_file.SKIM_HEADER, rows)}, indent=2))
        return SUCCESS
    print(Table(skim_file.SKIM_HEADER, sorted(rows, key=lambda row: -row[3])[:_SHOWN]))
    if len(rows) > _SHOWN:
        print(f"\nshown: the {_SHOWN} largest of {len(rows):,} trips; -o FILE saves them all")
    return SUCCESS


def run_select_link(arguments: argparse.Namespace) -> int:
    """Print, and perhaps save, the traffic that uses some links."""
    from pyomo_asrg.io.results.link_file import write_links

    if arguments.output:
        check_output(arguments, arguments.output)
        suffix_among(arguments.output, [".csv"], "a list of trips")
    game = load_game(arguments)
    check_links(arguments, game)
    edges = list(map(Names(game).edge, arguments.link))
    found = equilibrium(arguments, game).select_link(edges, arguments.match)
    if arguments.output:
        write_text(arguments.output, csv_text(_SELECTED, found.rows()))
    if arguments.links:
        write_links(found, arguments.links)
    loads = zip(game.edges, found.edge_flows.tolist(), strict=True)
    report = {
        "trips": _objects(_SELECTED, found.rows()),
        "edge_flows": {str(edge.name): load for edge, load in loads if load},
    }
    print(json.dumps(report, indent=2) if arguments.json else found)
    return SUCCESS


def _objects(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(header, row, strict=True)) for row in rows]
