"""Flows as methods hand them over, and as users pass them in."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_asrg.errors import InputError
from pyomo_asrg.game.network import Network

PerPlayer = np.ndarray | float


class Residuals(NamedTuple):
    """What the certificate needs to know of each player, as arrays or as one player's numbers."""

    # Marginal cost paid, less `least`. A player's cost is convex in its own flow, so this
    # tangent bounds what it can save.
    gain: PerPlayer
    least: PerPlayer  # sum over trips of demand * the least marginal cost of a route
    excess: PerPlayer  # the most by which a route in use is dearer than that
    infeasibility: PerPlayer  # the largest infeasibility, in units of flow


class Flows:
    """Each player's flow on each edge.

    `by_commodity`, a sparse commodities x edges matrix, says which origin each flow comes from.
    It spares the certificate a search, and is checked there like the rest.
    """

    routes: Any = None  # a RouteTable, from a method that keeps routes
    exact: Any = None  # players x edges, from a method that works beyond floats

    def __init__(self, network: Network, by_player: np.ndarray, by_commodity: Any = None) -> None:
        self.network = network
        self._array = by_player
        self._array.flags.writeable = False  # a certificate must stay true of its flows
        self.by_commodity = by_commodity

    @classmethod
    def of_commodities(cls, network: Network, by_commodity: Any) -> Flows:
        """Sum a commodities x edges matrix to players."""
        from scipy.sparse import csr_array

        owners = network.commodity_player
        places = (owners, np.arange(len(owners)))
        gather = csr_array((np.ones(len(owners)), places), (network.player_count, len(owners)))
        by_commodity = csr_array(by_commodity)
        return cls(network, (gather @ by_commodity).toarray(), by_commodity)

    def array(self) -> np.ndarray:
        """Return the players x edges array."""
        return self._array

    def row(self, player: int) -> np.ndarray:
        """Return one player's flow on each edge."""
        return self._array[player]

    @cached_property
    def totals(self) -> np.ndarray:
        """The total flow on each edge."""
        # NumPy sums pairwise only along the fast axis; row by row, a million players lose digits.
        return np.array([column.sum() for column in self._array.T])

    def residuals(self, costs: np.ndarray) -> Residuals | None:
        """Return the certificate's sums, or None to have them taken from the float array."""
        return None

    def weighted_sums(self, weights: np.ndarray) -> np.ndarray:
        """Return each player's sum of flow times `weights`, over the edges it uses."""
        if np.isfinite(weights).all():
            return self._array @ weights
        return (np.where(self._array > 0, weights, 0) * self._array).sum(axis=1)


def read_flows(network: Network, flows: Any) -> Flows:
    """Accept a players x edges array, ``{player: {edge: flow}}`` or ``{(player, edge): flow}``."""
    shape = (network.player_count, network.edge_count)
    if not isinstance(flows, Mapping):
        return Flows(network, _finite_array(flows, shape, "players x edges"))
    array = np.zeros(shape)
    for player, row in flows.items():
        if isinstance(player, tuple) and len(player) == 2:  # as from a Var's extract_values()
            value = _finite_array(row, (), "one number")
            array[network.player_place(player[0]), network.edge_place(player[1])] = value
        else:
            array[network.player_place(player)] = read_edge_values(network, row)
    return Flows(network, array)


def read_edge_values(network: Network, values: Any) -> np.ndarray:
    """Accept an array in the order of the edges, or ``{edge: value}`` with zeros left out."""
    if isinstance(values, Mapping):
        by_place = {network.edge_place(name): value for name, value in values.items()}
        values = [by_place.get(place, 0) for place in range(network.edge_count)]
    return _finite_array(values, (network.edge_count,), "one for each edge")


def _finite_array(values: Any, shape: tuple[int, ...], layout: str) -> np.ndarray:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the flows are not an array of numbers: {error}") from None
    if array.shape != shape:
        raise InputError(f"the flows have shape {array.shape}, not {shape} ({layout})")
    if not np.isfinite(array).all():
        raise InputError("the flows hold a value that is not finite")
    return array
