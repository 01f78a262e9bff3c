"""The `RoutingGame` component."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import Block, BlockData, IndexedBlock, ScalarBlock
from pyomo.core.base.global_set import UnindexedComponent_set
from pyomo.core.base.indexed_component import IndexedComponent

from pyomo_asrg.errors import InputError, MethodError, about, brief
from pyomo_asrg.formulations import edits
from pyomo_asrg.formulations.by_edge import edge_dimen
from pyomo_asrg.formulations.conditions import DECISION_ERROR, Accuracy, holds
from pyomo_asrg.formulations.declaration import (
    LARGE,
    Declaration,
    declaration_of,
    flow_model,
    present_game,
)
from pyomo_asrg.formulations.flow_model import FlowModel, Key, add_flows
from pyomo_asrg.formulations.guard import add_guard
from pyomo_asrg.formulations.kkt import add_conditions, add_costs
from pyomo_asrg.formulations.leaders import add_leaders
from pyomo_asrg.formulations.no_route import add_no_route
from pyomo_asrg.formulations.side_conditions import (
    add_side_conditions,
    add_side_variables,
    add_welfare,
    side_rows,
)
from pyomo_asrg.game.game import Game, features_of, listed, network_of
from pyomo_asrg.game.parts import Edge, Player
from pyomo_asrg.game.quantities import is_indexed, members
from pyomo_asrg.network.features import BASIC, FLEETS
from pyomo_asrg.network.names import EdgeName, flat
from pyomo_asrg.pyomo_internals import (
    DeferredComplementarity,
    DeferredConstraint,
    DeferringBlockData,
    set_member_class,
    set_rule,
)
from pyomo_asrg.survey.block_reading import BlockReading

_MOST_WITH_LEADERS = 30_000  # conditions, as for the arc model of `ipopt`
_SUPPORTED = BASIC | FLEETS
_BY_ORIGIN = ("origin_flow", "potential")


class RoutingGameData(DeferringBlockData):
    """One game: a scalar `RoutingGame`, or one member of an indexed one."""

    def to_game(self) -> Game:
        """Return the `Game` at the present values of the Params and Vars.

        If there are leaders, it is the others' game once those have sent their present flows.
        """
        self._check()
        self._check_leaders()
        return present_game(self)

    def _reading(self, tol: float | None) -> BlockReading:
        """Return the game as it stands in its model. `game.reading.read` asks for this."""
        return BlockReading(self, tol=tol)

    def _check_leaders(self) -> None:
        if unmet := unmet_by_leaders(self):
            raise InputError(
                f"the flows of the leaders of {self.name} are decisions, and do not yet meet "
                f"{unmet}: solve the whole model with SolverFactory('asrg')"
            )

    def _check(self) -> None:
        """Refuse changes since construction: to its own components, or to units in Expressions."""
        declaration = declaration_of(self)
        edits.refuse_edits(self)
        with about(self.name):
            declaration.check_units()

    def _waiting_variables(self) -> tuple[str, ...]:
        """Return the names of the Vars that a large block makes with its conditions."""
        return _BY_ORIGIN + ("rent",) * ("rent_kkt" in vars(self).get("_built", ()))

    def __getattr__(self, name: str) -> Any:
        if name in self._waiting_variables() and self._complete():
            return getattr(self, name)
        if name in ("surplus", "welfare") and "_why_no_welfare" in vars(self):
            raise AttributeError(f"{self.name} has no {name}: {self._why_no_welfare}")
        return super().__getattr__(name)

    def component(self, name_or_object: Any) -> Any:
        """Return a child component, as any Block does."""
        if isinstance(name_or_object, str) and name_or_object in self._waiting_variables():
            self._complete()
        return super().component(name_or_object)

    def del_component(self, name_or_object: Any) -> None:
        """Remove a child component, as any Block does."""
        component = self.component(name_or_object)
        if any(component is own for own in edits.own_components(self).values()):
            self._complete()  # the conditions could not be built without it
        super().del_component(name_or_object)

    def _complete(self) -> bool:
        """Add the per-origin variables and conditions, and tell whether they were missing."""
        if not self.__dict__.pop("_is_incomplete", False):
            return False
        try:
            _add_origins(self)
        except BaseException:  # even after Ctrl-C, half of the conditions must not pass for all
            for name in self._waiting_variables():
                super().del_component(name)
            for name in _deferred_rows(declaration_of(self)):
                self.component(name).defer()
            self._is_incomplete = True
            raise
        return True


class RoutingGame(Block):
    """A game as a Pyomo block.

    Parameters
    ----------
    *index_sets
        As for any Block.
    edges, players : iterable of Edge, iterable of Player
        Any quantity in them may hold the model's Params and Vars.
    game : Game
        In place of `edges` and `players`. Each of the three may also be a dict by index, or a
        rule ``(model, *index)`` that is called at construction.
    tolls, costs : mapping, optional
        ``{edge: toll}`` and ``{edge: cost}``, in place of those edges' own. They may hold Params
        and Vars. Each may also be a Var or Param indexed by edges, or a rule. An edge is given by
        its name, or by ``(tail, head)`` if no other joins those.
    zones, coordinates : optional
        As for `Game`, with `edges` and `players`.
    leaders : iterable of player names, optional
        These have no equilibrium conditions. Their flows are decisions, under the model's
        objective, and the others respond to them (Stackelberg).
    rule : callable, optional
        An ordinary Block rule, called after the game is built.

    Attributes
    ----------
    flow, edge_flow : Var
        ``flow[player, edge]`` and each edge's load, in the user's units.
    cost, social_cost : Expression
        ``cost[player]`` includes tolls; `social_cost` leaves them out.
    amount, shadow_price : Var
        ``amount[player, source, sink]`` for elastic trips, and ``shadow_price[edge]`` for limits.
    surplus, welfare : Expression
        With elastic trips: their worth less ``cost[player]``, and less `social_cost`.
    kkt : pyomo.mpec.Complementarity
        The equilibrium conditions, indexed by (player, origin, edge). A large block makes them
        when something first reads them.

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
        tolls: Any = None,
        costs: Any = None,
        zones: Any = (),
        coordinates: Any = None,
        leaders: Any = (),
        rule: Any = None,
        **kwargs: Any,
    ) -> None:
        given = [part is not None for part in (edges, players)]
        if not all(given) if game is None else any(given) or zones or coordinates:
            raise InputError("a RoutingGame takes either edges= and players=, or game=")
        # A generator would be spent by the first index, and could not be cloned.
        edges, players, leaders = (
            tuple(p) if hasattr(p, "__next__") else p for p in (edges, players, leaders)
        )
        build = partial(
            _build,
            _Arguments(edges, players, game, tolls, costs, zones, coordinates, leaders, rule),
        )
        super().__init__(*index_sets, rule=build, **kwargs)

    def construct(self, data: Any = None) -> None:
        """Build every member, then let go of the rules, which might not pickle."""
        super().construct(data)
        set_rule(self, _too_late)


