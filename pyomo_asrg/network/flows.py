"""Flows as methods hand them over, and as users pass them in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyomo_asrg.errors import InputError
from pyomo_asrg.game.parts import EdgeName
from pyomo_asrg.network.features import Feature
from pyomo_asrg.network.labels import unflat
from pyomo_asrg.network.marginal import externality
from pyomo_asrg.network.network import Network

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from scipy.sparse import csr_array

PerPlayer = np.ndarray | float
_PAIRWISE = 8  # terms, below which NumPy adds them in order anyway


class Residuals(NamedTuple):
    """What the certificate needs to know of each player, as arrays or as one player's numbers."""

    # Marginal cost paid, less `least`. A player's cost is convex in its own flow, so this
    # tangent bounds what it can save.
    gain: PerPlayer
    least: PerPlayer  # sum over trips of demand * the least marginal cost of a route
    excess: PerPlayer  # the most by which a route in use is dearer than that
    infeasibility: PerPlayer  # the largest infeasibility, in units of flow


class RouteTable(NamedTuple):
    """Routes sorted by trip. Route r has the edges ``pool[starts[r]:stops[r]]``."""

    trips: np.ndarray
    flows: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    pool: np.ndarray

    def select(self, rows: np.ndarray | slice) -> RouteTable:
        """Return some of the routes, over the same pool."""
        return RouteTable(
            self.trips[rows], self.flows[rows], self.starts[rows], self.stops[rows], self.pool
        )

    def edges(self) -> np.ndarray:
        """Return the edges of the routes, end to end."""
        lengths = self.stops - self.starts
        jumps = np.repeat(self.stops - np.cumsum(lengths), lengths)
        return self.pool[jumps + np.arange(len(jumps))]

    @classmethod
    def of(cls, routes: Sequence[tuple[int, list[int], float]]) -> RouteTable:
        """Return the table of some (trip, edges, flow)."""
        lengths = np.array([len(edges) for _, edges, _ in routes], dtype=np.int64)
        return cls(
            trips=np.array([trip for trip, _, _ in routes], dtype=np.int64),
            flows=np.array([flow for _, _, flow in routes], dtype=float),
            starts=np.cumsum(lengths) - lengths,
            stops=np.cumsum(lengths),
            pool=np.array([edge for _, edges, _ in routes for edge in edges], dtype=np.uint32),
        )


class Flows:
    """Each player's flow on each edge.

    `by_commodity`, a sparse commodities x edges matrix, says which origin each flow comes from.
    It spares the certificate a search, and is checked there like the rest. So are the
    `shadow_prices`, and the amounts of elastic trips, which are the demands of `network`.
    """

    routes: RouteTable | None = None  # from a method that keeps routes
    exact: Any = None  # players x edges, from a method that works beyond floats

    def __init__(
        self,
        network: Network,
        by_player: np.ndarray,
        by_commodity: csr_array | None = None,
        shadow_prices: np.ndarray | None = None,
    ) -> None:
        self.network = network
        if shadow_prices is not None:
            self.shadow_prices = shadow_prices
        self._array = by_player
        self._array.flags.writeable = False  # a certificate must stay true of its flows
        self.by_commodity = by_commodity

    @classmethod
    def of_commodities(
        cls,
        network: Network,
        by_commodity: csr_array | np.ndarray,
        shadow_prices: np.ndarray | None = None,
    ) -> Flows:
        """Sum a commodities x edges matrix to players."""
        from scipy.sparse import csr_array

        owners = network.commodity_player
        indices = (owners, np.arange(len(owners)))
        gather = csr_array((np.ones(len(owners)), indices), (network.player_count, len(owners)))
        by_commodity = csr_array(by_commodity)
        return cls(network, (gather @ by_commodity).toarray(), by_commodity, shadow_prices)

    def array(self) -> np.ndarray:
        """Return the players x edges array."""
        return self._array

    def row(self, player: int) -> np.ndarray:
        """Return one player's flow on each edge."""
        return self._array[player]

    @cached_property
    def split_routes(self) -> dict[int, RouteTable]:
        """The RouteTable of each player whose flows have been split into routes."""
        return {}

    @cached_property
    def totals(self) -> np.ndarray:
        """The load on each edge."""
        pce = self.network.pce[:, None]
        loads = self._array * pce if Feature.PCE in self.network.features else self._array
        if len(loads) < _PAIRWISE:
            return loads.sum(axis=0)
        # NumPy sums pairwise only along the fast axis; row by row, a million players lose digits.
        return np.array([column.sum() for column in loads.T])

    @cached_property
    def shadow_prices(self) -> np.ndarray:
        """The price of each edge's limit, for a unit of load."""
        return np.zeros(self.network.edge_count)

    @cached_property
    def costs(self) -> np.ndarray:
        """Each player's l and l' on each edge, 2 x players x edges."""
        return self.network.player_costs(np.maximum(self.totals, 0))

    def marginal_costs(self, player: int) -> np.ndarray:
        """Return a player's marginal cost on each edge, with the shadow prices."""
        network, own = self.network, self.row(player)
        prices = self.shadow_prices
        if Feature.JOINT in network.features:  # its effect on everyone takes the place of its own
            own, prices = (
                0 * own,
                prices + externality(self.costs[1], network.value_of_time, self.array()),
            )
        marginal = network.marginal_costs(player, own, self.costs[:, player])
        return marginal + network.price_weights[player] * prices

    def in_network(self, network: Network) -> Flows:
        """Return the same flows, amounts and prices in a network that has other numbers."""
        network = network.with_amounts(self.network.amounts)
        flows = Flows(network, self.array(), self.by_commodity, self.shadow_prices)
        flows.routes = self.routes
        return flows

    def residuals(self, costs: np.ndarray) -> Residuals | None:
        """Return the certificate's sums, or None to have them taken from the float array."""
        return None

    def weighted_sums(self, weights: np.ndarray) -> np.ndarray:
        """Return each player's sum of flow times `weights`, over the edges it uses."""
        if np.isfinite(weights).all():
            return self._array @ weights
        return (np.where(self._array > 0, weights, 0) * self._array).sum(axis=1)


