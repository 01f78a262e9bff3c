"""The certificate's conditions on elastic amounts and on flow limits.

With q a trip's amount, W its worth and mu its least marginal cost; and with x an edge's load::

    mu = W(q),  or mu > W(q) at q = 0,  or mu < W(q) at the most that can travel
    0 <= shadow price   complements   max_flow - x >= 0
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.network import Network

_AT_LIMIT = 1e-12  # relative: an amount that is a sum of route flows is no more exact


class AmountResiduals(NamedTuple):
    """For each player, how far its elastic amounts are from their conditions."""

    gain: np.ndarray  # a bound on what other amounts would earn it
    gap: np.ndarray  # the mean relative error of its amounts
    excess: np.ndarray  # the most by which a worth and a marginal cost differ
    infeasibility: np.ndarray


class LimitResiduals(NamedTuple):
    """How far the loads and shadow prices are from their conditions."""

    gain: float  # what the prices of unused room add to any player's bound
    gap: float
    overload: float


def amount_residuals(network: Network, shortest: np.ndarray) -> AmountResiduals:
    """Judge the amounts in `network`, given each trip's least marginal cost.

    A trip's error is ``|W - mu| / (max(W, mu) + q |W'|)``, which rounding in neither q nor mu can
    make large. It weighs as the amount that could move: q if too much travels, and otherwise q or
    the player's mean trip, up to the limit. So a generous limit hides nothing.
    """
    worths, count = network.worths, network.player_count
    owners, amounts = network.trip_player[worths.trips], network.amounts
    (worth, slope), cost = worths.at(amounts), shortest[worths.trips]
    room = np.maximum(worths.most - amounts, 0)
    totals = network.demands[owners]
    mean = totals / np.bincount(network.trip_player, minlength=count)[owners]
    upward = np.where(totals > 0, np.minimum(room, np.maximum(amounts, mean)) / totals, room > 0)
    weights = np.where(worth > cost, upward, np.where(amounts > 0, amounts / totals, 0))
    weights[network.leads[owners] | (worth == cost)] = 0

    difference = np.where(weights > 0, np.abs(worth - cost), 0)
    steepness = np.nan_to_num(-slope * amounts, posinf=0)
    errors = np.nan_to_num(difference / (np.maximum(worth, cost) + steepness), nan=1)
    movable = np.where(worth > cost, room, amounts)
    excess, infeasibility = np.zeros((2, count))
    np.maximum.at(excess, owners, np.where(movable > _AT_LIMIT * amounts, difference, 0))
    beyond = np.maximum(-amounts, amounts - worths.most)
    np.maximum.at(infeasibility, owners, np.where(network.leads[owners], 0, beyond))
    return AmountResiduals(
        gain=np.bincount(owners, difference * movable, count),
        gap=np.bincount(owners, errors * weights, count),
        excess=excess,
        infeasibility=infeasibility,
    )


def limit_residuals(flows: Flows, least: np.ndarray) -> LimitResiduals:
    """Judge the loads and shadow prices, given the `least` marginal cost of each player's demand.

    A price is wrong by the lesser of two shares: the room left, of the limit; and the price, of
    the mean marginal cost of the player to whom it matters most.
    """
    network, prices, loads = flows.network, flows.shadow_prices, flows.totals
    limits = np.maximum(network.max_flows, network.leaders_load)  # their own rows judge leaders
    sizes = np.where(limits > 0, limits, network.total_load or 1)
    room = np.where(limits < np.inf, (limits - loads) / sizes, 1)
    moving = (network.demands > 0) & ~network.leads
    weights = (network.pce * network.demands / np.maximum(least, 0))[moving]
    weight = weights.max() if len(weights) else np.inf
    shares = np.where(prices != 0, np.abs(prices) * weight, 0)
    errors = np.where(prices > 0, np.minimum(shares, np.maximum(room, 0)), shares)
    unused = np.where(prices > 0, prices * np.maximum(limits - loads, 0), 0)
    return LimitResiduals(float(unused.sum()), errors.max(), max(0.0, -room.min()))
