"""Read the flows that a user gives to `certify`, and find what is left out of them.

A certificate also needs the elastic amounts and the shadow prices. The amounts follow from the
flows' balance at the nodes, and a linear program finds the prices that suit the flows best.
Whatever is found here is only a claim, which the certificate then tests like any other. A
*commodity* is one player's trips from one origin.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_asrg.errors import InputError, about, brief, unknown
from pyomo_asrg.lazy_scipy import SparseArray, optimize, sparse
from pyomo_asrg.network.features import Feature
from pyomo_asrg.network.flows import Flows, SparseFlows, player_blocks
from pyomo_asrg.network.names import EdgeName, unflat
from pyomo_asrg.network.network import Network
from pyomo_asrg.shortest.graph import incidence
from pyomo_asrg.symbolic.numbers import to_number

_FULL = 1 - 1e-4  # of its limit: an edge with more room than this gets no price
_MOST_ROWS = 300_000  # of the linear program for the prices: under a minute
_UNIT = 1e6  # a marginal cost in that program, so that its 1e-7 tolerance is 1e-13 of one
_ROUNDING = 1e-13  # of the flow through a node


def given_flows(network: Network, flows: Any, demands: Any, shadow_prices: Any) -> Flows:
    """Read flows, amounts and prices as `certify` takes them; the last two may be None."""
    given = _read_flows(network, flows)
    kind = Flows if isinstance(given, np.ndarray) else SparseFlows
    if network.worths or demands is not None:
        network = _with_demands(kind(network, given), {} if demands is None else demands)
    if shadow_prices is None:
        return kind(network, given, None, _best_prices(kind(network, given)))
    return kind(network, given, None, read_edge_values(network, shadow_prices, "shadow prices"))


def _with_demands(flows: Flows, demands: Any) -> Network:
    """Return the network with the given amounts, and for other elastic trips what is delivered."""
    network = flows.network
    if not isinstance(demands, Mapping):
        raise InputError("demands must be a mapping {player: {(source, sink): amount}}")
    amounts = network.trip_demand.copy()
    amounts[network.worths.trips] = np.nan
    for name, by_trip in demands.items():
        trips = network.trips_of(network.commodities_of(network.names.player_index(name)))
        index_of = {network.trip_ends(trip): trip for trip in range(trips.start, trips.stop)}
        with about(f"the demands of player {name!r}"):
            if not isinstance(by_trip, Mapping):
                raise InputError(f"expected {{(source, sink): amount}}, not {brief(by_trip)}")
            for pair, given in by_trip.items():
                if pair not in index_of:
                    raise unknown("trip", pair, index_of)
                amount, fixed = float(to_number(given)), network.trip_demand[index_of[pair]]
                if np.isnan(amounts[index_of[pair]]):
                    amounts[index_of[pair]] = amount
                elif not np.isclose(amount, fixed, rtol=_ROUNDING, atol=0):
                    raise InputError(f"the trip {pair!r} has the fixed demand {fixed:g}")
    for player in np.unique(network.trip_player[np.isnan(amounts)]).tolist():
        _deliver(network, player, flows.row(player), amounts)
    return network.with_amounts(amounts[network.worths.trips])


def _deliver(network: Network, player: int, own: np.ndarray, amounts: np.ndarray) -> None:
    """Fill in a player's unknown `amounts` from the balance of its flow at each node.

    A node at which just one unknown trip starts or ends gives that trip's amount.
    """
    graph, span = network.graph, network.trips_of(network.commodities_of(player))
    ends = incidence(network.trip_source[span], network.trip_sink[span], graph.size)
    mine, balance = amounts[span], graph.incidence() @ own
    noise = _ROUNDING * (abs(graph.incidence()) @ np.abs(own))
    while (is_unknown := np.isnan(mine)).any():
        nodes = np.flatnonzero(abs(ends) @ is_unknown.astype(float) == 1)
        if not len(nodes):
            source, sink = network.trip_ends(span.start + int(is_unknown.argmax()))
            raise InputError(
                f"the flows alone do not tell how much travels from {source!r} to {sink!r}; "
                "the amounts must be given too, which certify takes as demands="
            )
        left = (balance - ends @ np.nan_to_num(mine))[nodes]
        rows = ends[nodes].tocoo()
        found = is_unknown[rows.col]
        left = np.where(np.abs(left) > noise[nodes], left, 0)
        mine[rows.col[found]] = left[rows.row[found]] * rows.data[found]


def _best_prices(flows: Flows) -> np.ndarray:
    """Return the prices on the full edges that make the sum of the players' gaps least.

    The unknowns are those prices, each commodity's potentials, and each trip's least cost. A
    potential is at most a distance, and the least cost of an elastic trip at most its worth.
    """
    network, graph = flows.network, flows.network.graph
    prices, full = (
        np.zeros(network.edge_count),
        np.flatnonzero(flows.totals >= _FULL * network.max_flows),
    )
    if not len(full):
        return prices
    count, owners = len(network.commodity_player), network.commodity_player
    if count * network.edge_count > _MOST_ROWS:
        raise InputError("the game is too large to find its shadow prices; give shadow_prices=")
    with np.errstate(all="ignore"):
        marginal = flows.open_marginal_costs()
    own, (worth, _) = flows.array(), network.worths.at(network.amounts)
    paid = (np.where(own > 0, marginal, 0) * own).sum()
    if not np.isfinite(paid):
        return prices
    typical = paid / (own.sum() or 1) or worth[np.isfinite(worth)].max(initial=0) or 1
    rows, edges = np.nonzero(np.isfinite(marginal[owners]) & ~network.leads[owners, None])
    size = count * graph.size
    tails, heads = (rows * graph.size + nodes[edges] for nodes in (graph.tails, graph.heads))
    charges = sparse.csr_array(
        (network.pce[owners[rows]], (np.arange(len(rows)), edges)), (len(rows), len(prices))
    )[:, full]
    trips = np.arange(len(network.trip_demand))
    sinks = network.trip_commodity * graph.size + network.trip_sink
    at_sinks = sparse.csr_array((np.ones(len(trips)), (trips, sinks)), (len(trips), size))

    follows = ~network.leads[network.trip_player]
    weights = np.where(network.demands > 0, network.demands, 1)
    volumes, ceilings = (
        network.trip_demand / weights[network.trip_player],
        np.full(len(trips), np.inf),
    )
    room = (network.worths.most - network.amounts) / weights[
        network.trip_player[network.worths.trips]
    ]
    volumes[network.worths.trips] += np.clip(room, 0, 1)
    ceilings[network.worths.trips] = worth * _UNIT / typical
    upper = np.full(size, np.inf)
    upper[np.arange(count) * graph.size + network.commodity_origin] = 0
    result = optimize.linprog(
        np.concatenate(
            [
                (network.pce * ~network.leads / weights) @ own[:, full],
                np.zeros(size),
                -volumes * follows,
            ]
        ),
        A_ub=sparse.block_array(
            [
                [-charges, incidence(tails, heads, size).T, None],
                [None, -at_sinks, sparse.eye_array(len(trips))],
            ]
        ),
        b_ub=np.append(marginal[owners[rows], edges] * _UNIT / typical, np.zeros(len(trips))),
        bounds=[
            (0, high) for high in np.concatenate([np.full(len(full), np.inf), upper, ceilings])
        ],
    )
    if result.success:
        prices[full] = np.maximum(result.x[: len(full)], 0) * typical / _UNIT
    return prices


def _read_flows(network: Network, flows: Any) -> np.ndarray | SparseArray:
    """Accept a players x edges array, ``{player: {edge: flow}}`` or ``{(player, edge): flow}``.

    A mapping stays sparse, unless the game is small or on parallel links, which need no SciPy.
    """
    shape = (network.player_count, network.edge_count)
    if not isinstance(flows, Mapping):
        return _finite_array(flows, shape, "players x edges")
    rows: dict[int, Any] = {}
    cells: dict[int, dict[Any, np.ndarray]] = {}
    for key, row in flows.items():
        if isinstance(key, tuple) and len(key) > 1:  # as from a Var's extract_values()
            own = cells.setdefault(network.names.player_index(key[0]), {})
            own[unflat(key[1:])] = _finite_array(row, (), "one number")
        else:
            rows[network.names.player_index(key)] = row

    def block(players: slice) -> np.ndarray:
        array = np.zeros((players.stop - players.start, network.edge_count))
        for player, row in enumerate(array, players.start):
            if player in rows:
                row[:] = read_edge_values(network, rows[player])
            for edge, value in network.names.by_edge_index(cells.get(player, {})).items():
                row[edge] = value
        return array

    if len(blocks := player_blocks(network)) == 1 or Feature.NETWORK not in network.features:
        return block(slice(0, network.player_count))
    return sparse.vstack([sparse.csr_array(block(players)) for players in blocks], format="csr")


def read_edge_values(
    network: Network, values: ArrayLike | Mapping[EdgeName, float], what: str = "flows"
) -> np.ndarray:
    """Accept an array in the order of the edges, or ``{edge: value}`` with zeros left out."""
    if isinstance(values, Mapping):
        by_index, array = network.names.by_edge_index(values), np.zeros(network.edge_count)
        listed = list(by_index.values())
        array[list(by_index)] = _finite_array(listed, (len(listed),), "one for each edge", what)
        return array
    return _finite_array(values, (network.edge_count,), "one for each edge", what)


def _finite_array(
    values: Any, shape: tuple[int, ...], layout: str, what: str = "flows"
) -> np.ndarray:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the {what} are not an array of numbers: {error}") from None
    if array.shape != shape:
        raise InputError(f"the {what} have shape {array.shape}, not {shape} ({layout})")
    if not np.isfinite(array).all():
        raise InputError(f"the {what} hold a value that is not finite")
    return array
