"""Time paths on public road networks, beside AequilibraE and pytraf, and write the page."""

import argparse
import importlib.util
import sys
from collections.abc import Sequence
from functools import partial
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

import pyomo_asrg as asrg
from benchmarks import page, road_data
from benchmarks.peers import aequilibrae_bfw, pytraf_paths
from benchmarks.road_data import (
    ANAHEIM,
    AUSTIN,
    BERLIN,
    BERLIN_CENTER,
    CHICAGO,
    SIOUX_FALLS,
    TERRASSA,
    THREE_FLEETS,
    TWO_FLEETS,
    UNEQUAL_FLEETS,
    WINNIPEG,
    Road,
)
from benchmarks.road_process import fresh
from benchmarks.timing import best_of
from pyomo_asrg.game.game import network_of
from pyomo_asrg.machine import default_threads

SPEND = 5.0  # seconds within which a fast solve is repeated
REPEATS = 5
TIME_LIMIT = 120.0  # seconds, for one solve
STOP_AT = 2.0  # seconds
PEER_TOL, TOL, DEFAULT_TOL = 1e-6, 1e-8, 1e-10
REGIONS = [
    (BERLIN_CENTER, {}),
    (AUSTIN, {}),
    (AUSTIN, THREE_FLEETS),
    (TERRASSA, {}),
    (TERRASSA, UNEQUAL_FLEETS),
]
HARD = [(BERLIN, 1), (BERLIN, 4), (ANAHEIM, 4), (WINNIPEG, 4)]  # network, factor on demand

PAGE = """\
# Benchmark: road networks

Written by `{command}`, on {hardware}.

The data is from [Transportation Networks for Research]({source}),
by its Core Team. It is for academic research only and is not in this repository: set
`ASRG_TNTP_DIR` to a copy. Chicago-Sketch has toll factor 0.02 and distance factor 0.04.
Austin is the copy in [tap-b](https://github.com/spartalab/tap-b). Terrassa is read as plain BPR.

A time is the best of up to {repeats} runs that fit in {spend:g} s, or a single longer one.
It includes the certificate, and leaves out imports, compiling and reading.

## Seconds and rounds

`asrg.solve(game, "paths", tol=...)`. The three fleets hold 30, 20 and 10 % of every trip, and the
rest is nonatomic traffic.

{networks}

## Regions

To 1e-8. Terrassa's two fleets hold 45 and 15 %. A time limit of {stop_at:g} s on Austin is overrun
by {overrun} s, in which the best point is certified.

{regions}

## Chicago-Sketch

Without fleets, to a relative gap of 1e-6:

{race}

AequilibraE runs once, in memory, on every core, and only its `execute()` is timed. It refuses
free-flow times of zero, so those are {least_time:g}. It stops on its own gap, which uses the link
costs from before its last step. The table gives the certificate's gap at the flows it returns.

Beside pytraf, to 1e-8 and at equal threads. Only its `assign()` is timed, and the gap is the
certificate's. The two take {repeats} turns each, and times and ratios are medians.

{pytraf}

{chicago}

Peak memory covers a fresh process that reads and solves, with the kernels already compiled.

## Hard cases

Two fleets hold 30 and 20 % of every trip. The target is 1e-8, within {time_limit:g} s.

{hard}

## The first run

Each row is the first solve, to 1e-8, of a fresh process, with the imports that it sets off.
Compiling accounts for the difference between the first two.

{first}
"""


class Timing(NamedTuple):
    """The time of a solve, and its answer. One that failed has its best point and a note."""

    seconds: float
    result: asrg.Equilibrium | None
    note: str = ""

    def cells(self) -> list[str]:
        """Return the seconds and the rounds."""
        if self.result is None or self.note:
            return [f"{self.note} after {page.figure(self.seconds)}", ""]
        return [page.figure(self.seconds), str(self.result.details["rounds"])]

    def gap(self) -> str:
        """Return the relative gap that was reached."""
        return "" if self.result is None else f"{self.result.certificate.relative_gap:.1e}"


Timings = dict[tuple[Road, int, float], Timing]  # by network, count of fleets and tolerance


def timed(
    label: str,
    game: asrg.Game,
    tol: float,
    threads: int | None = None,
    time_limit: float = TIME_LIMIT,
) -> Timing:
    """Time paths on one game."""

    def solve() -> tuple[asrg.Equilibrium | None, str]:
        try:
            return asrg.solve(game, "paths", tol, time_limit=time_limit, threads=threads), ""
        except asrg.SolveError as error:
            return error.best, error.reason

    print(f"{label}: paths to {tol:g}", file=sys.stderr)
    seconds, answer = best_of(solve, SPEND, REPEATS)
    return Timing(seconds, *answer)


