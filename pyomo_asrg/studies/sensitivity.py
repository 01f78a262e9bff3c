"""How an equilibrium moves with a demand, a toll or a cost parameter."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_asrg.algorithms.run import NOT_CONVERGED
from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.display import Printable, Table
from pyomo_asrg.equilibrium.arcs import Arcs, tight_arcs, used_arcs
from pyomo_asrg.equilibrium.response import NoDerivativeError, Perturbations, Response
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.errors import InputError, MethodError, SolveError
from pyomo_asrg.formulations.block import RoutingGameData
from pyomo_asrg.formulations.dependence import Dependence
from pyomo_asrg.game.features import BASIC
from pyomo_asrg.game.game import Game, as_game, network_of
from pyomo_asrg.game.network import Network
from pyomo_asrg.game.parts import Name
from pyomo_asrg.game.quantities import Quantity, is_settable

_MOST_FLOWS, _MOST_ARCS = 2_000_000, 50_000_000  # by player and edge; by origin too
_SHARP = 1e-13  # a gap at which a tight route is told from a near one
_BESIDE, _SAME_CURVATURE = (
    1e-9,
    1e-3,
)  # a relative step across a breakpoint, and the jump that shows
_SAME_RATE, _NO_RATE = 1e-6, 1e-14  # relative and absolute rounding in the rates
_KINK = (
    "this point is a kink: a route is about to open or close, or a cost changes piece, so the "
    "rates differ on its two sides. Those given hold on one side at most"
)


@dataclass(frozen=True)
class Sensitivity(Printable):
    """Derivatives of the like-named parts of `equilibrium`; `is_kink` if they are not two-sided."""

    equilibrium: Equilibrium
    flows: np.ndarray
    edge_flows: np.ndarray
    costs: np.ndarray
    social_cost: float
    is_kink: bool

    def flow(self, player: Name, edge: Name) -> float:
        """Return the derivative of a player's flow on an edge."""
        network = network_of(self.equilibrium.game)
        return float(self.flows[network.player_place(player), network.edge_place(edge)])

    def _parts(self) -> list[Table | str]:
        game = self.equilibrium.game
        edges = np.sort(np.argsort(-np.abs(self.edge_flows), kind="stable")[:40])
        costs = zip(game.players[:20], self.costs, strict=False)
        return [
            Table(
                ["edge", "rate of flow"], [[game.edges[e].name, self.edge_flows[e]] for e in edges]
            ),
            Table(["player", "rate of cost"], [[player.name, rate] for player, rate in costs]),
            f"rate of social cost {self.social_cost:.7g}" + f"\nNote: {_KINK}." * self.is_kink,
        ]


def sensitivity(
    game: Any, parameter: Any = None, *, demand: Name | None = None, toll: Name | None = None
) -> Sensitivity:
    """Differentiate the equilibrium's flows and costs, through its conditions.

    Parameters
    ----------
    game : Game or RoutingGame
    parameter : mutable Param or Var
        Of a block; it may appear in any costs, tolls and demands. Or give one of these two:
    demand : player name
        That player's total demand, its trips growing in proportion.
    toll : edge name
        A toll that every player pays on that edge.

    Returns
    -------
    Sensitivity
        With `flows`, `edge_flows`, `costs` and `social_cost`. At a kink it warns, and sets
        `is_kink`.

    Examples
    --------
    >>> rates = asrg.sensitivity(asrg.Game.parallel(["x", "2*x + 10"], [16, 13]), toll="e1")
    >>> rates.edge_flows.round(6), rates.is_kink
    (array([-0.222222,  0.222222]), False)
    """
    if sum(choice is not None for choice in (parameter, demand, toll)) != 1:
        raise InputError("give exactly one of a parameter, demand= and toll=")
    block, game = game, as_game(game)
    network = network_of(game)
    network.features.require(BASIC, "sensitivity")
    arcs = len(network.commodity_player) * network.edge_count
    if network.player_count * network.edge_count > _MOST_FLOWS or arcs > _MOST_ARCS:
        raise MethodError("the game is too large to differentiate; compare two solves instead")
    result = _sharp_equilibrium(game)
    totals = result.edge_flows
    if parameter is not None:
        change = _of_parameter(block, parameter, totals)
    else:
        change = _of_demand_or_toll(network, demand, toll)
    flows, is_kink = _flow_rates(result, change)
    if is_kink:
        warnings.warn(_KINK, stacklevel=2)

    cost, slope = network.costs_at(totals)
    edge_flows = flows.sum(axis=0)
    unit_rate = slope * edge_flows + change.cost.toarray().ravel()
    toll_rate = change.tolls.toarray().reshape(flows.shape)
    costs = flows * (cost + network.toll_matrix()) + result.flows * (unit_rate + toll_rate)
    social = float(edge_flows @ cost + totals @ unit_rate)
    return Sensitivity(result, flows, edge_flows, costs.sum(axis=1), social, is_kink)


