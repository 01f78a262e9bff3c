"""Prices that hold the load on every edge to a target.

With the target as each edge's limit, the shadow prices are tolls that enforce it. They need not be
exact: at any stage of the method of multipliers, the flows are the equilibrium under tolls equal
to the present prices.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_asrg.algorithms.paths.assignment import Assignment
from pyomo_asrg.algorithms.paths.watchdog import USUAL_SETTINGS
from pyomo_asrg.algorithms.run import Run
from pyomo_asrg.game.game import network_of
from pyomo_asrg.network.flows import Flows, translated_back

_MOST_ROUNDS = 150  # a city needs a few dozen


def priced_flows(run: Run, start: np.ndarray) -> Iterator[tuple[Flows, float]]:
    """Yield the flows and prices of each round from the prices `start`, with their gap."""
    run.details["sweeps"] = 0
    with np.errstate(all="ignore"):
        assignment = Assignment(run, None, start)
    for _ in range(_MOST_ROUNDS):
        with np.errstate(all="ignore"):
            assignment.measure()
            flows = assignment.result(assignment.snapshot())
        yield translated_back(flows, network_of(run.game)), assignment.gap
        with np.errstate(all="ignore"):
            assignment.improve(USUAL_SETTINGS)
