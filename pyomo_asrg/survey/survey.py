"""Take stock of a user's Pyomo model, so that the solver overlooks nothing in it.

A `Survey` finds the model's games (its `RoutingGame` blocks), and sorts every other active
component into a kind that is later evaluated, a kind that asks nothing of a solver, or the rest,
which is refused. A game *owns* the variables and rows that its block made. All else is the user's.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData
from pyomo.core.expr.visitor import identify_variables
from pyomo.dae import ContinuousSet
from pyomo.gdp import Disjunct
from pyomo.mpec import Complementarity
from pyomo.network import Port

from pyomo_asrg.errors import InputError, MethodError
from pyomo_asrg.formulations import safeguards
from pyomo_asrg.formulations.declaration import LARGE, declaration_of, is_game, state_of
from pyomo_asrg.formulations.side_conditions import refuse_free_demands
from pyomo_asrg.formulations.values import restored
from pyomo_asrg.game.quantities import Quantity, is_pyomo, without_value
from pyomo_asrg.pyomo_internals import is_deferred, sides_of
from pyomo_asrg.survey.constraint_checks import CONDITIONS, Condition, expressions_of

_ASK_NOTHING = (
    *(pyo.Block, pyo.Param, pyo.Expression, pyo.BooleanVar, pyo.ExternalFunction, Port),
    *(pyo.Set, pyo.SetOf, pyo.RangeSet, ContinuousSet, pyo.BuildAction, pyo.BuildCheck),
)
_SUFFIXES_THAT_CONSTRAIN = ("sosno", "ref")  # AMPL's way to declare special ordered sets
_AS_SOLVED = 1e-7  # a Var may be fixed at another solver's answer, which is only this exact
_NOT_BINDING = (
    ". A constraint or bound on a flow, such as {}, does not bind the player: it only tests the "
    "equilibrium. For a limit that players must keep to, give the game a Quota"
)


def active_blocks(model: BlockData, every_disjunct: bool = False) -> list[BlockData]:
    """Return `model` and the blocks in force below it. A Disjunct is one if it is fixed to true."""
    found = ComponentSet([model] if model.active else ())
    for child in model.component_data_objects(
        (pyo.Block, Disjunct), active=True, descend_into=False
    ):
        choice = child.indicator_var if child.ctype is Disjunct else None
        if choice is None or every_disjunct or (choice.fixed and choice.value):
            found.update(active_blocks(child, every_disjunct))
    for pairs in model.component_objects(Complementarity, active=True, descend_into=False):
        for pair in () if is_deferred(pairs) else pairs.values():
            if len(pair.component_map()):  # it is a block too, and someone has put a row in it
                found.update(active_blocks(pair, every_disjunct))
    return list(found) if model.active else []


class Survey:
    """The games of a constructed model, and all that the model asks beyond them.

    Attributes
    ----------
    games : list of RoutingGameData
    objectives, constraints, conditions : list
        The user's active ones. `conditions` are those that are no plain Constraint.
    decisions : list of VarData
        The user's free variables that any of these depend on.
    in_games : ComponentSet
        The variables in any game's costs, tolls and demands.
    restricted : list of VarData
        The games' variables that the user has fixed, bounded or made discrete.
    watched : ComponentSet
        The games' variables whose values matter to the model: those that are restricted, and
        those in an objective, a constraint, a condition or a game's data.
    linking_variables : list of list of VarData
        For each game, the games' variables in its costs, tolls and demands.
    """

    def __init__(self, model: BlockData, every_disjunct: bool = False) -> None:
        if not isinstance(model, BlockData):
            raise InputError(
                f"expected a Pyomo model, not {type(model).__name__}; solve() takes a Game"
            )
        if not model.parent_component().is_constructed():
            raise InputError("the model is abstract: call create_instance() and solve the instance")
        self.model, self._every_disjunct = model, every_disjunct
        self._take_stock()

    def make_leader_flows(self) -> None:
        """Have large games make the `leader_flow` that they defer, and list it as a decision."""
        deferring = [game for game in self.games if declaration_of(game).defers_leaders]
        if [game.component("leader_flow") for game in deferring]:  # a look makes it
            self._take_stock()

    def _take_stock(self) -> None:
        blocks = self._blocks(self._every_disjunct)
        self._set_games(list(filter(is_game, blocks)))
        self.objectives: list[ObjectiveData] = []
        self.constraints: list[ConstraintData] = []
        self.conditions: list[Condition] = []
        self._variables: list[VarData] = []
        self._unknown: list[ComponentData] = []
        self._sort(blocks)
        self._select()
        self._find_variables()

    def _blocks(self, every_disjunct: bool) -> list[BlockData]:
        return active_blocks(self.model, every_disjunct)

    def _set_games(self, games: list[BlockData]) -> None:
        self.games = games
        self._owners = {
            id(component): index
            for index, game in enumerate(games)
            for component in safeguards.own_components(game, _owned_names(game)).values()
        }

    def _select(self) -> None:
        """Choose what to answer for. Here that is everything, so every game must be solvable."""
        if not self.games:
            self.refuse_the_unknown_kinds()  # a Disjunct that is not fixed may hide them
            raise InputError(f"the model {self.model.name!r} holds no active RoutingGame")
        for game in self.games:
            safeguards.check_unedited(game)
            refuse_free_demands(game)
            if safeguards.is_transformed(game):
                raise InputError(
                    f"the conditions {game.kkt.name} were transformed or deactivated; "
                    "solve the model first, or transform a clone of it"
                )

    def _sort(self, blocks: list[BlockData]) -> None:
        kinds = {
            pyo.Objective: self.objectives,
            pyo.Constraint: self.constraints,
            pyo.Var: self._variables,
            **dict.fromkeys(CONDITIONS, self.conditions),
        }
        seen: set[int] = set()  # a Reference shows a component twice
        for block in blocks:
            # The base class lists what is there. A game's own would first make what it defers.
            for component in BlockData.component_map(block, active=True).values():
                if id(component) in self._owners or component.ctype in _ASK_NOTHING:
                    continue
                has_members = isinstance(component, IndexedComponent)  # a scalar one too
                for item in component.values() if has_members else [component]:
                    if item.active and id(item) not in seen and self.owner(item) is None:
                        seen.add(id(item))
                        if not _asks_nothing(item):
                            kinds.get(item.ctype, self._unknown).append(item)

    def _find_variables(self) -> None:
        declared = [variables_in(declaration_of(game).quantities()) for game in self.games]
        self.linking_variables = [
            [v for v in found if self.owner(v) is not None] for found in declared
        ]
        self._depends_on = ComponentMap(
            (item, variables_in(expressions_of(item)))
            for item in (*self.objectives, *self.constraints, *self.conditions)
        )
        used = self._used = ComponentSet(
            v for found in (*declared, *self._depends_on.values()) for v in found
        )
        self.decisions = [v for v in used if not v.fixed and self.owner(v) is None]
        self.in_games = ComponentSet(v for found in declared for v in found)
        self.restricted = [variable for game in self.games for variable in _restricted(game)]
        self.watched = ComponentSet(
            v for v in (*used, *self.restricted) if self.owner(v) is not None
        )
        # Some may be declared outside the block that is solved.
        self._variables += [v for v in used if self.owner(v) is None and isinstance(v, VarData)]

    @property
    def is_large(self) -> bool:
        """Whether the games together have too many conditions to build lightly."""
        return sum(declaration_of(game).size for game in self.games) > LARGE

    def owner(self, item: ComponentData) -> int | None:
        """Return the index of the game whose own variable or row `item` is, or None."""
        return self._owners.get(id(item.parent_component()))

    def watches(self, name: str) -> bool:
        """Tell whether a variable of a game's component `name` is watched."""
        return any(variable.parent_component().local_name == name for variable in self.watched)

    def free_variables(self, item: ComponentData) -> list[VarData]:
        """Return the variables that an objective, constraint or condition can move with."""
        return [variable for variable in self._depends_on[item] if not variable.fixed]

    def reads_flows(self, item: ComponentData) -> bool:
        """Tell whether an objective, constraint or condition holds a variable of a game."""
        return any(self.owner(variable) is not None for variable in self._depends_on[item])

    def refuse_the_unknown_kinds(self) -> None:
        """Raise if the model holds a component that cannot be evaluated."""
        for item in self._unknown:
            if item.ctype is Disjunct:
                raise InputError(
                    f"{item.name} is a Disjunct that is not fixed, and this solver does not choose "
                    "among them: fix its indicator_var, or apply gdp.bigm"
                )
            raise InputError(
                f"{item.name} is a {item.ctype.__name__}, which this solver cannot honour; "
                "transform it into constraints first, or deactivate it"
            )

    def refuse_integer_flows(self) -> None:
        """Raise if a free variable of a game was made discrete."""
        for variable in self.restricted:
            if not (variable.is_continuous() or variable.fixed):
                raise MethodError(
                    f"{variable.name} is an integer variable, but an equilibrium's flows are "
                    "continuous. Apply TransformationFactory('asrg.nlp'), and use a MINLP solver"
                )

    def refuse_the_unknown(self, has_deciders: bool = False) -> None:
        """Raise if the model holds anything that the solver can neither evaluate nor decide."""
        self.refuse_the_unknown_kinds()
        for item in self.conditions:
            for variable in self.free_variables(item):
                if self.owner(variable) is None:
                    raise undecidable(item, variable)
        for variable in self.decisions:
            if variable.model() is not self.model.model():
                raise InputError(f"the free variable {variable.name} is not part of this model")
        if len(self.objectives) > 1 and not has_deciders:
            names = ", ".join(objective.name for objective in self.objectives[:3])
            raise InputError(
                f"the model has more than one active objective: {names}. If they are rivals', put "
                "each in a Block with its own Vars, and solve with deciders=[block, ...]"
            )

    def contradiction(self) -> str | None:
        """Describe a variable that can take no value within its own bounds and domain."""
        for variable in (*self._variables, *self.restricted):
            if missing := _bound_without_value(variable):
                if variable.fixed or variable in self._used:
                    raise InputError(f"{missing}, a bound of {variable.name}, has no value")
                continue
            low, high = variable.bounds
            if (
                None not in (low, high)
                and (math.ceil(low) if variable.is_integer() else low) > high
            ):
                return f"no value lies within the bounds of {variable.name}"
            value = variable.value if variable.fixed else None
            if value is not None and is_outside(variable, value):
                return f"{variable.name} is fixed at {value:g}, outside its bounds or domain"
        return None

    def beyond_the_games(self) -> str | None:
        """Name something that makes the model more than its games, if there is any."""
        for kind, items in (
            ("the objective", self.objectives),
            ("the constraint", [*self.constraints, *self.conditions]),
            ("the free variable", self.decisions),
            ("the leaders of", [g for g in self.games if declaration_of(g).defers_leaders]),
            ("a fixed value, bound or domain on", self.restricted),
        ):
            for item in items:
                return f"{kind} {item.name}"
        return None

    def advice(self, broken: str | None) -> str:
        """Return a sentence to add to an error, if the component called `broken` is on flows."""
        rows = (row for row in self.constraints if row.name == broken)
        variables = [v for row in rows for v in self._depends_on[row]]
        variables += [v for v in self.restricted if v.name == broken]
        kinds = {v.parent_component().local_name for v in variables if self.owner(v) is not None}
        return "" if kinds.isdisjoint(safeguards.FLOWS) else _NOT_BINDING.format(broken)

    def values_restored(self) -> AbstractContextManager[None]:
        """Let the decisions and the games' variables be set, and then put them back."""
        own = (variable for game in self.games for variable in own_variables(game))
        return restored([*self.decisions, *own])


