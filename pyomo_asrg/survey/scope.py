"""The part of a Pyomo model that bears on one of its games: that game's *scope*.

A `Survey` lists all that a model asks, for the solver. But `solve`, `sweep` and the other studies
take one block, and hold the model's *decisions*, the user's free Vars, at their present values. So
they leave the objective aside, and any game or row that has no tie to that block.

A game *reads* another if that one's variables, such as its flows, are in its costs, tolls or
demands. The games that it reads, directly or not, are its *sources*. A *row* is a constraint of the
user's. A block's *figures* are its flows and costs, and its *reports*: totals such as
`social_cost`, which the user may have redefined. The *core* is the block and the games that its
figures depend on.

A `Scope` is a `Survey` that narrows its lists. The survey's constructor first sorts the whole
model, and then calls `_select` and `_find_variables`, which are replaced here.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData
from pyomo.dae import DerivativeVar
from pyomo.gdp import Disjunct
from pyomo.network import Arc

from pyomo_asrg.errors import InputError
from pyomo_asrg.formulations import safeguards
from pyomo_asrg.formulations.declaration import declaration_of, is_game
from pyomo_asrg.game.game import network_of
from pyomo_asrg.game.quantities import Quantity, is_pyomo, leaves_of
from pyomo_asrg.survey.constraint_checks import CONDITIONS, expressions_of
from pyomo_asrg.survey.survey import Survey, active_blocks, variables_in


class Scope(Survey):
    """A survey of `block`, of the games whose flows it reads, and of the rows on those.

    `held` lists free Vars that the caller sets, and that are therefore no decisions.

    Attributes
    ----------
    core : list of int
        The places among `games` of the block and of the games that its figures depend on. The
        others are there because a row reads them too.
    constraints, conditions : list
        Those that no decision can change. The equilibrium must meet them.
    design_rows : list
        Those on the flows that a decision could still change: meeting them is the design
        problem's task.
    data_rows : list
        The same, but on the Params and Vars in the games' data, and on no flow.
    restricted : list of VarData
        From `Survey`: the games' variables that the user has fixed, bounded or made discrete.
    watched : ComponentSet
        From `Survey`: the games' variables that must be given their values after a solve, because
        they are restricted or something reads them. Here a report or a design row may, too.
    """

    def __init__(self, block: BlockData, held: Collection[Quantity] = ()) -> None:
        self.block, self._held = block, ComponentSet(held)
        self._reads: dict[int, list[VarData]] = {}  # by the id of a game, the Vars in its data
        self.design_rows: list[ComponentData] = []
        self.data_rows: list[ComponentData] = []
        self.rows_on_others = ComponentSet()  # design rows that also read a game outside the core
        *_, top = block, *_parents(block)
        super().__init__(top)

    def _blocks(self, every_disjunct: bool) -> list[BlockData]:
        """Add the block even if it is inactive, and leave out what a transformation has made."""
        blocks = ComponentSet([*active_blocks(self.model), self.block])
        return [
            block
            for block in blocks
            if not any(is_game(p) and safeguards.is_transformed(p) for p in _parents(block))
        ]

    def _select(self) -> None:
        """Narrow the survey's lists to what bears on the block."""
        reported = variables_in(safeguards.redefined(self.block).values())
        core = self._with_sources([self.block, *self._games_of(reported)])
        kept, read_by_rows = self._sort_rows(core)
        self.constraints = [row for row in self.constraints if row in kept]
        self.conditions = [row for row in self.conditions if row in kept]
        # The survey refuses the components of a kind that it cannot evaluate, such as an Arc. Only
        # those that may bear on the core's flows matter here.
        self._unknown = [c for c in self._unknown if self._any_owned(_variables_behind(c), core)]
        # With the decisions held, the objective and the bounds of unrelated Vars ask nothing.
        self.objectives, self._variables = [], []
        self._set_games([game for game in self.games if game in core or game in read_by_rows])
        self.core = [k for k, game in enumerate(self.games) if game in core]
        self._check_selection()

    def _sort_rows(self, core: ComponentSet) -> tuple[ComponentSet, ComponentSet]:
        """Return the rows that no decision can change, and the games that those read.

        The other rows that bear on the `core` go to `design_rows` or `data_rows`.
        """
        quantities = (q for game in core for q in declaration_of(game).quantities())
        data = ComponentSet(leaf for q in quantities for leaf in leaves_of(q))
        kept, games = ComponentSet(), ComponentSet()
        for row in (*self.constraints, *self.conditions):
            variables = variables_in(expressions_of(row))
            read = self._with_sources(self._games_of(variables))
            if self._any_owned(variables, core):
                behind = (v for game in read for v in self._variables_read(game))
                if self._has_decision([*variables, *behind]):
                    self.design_rows.append(row)
                    if any(game not in core for game in read):
                        self.rows_on_others.add(row)
                else:
                    kept.add(row)
                    games.update(read)
            elif not read and any(x in data for e in expressions_of(row) for x in leaves_of(e)):
                if all(v.fixed for v in variables):
                    kept.add(row)
                elif row.parent_component().local_name not in safeguards.LEADER_ROWS:
                    self.data_rows.append(row)  # a leader's own rows are checked with its game
        return kept, games

    def _check_selection(self) -> None:
        """Raise if a chosen game was edited, or if the caller would set one of its variables."""
        for game in self.games:
            safeguards.check_unedited(game)
        for variable in self._held:
            if self.owner(variable) is not None and not variable.fixed:
                raise InputError(
                    f"{variable.name} is set by the equilibrium, so it is no parameter"
                )

    def _find_variables(self) -> None:
        """Pass over the bounds that `asrg.nlp` has set, and watch what reports and rows read."""
        super()._find_variables()
        self.restricted = [
            variable for variable in self.restricted if not _is_capped_at_pole(variable)
        ]
        reports = safeguards.redefined(self.block).values()
        parts = (part for row in self.design_rows for part in expressions_of(row))
        self.watched.update(
            v for v in variables_in([*reports, *parts]) if self.owner(v) is not None
        )

    @property
    def index(self) -> int:
        """The place of the block among `games`."""
        return next(k for k, game in enumerate(self.games) if game is self.block)

    def sources(self) -> ComponentSet:
        """Return the games whose flows the block reads, directly or not. It may be among them."""
        return self._with_sources(self._games_of(self._variables_read(self.block)))

    def _expressions(self) -> list[Quantity]:
        """Return all that the block's figures depend on: the games' data, and its own reports."""
        quantities = (q for k in self.core for q in declaration_of(self.games[k]).quantities())
        return [*quantities, *safeguards.redefined(self.block).values()]

    def require(self, parameter: Quantity) -> None:
        """Raise unless the block's figures depend on a Param or Var."""
        if not any(leaf is parameter for part in self._expressions() for leaf in leaves_of(part)):
            raise InputError(
                f"{parameter.name} appears in no cost, toll or demand of {self.block.name}"
            )

    def reads(self, component: pyo.Expression) -> bool:
        """Tell whether the block's figures depend on a member of a named Expression."""
        named = ComponentSet(component.values())

        def holds_one(node: Quantity) -> bool:
            is_branch = is_pyomo(node) and node.is_expression_type()
            return is_branch and (node in named or any(map(holds_one, node.args)))

        return any(map(holds_one, self._expressions()))

    def equations_that_move(self, varied: Collection[Quantity]) -> dict[str, list[VarData]]:
        """Return the equations that a change in `varied` would break, each with its decisions."""
        found, varied = {}, ComponentSet(varied)
        for row in (*self.design_rows, *self.data_rows):
            if row.ctype is pyo.Constraint and row.equality:
                leaves = leaves_of(row.expr)
                if row in self.design_rows or any(leaf in varied for leaf in leaves):
                    free = (v for v in variables_in([row.expr]) if self._has_decision([v]))
                    found[row.name] = [v for v in free if v not in varied]
        return found

    def _variables_read(self, game: BlockData) -> list[VarData]:
        if id(game) not in self._reads:
            variables = variables_in(declaration_of(game).quantities())
            self._reads[id(game)] = [v for v in variables if v.fixed or v not in self._held]
        return self._reads[id(game)]

    def _games_of(self, variables: Iterable[VarData]) -> list[BlockData]:
        return [self.games[k] for k in map(self.owner, variables) if k is not None]

    def _any_owned(self, variables: Iterable[VarData], games: ComponentSet) -> bool:
        """Tell whether any of `variables`, such as a flow, belongs to one of `games`."""
        return any(game in games for game in self._games_of(variables))

    def _with_sources(self, games: Iterable[BlockData]) -> ComponentSet:
        """Return `games`, and all the games whose flows they read."""
        found, waiting = ComponentSet(), list(games)
        while waiting:
            if (game := waiting.pop()) not in found:
                found.add(game)
                waiting += self._games_of(self._variables_read(game))
        return found

    def _has_decision(self, variables: Iterable[VarData]) -> bool:
        return any(not v.fixed and v not in self._held and self.owner(v) is None for v in variables)