set_member_class(RoutingGame, RoutingGameData)


class ScalarRoutingGame(RoutingGameData, RoutingGame, ScalarBlock):
    """A RoutingGame without an index."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # If a Block's rule returns this game, Pyomo copies its attributes into that plain Block and
        # drops the game. This one is then added as a component, and so raises.
        self.__dict__["_returned_by_a_rule"] = pyo.BuildAction(rule=_refuse_returned_game)


class IndexedRoutingGame(RoutingGame, IndexedBlock):
    """A RoutingGame for each index."""


class _Arguments(NamedTuple):
    """As they were given: each may still be a rule, or a dict by index."""

    edges: Any
    players: Any
    game: Any
    tolls: Any
    costs: Any
    zones: Any
    coordinates: Any
    leaders: Any
    rule: Any


def _build(given: _Arguments, block: RoutingGameData, *index: Any) -> None:
    index = () if index == (None,) else index
    declaration = block._declaration = _declare(given, block, index)
    features_of(declaration.base).require(_SUPPORTED, "RoutingGame")  # and so every design problem
    declaration.check_units()
    if declaration.leaders and declaration.size > _MOST_WITH_LEADERS:
        raise MethodError(
            f"{block.name} would have {declaration.size:,} conditions, and with leaders the most "
            f"is {_MOST_WITH_LEADERS:,}: their problem is one MPCC over every origin and edge"
        )
    edges, players = declaration.edges, declaration.players
    is_large = declaration.size > LARGE and not declaration.leaders  # theirs is an MPCC anyway
    with PauseGC():
        if is_large:  # finding every origin's edges is a search that can wait
            avoided = network_of(declaration.base).avoided.items()
            block._closed = {
                flat(players[k].name, edges[e].name) for k, found in avoided for e in found
            }
        else:
            block._closed = _closed(block)
        add_flows(block, declaration.base, block._closed)
        add_side_variables(block, declaration)
        add_costs(block, network_of(declaration.base), edges, players)
        add_welfare(block, declaration)
        add_no_route(block, declaration)
        if declaration.leaders:
            block._declaration = add_leaders(block, declaration)
    add_guard(block)
    edits.record_reports(block)
    for name, (kind, dimen) in _deferred_rows(declaration).items() if is_large else ():
        block.add_component(name, kind(pyo.Set(dimen=dimen)))
        block.component(name).defer()
    edits.record(block)
    if is_large:
        block._is_incomplete = True
    else:
        _add_origins(block)
    if given.rule is not None:
        given.rule(block, *index)


def _declare(given: _Arguments, block: RoutingGameData, index: tuple[Any, ...]) -> Declaration:
    edges, players, game = (_resolve(part, block, index) for part in given[:3])
    if game is None:
        declaration = Declaration.of_parts(
            listed(edges, Edge),
            listed(players, Player),
            zones=_resolve(given.zones, block, index),
            coordinates=given.coordinates,
        )
    elif isinstance(game, Game):
        declaration = Declaration.of_game(game, block)
    else:
        raise InputError(f"game= takes a Game, not {type(game).__name__}")
    return declaration.with_prices(
        _by_edge("tolls", given.tolls, block, index), _by_edge("costs", given.costs, block, index)
    ).with_leaders(() if given.leaders is None else _resolve(given.leaders, block, index))


def _deferred_rows(declaration: Declaration) -> dict[str, tuple[type, int | None]]:
    network, sides = network_of(declaration.base), side_rows(declaration).items()
    return {
        "origin_total": (DeferredConstraint, edge_dimen(network, 1)),
        "balance": (DeferredConstraint, 3),
        "kkt": (DeferredComplementarity, edge_dimen(network, 2)),
        **{name: (DeferredComplementarity, dimen) for name, dimen in sides},
    }


def _closed(block: RoutingGameData) -> set[Key]:
    declaration = declaration_of(block)
    return FlowModel(block, declaration.base, declaration.commodities).closed()


def unmet_by_leaders(block: RoutingGameData) -> str | None:
    """Name a row that the present flows of the block's leaders do not meet, if there is one."""
    own = edits.own_components(block, ("leader_flow", *edits.LEADER_ROWS))
    flows = list(own.pop("leader_flow", {}).values())
    if any(flow.value is None for flow in flows):
        return block.leader_balance.name
    size = max((flow.value for flow in flows), default=0)
    accuracies = ComponentMap((flow, Accuracy(DECISION_ERROR, size)) for flow in flows)
    rows = (row for component in own.values() for row in component.values())
    return next((row.name for row in rows if not holds(row, accuracies)), None)


