"""Judge flows by the definition of an equilibrium (the paper's Lemma 3), and by nothing else."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_asrg.certificate.given import given_flows
from pyomo_asrg.certificate.origin_checks import check_origins
from pyomo_asrg.certificate.origins import commodity_flows
from pyomo_asrg.certificate.side_conditions import amount_residuals, limit_residuals
from pyomo_asrg.game.game import network_of
from pyomo_asrg.game.reading import GameLike, as_game
from pyomo_asrg.network.features import BASIC, FLEETS, Feature
from pyomo_asrg.network.flows import Flows, Residuals

DEFAULT_TOL = 1e-10
_MOST_PRICE = 100  # times a player's marginal cost without shadow prices
_SUPPORTED = BASIC | FLEETS | {Feature.LEADER, Feature.JOINT}
_ON_LINKS = frozenset({Feature.NONATOMIC, Feature.PCE, Feature.VALUE_OF_TIME})


@dataclass(frozen=True, eq=False)
class Certificate:
    """How far some flows are from an equilibrium. All four measures are zero at one.

    Attributes
    ----------
    relative_gap : float
        For the worst player, the marginal cost it pays over the least possible, minus 1. It is
        at least the relative error of the elastic amounts, and of each shadow price.
    imbalance : float
        The largest infeasibility, as a share of the player's demand: flow lost or made
        at a node, a trip not served, a negative flow, or flow on an avoided edge. Load over an
        edge's `max_flow` counts as a share of that.
    epsilon : float
        The paper's: the most by which the marginal cost of a route in use exceeds the least.
    gain_bounds : ndarray
        For each player, a bound on the cost it could save by changing only its own flow. For a
        nonatomic player, the sum of what its drivers could save, each alone.

    Examples
    --------
    >>> certificate = asrg.certify(asrg.Game.parallel(["x", "x"], [4]), [[3, 1]])
    >>> certificate
    Certificate(relative_gap=1.5, imbalance=0.0, epsilon=4.0)
    >>> certificate.gain_bounds, certificate.accepts(1e-10)
    (array([12.]), False)
    """

    relative_gap: float
    imbalance: float
    epsilon: float
    gain_bounds: np.ndarray = field(repr=False)

    @property
    def error(self) -> float:
        """The larger of the relative gap and the imbalance."""
        return max(self.relative_gap, self.imbalance)

    def accepts(self, tol: float = DEFAULT_TOL) -> bool:
        """Tell whether the relative gap and the imbalance are both at most `tol`."""
        return self.error <= tol

    def __str__(self) -> str:
        return (
            f"relative gap {self.relative_gap:.1e}, imbalance {self.imbalance:.1e}, "
            f"epsilon {self.epsilon:.1e}"
        )


def meets_epsilon(certificate: Certificate, epsilon: float) -> bool:
    """Tell whether the flows are the paper's `epsilon`-equilibrium, with demands met exactly."""
    return certificate.epsilon <= epsilon and certificate.imbalance == 0


def certify(
    game: GameLike, flows: Any, *, demands: Any = None, shadow_prices: Any = None
) -> Certificate:
    """Measure how far `flows` are from an equilibrium of `game`.

    Parameters
    ----------
    game : Game or RoutingGame
    flows : array_like or mapping
        Players x edges, or ``{player: {edge: flow}}`` with zeros left out.
    demands : mapping, optional
        ``{player: {(source, sink): amount}}``, for elastic trips. The default is what the flows
        deliver, where that tells.
    shadow_prices : array_like or mapping, optional
        By edge. The default is those that suit the flows best, by a linear program.

    Returns
    -------
    Certificate

    Examples
    --------
    >>> game = asrg.Game.parallel(["x", "x"], [4])
    >>> asrg.certify(game, {"p1": {"e1": 2, "e2": 2}}).accepts()
    True
    """
    return measure(given_flows(network_of(as_game(game)), flows, demands, shadow_prices))


def measure(flows: Flows) -> Certificate:
    """Return the certificate of `flows`."""
    network = flows.network
    with np.errstate(all="ignore"):
        costs = network.costs_at(np.maximum(flows.totals, 0))
        shortest = np.zeros(len(network.trip_demand) if network.worths else 0)
        found = flows.residuals(costs) or _residuals(flows, shortest)
        gains, least, excess, infeasibility = found
        gains = _worst_if_undefined(np.maximum(gains, 0))
        if flows.shadow_prices.any():
            least, hidden = _without_vast_prices(flows, np.asarray(least))
            gains = gains + hidden
        gaps = np.where(gains > 0, gains / np.maximum(least, 0), 0)
        if network.worths:
            amounts = amount_residuals(network, shortest)
            gains, gaps = gains + amounts.gain, np.maximum(gaps, amounts.gap)
            excess = np.maximum(excess, amounts.excess)
            infeasibility = np.maximum(infeasibility, amounts.infeasibility)
        scales = np.where(network.demands > 0, network.demands, network.total_demand)
        imbalances = np.where(infeasibility == 0, 0, infeasibility / scales)
        if Feature.FLOW_LIMIT in network.features or flows.shadow_prices.any():
            limits = limit_residuals(flows, np.asarray(least))
            gains = gains + limits.gain * ~network.leads
            gaps, imbalances = np.append(gaps, limits.gap), np.append(imbalances, limits.overload)
    gap, imbalance, epsilon = (
        float(_worst_if_undefined(values).max()) for values in (gaps, imbalances, excess)
    )
    return Certificate(gap, imbalance, epsilon, _worst_if_undefined(gains))


