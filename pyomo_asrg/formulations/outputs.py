"""Turn derivatives in a block's variables into derivatives in its equilibrium."""

from __future__ import annotations

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from pyomo_asrg.equilibrium.response import Rates, Response
from pyomo_asrg.formulations.declaration import declaration_of, flow_model
from pyomo_asrg.game.game import network_of
from pyomo_asrg.game.labels import unflat

_RATES = ("flow", "amount", "shadow_price", "edge_flow")  # the Vars of the fields of `Rates`


class Outputs:
    """The variables of one game that the model reads: its state, loads and potentials."""

    def __init__(self, block: BlockData, variables: list[VarData], columns: dict[int, int]) -> None:
        from scipy.sparse import csr_array

        base = declaration_of(block).base
        network = network_of(base)
        edges, potentials = network.edge_count, {}
        trips = {key: k for k, key in enumerate(block.amount)} if network.worths else {}
        entries: dict[str, list[tuple[int, int]]] = {name: [] for name in _RATES}
        for variable in variables:
            column, index = columns[id(variable)], variable.index()
            if (name := variable.parent_component().local_name) == "potential":
                potentials[index] = column
            elif name == "flow":
                player, edge = network.player_index(index[0]), network.edge_index(unflat(index[1:]))
                entries[name].append((player * edges + edge, column))
            else:
                row = trips[index] if name == "amount" else network.edge_index(index)
                entries[name].append((row, column))
        heights = (network.player_count * edges, len(trips), edges, edges)
        self._parts = [
            csr_array(
                (np.ones(len(found)), tuple(np.array(found, int).reshape(-1, 2).T)),
                (height, len(columns)),
            )
            for found, height in zip(entries.values(), heights, strict=True)
        ]
        ends = []
        if potentials:
            model = flow_model(block, base)
            keys = ((c.index, n, model.node_key(c, n)) for c in model.layout for n in c.nodes)
            ends = [(k, node, potentials[key]) for k, node, key in keys if key in potentials]
        self._commodities, self._nodes, self._potentials = np.array(ends, int).reshape(-1, 3).T
        self._columns = [columns[id(variable)] for variable in variables]

    def is_read(self, slopes: np.ndarray) -> bool:
        """Tell whether any row depends on this game."""
        return bool(slopes[self._columns].any())

    def derivatives(self, slopes: np.ndarray, response: Response) -> tuple[Rates, np.ndarray]:
        """Return each row's derivatives in the game's equilibrium, and in its marginal costs."""
        routes = response.forest.routes(self._commodities, self._nodes)
        return Rates(*(part @ slopes for part in self._parts)), routes.T @ slopes[self._potentials]
