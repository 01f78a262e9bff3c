"""Feasible flows as Pyomo components: what the block and the decomposition QP share.

A *commodity* is one player's trips from one origin. Each is a flow of its own::

    balance:       inflow - outflow == demand,   at each node but the origin
    origin_total:  flow[player, edge] == the sum over origins of origin_flow[player, origin, edge]

Any `empty_flow` is one more term of that sum. Without that, a player with one origin has no
`origin_flow`, and uses `flow` itself. A pair (player, edge) is *closed* if no route of the player
can use the edge; its flow has the upper bound 0.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component
from pyomo.core.base.expression import IndexedExpression
from pyomo.core.base.var import IndexedVar, VarData

from pyomo_asrg.errors import InputError
from pyomo_asrg.game.game import Game, network_of
from pyomo_asrg.game.parts import Elastic, Player
from pyomo_asrg.game.quantities import Quantity, is_pyomo
from pyomo_asrg.network.names import Name, Node, flat, unflat
from pyomo_asrg.network.network import Network
from pyomo_asrg.pyomo_internals import Aliased, Deferred
from pyomo_asrg.symbolic.numbers import is_number

Key = tuple[Any, ...]  # an index such as (player, origin, edge), flat as Pyomo stores it


def label(node: Node) -> Name:
    """Return the index of a node. Pyomo would flatten a tuple, so such a node becomes text."""
    return node if isinstance(node, (str, int)) else str(node)


def term(quantity: Quantity) -> Quantity:
    """Return a quantity as Pyomo takes it."""
    return float(quantity) if is_number(quantity) else quantity


def edge_dimen(network: Network, before: int = 0) -> int | None:
    """Return the `dimen` of a Set of `before` names and then an edge: None if lengths differ.

    Pyomo flattens an edge's name if it is a tuple, so the length depends on the game.
    """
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


@dataclass(frozen=True)
class Commodity:
    """One player's trips from one origin, and where they may go."""

    index: int  # its row in the network's commodity arrays
    player: int
    key: tuple[Name, Name]  # (player, origin), as components are indexed
    edges: list[int]
    nodes: list[int]  # all that it can visit but its origin
    is_alone: bool  # all of the player's flow, which needs no variables of its own


@dataclass(frozen=True)
class EmptyLayout:
    """One player's empty vehicles, and where they may go. `empty_trips` defines the terms."""

    player: int
    edges: list[int]
    lacks: dict[int, Quantity]  # by node
    undecided: list[int]  # zones
    balanced: list[int]  # the nodes whose balance does not follow from the others'
    grounds: dict[int, int]  # for each node with a potential, the node from which it is measured


def commodities(game: Game, players: Sequence[Player]) -> list[Commodity]:
    """List the commodities of `game` that have demand, or could have under `players`' Params."""
    network = network_of(game)
    found = []
    for index, player in enumerate(players):
        may_grow = {
            source
            for (source, _), demand in player.trips.items()
            if is_pyomo(demand) or isinstance(demand, Elastic) or demand
        }
        span = network.commodities_of(index)
        origins = {
            k: origin
            for k in range(span.start, span.stop)
            if (origin := network.nodes[network.commodity_origin[k]]) in may_grow
        }
        is_alone = len(origins) == 1 and not player.empty_trips
        for k, origin in origins.items():
            edges = network.usable_edges(k)
            nodes = np.unique(network.graph.heads[edges]).tolist()
            key = (player.name, label(origin))
            found.append(Commodity(k, index, key, edges.tolist(), nodes, is_alone))
    return found


