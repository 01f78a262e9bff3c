"""The classes of games whose equilibrium is known to be unique."""

from __future__ import annotations

import numpy as np

from pyomo_asrg.game.cost_checks import is_plainly_convex
from pyomo_asrg.game.features import BASIC, Feature
from pyomo_asrg.game.game import Game, network_of
from pyomo_asrg.game.network import Network
from pyomo_asrg.symbolic.numbers import is_number
from pyomo_asrg.symbolic.tree import Tree, X

_SUPPORTED = BASIC  # the features that the theorems below are known to allow


def why_unique(game: Game) -> str | None:
    """Return the reason why `game` has one equilibrium, or None if it may have several."""
    network = network_of(game)
    if not network.features.within(_SUPPORTED):
        return None
    moving = np.flatnonzero(network.demands)
    if not len(moving):
        return "there is no demand"
    # The theorems need rising costs. Flow can be traded freely around a loop of flat edges, or
    # between two nonatomic players.
    if np.count_nonzero(~network.atomic[moving]) > 1 or _flat_edges_form_a_loop(network):
        return None
    if Feature.NETWORK not in network.features:
        return "the links are parallel"
    if len(moving) == 1:
        return "there is one player"
    if _are_symmetric(game, moving.tolist()):
        return "the players are symmetric"
    if all(is_plainly_convex(e.cost.tree) and _degree(e.cost.tree) <= 3 for e in game.edges):
        return "the costs are polynomials of degree at most 3"
    return None


def uniqueness_note(reason: str | None) -> str:
    """Put the answer of `why_unique` in a sentence."""
    if reason:
        return f"The equilibrium is unique: {reason}."
    return "This is one of possibly several equilibria."


def _flat_edges_form_a_loop(network: Network) -> bool:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = network.graph
    thin = 1e-12 * np.minimum(min(network.demands[network.demands > 0].min(), 1), network.limits)
    flat = (network.costs_at(thin)[1] == 0) & (graph.tails != graph.heads)
    links = coo_array(
        (np.ones(flat.sum()), (graph.tails[flat], graph.heads[flat])), (graph.size,) * 2
    )
    return flat.sum() > graph.size - connected_components(links, directed=False)[0]


def _are_symmetric(game: Game, players: list[int]) -> bool:
    network, first = network_of(game), game.players[players[0]]
    return all(
        (game.players[p].trips, game.players[p].atomic) == (first.trips, True)
        and set(game.players[p].avoid) == set(first.avoid)
        and np.array_equal(network.tolls(p), network.tolls(players[0]))
        for p in players
    )


def _degree(tree: Tree) -> float:
    """Return the degree of a tree of sums, products and powers; infinity if it is no polynomial."""
    if type(tree) is not tuple:
        return int(tree is X)
    degrees = list(map(_degree, tree[1:]))
    if tree[0] == "^" and is_number(tree[2]) and tree[2] == int(tree[2]):
        return degrees[0] * tree[2]
    return {"+": max(degrees), "*": sum(degrees), "/": degrees[0]}.get(tree[0], np.inf)
