"""A player's empty vehicles as Pyomo components.

A node *lacks* the loaded vehicles that leave it, less those that arrive. The empty vehicles make
that up at the least marginal cost L. For each edge from u to v that they may use::

    empty_balance:  inflow - outflow == what the node lacks
    empty_kkt:      0 <= empty_flow   complements   L + empty_potential[u] - empty_potential[v] >= 0

A zone is two nodes. What it lacks arrives at the one that edges enter, and what it has to spare
leaves the other. If Params or Vars decide which is the case, the zone is *undecided*, and its
`zone_inflow` is the greater of zero and what it lacks::

    zone_kkt:       0 <= zone_inflow  complements   zone_inflow - what the zone lacks >= 0

A node's index is (player, node, 0), or (player, zone, 1) for the node at which a zone is entered.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.mpec import Complementarity, complements

from pyomo_asrg.formulations.flow_model import (
    EdgeVar,
    EmptyLayout,
    FlowModel,
    Key,
    add_indexed,
    edge_dimen,
    label,
    term,
)
from pyomo_asrg.game.game import Game, network_of
from pyomo_asrg.game.parts import Player
from pyomo_asrg.game.quantities import Quantity, is_pyomo
from pyomo_asrg.lazy_scipy import csgraph, sparse
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.network.network import Network
from pyomo_asrg.shortest.transport import cheapest_transport

_BALANCED = 1e-14  # of the vehicles that leave a node: what is left over in adding them up


@dataclass(frozen=True)
class _Needs:
    """What one player's nodes lack. The keys are the graph's nodes."""

    lacks: dict[int, Quantity]  # an undecided zone's is at the node that edges leave
    undecided: list[int]
    spare: set[int]  # those that may have vehicles to spare
    short: set[int]  # those that may lack some
    links: list[tuple[int, int]]  # pairs whose balances hold the same Param or Var

    @classmethod
    def of(cls, network: Network, index: int, player: Player) -> _Needs:
        """Read the needs from the demands of `player`, who has this `index` in `network`."""
        span, nodes = network.trips_of(network.commodities_of(index)), network.names.node_indices
        leaving, arriving, varying = defaultdict(list), defaultdict(list), []
        for source, sink in map(network.trip_ends, range(span.start, span.stop)):
            if is_pyomo(demand := term(player.trips[source, sink])):
                varying.append((nodes[source], nodes[sink]))
            if is_pyomo(demand) or demand:
                leaving[nodes[source]].append(demand)
                arriving[nodes[sink]].append(demand)
        found, places = cls({}, [], set(), set(), []), {}
        for node in sorted({*leaving, *arriving}):
            lack, entry = sum(leaving[node]) - sum(arriving[node]), int(network.arrivals[node])
            if is_pyomo(lack):
                is_short, is_spare = bool(leaving[node]), bool(arriving[node])
            else:
                rounding = _BALANCED * sum(leaving[node])
                is_short, is_spare = lack > rounding, lack < -rounding
            if is_short or is_spare:
                places[node] = node if is_spare else entry
                found.lacks[places[node]] = lack
            found.short.update([entry] * is_short)
            found.spare.update([node] * is_spare)
            if is_short and is_spare and entry != node:
                found.undecided.append(node)
                found.links.append((node, entry))
        found.links.extend((places[source], places[sink]) for source, sink in varying)
        return found


def empty_layouts(game: Game, players: Sequence[Player]) -> list[EmptyLayout]:
    """Say where the empty vehicles of each player may go, whatever its Params and Vars become."""
    network, found = network_of(game), []
    graph = network.graph
    for index in np.flatnonzero(network.returns_empty).tolist():
        needs, weights = _Needs.of(network, index, players[index]), network.barriers(index)
        before = graph.distances(weights, sorted(needs.spare)).min(axis=0, initial=np.inf)
        after = graph.distances(weights, sorted(needs.short), True).min(axis=0, initial=np.inf)
        is_usable = before[graph.tails] + weights + after[graph.heads] == 0
        edges = np.flatnonzero(is_usable & (graph.tails != graph.heads))
        pairs = list(zip(graph.tails[edges], graph.heads[edges], strict=True))
        # In a set of linked nodes, the balance of the first follows from those of the others.
        balanced = list(_firsts(graph.size, pairs + needs.links))
        grounds = _firsts(graph.size, pairs)
        found.append(
            EmptyLayout(index, edges.tolist(), needs.lacks, needs.undecided, balanced, grounds)
        )
    return found


def _firsts(size: int, links: Sequence[tuple[int, int]]) -> dict[int, int]:
    """Map each node to the first of those that `links` join it to, and leave out those firsts."""
    ends = tuple(np.array(links, dtype=int).reshape(-1, 2).T)
    matrix = sparse.csr_array((np.ones(len(links)), ends), (size, size))
    parts = csgraph.connected_components(matrix, directed=False)[1]
    firsts = np.unique(parts, return_index=True)[1][parts]
    return {node: first for node, first in enumerate(firsts.tolist()) if node != first}


def node_key(model: FlowModel, layout: EmptyLayout, node: int) -> Key:
    """Return the index of a node in `empty_balance` and `empty_potential`."""
    network = model.network
    is_entry = node >= len(network.arrivals)
    return model.player_names[layout.player], label(network.nodes[node]), int(is_entry)


def add_empty_flows(model: FlowModel) -> set[Key]:
    """Add `empty_flow`. Return the pairs (player, edge) at which it is held at zero."""
    block, closed = model.block, set[Key]()
    if model.empties:
        names = [model.player_names[layout.player] for layout in model.empties]
        index = pyo.Set(initialize=names, dimen=1), block.edges
        block.empty_flow = EdgeVar(
            model.network, *index, within=pyo.NonNegativeReals, initialize=0.0
        )
        closed = set(block.empty_flow) - {key for _, _, key in model.empty_arcs()}
    for key in closed:
        block.empty_flow[key].setub(0)
    return closed


def add_empty_conditions(model: FlowModel, marginal_cost: Callable[[int, int], Quantity]) -> None:
    """Add the balances and conditions, given the `marginal_cost` of a player on an edge."""
    if not model.empties:
        return
    block, graph = model.block, model.network.graph
    nodes = [node_key(model, layout, node) for layout in model.empties for node in layout.grounds]
    block.empty_potential = pyo.Var(pyo.Set(initialize=nodes, dimen=3), initialize=0.0)
    zones = {
        node_key(model, layout, zone)[:2]: layout.lacks[zone]
        for layout in model.empties
        for zone in layout.undecided
    }
    index = pyo.Set(initialize=list(zones), dimen=2)
    inflow = block.zone_inflow = pyo.Var(index, within=pyo.NonNegativeReals, initialize=0.0)

    def potential(layout: EmptyLayout, node: int) -> Quantity:
        return block.empty_potential[node_key(model, layout, node)] if node in layout.grounds else 0

    conditions = {}
    for layout, edge, key in model.empty_arcs():
        rise = potential(layout, graph.heads[edge]) - potential(layout, graph.tails[edge])
        reduced = marginal_cost(layout.player, edge) - rise
        conditions[key] = complements(block.empty_flow[key] >= 0, reduced >= 0)
    rows = dict(row for layout in model.empties for row in _balances(model, layout))
    signs = {k: complements(inflow[k] >= 0, inflow[k] - lack >= 0) for k, lack in zones.items()}
    add_indexed(block, "empty_balance", pyo.Constraint, rows, 3)
    add_indexed(block, "empty_kkt", Complementarity, conditions, edge_dimen(model.network, 1))
    add_indexed(block, "zone_kkt", Complementarity, signs, 2)


def _balances(model: FlowModel, layout: EmptyLayout) -> Iterable[tuple[Key, Quantity]]:
    flows = {e: model.block.empty_flow[model.flow_key(layout.player, e)] for e in layout.edges}
    lacks = dict(layout.lacks)
    for zone in layout.undecided:
        arriving = model.block.zone_inflow[node_key(model, layout, zone)[:2]]
        lacks[zone], lacks[model.network.arrivals[zone]] = lacks[zone] - arriving, arriving
    for node, inflow in model.net_inflows(layout.balanced, flows).items():
        yield node_key(model, layout, node), inflow == lacks.get(node, 0)


def empty_potentials(layout: EmptyLayout, flows: Flows) -> tuple[np.ndarray, np.ndarray]:
    """Return the player's marginal costs at `flows` by edge, and the potentials that suit them."""
    network = flows.network
    marginal = np.full(network.edge_count, np.inf)
    marginal[layout.edges] = np.maximum(flows.marginal_costs(layout.player), 0)[layout.edges]
    found = cheapest_transport(network.graph, marginal, network.empty_inflows[layout.player])
    return marginal, found.potentials if found else np.zeros(network.graph.size)


def empty_values(model: FlowModel, flows: Flows) -> Iterator[tuple[VarData, float]]:
    """Yield each `empty_potential` and `zone_inflow` with its value at `flows`."""
    block, network = model.block, flows.network
    for layout in model.empties:
        _, potentials = empty_potentials(layout, flows)
        for node, first in layout.grounds.items():
            value = float(potentials[node] - potentials[first])
            yield block.empty_potential[node_key(model, layout, node)], value
        for zone in layout.undecided:
            value = float(network.empty_inflows[layout.player][network.arrivals[zone]])
            yield block.zone_inflow[node_key(model, layout, zone)[:2]], value