def _add_origins(block: RoutingGameData) -> None:
    declaration = declaration_of(block)
    model = flow_model(block, declaration.base)
    theirs = vars(block).keys() - edits.own_components(block).keys()
    with PauseGC():
        for key in (closed := _closed(block)) - block._closed:
            model.close(key)
        block._closed = closed
        model.add_conservation(declaration.players)
        add_conditions(model, declaration.edges, declaration.players)
        add_side_conditions(block, declaration)
    edits.record(block, theirs)
    if waiting := block.__dict__.pop("_waiting", None):
        waiting.set_value()
    is_stale = next(iter(block.edge_flow.values())).stale  # these belong to the same solve
    for component in edits.own_components(block, block._waiting_variables()).values():
        for variable in component.values():
            variable.stale = is_stale


def _refuse_returned_game(block: BlockData) -> None:
    raise InputError(
        f"the rule of {block.name} returns a RoutingGame, which a plain Block cannot become. In "
        "the rule, write `block.game = RoutingGame(...)`; or index the RoutingGame itself"
    )


def _too_late(block: BlockData, index: object) -> None:
    raise InputError(f"{block.name}: a RoutingGame cannot gain an index after it is constructed")


def _resolve(part: Any, block: BlockData, index: tuple[Any, ...]) -> Any:
    if isinstance(part, Mapping) and index:
        key = index[0] if len(index) == 1 else index
        if key not in part:
            raise InputError(f"{block.name}: the dict has no entry for the index {key!r}")
        return part[key]
    return part(block.parent_block(), *index) if callable(part) else part


def _by_edge(
    what: str, given: Any, block: RoutingGameData, index: tuple[Any, ...]
) -> Mapping[EdgeName, Any]:
    """Return `tolls=` or `costs=` as a dict. An indexed Var or Param is one already."""
    if callable(given) and not isinstance(given, IndexedComponent):
        given = given(block.parent_block(), *index)
    if is_indexed(given):
        return members(given, what)
    if not isinstance(given, Mapping | None):
        raise InputError(
            f"{what}= takes a dict by edge name, or a Var or Param indexed by edge names, "
            f"not {brief(given)}"
        )
    return given or {}
