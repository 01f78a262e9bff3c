"""Time newton on very large games, each in a fresh process so that peak memory is its own.

``python -m benchmarks.scale PLAYERS LINKS`` measures one size and prints JSON.
"""

import json
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

import pyomo_asrg as asrg
from benchmarks import page
from benchmarks.timing import best_of


def peak_megabytes() -> float | None:
    """Return this process's peak resident memory, where Linux reports it."""
    # Not getrusage: its peak starts from that of the parent, which has run the peers.
    status = Path("/proc/self/status")
    for line in status.read_text().splitlines() if status.exists() else []:
        if line.startswith("VmHWM:"):
            return int(line.split()[1]) * 1024 / 1e6
    return None


def measure(players: int, links: int) -> dict[str, float | None]:
    """Make and solve one game, once, in this process."""
    asrg.solve(asrg.catalog.random_parallel(0, 3, 10, ["bpr"]), "newton")  # pay for the imports
    make, game = best_of(lambda: asrg.catalog.random_parallel(0, players, links, ["bpr"]), spend=0)
    solve, result = best_of(lambda: asrg.solve(game, "newton"), spend=0)
    gap = result.certificate.relative_gap
    return {"make": make, "solve": solve, "peak": peak_megabytes(), "gap": gap}


def section(sizes: Iterable[tuple[int, int]]) -> str:
    """Measure each size in its own process, and return the table."""
    rows, previous = [], None
    for size in sizes:
        print(f"{size[0]} x {size[1]}: newton, in a fresh process", file=sys.stderr)
        command = [sys.executable, "-m", "benchmarks.scale", *map(str, size)]
        child = subprocess.run(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[1])
        if child.returncode:
            cells, previous = ["", f"failed with status {child.returncode}", "", "", ""], None
        else:
            found = json.loads(child.stdout)
            growth = found["solve"] / previous if previous else None
            figures = [found["make"], found["solve"], growth, found["peak"]]
            cells = [page.figure(value) if value else "" for value in figures]
            cells.append(f"{found['gap']:.0e}")
            previous = found["solve"]
        rows.append([*(f"{count:,}" for count in size), *cells])
    timings = ["Seconds to make", "Seconds to solve", "Over the row above"]
    return page.table(["Players", "Links", *timings, "Peak RSS, MB", "Relative gap"], rows)


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
