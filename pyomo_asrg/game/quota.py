"""A `Quota`, as the user declares it and as arrays."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_asrg.errors import InputError, about, brief
from pyomo_asrg.game.parts import is_name
from pyomo_asrg.game.quantities import (
    Quantity,
    is_indexed,
    is_infinite,
    members,
    non_negative,
    stored,
)
from pyomo_asrg.game.ties import FrozenMap, Tied, copy_with, with_numbers
from pyomo_asrg.lazy_scipy import sparse
from pyomo_asrg.network.coupling import QuotaWeights
from pyomo_asrg.network.names import EdgeName, Name, Names, plain_edge_name, plain_name

Weight = Quantity | Mapping[Name, Quantity]


@dataclass(frozen=True, init=False)
class Quota(Tied):
    """A cap on the sum of weight times flow, such as a budget or an emission cap.

    It binds the players that it counts, at one price for all. No one pays that price.

    Parameters
    ----------
    name : str or int
    weights : mapping, or Param, Var or Expression indexed by edge
        What one vehicle uses on each edge, given by its name or its ``(tail, head)``. A weight is
        zero or more, in any form that a toll takes, so it may be ``{player: weight}``. An edge that
        is left out weighs nothing.
    at_most : number or Pyomo component
    players : player name, or iterable of them, optional
        Those whose flows it counts; by default, all.

    Examples
    --------
    >>> roads = [asrg.Edge("town", "a", "b", "x"), asrg.Edge("ring", "a", "b", "2*x + 10")]
    >>> carriers = [asrg.Player("acme", "a", "b", 6), asrg.Player("bolt", "a", "b", 3)]
    >>> permits = asrg.Quota("permits", {"town": 1}, at_most=3, players=["acme"])
    >>> result = asrg.solve(asrg.Game(roads, carriers, quotas=[permits]))
    >>> round(result.quota_prices["permits"], 6), round(result.quota_use["permits"], 6)
    (13.0, 3.0)
    """

    name: Name
    weights: Mapping[EdgeName, Weight]
    at_most: Quantity
    players: tuple[Name, ...] | None

    def __init__(
        self,
        name: Name,
        weights: Mapping[EdgeName, Weight],
        at_most: Quantity,
        players: Name | Iterable[Name] | None = None,
        *,
        _copy_of: Quota | None = None,
    ) -> None:
        if _copy_of is not None:
            self._keep_ties(_copy_of, weights=weights, at_most=at_most)
        with about(f"quota {brief(name)}"):
            if is_indexed(weights):
                weights = members(weights, "weights")
            if not isinstance(weights, Mapping):
                raise InputError(
                    "weights must be a mapping {edge: weight}, or a Param or Var indexed by edge"
                )
        if players is not None:
            is_one = isinstance(players, str) or not isinstance(players, Iterable)
            players = tuple(map(plain_name, [players] if is_one else players))  # type: ignore[arg-type]
        self.__dict__.update(
            name=plain_name(name),
            weights=FrozenMap((plain_edge_name(k), _stored(v)) for k, v in weights.items()),
            at_most=stored(at_most),
            players=players,
        )

    def weight_for(self, player: Name, edge: EdgeName) -> Quantity:
        """Return what a vehicle of `player` uses on the edge that has this key in `weights`."""
        if self.players is not None and player not in self.players:
            return 0
        weight = self.weights.get(edge, 0)
        return weight.get(player, 0) if isinstance(weight, Mapping) else weight

    def frozen(self) -> Quota:
        """Return a checked copy that holds the present value of each Param and Var."""
        with about(f"quota {brief(self.name)}", ("quota", self.name)):
            if not is_name(self.name):
                raise InputError("a name must be text or a whole number")
            if self.players == ():
                raise InputError("players names no one; leave it out to count them all")
            weights = {edge: _frozen(weight, edge) for edge, weight in self.weights.items()}
            is_open = is_infinite(self.at_most)
            at_most = np.inf if is_open else non_negative(self.at_most, "at_most")
        return with_numbers(self, weights=weights, at_most=at_most)


def _stored(weight: Any) -> Weight:
    if isinstance(weight, Mapping):
        return FrozenMap((plain_name(player), stored(own)) for player, own in weight.items())
    return stored(weight)


def _frozen(weight: Weight, edge: EdgeName) -> Weight:
    if type(weight) is float and 0 <= weight < np.inf:  # as a city's are, by the thousand
        return weight
    what = f"weight on edge {brief(edge)}"
    if isinstance(weight, Mapping):
        return {p: non_negative(own, f"{what} for {brief(p)}") for p, own in weight.items()}
    return non_negative(weight, what)


def by_edge_name(quota: Quota, names: Names) -> Quota:
    """Return a quota that has each edge by its own name, and not by its ends."""
    with about(f"quota {quota.name!r}", ("quota", quota.name)):
        weights = {names.edges[k]: v for k, v in names.by_edge_index(quota.weights).items()}
    if list(weights) == list(quota.weights):
        return quota
    renamed = copy_with(quota, weights=weights)
    renamed._tie(quota._parametric)
    return renamed


def quota_weights(quotas: Sequence[Quota], names: Names, pce: np.ndarray) -> QuotaWeights | None:
    """Return the arrays of frozen quotas, whose players have the sizes `pce`."""
    if not quotas:
        return None
    terms = []
    for index, quota in enumerate(quotas):
        with about(f"quota {quota.name!r}", ("quota", quota.name)):
            terms += [(index, *term) for term in _terms(quota, names, len(pce))]
    indices, counted, by_edge = zip(*terms, strict=True)
    players = np.concatenate(counted)
    places = players, np.repeat(np.arange(len(terms)), list(map(len, counted)))
    by_player = sparse.csr_array((1 / pce[players], places), (len(pce), len(terms)))
    return QuotaWeights(np.array(indices), by_player, np.array(by_edge))


def _terms(quota: Quota, names: Names, player_count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return players with their weights by edge: first those for all, then each player's own."""
    counted = set(map(names.player_index, quota.players or ())) or range(player_count)
    common = np.zeros(len(names.edges))
    own: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(len(common)))
    for edge, weight in names.by_edge_index(quota.weights).items():
        if isinstance(weight, Mapping):
            for name, value in weight.items():
                own[names.player_index(name)][edge] = value
        else:
            common[edge] = weight
    own_terms = [(np.array([player]), row) for player, row in own.items() if player in counted]
    return [(np.array(sorted(counted)), common), *own_terms]