class FlowModel:
    """Finds a block's variables by the network's indices, for `layout` and `empties`."""

    def __init__(
        self,
        block: BlockData,
        game: Game,
        layout: Sequence[Commodity],
        empties: Sequence[EmptyLayout] = (),
    ) -> None:
        self.block, self.layout, self.empties = block, layout, empties
        self.network: Network = network_of(game)
        self.edge_names = [edge.name for edge in game.edges]
        self.player_names = [player.name for player in game.players]

    def variable(self, commodity: Commodity, edge: int) -> VarData:
        """Return the variable for a commodity's flow on an edge."""
        if commodity.is_alone:
            return self.block.flow[self.flow_key(commodity.player, edge)]
        return self.block.origin_flow[self.arc_key(commodity, edge)]

    def flow_key(self, player: int, edge: int) -> Key:
        """Return the index (player, edge)."""
        return flat(self.player_names[player], self.edge_names[edge])

    def arc_key(self, commodity: Commodity, edge: int) -> Key:
        """Return the index (player, origin, edge)."""
        return flat(commodity.key, self.edge_names[edge])

    def node_key(self, commodity: Commodity, node: int) -> Key:
        """Return the index (player, origin, node)."""
        return (*commodity.key, label(self.network.nodes[node]))

    def arcs(self) -> Iterator[tuple[Commodity, int, Key]]:
        """Yield each commodity and edge it may use, with the index (player, origin, edge)."""
        for commodity in self.layout:
            for edge in commodity.edges:
                yield commodity, edge, self.arc_key(commodity, edge)

    def empty_arcs(self) -> Iterator[tuple[EmptyLayout, int, Key]]:
        """Yield each of `empties` and edge it may use, with the index (player, edge)."""
        for layout in self.empties:
            for edge in layout.edges:
                yield layout, edge, self.flow_key(layout.player, edge)

    def empty_flows(self) -> np.ndarray | None:
        """Return the present empty flows, players x edges, if any player has empty trips."""
        if not self.empties:
            return None
        flows = np.zeros((self.network.player_count, self.network.edge_count))
        for layout, edge, key in self.empty_arcs():
            flows[layout.player, edge] = self.block.empty_flow[key].value or 0
        return flows

    def commodity_flows(self) -> np.ndarray:
        """Return the variables' present values, commodities x edges; 0 for a leader."""
        flows = np.zeros((len(self.network.commodity_player), self.network.edge_count))
        for commodity, edge, _ in self.arcs():
            flows[commodity.index, edge] = self.variable(commodity, edge).value or 0
        return flows

    def amounts(self) -> np.ndarray:
        """Return the present amount of each elastic trip."""
        variables = self.block.amount.values() if self.network.worths else ()
        return np.array([variable.value or 0.0 for variable in variables])

    def prices(self) -> np.ndarray:
        """Return the present shadow price of each edge, and then the price of each quota."""
        prices = np.zeros(len(self.network.rows.bounds))
        for name, index in self.network.names.quota_indices.items():
            prices[self.network.edge_count + index] = self.block.quota_price[name].value or 0.0
        for edge in np.flatnonzero(self.network.max_flows < np.inf).tolist():
            prices[edge] = self.block.shadow_price[self.edge_names[edge]].value or 0.0
        return prices

    def closed(self) -> set[Key]:
        """Return the pairs (player, edge) that no route of the player can use."""
        parts: list[Commodity | EmptyLayout] = [*self.layout, *self.empties]
        usable = {(part.player, edge) for part in parts for edge in part.edges}
        pairs = product(range(len(self.player_names)), range(len(self.edge_names)))
        return {self.flow_key(*pair) for pair in pairs if pair not in usable}

    def add_conservation(self, players: Sequence[Player]) -> None:
        """Add `origin_flow`, `balance` and `origin_total` to a block that has `flow`."""
        block = self.block
        shared = [key for commodity, _, key in self.arcs() if not commodity.is_alone]
        arcs = pyo.Set(initialize=shared, dimen=edge_dimen(self.network, 2))
        block.origin_flow = pyo.Var(arcs, within=pyo.NonNegativeReals, initialize=0.0)
        parts = defaultdict(list)
        for key in shared:
            parts[key[0], *key[2:]].append(block.origin_flow[key])
        for _, _, key in self.empty_arcs():
            parts[key].append(block.empty_flow[key])
        add_indexed(
            block,
            "origin_total",
            pyo.Constraint,
            {key: block.flow[key] == pyo.quicksum(flows) for key, flows in parts.items()},
            edge_dimen(self.network, 1),
        )
        rows = {}
        for commodity in self.layout:
            rows.update(self._balance(commodity, players[commodity.player]))
        add_indexed(block, "balance", pyo.Constraint, rows, 3)

    def _balance(self, commodity: Commodity, player: Player) -> dict[Key, Quantity]:
        """Return inflow - outflow == demand at each node; the origin's row is implied."""
        network = self.network
        origin = network.nodes[network.commodity_origin[commodity.index]]
        flows = {edge: self.variable(commodity, edge) for edge in commodity.edges}
        rows = {}
        for node, inflow in self.net_inflows(commodity.nodes, flows).items():
            key = self.node_key(commodity, node)
            demand = player.trips.get((origin, network.nodes[node]), 0)
            rows[key] = inflow == (
                self.block.amount[key] if isinstance(demand, Elastic) else term(demand)
            )
        return rows

    def net_inflows(
        self, nodes: Iterable[int], flows: Mapping[int, VarData]
    ) -> dict[int, Quantity]:
        """Return inflow - outflow at each of `nodes`, given a variable by edge."""
        inflow, outflow = defaultdict(list), defaultdict(list)
        for edge, flow in flows.items():
            inflow[self.network.graph.heads[edge]].append(flow)
            outflow[self.network.graph.tails[edge]].append(flow)
        return {n: pyo.quicksum(inflow[n]) - pyo.quicksum(outflow[n]) for n in nodes}


def add_flows(block: pyo.Block, game: Game, closed: Iterable[Key]) -> None:
    """Add the sets `players` and `edges`, and `flow`, with the `closed` pairs held at zero."""
    network = network_of(game)
    block.edges = pyo.Set(initialize=[edge.name for edge in game.edges], dimen=edge_dimen(network))
    block.players = pyo.Set(initialize=[player.name for player in game.players], dimen=1)
    block.flow = EdgeVar(
        network, block.players, block.edges, within=pyo.NonNegativeReals, initialize=0.0
    )
    for key in closed:
        block.flow[key].setub(0)


def add_indexed(
    block: BlockData, name: str, kind: type[Component], members: dict[Any, Any], dimen: int | None
) -> None:
    """Add an indexed component from a dict, leaving no rule behind to break pickling."""
    if isinstance(component := block.component(name), Deferred):
        component.fill(members)
        return
    component = kind(pyo.Set(initialize=list(members), dimen=dimen))
    block.add_component(name, component)
    for key, member in members.items():
        component[key] = member
