"""Elastic demand, as the user declares it. `Game` validates it."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_asrg.errors import about
from pyomo_asrg.game.costs import Cost, CostLike, as_cost
from pyomo_asrg.game.quantities import Quantity, is_infinite, is_pyomo, non_negative, stored


@dataclass(frozen=True, init=False)
class Elastic:
    """In place of a demand: a unit travels only if it is worth its marginal cost.

    Parameters
    ----------
    inverse_demand
        What the x-th unit is worth to the player, in its money. It takes any form that a cost
        does, and must never rise or jump.
    limit : number or Pyomo component, optional
        The most that can travel. It is needed if the worth never reaches zero.

    Examples
    --------
    >>> carrier = asrg.Player("acme", "a", "b", demand=asrg.Elastic("100 - 2*x"))
    >>> result = asrg.solve(asrg.Game([asrg.Edge("road", "a", "b", "x")], [carrier]))
    >>> round(result.demands["acme"]["a", "b"], 6), result.surplus.round(6)
    (25.0, array([1250.]))
    """

    inverse_demand: Cost
    limit: Quantity | None

    def __init__(self, inverse_demand: CostLike, limit: Quantity | None = None) -> None:
        self.__dict__.update(inverse_demand=as_cost(inverse_demand), limit=upper_limit(limit))

    def frozen(self) -> Elastic:
        """Return a checked copy that holds the present value of each Param and Var."""
        with about("the inverse demand"):
            inverse_demand = self.inverse_demand.frozen()
            inverse_demand.tree  # noqa: B018 - a fault in the formula must show here
        limit = None if self.limit is None else non_negative(self.limit, "limit")
        return Elastic(inverse_demand, limit)


def upper_limit(value: Quantity | None) -> Quantity | None:
    """Return a limit in its stored form, in which an infinite one is None."""
    is_absent = value is None or (not is_pyomo(value) and is_infinite(value))
    return None if is_absent else stored(value)