def _owned_names(game: BlockData) -> tuple[str, ...]:
    """Name what a game owns. Its leaders' rows are like the user's, if they have Vars to decide."""
    leaders = () if declaration_of(game).commitments else safeguards.LEADER_ROWS
    return *safeguards.ROWS, *safeguards.VARIABLES, *leaders


def own_variables(game: BlockData) -> Iterator[VarData]:
    """Yield the variables that a game has made so far."""
    for component in safeguards.own_components(game, safeguards.VARIABLES).values():
        yield from component.values()


def undecidable(condition: Condition, variable: VarData) -> InputError:
    """Build the error for a condition that would have to be optimised over."""
    return InputError(
        f"{condition.name} is a {condition.ctype.__name__} in the free variable {variable.name}. "
        "This solver can check one, but not optimise over it: transform it into constraints "
        "first, or fix the variable"
    )


def _asks_nothing(item: ComponentData) -> bool:
    if item.ctype is pyo.Suffix:
        return not (item.local_name in _SUFFIXES_THAT_CONSTRAIN and len(item))
    if item.ctype is Disjunct:  # one that is true is among the active blocks
        return item.indicator_var.fixed
    if item.ctype is Complementarity:
        return not sides_of(item)  # it is declared, and still empty
    return item.ctype in _ASK_NOTHING


