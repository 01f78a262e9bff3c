"""Kernels that shift flow over paired alternative segments (PASs) in a linearised game.

With `shift` a player's change of flow in a *column* (an edge or an excess arc), its marginal
cost there is::

    base + by_total * (the sum of all players' shifts) + by_own * shift

and what its `Ties` add for the harm of others and for quotas (see `coupling`).

A PAS's *gap* is the marginal cost of its first side less that of its second.
"""

from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.paths.coupling import Ties
from pyomo_asrg.algorithms.paths.layout import CellIndex
from pyomo_asrg.algorithms.paths.marginal import LinearModel
from pyomo_asrg.algorithms.paths.segments import Segments


class State(NamedTuple):
    """What the sweeps keep."""

    flows: np.ndarray  # by route
    shift: np.ndarray  # by cell
    total_shift: np.ndarray  # by column
    harm_shift: np.ndarray  # by column: of everyone, and then of each owner. Empty if no one cares
    quota_shift: np.ndarray  # by quota
    base_gaps: np.ndarray  # by PAS: its gap before any shift
    rates: np.ndarray  # how much the gap falls for a unit moved off the first side
    is_active: np.ndarray  # whether its last move was worth making
    moves: np.ndarray  # the flow moved onto its first side
    scratch: np.ndarray  # three rows by column, for the player whose turn it is


def linearise(
    segments: Segments,
    cells: CellIndex,
    model: LinearModel,
    ties: Ties,
    state: State,
    first: int,
    last: int,
    scratch: np.ndarray,
) -> None:
    """Fill in the base gap and the rate of each PAS from `first` up to `last`.

    `scratch` is room for one player's cost and slope in each column.
    """
    firsts, bounds, columns, _, _ = segments
    for player in range(len(firsts) - 1):
        begin, end = max(firsts[player], first), min(firsts[player + 1], last)
        for cell in range(cells.firsts[player], cells.firsts[player + 1] if begin < end else 0):
            scratch[cells.columns[cell], 0] = model.base[cell]
            scratch[cells.columns[cell], 1] = model.by_total[cell] + model.by_own[cell]
        for k in range(begin, end):
            gap = rate = other_side = other_rate = 0.0
            for index in range(bounds[k, 0], bounds[k, 1]):
                gap += scratch[columns[index], 0]
                rate += scratch[columns[index], 1]
            for index in range(bounds[k, 1], bounds[k, 2]):
                other_side += scratch[columns[index], 0]
                other_rate += scratch[columns[index], 1]
            if len(ties.firsts):
                for index in range(ties.firsts[k], ties.firsts[k + 1]):
                    rise = model.by_use[ties.quotas[index]] * ties.uses[index] ** 2
                    rate += ties.weights[player, 2] * rise
            state.base_gaps[k], state.rates[k] = gap - other_side, rate + other_rate