def ratio(above: Timing, below: Timing) -> str:
    """Return one time over another, unless either solve failed."""
    return "" if above.note or below.note else page.figure(above.seconds / below.seconds)


def wardrop_gap(game: asrg.Game, edge_flows: np.ndarray) -> float:
    """Return the certificate's relative gap for a game of nonatomic traffic alone.

    `asrg.certify` would also split the flows by origin, with a very large linear program.
    """
    network = network_of(game)
    costs = network.costs_at(edge_flows)[0] + network.common_tolls
    distances = network.graph.distances(costs, network.commodity_origin)
    least = network.trip_demand @ distances[network.trip_commodity, network.trip_sink]
    return float(edge_flows @ costs / least - 1)


def networks_section() -> tuple[str, Timings]:
    """Solve each network with and without fleets; return the table and its timings."""
    rows, timings = [], {}
    for road in (SIOUX_FALLS, ANAHEIM, WINNIPEG, CHICAGO):
        for fleets in ({}, THREE_FLEETS):
            game, count = road.read(fleets), len(fleets)
            row = [road.name, f"{len(game.edges):,}", str(count)]
            for tol in (TOL, DEFAULT_TOL):
                timings[road, count, tol] = timed(f"{road.name}, {count} fleets", game, tol)
                row += timings[road, count, tol].cells()
            rows.append(row)
    measures = ["Seconds to 1e-8", "Rounds", "Seconds to 1e-10", "Rounds"]
    return page.table(["Network", "Links", "Fleets", *measures], rows), timings


def race_section() -> str:
    """Return the table of paths against AequilibraE."""
    game = CHICAGO.read()
    ours = timed(CHICAGO.name, game, PEER_TOL)
    if problem := aequilibrae_bfw.missing():
        cells = [f"not installed: {problem}", "", "", ""]
    else:
        print(f"{CHICAGO.name}: AequilibraE to {PEER_TOL:g}", file=sys.stderr)
        factors = CHICAGO.toll_factor, CHICAGO.distance_factor
        peer = aequilibrae_bfw.solve(game, CHICAGO.file("net"), PEER_TOL, *factors)
        gap = f"{wardrop_gap(game, peer.edge_flows):.1e} (its own: {peer.own_gap:.1e})"
        over = ratio(Timing(peer.seconds, None), ours)
        cells = [page.figure(peer.seconds), f"{peer.iterations:,}", over, gap]
    rows = [
        ["`paths`", *ours.cells(), ratio(ours, ours), ours.gap()],
        ["AequilibraE `bfw`", *cells],
    ]
    return page.table(["Method", "Seconds", "Rounds", "Over `paths`", "Relative gap"], rows)


def regions_section() -> str:
    """Return the table of the largest and the slowest networks."""
    rows = []
    for road, fleets in REGIONS:
        game = road.read(fleets)
        timing, alone = (timed(road.name, game, TOL, threads) for threads in (None, 1))
        cells = [*timing.cells(), ratio(alone, timing)]
        rows.append([road.name, f"{len(game.edges):,}", str(len(fleets)), *cells])
    header = ["Network", "Links", "Fleets", "Seconds", "Rounds", "One thread over all"]
    return page.table(header, rows)


def overrun() -> str:
    """Return the seconds by which a solve of Austin outlasts its time limit."""
    timing = timed(AUSTIN.name, AUSTIN.read(), DEFAULT_TOL, time_limit=STOP_AT)
    return page.figure(timing.seconds - STOP_AT)


def pytraf_section() -> str:
    """Return the table of paths against pytraf."""
    if not importlib.util.find_spec("pytraf"):
        return "pytraf is not installed."
    game, everyone = CHICAGO.read(), [pytraf_paths.TrafficClass("traffic", 1)]
    plain, empty = Road(CHICAGO.name, CHICAGO.stem).read(), np.zeros(len(game.edges))
    extra = network_of(game).costs_at(empty)[0] - network_of(plain).costs_at(empty)[0]
    assign, rows = pytraf_paths.prepared(game, CHICAGO.file("net"), everyone, extra), []
    for threads in sorted({1, default_threads()}):
        turns = []
        for _ in range(REPEATS):
            ours = timed(CHICAGO.name, game, TOL, threads)
            seconds, theirs = best_of(partial(assign, gap=TOL, threads=threads), SPEND, REPEATS)
            turns.append((ours.seconds, seconds, seconds / ours.seconds))
        times = map(page.figure, np.median(turns, axis=0))
        gap = f"{wardrop_gap(game, theirs.links.volume):.1e}"
        rows.append([str(threads), *times, ours.gap(), gap])
    header = ["Threads", "`paths`, seconds", "pytraf", "Ratio", "`paths`, gap", "pytraf"]
    return page.table(header, rows)


