"""Solve by paths in a fresh process, so that imports, compiling and peak memory are its own.

``python -m benchmarks.road_process GAME TOL`` solves one of `GAMES` and prints JSON.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from typing import NamedTuple

import pyomo_asrg as asrg
from benchmarks.markets import with_carriers
from benchmarks.road_data import ANAHEIM, AUSTIN, CHICAGO, THREE_FLEETS, WINNIPEG
from benchmarks.scale import peak_megabytes
from benchmarks.timing import best_of

GAMES: dict[str, Callable[[], asrg.Game]] = {
    "small": lambda: asrg.catalog.random_network(0),
    "anaheim": lambda: ANAHEIM.read(THREE_FLEETS),
    "chicago": lambda: CHICAGO.read(THREE_FLEETS),
    "austin": lambda: AUSTIN.read(THREE_FLEETS),
    "carriers": lambda: with_carriers(WINNIPEG.read(), 5000),
}


class FirstSolve(NamedTuple):
    """The first solve of a process."""

    seconds: float
    peak: float | None  # megabytes
    imported_numba: bool


def measure(name: str, tol: float) -> FirstSolve:
    """Make and solve one game, once, in this process."""
    game = GAMES[name]()
    seconds, _ = best_of(lambda: asrg.solve(game, "paths", tol), spend=0)
    return FirstSolve(seconds, peak_megabytes(), "numba" in sys.modules)


def fresh(name: str, tol: float, cache: str | None = None) -> FirstSolve | None:
    """Measure in a new process, with `cache` as Numba's folder; return None if it fails."""
    print(f"{name}: paths, in a fresh process", file=sys.stderr)
    command = [sys.executable, "-m", "benchmarks.road_process", name, str(tol)]
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    child = subprocess.run(command, stdout=subprocess.PIPE, env=environment)
    return None if child.returncode else FirstSolve(*json.loads(child.stdout))


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], float(sys.argv[2]))))
