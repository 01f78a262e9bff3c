"""The certificate's conditions on elastic amounts, and on the rows that the players share.

An elastic trip sends the amount q at which the worth W(q) of one more unit is its least marginal
cost mu, unless q is at zero or at its cap. A row ``G f <= h``, a flow limit or a quota, has
a price only if it is full::

    mu = W(q),  or mu > W(q) at q = 0,  or mu < W(q) at the cap
    0 <= price   complements   h - G f >= 0
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.network import Network

_AT_CAP = 1e-12  # relative: an amount that is a sum of route flows is no more exact


class AmountResiduals(NamedTuple):
    """For each player, how far its elastic amounts are from their conditions."""

    gain: np.ndarray  # a bound on what other amounts would earn it
    gap: np.ndarray  # the mean relative error of its amounts
    excess: np.ndarray  # the most by which a worth and a marginal cost differ
    infeasibility: np.ndarray


class RowResiduals(NamedTuple):
    """How far the shared rows and their prices are from their conditions."""

    gain: float  # what the prices of unused room add to any player's bound
    gap: float
    overload: float


def amount_residuals(network: Network, shortest: np.ndarray) -> AmountResiduals:
    """Judge the amounts in `network`, given each trip's least marginal cost.

    A trip's error is ``|W - mu| / (max(W, mu) + q |W'|)``, which rounding in neither q nor mu can
    make large. It weighs as the amount that could move: q if too much travels, and otherwise q or
    the player's mean trip, up to the cap. So a generous cap hides nothing.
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
    np.maximum.at(excess, owners, np.where(movable > _AT_CAP * amounts, difference, 0))
    beyond = np.maximum(-amounts, amounts - worths.most)
    np.maximum.at(infeasibility, owners, np.where(network.leads[owners], 0, beyond))
    return AmountResiduals(
        gain=np.bincount(owners, difference * movable, count),
        gap=np.bincount(owners, errors * weights, count),
        excess=excess,
        infeasibility=infeasibility,
    )


def row_residuals(flows: Flows, least: np.ndarray) -> RowResiduals:
    """Judge the rows and their prices, given the `least` marginal cost of each player's demand.

    A price is wrong by the lesser of two shares: the room left, of the row's bound; and the price,
    of the mean marginal cost of the player to whom it matters most.
    """
    network, rows, prices = flows.network, flows.network.rows, flows.prices
    used, bounds = flows.row_use, rows.bounds
    if network.leads.any():  # a leader that breaks a row is for its own problem to refuse
        bounds = np.maximum(bounds, Flows.of_commodities(network, network.leaders_flows).row_use)
    weights = rows.largest_weights()
    sizes = np.where(bounds > 0, bounds, rows.least_weights() * (network.total_load or 1))
    room = np.where(bounds < np.inf, (bounds - used) / sizes, 1)
    moving = (network.demands > 0) & ~network.leads
    per_money = (network.pce * network.demands / np.maximum(least, 0))[moving]
    weight = per_money.max() if len(per_money) else np.inf
    # A quota over many edges can make a trip far dearer than its largest weight does.
    weights = np.fmax(weights, used / network.total_load)
    shares = np.where(prices != 0, np.abs(prices) * weight * weights, 0)
    errors = np.where(prices > 0, np.minimum(shares, np.maximum(room, 0)), shares)
    # A player could take the unused room without paying its price, and so gain that much more.
    unused = np.where(prices > 0, prices * np.maximum(bounds - used, 0), 0)
    return RowResiduals(float(unused.sum()), errors.max(), max(0.0, -room.min()))
