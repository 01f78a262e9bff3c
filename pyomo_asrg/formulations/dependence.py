"""How a block's costs, tolls and demands depend on Vars and Params, before anyone reacts."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_asrg.equilibrium.response import Perturbations
from pyomo_asrg.errors import about
from pyomo_asrg.formulations.declaration import declaration_of
from pyomo_asrg.game.game import network_of
from pyomo_asrg.game.quantities import Quantity, is_pyomo
from pyomo_asrg.ipopt.terms import Rows
from pyomo_asrg.symbolic import tree as t
from pyomo_asrg.symbolic.from_pyomo import Reader
from pyomo_asrg.symbolic.univariate import pyomo_expressions

_JUST_ABOVE_ZERO = 1e-100  # the rate of x^p in p holds log x


class Dependence:
    """The derivatives of one block's data in the `parameters` that `is_parameter` picks out."""

    def __init__(self, block: BlockData, is_parameter: Callable[[Quantity], bool]) -> None:
        declaration = declaration_of(block)
        network = network_of(declaration.base)
        edges, pairs = network.edge_count, network.player_count * network.edge_count
        # Each edge's total gets a variable of its own, apart from any that the costs hold.
        self._totals = pyo.Var(range(edges), dense=False)
        self._totals.construct()

        def leaf(node: Quantity) -> Any:
            if node.is_expression_type():
                return None
            return node if self._is_total(node) or is_parameter(node) else float(pyo.value(node))

        # Rows are numbered through the costs, the slopes, the tolls and the demands.
        self._starts = np.cumsum([0, edges, edges, pairs, len(network.trip_demand)]).tolist()
        _, first_slope, first_toll, first_demand, _ = self._starts
        expressions: dict[int, Quantity] = {}
        for index in declaration.open_edges:
            edge = declaration.edges[index]
            if any(map(is_pyomo, t.subtrees(edge.cost.tree))):
                both = pyomo_expressions(edge.cost.tree, self._totals[index], 1)
                expressions[index], expressions[first_slope + index] = both
            for k, player in enumerate(declaration.players):
                expressions[first_toll + k * edges + index] = edge.toll_for(player.name)
        for index in declaration.open_players:
            demands = declaration.players[index].trips
            for trip in np.flatnonzero(network.trip_player == index).tolist():
                ends = (network.trip_source[trip], network.trip_sink[trip])
                expressions[first_demand + trip] = demands[tuple(network.nodes[n] for n in ends)]
        expressions = {row: item for row, item in expressions.items() if is_pyomo(item)}
        with about(block.name):
            self._rows = Rows(list(map(Reader(leaf), expressions.values())))
        self._row_numbers = np.array(list(expressions), dtype=int)
        variables = self._rows.variables
        self._columns = [k for k, item in enumerate(variables) if not self._is_total(item)]
        self.parameters = [variables[k] for k in self._columns]

    def _is_total(self, item: Quantity) -> bool:
        return item.is_variable_type() and item.parent_component() is self._totals

    def at(self, totals: np.ndarray) -> Perturbations:
        """Return a perturbation for each parameter, at their present values and these totals."""
        from scipy.sparse import csc_array

        point = [
            max(totals[item.index()], _JUST_ABOVE_ZERO) if self._is_total(item) else pyo.value(item)
            for item in self._rows.variables
        ]
        pattern = self._rows.jacobian_pattern
        matrix = csc_array(
            (
                self._rows.jacobian(np.array(point, dtype=float)),
                (self._row_numbers[pattern.rows], pattern.columns),
            ),
            shape=(self._starts[-1], len(point)),
        )[:, self._columns].tocsr()
        return Perturbations(*(matrix[a:b] for a, b in pairwise(self._starts)))
