"""The `RoutingGame` component."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from pyomo.core.base.block import Block, BlockData, IndexedBlock
from pyomo.core.base.global_set import UnindexedComponent_index, UnindexedComponent_set

from pyomo_asrg.errors import InputError, about
from pyomo_asrg.formulations import edits
from pyomo_asrg.formulations.flow_model import Commodity, FlowModel, commodities
from pyomo_asrg.formulations.kkt import add_conditions
from pyomo_asrg.game.costs import as_cost
from pyomo_asrg.game.features import BASIC
from pyomo_asrg.game.game import Game, features_of, listed
from pyomo_asrg.game.parts import Edge, Name, Player, copy_with
from pyomo_asrg.game.quantities import Quantity, is_pyomo, is_settled
from pyomo_asrg.game.units import check_units
from pyomo_asrg.symbolic.tree import subtrees


@dataclass(frozen=True)
class Declaration:
    """A block's edges and players, which may hold the model's Params and Vars."""

    edges: tuple[Edge, ...]
    players: tuple[Player, ...]
    layout: list[Commodity]
    geography: dict[str, Any]  # the zones and coordinates, as `Game` takes them

    @cached_property
    def closed(self) -> set[tuple[Name, Name]]:
        """The pairs (player, edge) that no route of the player can use."""
        usable = {(c.key[0], self.edges[edge].name) for c in self.layout for edge in c.edges}
        return {(p.name, edge.name) for p in self.players for edge in self.edges} - usable

    def tolls(self) -> list[Quantity]:
        """Return every toll."""
        return [toll for edge in self.edges for toll in _tolls(edge)]

    def demands(self) -> list[Quantity]:
        """Return the demand of every trip."""
        return [demand for player in self.players for _, demand in player.trips.items()]

    def quantities(self) -> list[Any]:
        """Return every Pyomo object in the costs, tolls and demands."""
        leaves = (node for edge in self.edges for node in subtrees(edge.cost.tree))
        return list(filter(is_pyomo, [*leaves, *self.tolls(), *self.demands()]))


class RoutingGameData(BlockData):
    """One game: a scalar `RoutingGame`, or one member of an indexed one."""

    def to_game(self) -> Game:
        """Return the `Game` at the present values of the Params and Vars."""
        declaration = declaration_of(self)
        edits.refuse_edits(self)
        with about(self.name):
            return Game(declaration.edges, declaration.players, **declaration.geography)


class RoutingGame(Block):
    """A game as a Pyomo block.

    Parameters
    ----------
    *index_sets
        As for any Block.
    edges, players : iterable of Edge, iterable of Player
        Costs, tolls and demands may hold the model's Params and Vars.
    game : Game
        In place of `edges` and `players`. Each of the three may also be a dict by index, or a
        rule ``(model, *index)`` that is called at construction.
    zones, coordinates : optional
        As for `Game`, with `edges` and `players`.
    rule : callable, optional
        An ordinary Block rule, called after the game is built.

    Attributes
    ----------
    flow, edge_flow : Var
        ``flow[player, edge]`` and each edge's total, in the user's units.
    cost, social_cost : Expression
        ``cost[player]`` includes tolls; `social_cost` leaves them out.
    kkt : pyomo.mpec.Complementarity
        The equilibrium conditions, indexed by (player, origin, edge).

    Examples
    --------
    >>> m = pyo.ConcreteModel()
    >>> m.toll = pyo.Param(initialize=2, mutable=True)
    >>> m.game = asrg.RoutingGame(
    ...     edges=[asrg.Edge("a", "s", "t", "x", toll=m.toll), asrg.Edge("b", "s", "t", "x")],
    ...     players=[asrg.Player("acme", "s", "t", demand=5)],
    ... )
    >>> pyo.assert_optimal_termination(pyo.SolverFactory("asrg").solve(m))
    >>> round(m.game.flow["acme", "a"].value, 6)
    2.0
    """

    _ComponentDataClass = RoutingGameData

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        """Make the scalar or the indexed kind, as Block does."""
        if cls is not RoutingGame:
            return super().__new__(cls)
        is_scalar = not args or (args[0] is UnindexedComponent_set and len(args) == 1)
        return super().__new__(ScalarRoutingGame if is_scalar else IndexedRoutingGame)

    def __init__(
        self,
        *index_sets: Any,
        edges: Any = None,
        players: Any = None,
        game: Any = None,
        zones: Any = (),
        coordinates: Any = None,
        rule: Any = None,
        **kwargs: Any,
    ) -> None:
        given = [part is not None for part in (edges, players)]
        if not all(given) if game is None else any(given) or zones or coordinates:
            raise InputError("a RoutingGame takes either edges= and players=, or game=")
        # A generator would be spent by the first index, and could not be cloned.
        edges, players = (tuple(p) if hasattr(p, "__next__") else p for p in (edges, players))
        build = partial(_build, (edges, players, game, zones, coordinates, rule))
        Block.__init__(self, *index_sets, rule=build, **kwargs)

    def construct(self, data: Any = None) -> None:
        """Build every member, then let go of the rules, which might not pickle."""
        super().construct(data)
        self._rule = _too_late


class ScalarRoutingGame(RoutingGameData, RoutingGame):
    """A RoutingGame without an index."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        BlockData.__init__(self, component=self)
        RoutingGame.__init__(self, *args, **kwargs)
        self._data[None] = self
        self._index = UnindexedComponent_index


