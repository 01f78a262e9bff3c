"""Time paths with many players and with many flow limits, and write the page."""

import argparse
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pyomo_asrg as asrg
from benchmarks import markets, page, road_data
from benchmarks.road_data import ANAHEIM, CHICAGO, TWO_FLEETS, WINNIPEG
from benchmarks.roads import REPEATS, SPEND, TOL, peak, ratio, timed
from benchmarks.timing import best_of

CARRIERS = [(WINNIPEG, (50, 500, 5000)), (CHICAGO, (5, 50, 500))]
FLEET_COUNTS = (50, 500)
QUEUE_ROOM = 3  # times a link's load under two fleets, plus as many vehicles

PAGE = """\
# Benchmark: many players, and many limits

Written by `{command}`, on {hardware}.

The data is as for [road networks](roads.md). A time is the best of up to {repeats} runs that fit in
{spend:g} s, to a gap of 1e-8. It includes the certificate, and leaves out making the `Game`.

## Many players

*Carriers* add a tenth to the network's traffic. The k-th has a share of that in proportion to 1/k,
on trips to and from ten random zones and its own random depot. *Fleets* hold {held:.0%} of
every trip, in the same proportions.

{players}

A fresh process that reads Winnipeg and solves it with 5,000 carriers peaks at {peak} MB.

## Limits and queues

In the *limited Anaheim*, a random half of the links are limited to 1.02 times the system optimum's
load, plus 1. One fleet has 10 % of every trip, size 2.5 and value of time 3. Another has 20 %, size
1.5 and value 0.5, and traffic has 50 %; the trips of those two are elastic. *Plain* games have two
fleets with 30 and 20 % of every trip.

{limits}
"""


def players_section() -> str:
    """Time each market, and each over the one a tenth its size."""
    rows = []
    series = [
        (road, "carriers", counts, partial(markets.with_carriers, road.read()))
        for road, counts in CARRIERS
    ]
    series.append(
        (ANAHEIM, "fleets", FLEET_COUNTS, lambda count: ANAHEIM.read(markets.unequal_fleets(count)))
    )
    for road, kind, counts, make in series:
        last = None
        for count in counts:
            timing = timed(f"{road.name}, {count} {kind}", make(count), TOL)
            over = ratio(timing, last) if last else ""
            rows.append([road.name, f"{count:,} {kind}", *timing.cells(), over])
            last = timing
    return page.table(["Network", "Players", "Seconds", "Rounds", "Over a tenth as many"], rows)


def limits_section() -> str:
    """Time the limited Anaheim, a game of queues, and a second opinion on a region."""
    plain = timed("Anaheim", ANAHEIM.read(TWO_FLEETS), TOL)
    limited = timed("limited Anaheim", markets.tightly_limited(ANAHEIM.read()), TOL)
    region = CHICAGO.read(TWO_FLEETS)
    solved = timed(CHICAGO.name, region, TOL)
    assert solved.result is not None
    queues = [
        replace(edge, cost=asrg.Queue(QUEUE_ROOM * (load + 1)))
        for edge, load in zip(region.edges, solved.result.edge_flows.tolist(), strict=True)
    ]
    making, _ = best_of(lambda: asrg.Game(queues, region.players, zones=region.zones), SPEND, 1)
    started = time.perf_counter()
    verdict = asrg.cross_check(region, tol=TOL).verdict
    checking = (time.perf_counter() - started) / solved.seconds
    rows = [
        ["Seconds for the limited Anaheim", limited.cells()[0]],
        ["The same, over the plain Anaheim", ratio(limited, plain)],
        [
            "Seconds for `Game(...)` with a queue on each of Chicago-Sketch's links",
            page.figure(making),
        ],
        [
            f"`cross_check` of the plain Chicago-Sketch ({verdict}), in solves",
            page.figure(checking),
        ],
    ]
    return page.table(["Measure", "Value"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the benchmark, write the page and print it."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.players", description=__doc__)
    folder = road_data.output_folder(parser, arguments)
    asrg.solve(markets.with_carriers(WINNIPEG.read(), 5), tol=TOL)  # pay for imports and compiling
    text = PAGE.format(
        command=parser.prog,
        hardware=page.hardware(["numpy", "scipy", "numba"]),
        repeats=REPEATS,
        spend=SPEND,
        held=markets.FLEETS_SHARE,
        players=players_section(),
        peak=peak("carriers"),
        limits=limits_section(),
    )
    (folder / "players.md").write_text(text, encoding="utf-8")
    print(text, end="")


if __name__ == "__main__":
    main()
