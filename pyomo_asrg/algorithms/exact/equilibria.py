"""The lazy list of a game's exact equilibria."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import islice, product
from typing import Any, overload

import numpy as np

from pyomo_asrg.algorithms.exact.algebraic import Algebraic
from pyomo_asrg.algorithms.exact.factors import Factors, Option
from pyomo_asrg.display import Printable, Table
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.errors import MethodError, SolveError
from pyomo_asrg.game.game import Game, network_of
from pyomo_asrg.network.flows import Flows

_SHOWN = 10
_IN_FLOATS = 1e-8  # the gap that rounding an exact equilibrium to floats may leave


class ExactEquilibrium(Equilibrium):
    """An equilibrium whose `exact_flows` are Fractions, or Algebraic where irrational."""

    def __init__(self, game: Game, options: Iterable[Option]) -> None:
        exact: list[list[Any]] = [[Fraction(0)] * len(game.edges) for _ in game.players]
        for option in options:
            for (player, edge), flow in option.flows.items():
                exact[player][edge] = flow.simplest()
        flows = Flows(network_of(game), np.array([[float(flow) for flow in row] for row in exact]))
        flows.exact = tuple(map(tuple, exact))
        super().__init__(game, flows, "exact")
        if not self.certificate.accepts(_IN_FLOATS):
            raise SolveError(f"rounded to floats, an exact solution has {self.certificate}", self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ExactEquilibrium):
            return NotImplemented
        return (self.game, self.exact_flows) == (other.game, other.exact_flows)

    def __hash__(self) -> int:
        return hash(self.game)

    @property
    def is_rational(self) -> bool:
        """Whether every flow is a fraction."""
        return not any(isinstance(flow, Algebraic) for row in self.exact_flows for flow in row)


class Equilibria(Printable, Sequence[ExactEquilibrium]):
    """The equilibria of a game, each built when it is asked for.

    Attributes
    ----------
    is_continuum : bool
        If so there is no list, and ``len`` and indexing raise; `corners` gives the extreme ones.
    is_complete : bool
        False only for a partial list that was asked for; `doubt` then says why.
    """

    def __init__(self, factors: Factors) -> None:
        self._factors = factors
        self.is_continuum, self.doubt = factors.is_continuum, factors.doubt
        self.is_complete = factors.doubt is None
        self.details = factors.details

    @property
    def size(self) -> int | float:
        """How many there are: infinity for a continuum, and maybe more than ``len`` can hold."""
        return math.inf if self.is_continuum else math.prod(map(len, self._factors.options))

    def _count(self) -> int:
        if self.is_continuum:
            raise MethodError(
                "the game has a continuum of equilibria, which no list can hold; "
                "see .corners(), .best() and .worst()"
            )
        return int(self.size)

    def __len__(self) -> int:
        return self._count()

    def __bool__(self) -> bool:
        return self.size > 0

    @overload
    def __getitem__(self, index: int) -> ExactEquilibrium: ...
    @overload
    def __getitem__(self, index: slice) -> list[ExactEquilibrium]: ...
    def __getitem__(self, index: int | slice) -> ExactEquilibrium | list[ExactEquilibrium]:
        number = range(self._count())[index]
        if isinstance(number, range):
            return [self[k] for k in number]
        chosen = []
        for options in reversed(self._factors.options):
            number, digit = divmod(number, len(options))
            chosen.append(options[digit])
        return ExactEquilibrium(self._factors.game, chosen)

    def corners(self) -> Iterator[ExactEquilibrium]:
        """Yield the isolated equilibria, and the vertices that span each continuum."""
        game = self._factors.game
        return (ExactEquilibrium(game, chosen) for chosen in product(*self._factors.options))

    def best(self) -> ExactEquilibrium:
        """Return an equilibrium of least social cost."""
        return self._extreme(min)

    def worst(self) -> ExactEquilibrium:
        """Return an equilibrium of greatest social cost."""
        return self._extreme(max)

    def _extreme(self, pick: Callable[..., Option]) -> ExactEquilibrium:
        if not self.is_complete:
            raise MethodError(f"the list is partial, so its extremes are unknown: {self.doubt}")
        # Social cost adds over the parts, and is linear on a continuum.
        chosen = [pick(options, key=lambda o: o.social_cost) for options in self._factors.options]
        return ExactEquilibrium(self._factors.game, chosen)

    def summary(self) -> str:
        """Say in one line how many equilibria there are."""
        count = f"{self.size:,} equilibri{'um' if self.size == 1 else 'a'}"
        if self.is_continuum:
            count = "a continuum of equilibria"
        elif self.is_complete:
            count = f"exactly {count}"
        return count if self.is_complete else f"{count} in a PARTIAL list ({self.doubt})"

    def __repr__(self) -> str:
        return f"<Equilibria: {self.summary()}>"

    def _parts(self) -> list[Table | str]:
        noun = "Corner" if self.is_continuum else "Equilibrium"
        shown = list(islice(self.corners(), _SHOWN + 1))
        parts: list[Table | str] = [f"The game has {self.summary()}."]
        for number, point in enumerate(shown[:_SHOWN], 1):
            kind = "rational" if point.is_rational else "irrational"
            parts += [f"{noun} {number} ({kind})", *point._parts()]
        return [*parts, f"Only the first {_SHOWN} are shown."] if len(shown) > _SHOWN else parts
