"""Give a block's variables the values of an equilibrium."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.formulations.declaration import flow_model
from pyomo_asrg.formulations.edits import own_components
from pyomo_asrg.formulations.flow_model import FlowModel
from pyomo_asrg.formulations.kkt import marginal_view
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.pyomo_internals import is_deferred

Values = Iterator[tuple[VarData, float]]


def flow_values(block: BlockData, flows: Flows) -> Values:
    """Yield each ``edge_flow``, ``flow``, ``amount`` and ``shadow_price`` with its value."""
    network = flows.network
    yield from zip(block.edge_flow.values(), flows.totals.tolist(), strict=True)
    yield from zip(block.flow.values(), flows.array().ravel().tolist(), strict=True)
    if network.worths:
        yield from zip(block.amount.values(), network.amounts.tolist(), strict=True)
    for name, price in own_components(block, ["shadow_price"]).get("shadow_price", {}).items():
        yield price, float(flows.shadow_prices[network.names.edge_index(name)])


def origin_values(model: FlowModel, flows: Flows) -> Values:
    """Yield each ``origin_flow``, ``potential`` and ``rent`` with its value at `flows`."""
    potential, network = model.block.potential, flows.network
    worths = dict(
        zip(network.worths.trips.tolist(), network.worths.at(network.amounts)[0], strict=True)
    )
    for commodity, own, _, distances in marginal_view(model, flows):
        if not commodity.is_alone:
            for edge in commodity.edges:
                yield model.variable(commodity, edge), float(own[edge])
        for node in commodity.nodes:
            yield potential[model.node_key(commodity, node)], float(distances[node])
        trips = network.trips_of(commodity.index)
        for trip in range(trips.start, trips.stop) if worths else ():
            sink = network.trip_sink[trip]
            if (key := model.node_key(commodity, sink)) in model.block.rent:
                yield model.block.rent[key], max(float(worths[trip] - distances[sink]), 0.0)


def values_at(block: BlockData, result: Equilibrium) -> Values:
    """Yield every variable that the block has so far, with its value in `result`."""
    yield from flow_values(block, flows_of(result))
    if not is_deferred(block.kkt):
        yield from origin_values(flow_model(block, result.game), flows_of(result))


def load(values: Iterable[tuple[VarData, float]]) -> None:
    """Set variables. A fixed one keeps the user's value."""
    for variable, value in values:
        if not variable.fixed:
            set_quietly(variable, value)


def set_quietly(variable: VarData, value: float | None) -> None:
    """Set a variable, and leave the others as fresh as they are.

    Pyomo takes a new value in a fresh variable for a new solution, and marks all others stale.
    """
    variable.stale = True
    variable.set_value(value, skip_validation=True)


@dataclass
class OriginValues:
    """Stands in a Pyomo solution for the variables that a block has not made yet.

    Loading the solution calls `set_value`. If they exist by then they are set, and otherwise the
    block keeps the result until they do.
    """

    block: BlockData
    result: Equilibrium
    fixed = False

    def set_value(self, *_: object, **__: object) -> None:
        """Load the origins' flows and potentials, now or when they are made."""
        if is_deferred(self.block.kkt):
            self.block._waiting = self
        else:
            load(origin_values(flow_model(self.block, self.result.game), flows_of(self.result)))
