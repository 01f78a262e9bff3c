"""Show how the work of the guaranteed algorithm grows as epsilon falls."""

import math
import sys
from collections.abc import Sequence
from functools import partial

import pyomo_asrg as asrg
from benchmarks import page
from benchmarks.timing import best_of, fitted_power

COSTS, DEMANDS = ["1 + x + x^2", "2 + 2*x"], [2, 1]


def section(epsilons: Sequence[float]) -> str:
    """Solve one game to each epsilon, and return the table and the fitted powers."""
    game = asrg.Game.parallel(COSTS, DEMANDS)
    rows, deltas, steps = [], [], []
    for epsilon in epsilons:
        print(f"eqmcost, epsilon = {epsilon:g}", file=sys.stderr)
        seconds, result = best_of(partial(asrg.solve, game, "eqmcost", epsilon=epsilon), spend=0)
        deltas.append(float(result.details["delta"]))
        steps.append(result.details["steps"])
        small = [f"{x:.0e}" for x in (epsilon, float(result.certificate.epsilon), deltas[-1])]
        rows.append([*small, str(result.details["bits"]), f"{steps[-1]:,}", page.figure(seconds)])
    in_delta, in_epsilon = (
        fitted_power([-math.log(value) for value in values], steps) for values in (deltas, epsilons)
    )
    header = ["ε asked", "ε certified", "δ", "Bits", "Bisection steps", "Seconds"]
    return (
        f"{page.table(header, rows)}\n\n"
        f"The steps fit log(1/ε) to the power {in_epsilon:.2f}, and log(1/δ) to the power "
        f"{in_delta:.2f}.\nBoth tend to 3 for two players. Over this range they lie either side, "
        "because the searches stop\nat widths between δ and ε, which differ by a fixed power of Ψ."
    )
