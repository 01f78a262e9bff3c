"""Time every method beside its peers on seeded BPR links, and write the page and the plot."""

import argparse
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from benchmarks import guaranteed, page, race, scale


class Plan(NamedTuple):
    """What one run covers."""

    shared: list[race.Size]
    newton_alone: list[race.Size]
    scale: list[race.Size]
    epsilons: list[float]
    spend: float  # seconds within which a fast solve is repeated


FULL = Plan(
    shared=[(3, 10), (5, 10), (200, 3), (20, 50), (100, 100)],
    newton_alone=[(300, 300), (1000, 1000), (3000, 3000), (10_000, 10_000)],
    scale=[(10**5, 10**3), (10**6, 10**4), (10**7, 10**5)],
    epsilons=[1e-3, 1e-5, 1e-10, 1e-20],
    spend=1,
)
QUICK = Plan([(2, 2), (2, 4)], [(30, 30)], [(100, 10), (1000, 100)], [1e-1, 1e-2], spend=0)

PAGE = """\
# Benchmark: parallel links

Written by `{command}`, on {hardware}.

## Methods and peers

The games are `asrg.catalog.random_parallel(0, players, links, ["bpr"])`. A time is the best of the
runs that fit in {spend:g} s, or a single longer one. It includes the certificate, and leaves out
imports and making the `Game`. An answer is certified if its relative gap and imbalance are at most
1e-10.

The peers are a hand-written Pyomo KKT model under IPOPT, and NashOpt's `GNEP`. Their times include
stating the model. NashOpt's include JAX compilation, which it repeats on every solve.

{race}

{picture}

## `newton` at scale

Each size runs once, in a fresh process. Peak memory covers the whole process.

{scale}

## The guaranteed algorithm

`asrg.solve(game, "eqmcost", epsilon=...)` on `asrg.Game.parallel({costs}, {demands})`.

{guaranteed}
"""


def picture(entries: list[race.Entry], folder: Path) -> str:
    """Draw the plot if matplotlib is there, and return the page's line for it."""
    if find_spec("matplotlib") is None:
        return "There is no plot: it needs `pip install matplotlib`."
    from benchmarks.plot import draw

    draw(entries, folder / "parallel.png")
    return "![Seconds against players x links, on log-log axes](parallel.png)"


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the benchmark, write the page and print it."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.parallel", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes; needs --out")
    parser.add_argument("--out", type=Path, help="the folder to write to (docs/benchmarks)")
    options = parser.parse_args(arguments)
    if options.quick and options.out is None:
        parser.error("--quick needs --out, so that it does not overwrite the manual's figures")
    plan = QUICK if options.quick else FULL
    folder = options.out or Path(__file__).parents[1] / "docs" / "benchmarks"
    folder.mkdir(parents=True, exist_ok=True)

    entries = race.run(plan.shared, plan.newton_alone, plan.spend)
    text = PAGE.format(
        command=parser.prog + " --quick" * options.quick,
        hardware=page.hardware(["numpy", "pyomo", "nashopt", "jax"]),
        spend=plan.spend,
        race=race.section(entries),
        picture=picture(entries, folder),
        scale=scale.section(plan.scale),
        costs=guaranteed.COSTS,
        demands=guaranteed.DEMANDS,
        guaranteed=guaranteed.section(plan.epsilons),
    )
    (folder / "parallel.md").write_text(text, encoding="utf-8")
    print(text, end="")


if __name__ == "__main__":
    main()
