"""Tell whether a model's bounds and rows hold at the equilibria of its games."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pyomo.common.collections import ComponentMap
from pyomo.core.base.var import VarData

from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.formulations.conditions import (
    DECISION_ERROR,
    FLOW_ERROR,
    Accuracies,
    Accuracy,
    holds,
    is_near,
    is_within,
)
from pyomo_asrg.formulations.surroundings import Surroundings
from pyomo_asrg.formulations.values import values_at

MONEY = ("potential", "rent", "shadow_price")  # the Vars of a game that are not flows


def accuracies_at(
    found: Surroundings, equilibria: Sequence[Equilibrium], sizes: Sequence[float] = ()
) -> Accuracies:
    """Return how exact each computed variable is. Decisions that come without `sizes` are exact."""
    given = (Accuracy(DECISION_ERROR, size) for size in sizes)
    accuracies = ComponentMap(zip(found.decisions, given, strict=False))
    for variable in found.watched:
        result = equilibria[found.owner(variable)]  # type: ignore[index]
        accuracies[variable] = Accuracy(FLOW_ERROR, _size(variable, result))
    return accuracies


def first_broken(
    found: Surroundings,
    equilibria: Sequence[Equilibrium],
    accuracies: Accuracies,
    decisions: Sequence[VarData] = (),
) -> str | None:
    """Name a limited flow, one of `decisions` or a row that fails at the present values."""
    for variable in _missed_by(found, equilibria, accuracies):
        return variable.name
    for variable in (*decisions, *found.limited):
        if not is_within(variable, variable.lb, variable.ub, accuracies):
            return variable.name
    rows = (*found.constraints, *found.conditions)
    return next((item.name for item in rows if not holds(item, accuracies)), None)


def _missed_by(
    found: Surroundings, equilibria: Sequence[Equilibrium], accuracies: Accuracies
) -> Iterator[VarData]:
    """Yield the games' fixed variables whose values are not the equilibrium's."""
    with_fixed = {found.owner(variable) for variable in found.limited if variable.fixed}
    for index, (block, result) in enumerate(zip(found.games, equilibria, strict=True)):
        if index in with_fixed:
            pairs = values_at(block, result)
            yield from (v for v, x in pairs if v.fixed and not is_near(v, x, accuracies))


def _size(variable: VarData, result: Equilibrium) -> float:
    """Return the typical magnitude of one of a game's variables."""
    network, kind = flows_of(result).network, variable.parent_component().local_name
    if kind in MONEY:
        return 0.0  # it is a sum of costs, so rounding is in proportion to its value
    if kind == "edge_flow":
        users = result.flows[:, network.edge_index(variable.index())] > 0
        return float((network.pce * network.demands)[users].sum())
    return float(network.demands[network.player_index(variable.index()[0])])
