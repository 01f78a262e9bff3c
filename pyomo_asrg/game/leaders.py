"""A game in which some players have chosen their flows, and the others respond (Stackelberg)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pyomo_asrg.game.game import Game, network_of, with_network
from pyomo_asrg.network.feasibility import check_capacity
from pyomo_asrg.network.features import Feature, Features

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def led(game: Game, leaders: Sequence[int], flows: csr_array) -> Game:
    """Return `game` once the players at the indices `leaders` have sent `flows`.

    Those are commodities x edges. A leader's elastic trips carry what its flows deliver.
    """
    network = network_of(game)
    leads, trips = np.isin(np.arange(network.player_count), leaders), network.worths.trips
    delivered = (flows @ network.graph.incidence().T).toarray()
    delivered = delivered[network.trip_commodity[trips], network.trip_sink[trips]]
    phrase = f"player {game.players[leaders[0]].name!r} is a leader"
    network = network.changed(
        leads=leads,
        leaders_flows=flows,
        features=Features({Feature.LEADER: phrase, **network.features}),
    ).with_amounts(np.where(leads[network.trip_player[trips]], delivered.clip(0), network.amounts))
    check_capacity(network)
    return with_network(game, network)
