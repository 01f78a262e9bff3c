"""The least revenue of enforcing tolls, from a linear program that shares nothing with the QP."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import dok_array

from pyomo_asrg.game.game import network_of

EXCESS = 1e-9  # of the marginal costs: how far from an equilibrium rounding may leave the flows


def least_revenue(game, flows):
    """Minimise over tolls and node potentials, such that `flows` use only cheapest routes."""
    totals = flows.sum(axis=0)
    cost, slope = network_of(game).costs_at(totals)
    marginal = cost + slope * flows * [[player.atomic] for player in game.players]
    origins = dict.fromkeys((i, s) for i, p in enumerate(game.players) for s, _ in p.trips)
    columns = {}  # the potentials, which come after the tolls

    def potential(*key):
        return len(totals) + columns.setdefault(key, len(columns))

    rows, limits = [], []
    for i, source in origins:
        for e, edge in enumerate(game.edges):
            if edge.name not in game.players[i].avoid:
                head, tail = potential(i, source, edge.head), potential(i, source, edge.tail)
                rows.append([(head, 1), (tail, -1), (e, -1)])
                limits.append(marginal[i, e])
    # The last row: the flows cost no more than the cheapest routes would.
    scale = totals.sum()
    rows.append(list(enumerate(totals / scale)))
    limits.append(-(1 - EXCESS) * (marginal * flows).sum() / scale)
    for i, player in enumerate(game.players):
        for (source, sink), amount in player.trips.items():
            rows[-1].append((potential(i, source, sink), -amount / scale))
            rows[-1].append((potential(i, source, source), amount / scale))
    matrix = dok_array((len(rows), len(totals) + len(columns)))
    for row, entries in enumerate(rows):
        for column, value in entries:
            matrix[row, column] += value
    found = linprog(np.r_[totals, np.zeros(len(columns))], matrix.tocsr(), limits)
    assert found.success, found.message
    return found.fun
