"""Time the methods on seeded BPR links, each beside IPOPT on the same game."""

import time

import pyomo_asrg as asrg
from pyomo_asrg.tables import Table

RUNS = [
    (3, 10, "eqmcost", {"search": "bisection"}),
    (3, 10, "eqmcost", {}),
    (5, 10, "eqmcost", {}),
    (100, 100, "ipopt", {}),
]


def timed(game: asrg.Game, method: str, options: dict) -> tuple[float, float]:
    """Return the seconds and the relative gap of one solve."""
    started = time.perf_counter()
    result = asrg.solve(game, method, **options)
    return time.perf_counter() - started, result.certificate.relative_gap


def main() -> None:
    """Print the table."""
    asrg.cross_check(asrg.Game.parallel(["x", "x^2"], [1, 2]))  # pay for the imports first
    rows = []
    for players, links, method, options in RUNS:
        game = asrg.catalog.random_parallel(0, players, links, ["bpr"])
        seconds, gap = timed(game, method, options)
        ratio = seconds / timed(game, "ipopt", {})[0]
        label = " ".join([method, *options.values()])
        rows.append([players, links, label, f"{seconds:.3g}", f"{ratio:.3g}", f"{gap:.0e}"])
    print(Table(["players", "links", "method", "seconds", "over ipopt", "relative gap"], rows))


if __name__ == "__main__":
    main()
