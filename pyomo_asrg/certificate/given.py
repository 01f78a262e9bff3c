"""Read the flows that a user gives to `certify`, and find what is left out of them.

A certificate also needs the elastic amounts and the prices of limits and quotas. The amounts
follow from the flows' balance at the nodes, and `prices` finds those that suit the flows best.
Whatever is found here is only a claim, which the certificate then tests like any other.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_asrg.certificate.prices import best_prices
from pyomo_asrg.errors import InputError, about, brief, unknown
from pyomo_asrg.lazy_scipy import SparseArray, sparse
from pyomo_asrg.network.features import Feature
from pyomo_asrg.network.flows import Flows, SparseFlows, player_blocks
from pyomo_asrg.network.names import EdgeName, unflat
from pyomo_asrg.network.network import Network
from pyomo_asrg.shortest.graph import incidence
from pyomo_asrg.symbolic.numbers import to_number

_ROUNDING = 1e-13  # of the flow through a node


def given_flows(
    network: Network,
    flows: Any,
    demands: Any,
    shadow_prices: Any,
    quota_prices: Any = None,
    empty_flows: Any = None,
) -> Flows:
    """Read flows, amounts and prices as `certify` takes them; all but the flows may be None."""
    given = _read_flows(network, flows)
    kind = Flows if isinstance(given, np.ndarray) else SparseFlows
    if network.worths or demands is not None:
        network = _with_demands(kind(network, given), {} if demands is None else demands)
    prices = np.full(len(network.rows.bounds), np.nan)
    if shadow_prices is not None:
        prices[: network.edge_count] = read_edge_values(network, shadow_prices, "shadow prices")
    if quota_prices is not None:
        prices[network.edge_count :] = _read_quota_prices(network, quota_prices)
    prices = best_prices(kind(network, given, None, np.nan_to_num(prices)), np.isnan(prices))
    empty = None if empty_flows is None else _read_empty_flows(network, empty_flows)
    return kind(network, given, None, prices, empty)


def _read_quota_prices(network: Network, prices: Any) -> np.ndarray:
    listed = prices
    if isinstance(prices, Mapping):
        listed = [0] * len(network.names.quota_indices)
        for name, price in prices.items():
            listed[network.names.quota_index(name)] = price
    return _finite_array(
        listed, network.rows.quota_bounds.shape, "one for each quota", "quota prices"
    )


def _read_empty_flows(network: Network, flows: Any) -> SparseArray | None:
    with about("empty_flows"):
        empty = sparse.csr_array(_read_flows(network, flows))
        for player in np.flatnonzero((np.diff(empty.indptr) > 0) & ~network.returns_empty)[:1]:
            raise InputError(f"player {network.names.player_name(player)!r} has no empty trips")
    return empty if network.returns_empty.any() else None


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
