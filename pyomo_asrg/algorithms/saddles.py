"""Tell an owner's local optimum from a saddle, where its cost is not convex.

The certificate tests first derivatives, which a saddle passes too. So the second derivative of the
owner's cost is taken on all `Shifts` of its players. With d a player's shift on an edge, v its
value of time, dx the shift of the load, and k the sum of ``v * flow * l''`` over all whom the owner
counts, it is::

    sum over edges of   2 * dx * (sum over its players of v * l' * d)  +  k * dx^2

less the slopes of the worths. Directions in which it is negative are looked for in two ways:

- among the arcs in use, by the negative pivots of that matrix;
- among those that are as cheap but unused, too, by a *swap*: players trade places, and the loads
  stay. If they value time differently, one of them then does better to go only part of the way.

A direction counts only if a point along it is feasible and truly cheaper.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple, cast

import numpy as np

from pyomo_asrg.algorithms.shifts import Shifts
from pyomo_asrg.certificate.origins import commodity_flows
from pyomo_asrg.derivatives.arcs import tight_arcs
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of, time_costs
from pyomo_asrg.lazy_scipy import SparseArray, optimize, sparse, sparse_linalg
from pyomo_asrg.network.flows import Flows, paid, player_blocks
from pyomo_asrg.network.names import Name

_NO_GAIN = 1e-9  # of the owner's cost
_FULL = 1 - 1e-8  # of a row's bound
_STIFF = 1e5  # of the largest second derivative: a full row's, so that directions keep to it
_MOST_DIRECTIONS = 8
_SHARES = (1, 1 / 4, 1 / 16, 1 / 64)  # of the longest feasible step
_UNIT = 1e6  # the largest flow in the linear program, whose tolerance is 1e-7


class Deviation(NamedTuple):
    """A `point` that an `owner` can reach alone, and the `share` of its cost that this saves."""

    point: Equilibrium
    owner: Name
    share: float


def best_deviation(result: Equilibrium) -> Deviation | None:
    """Return the best that is found, if `result` is a saddle of an owner's cost."""
    if not (owners := flows_of(result).network.nonconvex_owners):
        return None
    with np.errstate(all="ignore"):
        flows = _by_origin(flows_of(result))
        tight = tight_arcs(flows, flows.network.trip_demand > 0)
        return _best(_deviation(result, Shifts(flows, own, tight), own) for own in owners)


def _by_origin(flows: Flows) -> Flows:
    if flows.by_commodity is not None:
        return flows
    rows = [commodity_flows(flows, *row) for row in enumerate(flows.marginal_matrix)]
    return Flows.of_commodities(flows.network, sparse.vstack(rows), flows.prices, flows.empty)


def _deviation(result: Equilibrium, shifts: Shifts, players: np.ndarray) -> Deviation | None:
    if not len(shifts.values):
        return None
    cost, owner = time_costs(result)[players].sum(), result.game.players[players[0]].owner

    def along(direction: np.ndarray) -> Deviation | None:
        step = _longest(shifts, direction)
        for share in _SHARES if np.isfinite(step).all() else ():
            point = Equilibrium(result.game, shifts.after(share * step), result.method)
            if (gain := _gain(result, point, players)) > _NO_GAIN * cost:
                return Deviation(point, cast(Name, owner), float(gain / cost))
        return None

    # Swaps move much flow at once, so they gain the most.
    if best := _best(map(along, _swaps(shifts, players))):
        return best
    return next(
        filter(None, map(along, _falling_directions(shifts, players, _NO_GAIN * cost))), None
    )


def _best(found: Iterable[Deviation | None]) -> Deviation | None:
    return max(filter(None, found), key=lambda deviation: deviation.share, default=None)


def _gain(before: Equilibrium, after: Equilibrium, players: np.ndarray) -> float:
    """Return by how much the owner of `players` prefers `after`."""
    old, new = (flows_of(result).network for result in (before, after))
    worth = old.worths.integrals(new.amounts, old.amounts).sum() if old.worths else 0
    of_others = np.delete(time_costs(before) - time_costs(after), players).sum()
    own = (before.costs - after.costs)[players].sum()
    return worth + own + old.regard.outside[players[0]] * of_others


def _falling_directions(shifts: Shifts, players: np.ndarray, least: float) -> Iterator[np.ndarray]:
    """Yield shifts by arc that keep to the full rows, and curve down by more than `least`."""
    if not (cycles := _distinct_cycles(shifts)).shape[0]:
        return
    matrix = _second_derivative(shifts, players, cycles.T)
    if not 0 < (largest := abs(matrix).max()) < np.inf:
        return
    full = (shifts.on_rows[np.flatnonzero(_is_full(shifts.flows))] @ cycles.T).toarray()
    full = full[full.any(axis=1)]
    full /= np.linalg.norm(full, axis=1, keepdims=True)
    matrix += _STIFF * largest * (sparse.csr_array(full.T) @ sparse.csr_array(full))
    matrix += max(least, _NO_GAIN * largest) * sparse.eye_array(cycles.shape[0])
    # Without row exchanges this is L D L', and the diagonal of U is D.
    options = {"SymmetricMode": True, "Equil": False}
    factor = sparse_linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options=options)
    for pivot in np.flatnonzero(factor.U.diagonal() < 0)[:_MOST_DIRECTIONS]:
        direction = factor.solve(factor.L[:, [pivot]].toarray()[factor.perm_r, 0])
        if len(full):
            direction -= np.linalg.lstsq(full, full @ direction, rcond=None)[0]
        yield from (direction @ cycles, -direction @ cycles)


