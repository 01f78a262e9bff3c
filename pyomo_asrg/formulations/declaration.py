"""What a block was built from: edges and players that may hold the model's Params and Vars."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pyomo.core.base.block import BlockData

from pyomo_asrg.errors import InputError, about
from pyomo_asrg.formulations.flow_model import Commodity, FlowModel, commodities
from pyomo_asrg.game.costs import as_cost
from pyomo_asrg.game.game import Game, derived, network_of, repriced
from pyomo_asrg.game.parts import Edge, Name, Player, copy_with
from pyomo_asrg.game.quantities import Quantity, is_pyomo, is_settled
from pyomo_asrg.game.units import check_units
from pyomo_asrg.symbolic.tree import subtrees


@dataclass(frozen=True)
class Declaration:
    """A block's edges and players.

    `base` is their game with 0 for each quantity that is yet to be decided, which is enough to give
    the block its structure. `open_edges` and `open_players` index those that hold Pyomo objects.
    """

    edges: tuple[Edge, ...]
    players: tuple[Player, ...]
    base: Game
    open_edges: tuple[int, ...]
    open_players: tuple[int, ...] = ()

    @classmethod
    def of_parts(
        cls, edges: tuple[Edge, ...], players: tuple[Player, ...], **geography: Any
    ) -> Declaration:
        """Declare a game from edges and players; `geography` is its zones and coordinates."""
        base = Game(map(_settled_edge, edges), map(_settled_player, players), **geography)
        is_open = (any(is_pyomo(demand) for _, demand in p.trips.items()) for p in players)
        open_players = tuple(index for index, flag in enumerate(is_open) if flag)
        return cls(edges, players, base, _open_edges(edges), open_players)

    def with_prices(self, tolls: Mapping[Name, Any], costs: Mapping[Name, Any]) -> Declaration:
        """Return the declaration with the tolls and costs of some edges replaced."""
        edges, changed = list(self.edges), set()
        for field, values in (("toll", tolls), ("cost", costs)):
            for name, value in values.items():
                with about(f"{field}s"):
                    index = network_of(self.base).edge_place(name)
                edges[index] = copy_with(edges[index], **{field: value})
                changed.add(index)
        if not changed:
            return self
        base = repriced(self.base, {index: _settled_edge(edges[index]) for index in changed})
        return Declaration(tuple(edges), self.players, base, _open_edges(edges), self.open_players)

    def game(self) -> Game:
        """Return the game at the present values. Plain numbers are not checked again."""
        changed = {index: self.edges[index] for index in self.open_edges}
        if self.open_players:
            return derived(self.base, self.edges, self.players)
        return repriced(self.base, changed) if changed else self.base

    def check_units(self) -> None:
        """Raise if Pyomo units would be mixed without conversion."""
        edges = [self.edges[index] for index in self.open_edges]
        check_units(edges, [self.players[index] for index in self.open_players])

    @property
    def size(self) -> int:
        """About how many conditions the game has: one for each player, origin and edge."""
        return len(network_of(self.base).commodity_player) * len(self.edges)

    @cached_property
    def layout(self) -> list[Commodity]:
        """The commodities that have conditions, and where each may go."""
        return commodities(self.base, self.players)

    def tolls(self) -> list[Quantity]:
        """Return every toll that is a Pyomo object."""
        tolls = (toll for index in self.open_edges for toll in _tolls(self.edges[index]))
        return list(filter(is_pyomo, tolls))

    def demands(self) -> list[Quantity]:
        """Return every demand that is a Pyomo object."""
        trips = (trip for index in self.open_players for trip in self.players[index].trips.items())
        return [demand for _, demand in trips if is_pyomo(demand)]

    def cost_parameters(self) -> list[Quantity]:
        """Return every Pyomo object in the costs."""
        trees = (self.edges[index].cost.tree for index in self.open_edges)
        return [node for tree in trees for node in subtrees(tree) if is_pyomo(node)]

    def quantities(self) -> list[Quantity]:
        """Return every Pyomo object in the costs, tolls and demands."""
        return [*self.cost_parameters(), *self.tolls(), *self.demands()]


def declaration_of(block: BlockData) -> Declaration:
    """Return what a block was built from."""
    if not hasattr(block, "_declaration"):
        raise InputError(f"{block.name} is not constructed: call create_instance() on its model")
    return block._declaration


def present_game(block: BlockData) -> Game:
    """Return the game of a block that is known to be unedited."""
    with about(block.name):
        return declaration_of(block).game()


def flow_model(block: BlockData, game: Game) -> FlowModel:
    """Return the view that matches the block's variables with the arrays of its `game`."""
    return FlowModel(block, game, declaration_of(block).layout)


def _tolls(edge: Edge) -> list[Quantity]:
    return list(edge.toll.values()) if isinstance(edge.toll, Mapping) else [edge.toll]


def _open_edges(edges: Sequence[Edge]) -> tuple[int, ...]:
    parts = ((*subtrees(edge.cost.tree), *_tolls(edge)) for edge in edges)
    return tuple(index for index, found in enumerate(parts) if any(map(is_pyomo, found)))


def _settled_edge(edge: Edge) -> Edge:
    with about(f"edge {edge.name!r}"):
        cost = edge.cost if all(map(is_settled, subtrees(edge.cost.tree))) else as_cost(0)
    toll = edge.toll
    if not all(map(is_settled, _tolls(edge))):
        toll = dict.fromkeys(toll, 0) if isinstance(toll, Mapping) else 0
    return copy_with(edge, cost=cost, toll=toll)


def _settled_player(player: Player) -> Player:
    trips = {pair: demand if is_settled(demand) else 0 for pair, demand in player.trips.items()}
    return copy_with(player, trips=trips)
