"""Kernels that shift flow over paired alternative segments (PASs) in a linearised game.

With `shift` a player's change of flow on an edge, its marginal cost there is::

    base + by_total * (the sum of all players' shifts) + by_own * shift

A PAS's *gap* is the marginal cost of its first side less that of its second.
"""

from typing import NamedTuple

import numpy as np

from pyomo_asrg.algorithms.paths.marginal import LinearModel
from pyomo_asrg.algorithms.paths.segments import Segments


class State(NamedTuple):
    """What the sweeps keep."""

    flows: np.ndarray  # by route
    shift: np.ndarray  # players x edges
    total_shift: np.ndarray
    base_gaps: np.ndarray  # by PAS: its gap before any shift
    rates: np.ndarray  # how much the gap falls for a unit moved off the first side
    is_active: np.ndarray  # whether its dearer side had flow, when last seen
    moves: np.ndarray  # the flow moved onto its first side
    scratch: np.ndarray  # three rows by edge, for the player whose turn it is


def linearise(segments: Segments, model: LinearModel, state: State, first: int, last: int) -> None:
    """Fill in the base gap and the rate of each PAS from `first` up to `last`."""
    players, ends, edges = segments.players, segments.ends, segments.edges
    for k in range(first, last):
        base = model.base[players[k]]
        by_total, by_own = model.by_total[players[k]], model.by_own[players[k]]
        start, middle, stop = ends[2 * k], ends[2 * k + 1], ends[2 * k + 2]
        gap = rate = 0.0
        for index in range(start, middle):
            edge = edges[index]
            gap, rate = gap + base[edge], rate + (by_total[edge] + by_own[edge])
        for index in range(middle, stop):
            edge = edges[index]
            gap, rate = gap - base[edge], rate + (by_total[edge] + by_own[edge])
        state.base_gaps[k], state.rates[k] = gap, rate


def sweep(
    segments: Segments,
    model: LinearModel,
    state: State,
    relaxation: float,
    is_full: bool,
    is_backward: bool,
) -> tuple[float, float]:
    """Close the gap of each active PAS in turn, or of every PAS if `is_full`, as far as flow lasts.

    Return the excess cost that it saw (all of it, if `is_full`), and the cost that it saved.
    While one player moves, the rise of its marginal costs is kept in one array, which halves the
    memory traffic.
    """
    players, ends, edges, first_pairs, pairs, turns, first_touched, touched = segments
    flows, shifts, total_shift, base_gaps, rates, is_active, moves, scratch = state
    rise, slope, step = scratch[0], scratch[1], scratch[2]
    excess = saved = 0.0
    for count in range(len(turns) - 1):
        turn = len(turns) - 2 - count if is_backward else count
        first, last, player = turns[turn], turns[turn + 1], players[turns[turn]]
        by_total, by_own, shift = model.by_total[player], model.by_own[player], shifts[player]
        for index in range(first_touched[turn], first_touched[turn + 1]):
            edge = touched[index]
            rise[edge] = by_total[edge] * total_shift[edge] + by_own[edge] * shift[edge]
            slope[edge], step[edge] = by_total[edge] + by_own[edge], 0.0
        for ahead in range(first, last):
            k = first + last - 1 - ahead if is_backward else ahead
            if not (is_full or is_active[k]):
                continue
            start, middle, stop = ends[2 * k], ends[2 * k + 1], ends[2 * k + 2]
            gap, other_side = base_gaps[k], 0.0
            for index in range(start, middle):
                gap += rise[edges[index]]
            for index in range(middle, stop):
                other_side += rise[edges[index]]
            gap -= other_side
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
            is_active[k] = held > 0 or gap == 0
            if moved > 0:
                moved = moved if dear else -moved
                moves[k] += moved
                for index in range(start, middle):
                    edge = edges[index]
                    rise[edge] += moved * slope[edge]
                    step[edge] += moved
                for index in range(middle, stop):
                    edge = edges[index]
                    rise[edge] -= moved * slope[edge]
                    step[edge] -= moved
        for index in range(first_touched[turn], first_touched[turn + 1]):
            edge = touched[index]
            shift[edge] += step[edge]
            total_shift[edge] += step[edge]
    return excess, saved


def push(segments: Segments, state: State, moves: np.ndarray) -> None:
    """Move `moves` onto the first side of each PAS, and cut them to what its routes could give."""
    players, ends, edges = segments.players, segments.ends, segments.edges
    first_pairs, pairs = segments.first_pairs, segments.pairs
    flows, total_shift = state.flows, state.total_shift
    for k in range(len(players)):
        if moves[k] == 0:
            continue
        giving, moved = 1 if moves[k] > 0 else 0, 0.0
        for pair in range(first_pairs[k], first_pairs[k + 1]):
            step = min(flows[pairs[pair, giving]], abs(moves[k]) - moved)
            if step > 0:
                flows[pairs[pair, giving]] -= step
                flows[pairs[pair, 1 - giving]] += step
                moved += step
                if moved >= abs(moves[k]):
                    break
        moves[k] = moved = moved if giving else -moved
        start, middle, stop = ends[2 * k], ends[2 * k + 1], ends[2 * k + 2]
        shift = state.shift[players[k]]
        for index in range(start, middle):
            edge = edges[index]
            shift[edge] += moved
            total_shift[edge] += moved
        for index in range(middle, stop):
            edge = edges[index]
            shift[edge] -= moved
            total_shift[edge] -= moved