def translated_back(flows: Flows, network: Network) -> Flows:
    """Return the flows of a translation of `network` in vehicles, with those of any leaders."""
    if not flows.network.is_translated:
        return flows
    sizes, owners = network.pce, network.trip_player[network.worths.trips]
    amounts, most = flows.network.amounts / sizes[owners], network.worths.most
    amounts = np.where(
        flows.network.amounts < flows.network.worths.most, amounts.clip(max=most), most
    )
    network = network.with_amounts(np.where(network.leads[owners], network.amounts, amounts))
    split = flows.by_commodity
    if split is not None:
        from scipy.sparse import diags_array

        split = diags_array(1 / sizes[network.commodity_player]) @ split
    if network.leaders_flows is None:
        result = Flows(network, flows.array() / sizes[:, None], split, flows.shadow_prices)
    else:
        split = network.leaders_flows if split is None else split + network.leaders_flows
        result = Flows.of_commodities(network, split, flows.shadow_prices)
    if (routes := flows.routes) is not None:
        result.routes = routes._replace(
            flows=routes.flows / sizes[network.trip_player[routes.trips]]
        )
    return result


def read_flows(network: Network, flows: Any) -> Flows:
    """Accept a players x edges array, ``{player: {edge: flow}}`` or ``{(player, edge): flow}``."""
    shape = (network.player_count, network.edge_count)
    if not isinstance(flows, Mapping):
        return Flows(network, _finite_array(flows, shape, "players x edges"))
    array = np.zeros(shape)
    cells: dict[int, dict[Any, np.ndarray]] = {}
    for key, row in flows.items():
        if isinstance(key, tuple) and len(key) > 1:  # as from a Var's extract_values()
            own = cells.setdefault(network.player_index(key[0]), {})
            own[unflat(key[1:])] = _finite_array(row, (), "one number")
        else:
            array[network.player_index(key)] = read_edge_values(network, row)
    for player, own in cells.items():
        for edge, value in network.by_edge_index(own).items():
            array[player, edge] = value
    return Flows(network, array)


def read_edge_values(
    network: Network, values: ArrayLike | Mapping[EdgeName, float], what: str = "flows"
) -> np.ndarray:
    """Accept an array in the order of the edges, or ``{edge: value}`` with zeros left out."""
    if isinstance(values, Mapping):
        by_index = network.by_edge_index(values)
        values = [by_index.get(index, 0) for index in range(network.edge_count)]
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