def _of_parameter(block: object, parameter: Quantity, totals: np.ndarray) -> Perturbations:
    """One more unit of a Param or Var, wherever it appears in the block."""
    if not isinstance(block, RoutingGameData):
        raise InputError("a Game holds no Params: pass its block, or use demand= or toll=")
    if not is_settable(parameter):
        raise InputError("the parameter must be one mutable Param or one Var, not an indexed one")
    dependence = Dependence(block, lambda leaf: leaf is parameter)
    if not dependence.parameters:
        raise InputError(f"{parameter.name} appears in no cost, toll or demand of {block.name}")
    return dependence.at(totals)


def _of_demand_or_toll(network: Network, player: Name | None, edge: Name | None) -> Perturbations:
    """One more unit of a player's demand, spread over its trips, or of every player's toll."""
    from scipy.sparse import csr_array

    tolls = np.zeros((network.player_count, network.edge_count))
    demands, nothing = np.zeros(len(network.trip_demand)), np.zeros(network.edge_count)
    if edge is not None:
        tolls[:, network.edge_place(edge)] = 1
    if player is not None:
        trips = network.trip_player == network.player_place(player)
        weights = network.trip_demand[trips] if network.trip_demand[trips].any() else trips[trips]
        demands[trips] = weights / weights.sum()
    return Perturbations(*(csr_array(a.reshape(-1, 1)) for a in (nothing, nothing, tolls, demands)))


def _flow_rates(result: Equilibrium, change: Perturbations) -> tuple[np.ndarray, bool]:
    """Return the rates, and whether they turn on an empty cheapest route or a breakpoint's side."""
    flows, network, totals = flows_of(result), network_of(result.game), result.edge_flows
    is_moved = change.demands.toarray().ravel() != 0
    used, tight = used_arcs(flows), tight_arcs(flows, is_moved | (network.trip_demand > 0))
    both = Arcs(*map(np.append, used, tight))
    # A trip without demand can only grow, and then takes every cheapest route.
    is_kink = bool((is_moved & (network.trip_demand == 0)).any())
    responses = [Response(flows, arcs) for arcs in ((both, used) if is_kink else (used, both))]
    below, above = (network.costs_at(totals * (1 + side * _BESIDE), 2)[2] for side in (-1, 1))
    if not np.allclose(below[totals > 0], above[totals > 0], rtol=_SAME_CURVATURE, atol=0):
        responses += [Response(flows, used, below), Response(flows, used, above)]
    answers = []
    for response in responses:
        try:
            answers.append(response.flow_rates(change).reshape(result.flows.shape))
        except NoDerivativeError:
            is_kink = True
    if not answers:
        raise SolveError(
            "the flows have no derivative here: flat routes tie, and flow jumps", result
        )
    room = _SAME_RATE * np.abs(answers).max() + _NO_RATE
    return answers[0], is_kink or bool(np.ptp(answers, axis=0).max() > room)


def _sharp_equilibrium(game: Game) -> Equilibrium:
    """Solve past the usual tolerance where floats allow, to tell tight routes from near ones."""
    try:
        return solve(game, tol=_SHARP)
    except SolveError as error:
        if error.reason != NOT_CONVERGED or not (error.best and error.best.certificate.accepts()):
            raise
        return error.best
