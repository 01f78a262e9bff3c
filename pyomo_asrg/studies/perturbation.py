"""What a parameter changes directly, before anyone reacts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_asrg.errors import InputError
from pyomo_asrg.formulations.block import RoutingGameData, declaration_of
from pyomo_asrg.game.network import Network
from pyomo_asrg.game.quantities import is_pyomo, is_settable
from pyomo_asrg.symbolic import tree as t
from pyomo_asrg.symbolic.compiler import ARRAYS, compile_tape
from pyomo_asrg.symbolic.from_pyomo import Reader
from pyomo_asrg.symbolic.tape import Tape
from pyomo_asrg.symbolic.tree import Tree, X


@dataclass
class Perturbation:
    """Rates of change: of l and l' by edge, of tolls by player and edge, of demands by trip."""

    cost: np.ndarray
    slope: np.ndarray
    tolls: np.ndarray
    demands: np.ndarray

    @classmethod
    def none(cls, network: Network) -> Perturbation:
        """Return a perturbation of zeros."""
        edges, trips = network.edge_count, len(network.trip_demand)
        tolls = np.zeros((network.player_count, edges))
        return cls(np.zeros(edges), np.zeros(edges), tolls, np.zeros(trips))


def of_demand(network: Network, player: Any) -> Perturbation:
    """One more unit of a player's demand, spread over its trips in proportion."""
    change, place = Perturbation.none(network), network.player_place(player)
    trips = network.trip_player == place
    demand = network.demands[place]
    change.demands[trips] = (
        network.trip_demand[trips] / demand if demand else 1 / max(trips.sum(), 1)
    )
    return change


def of_toll(network: Network, edge: Any) -> Perturbation:
    """One more unit of toll on an edge, for every player."""
    change = Perturbation.none(network)
    change.tolls[:, network.edge_place(edge)] = 1
    return change


def of_parameter(block: Any, parameter: Any, network: Network, totals: np.ndarray) -> Perturbation:
    """One more unit of a Param or Var, wherever it appears in the block."""
    if not isinstance(block, RoutingGameData):
        raise InputError("a Game holds no Params: pass its block, or use demand= or toll=")
    if not is_settable(parameter):
        raise InputError("the parameter must be one mutable Param or one Var, not an indexed one")
    declaration, change = declaration_of(block), Perturbation.none(network)
    appearances = 0

    def leaf(node: Any) -> Any:
        nonlocal appearances
        appearances += node is parameter
        return node if node is parameter else None if node.is_expression_type() else pyo.value(node)

    def rates(tree: Tree, x: float = 0.0) -> tuple[float, float]:
        opened = t.map_leaves(tree, lambda v: Reader(leaf)(v) if is_pyomo(v) else v)
        return _mixed_derivatives(opened, parameter, x)

    for place, edge in enumerate(declaration.edges):
        change.cost[place], change.slope[place] = rates(edge.cost.tree, totals[place])
        change.tolls[:, place] = [rates(edge.toll_for(p.name))[0] for p in declaration.players]
    ends = zip(network.trip_player, network.trip_source, network.trip_sink, strict=True)
    change.demands[:] = [
        rates(declaration.players[player].trips[network.nodes[source], network.nodes[sink]])[0]
        for player, source, sink in ends
    ]
    if not appearances:
        raise InputError(f"{parameter.name} appears in no cost, toll or demand of {block.name}")
    return change


def _mixed_derivatives(tree: Tree, parameter: Any, x: float) -> tuple[float, float]:
    """Return the derivatives in `parameter` of the function and of its slope in x."""
    if not any(node is parameter for node in t.subtrees(tree)):
        return 0.0, 0.0
    shape, variables, constants = t.split(tree, lambda leaf: leaf is X or leaf is parameter)
    place = next(k for k, variable in enumerate(variables) if variable is parameter)
    tape = Tape(shape)
    rate = tape.derivative(tape.root, place)
    bind = compile_tape(tape, [rate, tape.derivative(rate, 1 - place)], ARRAYS)
    # Just above zero, since the rate of x^p in p holds log x.
    point = [np.float64(max(x, 1e-100) if v is X else pyo.value(v)) for v in variables]
    with np.errstate(all="ignore"):
        first, second = bind(np.array(constants, dtype=float))(point)
    return float(first), float(second)
