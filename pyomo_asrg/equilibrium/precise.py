"""Flows on parallel links as exact fractions, judged in high precision."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import mpmath
import numpy as np

from pyomo_asrg.equilibrium.flows import Account, Flows
from pyomo_asrg.game.game import Game, network_of
from pyomo_asrg.symbolic.numbers import exact
from pyomo_asrg.symbolic.precise import precise_function, to_mpf
from pyomo_asrg.symbolic.tree import add


class PreciseFlows(Flows):
    """Flows whose certificate is that of the fractions, not of their nearest floats."""

    def __init__(self, game: Game, flows: Sequence[Sequence[Fraction]], bits: int) -> None:
        super().__init__(network_of(game), np.array(flows, dtype=float))
        self.exact = tuple(map(tuple, flows))
        self._game, self._bits = game, bits

    def account(self, costs: np.ndarray) -> Account | None:
        """Work out every marginal cost afresh, with twice the bits that the method used."""
        if not self.network.features.within(()):
            return None
        accounts = []
        with mpmath.workprec(2 * self._bits):
            links = [
                precise_function(add(edge.cost.tree, edge.toll), 1)(to_mpf(sum(column)))
                for edge, column in zip(
                    self._game.edges, zip(*self.exact, strict=True), strict=True
                )
            ]
            for player, row in zip(self._game.players, self.exact, strict=True):
                marginal = [c + to_mpf(f) * slope for f, (c, slope) in zip(row, links, strict=True)]
                cheapest = min(marginal)
                excess = [value - cheapest for value in marginal]
                demand = exact(player.demand)
                accounts.append(
                    Account(
                        gain=sum(to_mpf(f) * e for f, e in zip(row, excess, strict=True)),
                        least=to_mpf(demand) * cheapest,
                        excess=max((e for f, e in zip(row, excess, strict=True) if f), default=0),
                        breach=max(abs(sum(row) - demand), -min(row)),
                    )
                )
        return Account(*np.array(accounts, dtype=float).T)
