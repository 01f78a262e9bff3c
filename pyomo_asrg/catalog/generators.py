"""Seeded random games, for tests and benchmarks: the same seed gives the same game.

Each edge's cost is drawn from a *family*, such as "bpr" or "queue", and scaled to suit the demand.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from pyomo_asrg.errors import unknown
from pyomo_asrg.game.costs import BPR, CostLike, Piecewise, Polynomial
from pyomo_asrg.game.game import Game
from pyomo_asrg.game.parts import Edge, Player


def _piecewise(rng: np.random.Generator, cost: float, size: float) -> Piecewise:
    """Return a line, flat half of the time, that bends into a parabola."""
    slope, knee = cost / size * int(rng.integers(2)), size * rng.uniform(0.2, 1)
    line = f"{cost} + {slope}*x"
    return Piecewise([knee], [line, f"{line} + {cost / size**2}*(x - {knee})^2"])


# Each makes a cost of about `cost` for flows of about `size`, which may be drawn as low as half an
# edge's share of the demand. So a queue's pole is above twice that, and the demand always fits.
_FAMILIES: dict[str, Callable[[np.random.Generator, float, float], CostLike]] = {
    "affine": lambda rng, cost, size: Polynomial([cost * rng.random(), cost / size]),
    "polynomial": lambda rng, cost, size: Polynomial(
        [cost * rng.random() / size**degree for degree in range(rng.integers(3, 5))]
    ),
    "bpr": lambda rng, cost, size: BPR(cost, size),
    "power": lambda rng, cost, size: BPR(cost, size, b=1, power=rng.uniform(1, 5)),
    "exponential": lambda rng, cost, size: f"{cost}*exp(x/{size})",
    "queue": lambda rng, cost, size: f"{cost * size}/({2.2 * size} - x)",
    "piecewise": _piecewise,
    "constant": lambda rng, cost, size: 3 * cost,
}
FAMILIES = tuple(_FAMILIES)


def _random_cost(
    rng: np.random.Generator, families: Sequence[str], cost: float, size: float
) -> CostLike:
    family = families[int(rng.integers(len(families)))]
    if family not in _FAMILIES:
        raise unknown("cost family", family, FAMILIES)
    return _FAMILIES[family](rng, cost * rng.uniform(0.5, 2), size * rng.uniform(0.5, 2))


def _log_uniform(rng: np.random.Generator, span: tuple[float, float], count: int) -> np.ndarray:
    return np.exp(rng.uniform(np.log(span[0]), np.log(span[1]), count))


def random_parallel(
    seed: int,
    players: int,
    links: int,
    families: Sequence[str] = FAMILIES,
    *,
    cost_range: tuple[float, float] = (1, 1),
    demand_range: tuple[float, float] = (1, 100),
) -> Game:
    """Make a game on parallel links whose sizes suit its total demand.

    Parameters
    ----------
    seed, players, links : int
    families : sequence of str
        To draw costs from: affine, polynomial, bpr, power, exponential, queue, piecewise, constant.
    cost_range, demand_range : pair of float
        Each link's scale of cost and each player's demand are log-uniform in these.

    Examples
    --------
    >>> asrg.catalog.random_parallel(0, players=3, links=10, families=["bpr"])
    <Game: 3 players, 10 edges>
    """
    rng = np.random.default_rng(seed)
    demands = _log_uniform(rng, demand_range, players)
    size = float(demands.sum()) / links
    costs = _log_uniform(rng, cost_range, links).tolist()
    return Game.parallel([_random_cost(rng, families, cost, size) for cost in costs], demands)


def random_network(
    seed: int,
    players: int = 3,
    nodes: int = 6,
    edges: int = 14,
    families: Sequence[str] = ("affine", "polynomial", "bpr"),
    *,
    extras: bool = False,
) -> Game:
    """Make a game on a ring of nodes with random further edges, parallel ones included.

    Parameters
    ----------
    seed, players, nodes, edges : int
        The ring counts among the edges.
    families : sequence of str
        As for `random_parallel`.
    extras : bool
        Also use several trips a player, tolls, avoided edges, and a nonatomic last player.

    Examples
    --------
    >>> asrg.catalog.random_network(0, extras=True).players[-1].atomic
    False
    """
    rng = np.random.default_rng(seed)

    def pair() -> tuple[int, int]:
        first, second = rng.choice(nodes, 2, replace=False).tolist()
        return first, second

    ends = [(k, (k + 1) % nodes) for k in range(nodes)] + [pair() for _ in range(edges - nodes)]
    declared = [
        Player(
            f"p{k}",
            trips={pair(): rng.uniform(1, 10) for _ in range(rng.integers(1, 4) if extras else 1)},
            atomic=not (extras and k == players),
            # The ring is never avoided, so every trip keeps a route.
            avoid=[f"e{e + 1}" for e in range(nodes, edges) if extras and rng.random() < 0.1],
        )
        for k in range(1, players + 1)
    ]
    total = sum(player.demand for player in declared)
    built = []
    for k, (tail, head) in enumerate(ends, 1):
        cost = _random_cost(rng, families, 1, total if k <= nodes else total / 4)
        tolls = [0, 0, rng.random(), {"p1": rng.random()}]
        built.append(Edge(f"e{k}", tail, head, cost, tolls[rng.integers(4)] if extras else 0))
    return Game(built, declared)