def _parents(block: BlockData) -> Iterator[BlockData]:
    while (block := block.parent_block()) is not None:
        yield block


def _variables_behind(item: ComponentData) -> list[VarData]:
    """Return the variables on which a component that cannot be evaluated may put a condition."""
    if item.ctype is Disjunct:
        kinds, blocks = (pyo.Constraint, *CONDITIONS), (pyo.Block, Disjunct)
        rows = item.component_data_objects(kinds, active=True, descend_into=blocks)
        return variables_in(part for row in rows for part in expressions_of(row))
    if item.ctype is Arc:
        return [v for port in item.ports for v in port.iter_vars(expr_vars=True)]
    if item.ctype is pyo.Suffix:
        return list(item)
    if item.ctype is DerivativeVar:  # its rows are on a Var over time, which no game owns
        return []
    return list(item.model().component_data_objects(pyo.Var))  # for all that is known, any


def _is_capped_at_pole(variable: VarData) -> bool:
    """Tell whether the only bound on a load is the pole of its cost, as `asrg.nlp` sets it."""
    game = variable.parent_block()
    if variable.parent_component() is not game.edge_flow or not safeguards.is_transformed(game):
        return False
    network = network_of(declaration_of(game).base)
    pole = network.lowest_poles[network.names.edge_index(variable.index())]
    return variable.bounds == (0, pole) and variable.is_continuous() and not variable.fixed
