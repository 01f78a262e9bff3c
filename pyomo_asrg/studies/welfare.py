"""What selfish routing costs: the system optimum, Wardrop's equilibrium, the price of anarchy."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from typing import Any

import numpy as np

from pyomo_asrg.algorithms.options import takes_profile
from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.equilibrium.flows import Flows
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.errors import MethodError
from pyomo_asrg.game.features import BASIC
from pyomo_asrg.game.game import Game, GameLike, as_game, derived, features_of, network_of
from pyomo_asrg.game.mergers import joined
from pyomo_asrg.game.parts import copy_with
from pyomo_asrg.game.player_array import PlayerArray
from pyomo_asrg.game.uniqueness import uniqueness_note, why_unique
from pyomo_asrg.io.fleets import TRAFFIC

_MOST_KEPT_APART = 1000


def system_optimum(game: GameLike, **options: Any) -> Equilibrium:
    """Return the flows of least social cost. Tolls play no part; avoided edges still count.

    Parameters
    ----------
    game : Game or RoutingGame
    **options
        For `solve`.

    Returns
    -------
    Equilibrium
        Of one player, ``"planner"``, who routes all demand. Players that avoid different edges
        stay apart as ``"planner 1"`` and so on, and the certificate is then for their joint cost,
        which neither `certify` nor the marginal costs of their routes reflect.

    Examples
    --------
    >>> round(asrg.system_optimum(asrg.Game.parallel(["x", 1], [0.5, 0.5])).social_cost, 6)
    0.75
    """
    game = as_game(game)
    features_of(game).require(BASIC, "system_optimum")
    edges = [edge.with_toll(0) for edge in game.edges]
    classes = defaultdict(list)
    for player in game.players if network_of(game).avoided else ():
        classes[frozenset(player.avoid)].append(player)
    if len(classes) <= 1:
        return solve(derived(game, edges, [joined("planner", game.players, True)]), **options)
    planners = [joined(f"planner {k}", c, False) for k, c in enumerate(classes.values(), 1)]
    return _joint_optimum(derived(game, edges, planners), options)


def _joint_optimum(game: Game, options: dict[str, Any]) -> Equilibrium:
    """Solve for Wardrop's equilibrium under the marginal social costs l + x l'."""
    network = network_of(game)
    # Only `paths` reads the costs through the network alone.
    if options.get("method", "auto") not in ("auto", "paths"):
        raise MethodError(
            "when players avoid different edges, only method='paths' finds the optimum"
        )

    def social(x: np.ndarray, order: int) -> np.ndarray:
        values = network.cost_functions(x, order + 1)
        with np.errstate(invalid="ignore"):
            own = np.where(x > 0, x * values[1:], 0)
        return np.arange(1, order + 2)[:, None] * values[:-1] + own

    priced = copy.copy(game)
    priced.__dict__["_network"] = copy.copy(network)
    network_of(priced).__dict__["cost_functions"] = social
    found = solve(priced, **{**options, "method": "paths"})
    flows = Flows(network, found.flows, flows_of(found).by_commodity)
    result = Equilibrium(game, flows, found.method, found.details)
    result.certificate = found.certificate
    return result


def wardrop(game: GameLike, **options: Any) -> Equilibrium:
    """Return the equilibrium of the same demand if every unit of it routes selfishly.

    Parameters
    ----------
    game : Game or RoutingGame
        Its players become nonatomic; over 1,000 from `Game.parallel` become one, ``"traffic"``.
    **options
        For `solve`.

    Returns
    -------
    Equilibrium

    Examples
    --------
    >>> round(asrg.wardrop(asrg.Game.parallel(["x", 1], [0.5, 0.5])).social_cost, 6)
    1.0
    """
    game = as_game(game)
    features_of(game).require(BASIC, "wardrop")
    if isinstance(game.players, PlayerArray) and len(game.players) > _MOST_KEPT_APART:
        players = [joined(TRAFFIC, game.players, atomic=False)]
    else:
        players = [copy_with(player, atomic=False) for player in game.players]
    return solve(derived(game, players=players), **options)


class PriceOfAnarchy(float):
    """A number. `unique` is the reason why the equilibrium is unique, or None if it may not be."""

    unique: str | None = None

    def __repr__(self) -> str:
        return f"{float(self)}  # {uniqueness_note(self.unique)}"

    def __str__(self) -> str:
        return str(float(self))


@takes_profile
def price_of_anarchy(game: GameLike, **options: Any) -> PriceOfAnarchy:
    """Return the social cost of an equilibrium over that of the system optimum.

    Parameters
    ----------
    game : Game or RoutingGame
    **options
        For `solve`. The optimum is given only `tol`, `time_limit` and `progress`.

    Returns
    -------
    float
        Its `unique` says why the equilibrium is known to be the only one. If that is None, a worse
        one may exist; ``all_equilibria(game).worst()`` finds it in a small game.

    Examples
    --------
    >>> round(asrg.price_of_anarchy(asrg.Game.parallel(["x", 1], [0.5, 0.5])), 6)
    1.037037
    >>> asrg.price_of_anarchy(asrg.catalog.braess(3))
    1.0157...  # The equilibrium is unique: the players are symmetric.
    """
    game = as_game(game)
    cost = solve(game, **options).social_cost
    shared = {key: options[key] for key in ("tol", "time_limit", "progress") if key in options}
    least = system_optimum(game, **shared).social_cost
    price = PriceOfAnarchy(cost / least if least else math.inf if cost else 1.0)
    price.unique = why_unique(game)
    return price
