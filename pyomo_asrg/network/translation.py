"""Translate a game into one in which every vehicle has size 1 and every value of time is 1.

With p a player's `pce` and v its `value_of_time`, count its flow as load, g = p f, and divide its
marginal cost by v::

    L / v = l(x) + g l'(x) + toll / v + (p / v) * shadow price

So a size becomes a scaled demand, and a value of time a scaled toll and worth. All that is left of
them is p / v, the weight of a shadow price. Leaders have chosen already, and become a background
load. `network.flows.translated_back` is the inverse; the certificate sees only its result.
"""

from __future__ import annotations

import numpy as np

from pyomo_asrg.game.subsidies import least_tolls
from pyomo_asrg.network.features import Feature, Features
from pyomo_asrg.network.network import Network

SCALES = frozenset({Feature.PCE, Feature.VALUE_OF_TIME})
_SAME_TOLL = 1e-15  # relative: what a division's rounding can make of equal tolls


def translated(network: Network) -> Network:
    """Return the network that the methods solve: `network` itself, if nothing needs translating."""
    if network.is_translated or not network.features.keys() & {*SCALES, Feature.LEADER}:
        return network
    sizes, values, ones = network.pce, network.value_of_time, np.ones(network.player_count)
    owners = network.trip_player[network.worths.trips]
    result = network.changed(
        is_translated=True,
        pce=ones,
        value_of_time=ones,
        price_weights=sizes / values,
        worths=network.worths.scaled(sizes[owners], values[owners]).without(network.leads[owners]),
        features=Features({k: v for k, v in network.features.items() if k not in SCALES}),
    ).with_demands(network.trip_demand * (sizes * ~network.leads)[network.trip_player])
    if Feature.VALUE_OF_TIME in network.features:
        _scale_tolls(result, network)
    if Feature.LEADER in network.features:
        result.background = network.leaders_load
        result.max_flows = np.maximum(network.max_flows - result.background, 0)
    return result


def _scale_tolls(result: Network, network: Network) -> None:
    """Give `result` the tolls in units of edge cost. Those that come out equal are common."""
    is_tolled = network.common_tolls != 0
    for own in network.own_tolls.values():
        is_tolled[list(own)] = True
    edges = np.flatnonzero(is_tolled)
    tolls = np.tile(network.common_tolls[edges], (network.player_count, 1))
    for player in network.own_tolls:
        tolls[player] = network.tolls(player)[edges]
    tolls /= network.value_of_time[:, None]
    if (tolls < 0).any():  # the division may round a subsidy past the cost that it cancels
        tolls = np.maximum(tolls, least_tolls(result, edges))
    is_own = np.ptp(tolls, axis=0) > _SAME_TOLL * np.abs(tolls).max(axis=0)
    result.common_tolls = np.zeros(network.edge_count)
    result.common_tolls[edges[~is_own]] = tolls[:, ~is_own].max(axis=0)
    own_edges, rows = edges[is_own].tolist(), tolls[:, is_own].tolist() if is_own.any() else []
    result.own_tolls = {k: dict(zip(own_edges, row, strict=True)) for k, row in enumerate(rows)}
    if not own_edges:
        result.features.pop(Feature.OWN_TOLL, None)
    elif Feature.OWN_TOLL not in result.features:
        name = list(network.edge_indices)[own_edges[0]]
        result.features[Feature.OWN_TOLL] = (
            f"players with different values of time weigh the toll on edge {name!r} differently"
        )
