"""Tell an owner's local optimum from a saddle, where its cost is not convex, and leave the saddle.

The certificate tests first derivatives, which a saddle passes too. So the second derivative of the
owner's cost is taken on all `Shifts` of its players. With d a player's shift on an edge, v its
value of time, dx the shift of the load, and k the sum of ``v * flow * l''`` over all whom the owner
counts, it is::

    sum over edges of   2 * dx * (sum over its players of v * l' * d)  +  k * dx^2

less the slopes of the worths. A negative pivot in that matrix gives a direction, which counts only
if a point along it is feasible and truly cheaper.

Among ordinary traffic, such a point does not last: the traffic moves in behind it, and makes it a
saddle again. The stationary points are then a polytope, with constant loads and a constant
*harm* that the owner counts, the sum of ``v * flow * l'``. Inside it, two unlike players share
the same alternatives, which makes a saddle. So a linear program first *slides* to a vertex.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_asrg.algorithms.shifts import Shifts
from pyomo_asrg.certificate.origins import commodity_flows
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of, time_costs
from pyomo_asrg.lazy_scipy import SparseArray, optimize, sparse, sparse_linalg
from pyomo_asrg.network.flows import Flows, paid, player_blocks

_NO_GAIN = 1e-9  # of the owner's cost
_FULL = 1 - 1e-8  # of a row's bound
_STIFF = 1e5  # of the largest second derivative: a full row's, so that directions keep to it
_MOST_DIRECTIONS = 8
_SHARES = (1, 1 / 4, 1 / 16, 1 / 64)  # of the longest feasible step
_UNIT = 1e6  # the largest flow in the linear program, whose tolerance is 1e-7


def way_out(result: Equilibrium, seed: int = 0) -> Equilibrium | None:
    """Return a point to go on from, if `result` is a saddle of an owner's cost."""
    with np.errstate(all="ignore"):
        for players in flows_of(result).network.nonconvex_owners:
            shifts = Shifts(_by_origin(flows_of(result)), players)
            if _cheaper_point(result, shifts, players):
                slid = Equilibrium(result.game, _slide(shifts.flows, players, seed), result.method)
                return _cheaper_point(slid, Shifts(flows_of(slid), players), players) or slid
    return None


def _by_origin(flows: Flows) -> Flows:
    if flows.by_commodity is not None:
        return flows
    rows = [commodity_flows(flows, *row) for row in enumerate(flows.marginal_matrix)]
    return Flows.of_commodities(flows.network, sparse.vstack(rows), flows.prices, flows.empty)


def _cheaper_point(result: Equilibrium, shifts: Shifts, players: np.ndarray) -> Equilibrium | None:
    """Return flows that the owner of `players` can reach alone and prefers, if any are near."""
    least = _NO_GAIN * time_costs(result)[players].sum()
    for direction in _falling_directions(shifts, players, least):
        steps = sorted((_longest(shifts, sign * direction) for sign in (1, -1)), key=np.ptp)
        for step in (share * step for share in _SHARES for step in reversed(steps)):
            point = Equilibrium(result.game, shifts.after(step), result.method)
            if _gain(result, point, players) > least:
                return point
    return None


def _gain(before: Equilibrium, after: Equilibrium, players: np.ndarray) -> float:
    """Return by how much the owner of `players` prefers `after`."""
    old, new = (flows_of(result).network for result in (before, after))
    worth = old.worths.integrals(new.amounts, old.amounts).sum() if old.worths else 0
    of_others = np.delete(time_costs(before) - time_costs(after), players).sum()
    own = (before.costs - after.costs)[players].sum()
    return worth + own + old.regard.outside[players[0]] * of_others


def _falling_directions(shifts: Shifts, players: np.ndarray, least: float) -> Iterator[np.ndarray]:
    """Yield shifts by arc that keep to the full rows, and curve down by more than `least`."""
    if not len(shifts.values):
        return
    cycles = _distinct_cycles(shifts)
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
        yield direction @ cycles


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
    return min(by_arc.min(), by_row.min(initial=np.inf)) * direction


def _slide(flows: Flows, players: np.ndarray, seed: int) -> Flows:
    """Return a random vertex of the flows with the same loads, amounts, rows and counted harm."""
    network = flows.network
    traffic = np.flatnonzero(~network.atomic & ~network.leads)
    shifts = Shifts(flows, np.append(players, traffic), holds_amounts=True)
    if not len(shifts.values):
        return flows
    slopes = _harm_slopes(shifts) * network.regard.between(players[:1], shifts.cells.players)[0]
    held = sparse.vstack([shifts.on_rows, shifts.by_edge(slopes)], format="csr")
    sizes = abs(held).max(axis=1).toarray().ravel()
    held = sparse.diags_array(1 / sizes[sizes > 0]) @ held[np.flatnonzero(sizes)] @ shifts.cycles.T
    unit, on_arcs = shifts.values.max() / _UNIT, shifts.cycles.T
    found = optimize.linprog(
        np.random.default_rng(seed).random(len(shifts.values)) @ on_arcs,
        A_ub=-on_arcs,
        b_ub=shifts.values / unit,
        A_eq=held,
        b_eq=np.zeros(held.shape[0]),
        bounds=(None, None),
    )
    return shifts.after(unit * (on_arcs @ found.x)) if found.success else flows
