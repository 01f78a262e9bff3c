"""Games from the literature: Pigou's, Braess's, and those that show equilibria to be NP-hard.

The last are from section 5 of "the paper", Bhaskar and Lolakapuri (2018). T has two players, b and
r, and three equilibria, f, g and h. The *gadget* G adds two players, p and q, whose costs tell
those apart. H chains one gadget for each number of a PARTITION problem. ``docs/paper.md`` explains
two corrections: r's demand, and the edge that q uses.
"""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

from pyomo_asrg.errors import InputError, about, brief
from pyomo_asrg.game.costs import Cost, Formula, Piecewise, as_cost
from pyomo_asrg.game.game import Game
from pyomo_asrg.game.parts import Edge, Player
from pyomo_asrg.game.quantities import non_negative
from pyomo_asrg.symbolic import tree
from pyomo_asrg.symbolic.numbers import exact, to_number

# The numbers of T: its demands, the cost of e1 and e5, and that of the direct edge e6.
_DEMANDS = {"b": Fraction(9527, 2), "r": Fraction(55552, 23)}
_RIDER = 100  # the demand of each rider: p and q, who have no choice of route
_OUTER = Piecewise(
    [599, "103746/173"],
    ["0.1694*x + 293.1103", "(329219*x^2 - 394202776*x + 118472907676)/1190000", "0.55*x + 65"],
)
_DIRECT = Piecewise(
    ["278245/46", "11028504038037611/1819515107546"],
    [
        "36588331/303185000*x + 993797009/606370000",
        "827658806647032986535529/456723902937873797726820000*x^2"
        " - 9957574988143115788690556303/456723902937873797726820000*x"
        " + 121132628509821789002909277787321/1826895611751495190907280000",
        "(11040*x - 18059920)/66617",
    ],
)
# Each edge's tail, head and cost
Layout = dict[str, tuple[str, str, Cost | str]]
_T: Layout = {
    "e1": ("s", "u", _OUTER),
    "e2": ("s", "w", "0.02*x + 670"),
    "e3": ("u", "w", "0.06*x + 208"),
    "e4": ("u", "t", "0.02*x + 670"),
    "e5": ("w", "t", _OUTER),
    "e6": ("s", "t", _DIRECT),
}


def pigou(players: int = 3) -> Game:
    """Make Pigou's links, x and 1, with one unit of demand shared among equal `players`.

    Examples
    --------
    >>> asrg.solve(asrg.catalog.pigou(4)).edge_flows.round(6)
    array([0.8, 0.2])
    """
    return Game.parallel(["x", 1], _equal_shares(1, players))


def braess(players: int = 3) -> Game:
    """Make Braess's network, with six units of demand shared among equal `players`.

    The middle edge is ``e3``.

    Examples
    --------
    >>> round(asrg.wardrop(asrg.catalog.braess()).social_cost, 6)
    552.0
    """
    layout = [("su", "10*x"), ("sw", "50 + x"), ("uw", "10 + x"), ("ut", "50 + x"), ("wt", "10*x")]
    return Game(
        [Edge(f"e{k}", ends[0], ends[1], cost) for k, (ends, cost) in enumerate(layout, 1)],
        [Player(f"p{k}", "s", "t", share) for k, share in enumerate(_equal_shares(6, players), 1)],
    )


def _equal_shares(total: int, players: int) -> list[Fraction]:
    if not hasattr(players, "__index__") or players < 1:
        raise InputError(f"the number of players must be 1 or more, not {brief(players)}")
    return [Fraction(total, int(players))] * players


def _gadget(as_printed: bool) -> Layout:
    """Return T with p's edge spliced into e4, and q's into e3 or, as printed, into e6."""
    with_p: Layout = {
        "e4": ("u", "sp", "0.01*x + 669.5"),
        "e7": ("sp", "tp", "0.005*x"),
        "e8": ("tp", "t", "0.005*x"),
    }
    with_q: Layout = {
        "e3": ("u", "sq", "0.052*x + 207.6"),
        "e9": ("sq", "tq", "0.004*x"),
        "e10": ("tq", "w", "0.004*x"),
    }
    if as_printed:
        eased = Formula(tree.subtract(_DIRECT.tree, Formula("4/300*(x + 50)").tree))
        with_q = {
            "e6": ("s", "sq", eased),
            "e9": ("sq", "tq", "x/150"),
            "e10": ("tq", "t", "x/150"),
        }
    return _T | with_p | with_q