def _is_full(flows: Flows) -> np.ndarray:
    return flows.row_use >= _FULL * flows.network.rows.bounds


def _distinct_cycles(shifts: Shifts) -> SparseArray:
    """Scale each cycle to the flow it can move. Of those that origins share, keep the largest."""
    cycles, movable = shifts.cycles, np.minimum(shifts.values, shifts.room)
    sizes = np.minimum.reduceat(movable[cycles.indices], cycles.indptr[:-1])
    places = np.append(shifts.cells.places(shifts.network.edge_count), -1 - shifts.elastic)
    marks = np.random.default_rng(0).integers(2**44, size=len(places)).astype(float)
    hashes = np.abs(cycles @ marks[np.unique(places, return_inverse=True)[1]])
    order = np.argsort(-sizes)
    kept = order[np.unique(hashes[order], return_index=True)[1]]
    kept = kept[sizes[kept] > 0]
    return sparse.diags_array(sizes[kept]) @ cycles[kept]


def _harm_slopes(shifts: Shifts) -> np.ndarray:
    network, (players, edges) = shifts.network, shifts.cells
    slopes = network.player_costs(shifts.flows.totals)[1, players, edges]
    return network.value_of_time[players] * slopes


def _second_derivative(shifts: Shifts, players: np.ndarray, directions: SparseArray) -> SparseArray:
    """Return that of the owner's cost, in some `directions`, which are its columns by arc."""
    network, flows = shifts.network, shifts.flows
    weights = network.regard.between(players[:1], np.arange(network.player_count))[0]
    curvatures, bends = network.player_costs(flows.totals, 2)[2], np.zeros(network.edge_count)
    for block in player_blocks(network):
        if (counted := (weights * network.value_of_time)[block, None]).any():
            bends += paid((counted * flows.rows(block)).T, curvatures[block].T)
    loads = shifts.by_edge(network.pce[shifts.cells.players]) @ directions
    harm = shifts.by_edge(_harm_slopes(shifts)) @ directions
    half = loads.T @ (harm + sparse.diags_array(bends / 2) @ loads)
    amounts = directions.tocsr()[len(shifts.cells.edges) :]
    falls = network.worths.at(network.amounts)[1][shifts.elastic]
    return half + half.T - amounts.T.multiply(falls) @ amounts


def _longest(shifts: Shifts, direction: np.ndarray) -> np.ndarray:
    """Return the longest feasible step in a direction that keeps to the full rows."""
    rises, flows = shifts.on_rows @ direction, shifts.flows
    by_row = ((flows.network.rows.bounds - flows.row_use) / rises)[(rises > 0) & ~_is_full(flows)]
    by_arc = np.where(direction < 0, shifts.values, shifts.room) / np.abs(direction)
    return min(by_arc[direction != 0].min(initial=np.inf), by_row.min(initial=np.inf)) * direction


def _swaps(shifts: Shifts, players: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the largest swap for some random worths of the edges, and for their opposite.

    Each player's part of it is then cut to the share that suits the owner. So that it may be, a
    player keeps its own use of every full row.
    """
    network, (movers, edges), on_arcs = shifts.network, shifts.cells, shifts.cycles.T.tocsr()
    masks = [np.append(movers == k, np.zeros(len(shifts.elastic))) for k in players]
    full = shifts.on_rows[np.flatnonzero(_is_full(shifts.flows))]
    amounts = sparse.eye_array(len(shifts.values), format="csr")[len(edges) :]
    loads = shifts.by_edge(network.pce[movers])
    held = sparse.vstack([loads, amounts, *(full.multiply(mask) for mask in masks)]) @ on_arcs
    worths = np.random.default_rng(0).normal(size=network.edge_count)
    harm, unit = (
        worths @ shifts.by_edge(_harm_slopes(shifts)) @ on_arcs,
        shifts.values.max() / _UNIT,
    )
    for sign in (1, -1) if harm.any() and np.isfinite(harm).all() else ():
        found = optimize.linprog(
            sign * harm / np.abs(harm).max(),
            A_ub=-on_arcs,
            b_ub=shifts.values / unit,
            A_eq=held,
            b_eq=np.zeros(held.shape[0]),
            bounds=(None, None),
        )
        if not (found.success and found.fun < -_NO_GAIN * _UNIT):
            continue
        swap = np.maximum(unit * (on_arcs @ found.x), -shifts.values)
        parts = sparse.csr_array(np.array(masks) * swap).T
        matrix = _second_derivative(shifts, players, parts).toarray()
        matrix /= np.abs(matrix).max() or 1
        shares = optimize.minimize(
            lambda w, matrix=matrix: (w @ matrix @ w, 2 * matrix @ w),
            np.ones(len(players)),
            jac=True,
            bounds=[(0, 1)] * len(players),
        )
        if shares.fun < 0:
            yield parts @ shares.x