class IndexedRoutingGame(RoutingGame, IndexedBlock):
    """A RoutingGame for each index."""


def declaration_of(block: RoutingGameData) -> Declaration:
    """Return what a block was built from."""
    if not hasattr(block, "_declaration"):
        raise InputError(f"{block.name} is not constructed: call create_instance() on its model")
    return block._declaration


def flow_model(block: RoutingGameData, game: Game) -> FlowModel:
    """Return the view that matches the block's variables with the arrays of its `game`."""
    return FlowModel(block, game, declaration_of(block).layout)


def _build(arguments: tuple[Any, ...], block: Any, *index: Any) -> None:
    *parts, zones, coordinates, rule = arguments
    index = () if index == (None,) else index
    edges, players, game = (_resolve(part, block, index) for part in parts)
    if game is None:
        edges, players = listed(edges, Edge), listed(players, Player)
        check_units(edges, players)
        game = Game(
            map(_settled_edge, edges),
            map(_settled_player, players),
            zones=_resolve(zones, block, index),
            coordinates=coordinates,
        )
    elif isinstance(game, Game):
        edges, players = game.edges, tuple(game.players)
    else:
        raise InputError(f"game= takes a Game, not {type(game).__name__}")
    features_of(game).require(BASIC, "RoutingGame")  # and so every design problem
    geography = {"zones": game.zones, "coordinates": game.coordinates}
    block._declaration = Declaration(edges, players, commodities(game, players), geography)
    model = flow_model(block, game)
    model.build(players)
    add_conditions(model, edges, players)
    edits.record(block, (*edits.DEFINITIONS, *edits.VARIABLES, *edits.ROWS))
    if rule is not None:
        rule(block, *index)


def _too_late(block: Any, index: Any) -> None:
    raise InputError(f"{block.name}: a RoutingGame cannot gain an index after it is constructed")


def _resolve(part: Any, block: Any, index: tuple[Any, ...]) -> Any:
    if isinstance(part, Mapping) and index:
        key = index[0] if len(index) == 1 else index
        if key not in part:
            raise InputError(f"{block.name}: the dict has no entry for the index {key!r}")
        return part[key]
    return part(block.parent_block(), *index) if callable(part) else part


def _tolls(edge: Edge) -> list[Any]:
    return list(edge.toll.values()) if isinstance(edge.toll, Mapping) else [edge.toll]


# The block's structure needs no values, so 0 stands in for each one that is yet to be decided.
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