def variables_in(expressions: Iterable[Quantity]) -> list[VarData]:
    """Return each variable in `expressions` once, fixed or free."""
    return list(ComponentSet(v for e in expressions for v in identify_variables(e)))


def _bound_without_value(variable: VarData) -> str | None:
    bounds = filter(is_pyomo, (variable.lower, variable.upper))
    return next(filter(None, map(without_value, bounds)), None)


def interval(low: float | None, high: float | None) -> tuple[float, float]:
    """Return Pyomo's bounds as numbers: a missing one is infinite."""
    return -math.inf if low is None else low, math.inf if high is None else high


def is_outside(variable: VarData, value: float) -> bool:
    """Tell whether a value misses a variable's bounds or domain by more than a solver would."""
    low, high = interval(*variable.bounds)
    room = _AS_SOLVED * max(abs(value), min(high - low, 1))
    if not low - room <= value <= high + room:
        return True
    if variable.is_integer():
        return abs(value - round(value)) > _AS_SOLVED
    return not variable.is_continuous() and value not in variable.domain


def _restricted(game: BlockData) -> Iterator[VarData]:
    """Yield the variables of a game whose bounds say more than its own conditions do."""
    closed = {"flow": state_of(game).closed, "empty_flow": state_of(game).never_empty}
    for name, component in safeguards.own_components(game, safeguards.VARIABLES).items():
        for index, variable in component.items():
            low, high = variable.bounds
            if index in closed.get(name, ()):
                if high is None or high > 0:
                    raise InputError(
                        f"the upper bound of {variable.name} was lifted, but no route of that "
                        "player can use that edge; declare the game anew to open it"
                    )
                high = high or None
            if variable.fixed or (low or 0) > 0 or high is not None or not variable.is_continuous():
                yield variable