def _main_players(suffix: str = "") -> list[Player]:
    return [Player(name + suffix, "s" + suffix, "t" + suffix, v) for name, v in _DEMANDS.items()]


def paper_T() -> Game:  # noqa: N802 - the paper's name
    """Make the two-player game T, which has exactly three equilibria.

    Examples
    --------
    >>> asrg.catalog.paper_T().players[1].demand
    Fraction(55552, 23)
    """
    return Game([Edge(name, *edge) for name, edge in _T.items()], _main_players())


def paper_G(as_printed: bool = False) -> Game:  # noqa: N802
    """Make the gadget G: T with two more players, p and q, who have one edge each.

    Parameters
    ----------
    as_printed : bool
        Put q where the paper does, which breaks the reduction, and not on the crossing edge.

    Examples
    --------
    >>> asrg.catalog.paper_G()
    <Game: 4 players, 10 edges>
    """
    riders = [Player(name, f"s{name}", f"t{name}", _RIDER) for name in "pq"]
    return Game(
        [Edge(name, *e) for name, e in _gadget(as_printed).items()], _main_players() + riders
    )


def subset_sum_game(numbers: Iterable[int], as_printed: bool = False) -> tuple[Game, Fraction]:
    """Make the game H of Theorem 13, and its cost bound C.

    H has an equilibrium with every cost at most C exactly if `numbers` split into two equal sums.

    Parameters
    ----------
    numbers : iterable of numbers above zero
        Gadget k has its costs multiplied by the k-th, and its names end in ``_k``.
    as_printed : bool
        Use the paper's gadget, which can say yes where there is no such split.

    Returns
    -------
    game : Game
    C : Fraction

    Examples
    --------
    >>> asrg.catalog.subset_sum_game([1, 2, 3])[0]
    <Game: 8 players, 40 edges>
    """
    if isinstance(numbers, str) or not isinstance(numbers, Iterable):
        raise InputError("the numbers must be a list")
    with about("subset_sum_game"):
        sizes = [exact(non_negative(number, "number")) for number in numbers]
        if not sizes or not all(sizes):
            raise InputError("it needs at least one number, and each above zero")
    edges, players = [], []
    for k, size in enumerate(sizes, 1):
        for name, (tail, head, cost) in _gadget(as_printed).items():
            scaled = Formula(tree.multiply(to_number(size), as_cost(cost).tree))
            edges.append(Edge(f"{name}_{k}", f"{tail}_{k}", f"{head}_{k}", scaled))
        players += _main_players(f"_{k}")

    # What p and q pay inside a gadget, averaged over the equilibria f and g
    inside = {"p": Fraction(310), "q": Fraction(70)}
    if as_printed:
        # On average 1,115 units of b and r leave the direct edge.
        inside["q"] = _RIDER * (_DEMANDS["b"] + _DEMANDS["r"] + _RIDER - 1115) / 150
    links = _RIDER**2 * (len(sizes) + 1)
    thresholds = {name: sum(sizes) * cost + links for name, cost in inside.items()}
    # b and r could always send everything the direct way, where a unit costs under 1,000.
    bound = max(*thresholds.values(), 1000 * _DEMANDS["b"] * max(sizes)) + _RIDER**2
    for name, threshold in thresholds.items():
        gates = [f"{end}{name}_{k}" for k in range(1, len(sizes) + 1) for end in "st"]
        stops = [f"{name}_start", *gates, f"{name}_pad"]
        for k in range(len(sizes) + 1):
            edges.append(Edge(f"{name}_link_{k}", stops[2 * k], stops[2 * k + 1], "x"))
        padding = Formula(tree.multiply(to_number((bound - threshold) / _RIDER**2), tree.X))
        edges.append(Edge(f"{name}_padding", f"{name}_pad", f"{name}_end", padding))
        players.append(Player(name, f"{name}_start", f"{name}_end", _RIDER))
    return Game(edges, players), bound
