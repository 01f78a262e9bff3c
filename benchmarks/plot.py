"""Draw the race on log-log axes."""

import math
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from benchmarks.race import CONTENDERS, Entry


def draw(entries: list[Entry], path: Path) -> None:
    """Save seconds against players x links, with a curve for each contender that answered."""
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    keys = []
    for place, (name, marker) in enumerate(zip(CONTENDERS, "osD^vPX", strict=True)):
        points = sorted(
            (math.prod(entry.size), entry.seconds, entry.certified)
            for entry in entries
            if entry.name == name and entry.seconds is not None
        )
        if not points:
            continue
        sizes, seconds, certified = zip(*points, strict=True)
        colour = f"C{place}"
        faces = [colour if passed else "white" for passed in certified]
        axes.plot(sizes, seconds, color=colour)
        axes.scatter(sizes, seconds, marker=marker, facecolors=faces, edgecolors=colour, zorder=3)
        keys.append(Line2D([], [], color=colour, marker=marker, label=name))
    if any(entry.seconds is not None and not entry.certified for entry in entries):
        hollow = {"marker": "o", "markerfacecolor": "white", "linestyle": ""}
        keys.append(Line2D([], [], color="grey", label="not certified", **hollow))
    axes.set(xscale="log", yscale="log", xlabel="players x links", title="Parallel BPR links")
    axes.set_ylabel("seconds, with the certificate")
    axes.grid(alpha=0.3)
    figure.legend(handles=keys, loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=130)
