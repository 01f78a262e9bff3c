"""Differentiate games that read flows: one another's, or their own.

Let z be the *links*: the flows that stand in some game's costs, tolls or demands. With z held in
the data, a parameter p moves those flows at the rates b, and each link moves them by a column of A.
Both come from the games' adjoints. At an equilibrium the data hold the flows themselves, so::

    dz/dp = b + A dz/dp
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet

from pyomo_asrg.derivatives.arcs import used_arcs
from pyomo_asrg.derivatives.dependence import WITHOUT_RATE, Dependence, Outputs
from pyomo_asrg.derivatives.perturbations import NoDerivativeError, Perturbations
from pyomo_asrg.derivatives.response import Response
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.errors import MethodError
from pyomo_asrg.game.quantities import Quantity
from pyomo_asrg.ipopt.terms import Rows
from pyomo_asrg.lazy_scipy import sparse
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.survey.scope import Scope
from pyomo_asrg.symbolic.from_pyomo import Reader

Change = Callable[[Flows, float], Perturbations]  # of a game, as `Dependence.at` gives it
_MOST_ENTRIES = 20_000_000  # of the adjoint: players x edges x links
_SINGULAR = 1e-8  # an eigenvalue of A this near to 1 leaves the links undetermined


def with_feedback(
    scope: Scope,
    equilibria: Sequence[Equilibrium],
    direct: Mapping[int, Change],
    parameter: Quantity,
    expressions: Sequence[Quantity],
) -> tuple[dict[int, Change], list[float]]:
    """Add to the `direct` change of each core game the change that reaches it through the links.

    Also return the total rate of each of `expressions`, which may hold flows and the `parameter`.
    The model's variables must hold the `equilibria`.
    """
    links = ComponentSet(v for k in scope.core for v in scope.linking_variables[k] if not v.fixed)
    if not (links or expressions):
        return dict(direct), []
    variables, partials = _partials(scope, parameter, [*links, *expressions])
    row_of = {id(variable): row for row, variable in enumerate(variables)}
    place_of = {id(link): place for place, link in enumerate(links)}
    by_parameter = partials[row_of[id(parameter)]].copy() if id(parameter) in row_of else 0.0
    by_link, through = np.zeros((len(links), partials.shape[1])), {}
    for k in scope.core:
        block, flows = scope.games[k], flows_of(equilibria[k])
        dependence = Dependence(block, links.__contains__)
        places = [place_of[id(link)] for link in dependence.parameters]
        through[k] = dependence, places
        if own := [variable for variable in variables if scope.owner(variable) == k]:
            if flows.array().size * partials.shape[1] > _MOST_ENTRIES:
                raise MethodError(f"too many flows of {block.name} are read to differentiate it")
            response = Response(flows, used_arcs(flows))
            slopes = Outputs(block, own, row_of).derivatives(partials, response)
            by_parameter = by_parameter + response.gradients(direct[k](flows, 1), *slopes)[0]
            by_link[places] += response.gradients(dependence.at(flows), *slopes)
    held = np.broadcast_to(by_parameter, partials.shape[1])
    link_rates = _fixed_point(by_link[:, : len(links)].T, held[: len(links)])
    changes: dict[int, Change] = {
        k: partial(_total, direct[k], dependence, link_rates[places])
        for k, (dependence, places) in through.items()
    }
    return changes, (held + link_rates @ by_link)[len(links) :].tolist()


def _partials(
    scope: Scope, parameter: Quantity, functions: list[Quantity]
) -> tuple[list[Quantity], np.ndarray]:
    """Return the flows and the parameter that `functions` hold, and a row of slopes for each."""

    def leaf(node: Quantity) -> Quantity:
        if node.is_expression_type():
            return None
        is_flow = node.is_variable_type() and not node.fixed and scope.owner(node) is not None
        if is_flow and node.parent_component().local_name in WITHOUT_RATE:
            raise MethodError(f"the model reads {node.name}, which has no rate of its own")
        return node if is_flow or node is parameter else float(pyo.value(node))

    rows = Rows(list(map(Reader(leaf), functions)))
    partials, pattern = np.zeros((len(rows.variables), len(functions))), rows.jacobian_pattern
    point = np.array([pyo.value(variable) for variable in rows.variables], dtype=float)
    partials[pattern.columns, pattern.rows] = rows.jacobian(point)
    return rows.variables, partials


def _fixed_point(matrix: np.ndarray, constant: np.ndarray) -> np.ndarray:
    """Return the x with ``x = constant + matrix @ x``."""
    if not len(constant):
        return constant
    if np.abs(1 - np.linalg.eigvals(matrix)).min() < _SINGULAR:
        raise NoDerivativeError
    return np.linalg.solve(np.eye(len(constant)) - matrix, constant)


def _total(
    direct: Change, dependence: Dependence, link_rates: np.ndarray, flows: Flows, share: float
) -> Perturbations:
    weights = sparse.csr_array(link_rates[:, None])
    parts = zip(direct(flows, share), dependence.at(flows, share), strict=True)
    return Perturbations(*(own + linked @ weights for own, linked in parts))