def peak(name: str) -> str:
    """Return the megabytes of a fresh process that solves one game."""
    child = fresh(name, TOL)
    return page.figure(child.peak) if child and child.peak else "not measured"


def chicago_section(timings: Timings) -> str:
    """Return the table of what fleets and reading cost."""
    fleets = ratio(timings[CHICAGO, len(THREE_FLEETS), TOL], timings[CHICAGO, 0, TOL])
    reading, _ = best_of(CHICAGO.read, SPEND, REPEATS)
    solving, result, _ = timings[CHICAGO, len(THREE_FLEETS), TOL]
    assert result is not None
    names, busiest = [p.name for p in result.game.players], result.edge_flows.argmax()
    skims, _ = best_of(lambda: list(map(result.skims, names)), SPEND, REPEATS)
    selecting, _ = best_of(partial(result.select_link, result.game.edges[busiest].name), SPEND)
    rows = [
        ["Time with three fleets over time with none, to 1e-8", fleets],
        ["Peak RSS with three fleets, to 1e-8, MB", peak("chicago")],
        ["The same for Austin", peak("austin")],
        ["Skims of all four players, over the time of their solve", page.figure(skims / solving)],
        ["Select-link analysis of the busiest link, likewise", page.figure(selecting / solving)],
        ["Seconds for `read_tntp`, no fleets", page.figure(reading)],
        ["Seconds to solve that to the default 1e-10", timings[CHICAGO, 0, DEFAULT_TOL].cells()[0]],
    ]
    return page.table(["Measure", "Value"], rows)


def hard_section() -> str:
    """Return the table of the hard cases."""
    rows = []
    for road, factor in HARD:
        game = road_data.scaled(road.read(TWO_FLEETS), factor)
        timing = timed(f"{road.name}, demand x {factor}", game, TOL)
        rows.append([road.name, f"x {factor}", *timing.cells(), timing.gap()])
    return page.table(["Network", "Demand", "Seconds", "Rounds", "Relative gap"], rows)


def first_section() -> str:
    """Return the table of first solves, with and without compiled kernels on disk."""
    large, small = "Anaheim, three fleets", "`asrg.catalog.random_network(0)`"
    with TemporaryDirectory() as cache, TemporaryDirectory() as other:
        runs = [
            (large, "empty", fresh("anaheim", TOL, cache)),
            (large, "filled", fresh("anaheim", TOL, cache)),
            (small, "empty", fresh("small", TOL, other)),
        ]
    rows = []
    for game, state, child in runs:
        cells = ["failed", ""]
        if child:
            cells = [page.figure(child.seconds), "yes" if child.imported_numba else "no"]
        rows.append([game, state, *cells])
    return page.table(["Game", "Numba's cache", "Seconds", "Imports Numba"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the benchmark, write the page and print it."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.roads", description=__doc__)
    folder = road_data.output_folder(parser, arguments)
    for road in (ANAHEIM, WINNIPEG):  # pay for the imports and compiling
        asrg.solve(road.read(THREE_FLEETS), "paths", TOL)
    networks, timings = networks_section()
    text = PAGE.format(
        command=parser.prog,
        hardware=page.hardware(["numpy", "scipy", "numba", "aequilibrae", "pytraf"]),
        source=road_data.SOURCE,
        repeats=REPEATS,
        spend=SPEND,
        networks=networks,
        regions=regions_section(),
        stop_at=STOP_AT,
        overrun=overrun(),
        race=race_section(),
        pytraf=pytraf_section(),
        least_time=aequilibrae_bfw.LEAST_TIME,
        chicago=chicago_section(timings),
        time_limit=TIME_LIMIT,
        hard=hard_section(),
        first=first_section(),
    )
    (folder / "roads.md").write_text(text, encoding="utf-8")
    print(text, end="")


if __name__ == "__main__":
    main()
