"""Components whose index ends in an edge.

Pyomo flattens a name that is a tuple, so the length of such an index depends on the game.
"""

from __future__ import annotations

from typing import Any

from pyomo.core.base.expression import IndexedExpression
from pyomo.core.base.var import IndexedVar

from pyomo_asrg.errors import InputError
from pyomo_asrg.network.names import flat, unflat
from pyomo_asrg.network.network import Network
from pyomo_asrg.pyomo_internals import Aliased


def edge_dimen(network: Network, before: int = 0) -> int | None:
    """Return the `dimen` of a Set of `before` names and then an edge: None if lengths differ."""
    lengths = {len(flat(name)) for name in network.names.edge_indices}
    return before + lengths.pop() if len(lengths) == 1 else None


class _ByEdge(Aliased):
    """A mixin that finds a member by its edge's ``(tail, head)`` too. The last Set is of edges."""

    def __init__(self, network: Network, *index_sets: Any, **options: Any) -> None:
        super().__init__(*index_sets, **options)
        self._network, self._before = network, len(index_sets) - 1

    def _own_index(self, alias: Any) -> Any:
        parts = flat(alias)
        if not self._network.names.edges_called(edge := unflat(parts[self._before :])):
            return None
        try:
            return unflat(flat(*parts[: self._before], self._network.names.edge_name(edge)))
        except InputError as error:
            raise KeyError(f"{self.name}: {error}") from None  # type: ignore[attr-defined]


class EdgeVar(_ByEdge, IndexedVar):
    """A Var by edge, or by player and edge."""


class EdgeExpression(_ByEdge, IndexedExpression):
    """An Expression by edge."""