def sweep(
    segments: Segments,
    cells: CellIndex,
    model: LinearModel,
    ties: Ties,
    state: State,
    turns: np.ndarray,
    relaxation: float,
    is_full: bool,
    negligible: float,
    is_backward: bool,
) -> tuple[float, float]:
    """Close the gap of each active PAS in turn, or of every PAS if `is_full`, as far as flow lasts.

    The players move in the order of their `turns`. A PAS that saves less than is `negligible` goes
    idle. Return the excess cost seen (all of it, if `is_full`), and the cost that was saved.
    While one player moves, the rise of its marginal costs is kept in one array, which halves the
    memory traffic.
    """
    firsts, bounds, columns, first_pairs, pairs = segments
    flows, shift, total_shift, harm_shift, quota_shift, base_gaps, rates, is_active, moves, _ = (
        state
    )
    rise, slope, step = state.scratch[0], state.scratch[1], state.scratch[2]
    _, by_total, by_own, harm, by_use = model
    pools, weights, first_uses, quotas, uses = ties
    excess = saved = 0.0
    for turn in range(len(turns)):
        player = turns[len(turns) - 1 - turn if is_backward else turn]
        first, last = np.int64(firsts[player]), np.int64(firsts[player + 1])
        while first < last and not (is_full or is_active[first]):
            first += 1
        if first == last:
            continue
        for cell in range(cells.firsts[player], cells.firsts[player + 1]):
            column = cells.columns[cell]
            rise[column] = by_total[cell] * total_shift[column] + by_own[cell] * shift[cell]
            slope[column] = by_total[cell] + by_own[cell]
        pool, on_owner, on_all = pools[player], weights[player, 0], weights[player, 1]
        for cell in range(cells.firsts[player], cells.firsts[player + 1] if len(harm) else 0):
            column, own = cells.columns[cell], harm[cell] * shift[cell]
            rise[column] += on_owner * (harm_shift[pool, column] - own)
            rise[column] += on_all * (harm_shift[0, column] - own)
        for ahead in range(first, last):
            k = first + last - 1 - ahead if is_backward else ahead
            if not (is_full or is_active[k]):
                continue
            start, middle, stop = bounds[k, 0], bounds[k, 1], bounds[k, 2]
            gap = 0.0
            for index in range(start, stop):
                gap += rise[columns[index]] * (1.0 if index < middle else -1.0)
            gap += base_gaps[k]
            if len(first_uses):
                for index in range(first_uses[k], first_uses[k + 1]):
                    price = by_use[quotas[index]] * quota_shift[quotas[index]]
                    gap += weights[player, 2] * uses[index] * price
            dear = 0 if gap > 0 else 1
            wanted = relaxation * abs(gap) / rates[k] if rates[k] > 0 else np.inf
            moved = held = 0.0
            for pair in range(first_pairs[k], first_pairs[k + 1] if gap != 0 else 0):
                giver, taker = pairs[pair, dear], pairs[pair, 1 - dear]
                given = min(flows[giver], wanted - moved)
                held += flows[giver]
                if given > 0:
                    flows[giver] -= given
                    flows[taker] += given
                    moved += given
                    if moved >= wanted and not is_full:
                        break
            excess += held * abs(gap)
            saved += moved * abs(gap)
            is_active[k] = (held > 0 or gap == 0) and moved * abs(gap) >= negligible
            if moved > 0:
                moved = moved if dear else -moved
                moves[k] += moved
                for index in range(start, stop):
                    column, change = columns[index], moved if index < middle else -moved
                    rise[column] += change * slope[column]
                    step[column] += change
                if len(first_uses):
                    for index in range(first_uses[k], first_uses[k + 1]):
                        quota_shift[quotas[index]] += moved * uses[index]
        for cell in range(cells.firsts[player], cells.firsts[player + 1] if len(harm) else 0):
            column = cells.columns[cell]
            harm_shift[0, column] += harm[cell] * step[column]
            harm_shift[pool, column] += harm[cell] * step[column] if pool else 0.0
        for cell in range(cells.firsts[player], cells.firsts[player + 1]):
            column = cells.columns[cell]
            shift[cell] += step[column]
            total_shift[column] += step[column]
            step[column] = 0.0
    return excess, saved


def push(segments: Segments, cells: CellIndex, state: State, moves: np.ndarray) -> None:
    """Move `moves` onto the first side of each PAS, and cut them to what its routes could give.

    The shifts of harm and quotas are left to the caller.
    """
    firsts, bounds, columns, first_pairs, pairs = segments
    flows, step = state.flows, state.scratch[2]
    for player in range(len(firsts) - 1):
        for k in range(firsts[player], firsts[player + 1]):
            if moves[k] == 0:
                continue
            giving, moved = 1 if moves[k] > 0 else 0, 0.0
            for pair in range(first_pairs[k], first_pairs[k + 1]):
                given = min(flows[pairs[pair, giving]], abs(moves[k]) - moved)
                if given > 0:
                    flows[pairs[pair, giving]] -= given
                    flows[pairs[pair, 1 - giving]] += given
                    moved += given
                    if moved >= abs(moves[k]):
                        break
            moves[k] = moved = moved if giving else -moved
            for index in range(bounds[k, 0], bounds[k, 1]):
                step[columns[index]] += moved
            for index in range(bounds[k, 1], bounds[k, 2]):
                step[columns[index]] -= moved
        for cell in range(cells.firsts[player], cells.firsts[player + 1]):
            column = cells.columns[cell]
            state.shift[cell] += step[column]
            state.total_shift[column] += step[column]
            step[column] = 0.0