def _without_vast_prices(flows: Flows, least: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cost against which each player's gap is measured, and what rounding may hide.

    A limit that the demand just fills admits any price, however high. No one pays it, so it must
    not make every other choice look negligible.
    """
    network, own = flows.network, flows.array()
    marginal = _marginal(flows, slice(None), network.toll_matrix(), 0 * flows.shadow_prices)
    most = _MOST_PRICE * np.where(own > 0, own * marginal, 0).sum(axis=1)
    is_vast = (least > most) & (most > 0)
    return np.where(is_vast, most, least), np.where(is_vast, np.spacing(least), 0)


def _worst_if_undefined(values: np.ndarray | float) -> np.ndarray:
    return np.where(np.isnan(values), np.inf, values)


def _residuals(flows: Flows, shortest: np.ndarray) -> Residuals:
    """Judge every player's routes, and note each trip's least marginal cost if there is room."""
    network = flows.network
    if network.features.within(_ON_LINKS):
        return _on_links(flows)
    network.features.require(_SUPPORTED, "the certificate")
    prices = flows.shadow_prices
    if Feature.JOINT in network.features:
        own = flows.array()
        prices = prices + network.value_of_time @ np.where(own > 0, own * flows.costs[1], 0)
    by_player = [
        _of_leader(flows, player) if leads else _on_routes(flows, prices, player, shortest)
        for player, leads in enumerate(network.leads.tolist())
    ]
    return Residuals(*np.array(by_player).T)


def _marginal(
    flows: Flows, players: int | slice, tolls: np.ndarray, prices: np.ndarray
) -> np.ndarray:
    """Return ``value_of_time * (l + pce * own flow * l') + toll + pce * price``.

    `players` is one index, or a slice. This repeats `network.marginal` on purpose, to
    check it. In a joint game a player's own effect is part of the price.
    """
    network = flows.network
    own, (cost, slope) = flows.array()[players], flows.costs[:, players]
    size, value = network.pce[players, None], network.value_of_time[players, None]
    counts = network.atomic[players, None] & (Feature.JOINT not in network.features)
    own_effect = np.where((own > 0) & counts, size * own * slope, 0)
    return value * cost + tolls + value * own_effect + size * prices


def _of_leader(flows: Flows, player: int) -> Residuals:
    """A leader's flows are given, so they need only be those."""
    network = flows.network
    given = network.leaders_flows[network.commodities_of(player)].sum(axis=0)  # type: ignore[index]
    return Residuals(0, 0, 0, np.abs(flows.row(player) - given).max())


def _on_links(flows: Flows) -> Residuals:
    network, own = flows.network, flows.array()
    used = own > 0
    marginal = _marginal(flows, slice(None), network.common_tolls, flows.shadow_prices)
    cheapest = marginal.min(axis=1)
    least = network.demands * cheapest
    return Residuals(
        gain=np.where(used, own * marginal, 0).sum(axis=1) - least,
        least=least,
        excess=np.where(used, marginal - cheapest[:, None], 0).max(axis=1),
        infeasibility=np.maximum(np.abs(own.sum(axis=1) - network.demands), -own.min(axis=1)),
    )


def _on_routes(flows: Flows, prices: np.ndarray, player: int, noted: np.ndarray) -> Residuals:
    network, own = flows.network, flows.row(player)
    span = network.commodities_of(player)
    if span.start == span.stop or not (network.demands[player] or network.worths):
        return Residuals(0, 0, 0, np.abs(own).max())
    marginal = _marginal(flows, player, network.tolls(player), prices)
    marginal = np.maximum(_worst_if_undefined(marginal), 0)
    barriers = network.barriers(player)
    split, trips = commodity_flows(flows, player, marginal), network.trips_of(span)
    shortest, imbalance, detour = check_origins(network, span, split, marginal, barriers)
    if len(noted):
        noted[trips] = shortest
    infeasibility = max(
        imbalance,
        np.abs(split.sum(axis=0) - own).max(),
        -split.data.min(initial=0),
        own[barriers > 0].max(initial=0),
    )
    demands = network.trip_demand[trips]
    least = demands @ np.where(demands != 0, shortest, 0)
    return Residuals(
        gain=own[own > 0] @ marginal[own > 0] - least,
        least=least,
        excess=detour,
        infeasibility=infeasibility,
    )
