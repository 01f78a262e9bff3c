"""How an equilibrium moves with a demand, a toll or a cost parameter."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.display import Printable, Table
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.errors import InputError, MethodError, SolveError
from pyomo_asrg.game.features import BASIC
from pyomo_asrg.game.game import Game, as_game, network_of
from pyomo_asrg.game.parts import Name
from pyomo_asrg.studies import perturbation
from pyomo_asrg.studies.linear_response import Linearisation

_MOST_FLOWS = 2_000_000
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
    if len(network.commodity_player) * network.edge_count > _MOST_FLOWS:
        raise MethodError("the game is too large to differentiate; compare two solves instead")
    result = _sharp_equilibrium(game)
    totals = result.edge_flows
    if parameter is not None:
        change = perturbation.of_parameter(block, parameter, network, totals)
    elif demand is not None:
        change = perturbation.of_demand(network, demand)
    else:
        change = perturbation.of_toll(network, toll)

    linear = Linearisation(result, change)
    cost, slope, bend = network.costs_at(totals, 2)
    # It is a kink if the answer turns on the empty tight arcs, or on the side of a breakpoint.
    cases = [(linear.used, bend)]
    if (linear.tight != linear.used).any():
        cases.append((linear.tight, bend))
    below, above = (network.costs_at(totals * (1 + side), 2)[2] for side in (-1e-9, 1e-9))
    if not np.allclose(below[totals > 0], above[totals > 0], rtol=1e-3, atol=0):
        cases += [(linear.used, below), (linear.used, above)]
    answers = [linear.response(change, *case) for case in cases]
    flows = next((answer for answer in answers if answer is not None), None)
    if flows is None:
        raise SolveError(
            "the flows have no derivative here: flat routes tie, and flow jumps", result
        )
    room = 1e-6 * max(np.abs(answer).max() for answer in answers if answer is not None) + 1e-14
    is_kink = any(answer is None or np.abs(answer - flows).max() > room for answer in answers)
    if is_kink:
        warnings.warn(_KINK, stacklevel=2)

    edge_flows = flows.sum(axis=0)
    unit_rate = slope * edge_flows + change.cost
    tolls = network.toll_matrix()
    costs = (flows * (cost + tolls) + result.flows * (unit_rate + change.tolls)).sum(axis=1)
    social = float(edge_flows @ cost + totals @ unit_rate)
    return Sensitivity(result, flows, edge_flows, costs, social, is_kink)


def _sharp_equilibrium(game: Game) -> Equilibrium:
    """Solve past the usual tolerance where floats allow, to tell tight routes from near ones."""
    try:
        return solve(game, tol=1e-13)
    except SolveError as error:
        if error.reason != "not converged" or not (error.best and error.best.certificate.accepts()):
            raise
        return error.best
