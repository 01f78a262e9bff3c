"""The figures that a planner wants of each link."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.game.game import Game
from pyomo_asrg.game.road_costs import road_of
from pyomo_asrg.network.flows import Flows


class LinkFigures(NamedTuple):
    """By edge, with NaN where an edge has no such figure. The `background` counts as volume."""

    time: np.ndarray
    capacity: np.ndarray
    background: np.ndarray
    volume_over_capacity: np.ndarray


def link_figures(game: Game, flows: Flows) -> LinkFigures:
    """Return the figures. A capacity is a BPR cost's, or else a queue's, or else the `max_flow`."""
    network = flows.network
    capacity, background = np.array([road_of(edge.cost) for edge in game.edges]).T
    for limits in (network.lowest_poles, network.max_flows):
        capacity = np.where(np.isnan(capacity) & (limits > 0) & (limits < np.inf), limits, capacity)
    times = flows.costs[0, 0].copy()
    times[network.own_costs.edges] = np.nan
    return LinkFigures(times, capacity, background, (flows.totals + background) / capacity)
