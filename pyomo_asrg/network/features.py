"""What a game has beyond the paper's: atomic players on parallel links, with the same tolls.

Each method, study and shortcut lists the features that it supports. For any other it refuses, or
takes the general way. So a new feature is refused everywhere until it is added to those lists.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from enum import Enum, auto
from typing import TYPE_CHECKING

import numpy as np

from pyomo_asrg.errors import MethodError

if TYPE_CHECKING:
    from pyomo_asrg.game.parts import Player
    from pyomo_asrg.network.network import Network


class Feature(Enum):
    """One way in which a game goes beyond the paper's."""

    NETWORK = auto()  # a game without it is "on parallel links"
    NONATOMIC = auto()
    OWN_TOLL = auto()
    AVOIDED_EDGE = auto()
    PCE = auto()
    VALUE_OF_TIME = auto()
    OWN_COST = auto()
    ELASTIC = auto()
    FLOW_LIMIT = auto()
    LEADER = auto()  # some players' flows are given, and the others respond
    JOINT = auto()  # the players minimise their cost together


# Never add to this set, which would vouch for all its users at once: write ``BASIC | {new}``.
BASIC = frozenset({Feature.NETWORK, Feature.NONATOMIC, Feature.OWN_TOLL, Feature.AVOIDED_EDGE})
# What real fleets add to it. The same holds for this set.
FLEETS = frozenset(
    {Feature.PCE, Feature.VALUE_OF_TIME, Feature.OWN_COST, Feature.ELASTIC, Feature.FLOW_LIMIT}
)


class Features(dict[Feature, str]):
    """The features of one game, each with a phrase that names a player or edge that has it."""

    def refusal(self, supported: Collection[Feature]) -> str | None:
        """Return the phrase of the first feature that is not `supported`, if there is one."""
        return next((phrase for feature, phrase in self.items() if feature not in supported), None)

    def within(self, supported: Collection[Feature]) -> bool:
        """Tell whether every feature is `supported`."""
        return self.refusal(supported) is None

    def require(self, supported: Collection[Feature], subject: str) -> None:
        """Raise MethodError, in the name of `subject`, unless every feature is `supported`."""
        if refusal := self.refusal(supported):
            raise MethodError(f"{subject} does not apply: {refusal}")


def find_features(network: Network, players: Sequence[Player]) -> Features:
    """Read the features from the arrays, so that a million players are cheap."""
    found = Features()
    if not _is_parallel(network):
        found[Feature.NETWORK] = "the edges are not parallel links from one source to one sink"
    for feature, edges, phrase in (
        (Feature.OWN_COST, network.own_costs.edges, "has a cost for each player"),
        (Feature.FLOW_LIMIT, np.flatnonzero(network.max_flows < np.inf), "has a max_flow"),
    ):
        if len(edges):
            found[feature] = f"edge {list(network.edge_indices)[edges[0]]!r} {phrase}"
    for feature, holders, phrase in (
        (Feature.ELASTIC, network.trip_player[network.worths.trips].tolist(), "has elastic demand"),
        (Feature.PCE, np.flatnonzero(network.pce != 1).tolist(), "has a pce other than 1"),
        (
            Feature.VALUE_OF_TIME,
            np.flatnonzero(network.value_of_time != 1).tolist(),
            "has a value_of_time other than 1",
        ),
        (Feature.NONATOMIC, np.flatnonzero(~network.atomic).tolist(), "is nonatomic"),
        (Feature.OWN_TOLL, list(network.own_tolls), "has its own toll"),
        (Feature.AVOIDED_EDGE, list(network.avoided), "avoids an edge"),
    ):
        if holders:
            found[feature] = f"player {players[holders[0]].name!r} {phrase}"
    return found


def _is_parallel(network: Network) -> bool:
    """Tell whether all edges and all trips go from the same one node to the same other."""
    tails, heads = network.graph.tails, network.graph.heads
    return bool(
        (np.concatenate([tails, network.trip_source]) == tails[0]).all()
        and (np.concatenate([heads, network.trip_sink]) == heads[0]).all()
    )
