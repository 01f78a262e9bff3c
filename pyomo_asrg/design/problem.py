"""A design problem, and how a choice of its decisions is evaluated on the user's own model.

The *decisions* are the user's free Vars, and a `Survey` lists them with the model's games,
objective and constraints. Every design that is reported comes from `Problem.evaluate`, which sets
the decisions, gets a certified equilibrium of each game, and checks all else in the model there.

A decision is *defined* if it stands in no game and an equation gives its value, as in
``m.revenue == m.toll * flow``. A move of the other decisions takes it along, so that the equation
holds across the kinks of the flows, as an Expression in its place would.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pyomo.repn import generate_standard_repn

from pyomo_asrg.algorithms.run import NOT_CONVERGED, Clock, Stop
from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.display import Report
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.errors import InputError, SolveError, about
from pyomo_asrg.formulations.safeguards import MONEY
from pyomo_asrg.formulations.values import load, set_quietly, value_of, values_at
from pyomo_asrg.game.game import Game, features_of
from pyomo_asrg.game.uniqueness import why_unique
from pyomo_asrg.network.features import Feature
from pyomo_asrg.survey import linked_games
from pyomo_asrg.survey.constraint_checks import holds
from pyomo_asrg.survey.survey import Survey, interval

GRACE = 5.0  # seconds past the time limit, so that a stopped run has something to keep


class Effort(Clock):
    """A time limit, and a budget of equilibrium solves."""

    def __init__(self, time_limit: float | None, budget: float, report: Report | None) -> None:
        super().__init__(time_limit, report)
        self.budget, self.solves = budget, 0
        self.library: str | None = None  # the one that has run IPOPT, if any has

    def spend(self, is_limited: bool = True) -> None:
        """Count one solve. If `is_limited`, first stop the run if its time or budget is spent."""
        if is_limited:
            self.tick()
            if self.solves >= self.budget:
                raise Stop("iteration limit")
        self.solves += 1


@dataclass(frozen=True)
class Design:
    """Decisions, and the certified equilibria at them.

    Attributes
    ----------
    decisions : list of float
        The values of the Vars called `names`.
    equilibria : list of Equilibrium
    objective : float
        Negated if the model maximises, so that less is always better.
    broken : str or None
        The name of a component that does not hold here, or None if the design is feasible.
    duals : mapping
        By the index of a constraint in the survey; zero if left out, and NaN if undetermined.
    caveat : str
        What the test of a local optimum left out here, if anything.
    """

    decisions: list[float]
    equilibria: list[Equilibrium]
    objective: float = 0.0
    broken: str | None = None
    names: Sequence[str] = ()
    duals: Mapping[int, float] = field(default_factory=dict, repr=False)
    caveat: str = ""

    def check_feasible(self) -> None:
        """Raise if a component does not hold here."""
        if self.broken:
            raise SolveError(f"the equilibrium breaks {self.broken}", None, "infeasible")

    def is_better_than(self, other: Design | None) -> bool:
        """Tell whether this is feasible and `other` is not, or has a higher objective."""
        if other is None:
            return True
        return not self.broken and (bool(other.broken) or self.objective < other.objective)


class Definition(NamedTuple):
    """A defined decision and its equation, by their indices in the survey."""

    decision: int
    constraint: int
    coefficient: float  # of the decision, in the equation's body


def _definitions(survey: Survey) -> list[Definition]:
    """Pair equations with decisions that are linear in them, and stand in no earlier equation."""
    places = {id(v): k for k, v in enumerate(survey.decisions) if v not in survey.in_games}
    waiting = {
        index: {places[id(v)] for v in survey.free_variables(row) if id(v) in places}
        for index, row in enumerate(survey.constraints)
        if row.equality
    }
    found = []
    while waiting := {index: unknowns for index, unknowns in waiting.items() if unknowns}:
        index = min(waiting, key=lambda index: len(waiting[index]))
        row, unknowns = survey.constraints[index], waiting.pop(index)
        with about(row.name):
            terms = generate_standard_repn(row.body, compute_values=False, quadratic=False)
            nonlinear = set(map(id, terms.nonlinear_vars))
            choices = [
                Definition(places[id(v)], index, value_of(factor))
                for v, factor in zip(terms.linear_vars, terms.linear_coefs, strict=True)
                if places.get(id(v)) in unknowns and id(v) not in nonlinear and value_of(factor)
            ]
        if choices:  # the bounds of a defined decision become rows, so the fewer the better
            found.append(
                max(choices, key=lambda c: survey.decisions[c.decision].bounds.count(None))
            )
            waiting = {other: left - unknowns for other, left in waiting.items()}
    return found


class Problem:
    """A design problem, and the best design that has been evaluated so far."""

    def __init__(self, survey: Survey, tol: float, effort: Effort) -> None:
        self.survey, self.tol, self.effort = survey, tol, effort
        self.best: Design | None = None
        self.names = [variable.name for variable in survey.decisions]
        self.definitions = _definitions(survey)
        self.defined = [definition.decision for definition in self.definitions]

    def define(self, definition: Definition) -> None:
        """Give a defined decision the value within its bounds that best meets its equation."""
        variable = self.survey.decisions[definition.decision]
        row = self.survey.constraints[definition.constraint]
        low, high = interval(*variable.bounds)
        set_quietly(variable, 0.0)
        with about(row.name):
            value = (value_of(row.upper) - value_of(row.body)) / definition.coefficient
        set_quietly(variable, min(max(value, low), high))

    def report(self, objective: float | None) -> None:
        """Show progress, given the best objective so far as a minimum."""
        senses = (int(goal.sense) for goal in self.survey.objectives)
        best = "" if objective is None else f", objective {objective * sum(senses):.9g}"
        self.effort.tick(f"design: {self.effort.solves} solves{best}")

    def refuse_contradictions(self) -> None:
        """Raise if something that no decision or flow can change does not hold."""
        survey = self.survey
        for item in (*survey.constraints, *survey.conditions):
            if not survey.free_variables(item) and not holds(item, {}):
                raise SolveError(f"{item.name} cannot hold", None, "infeasible")

    def solver(
        self, grace: float = 0.0, warm_starts: Sequence[Equilibrium] = (), tol: float | None = None
    ) -> linked_games.SolveGame:
        """Return a function that solves a game and counts it. `grace` lets it pass a limit."""
        clock = Clock(grace) if grace > self.effort.left() else self.effort

        def solve_game(index: int, game: Game) -> Equilibrium:
            self.effort.spend(is_limited=not grace)
            start: dict[str, Any] = {"warm_start": warm_starts[index]} if warm_starts else {}
            return solve(game, tol=tol or self.tol, time_limit=clock.left(), **start)

        return solve_game

    def evaluate(
        self,
        decisions: Sequence[float],
        solve_game: linked_games.SolveGame,
        sizes: Sequence[float] = (),
        is_move: bool = False,
    ) -> Design:
        """Return the design at `decisions`. Their `sizes` set the rounding allowed in a row.

        If it `is_move` from another design, the defined decisions follow their equations.
        """
        survey, decisions = self.survey, list(decisions)
        for variable, value in zip(survey.decisions, decisions, strict=True):
            variable.set_value(value, skip_validation=True)
        equilibria = linked_games.solve_games(survey, solve_game, self.tol)
        objective = 0.0
        accuracies = linked_games.accuracies_at(survey, equilibria, sizes)
        for definition in self.definitions if is_move else ():
            if not holds(survey.constraints[definition.constraint], accuracies):
                self.define(definition)
                decisions[definition.decision] = survey.decisions[definition.decision].value
        broken = linked_games.first_broken(survey, equilibria, accuracies, survey.decisions)
        for goal in survey.objectives:
            with about(goal.name):
                objective = value_of(goal.expr) * int(goal.sense)
            if not math.isfinite(objective):
                broken = broken or goal.name
        design = Design(decisions, equilibria, objective, broken, self.names)
        if design.is_better_than(self.best):
            self.best = design
        return design

    def load_linked_flows(self, design: Design) -> None:
        """Let games that read one another in a circle start from their flows in `design`."""
        if linked_games.solving_order(self.survey)[1]:
            for block, result in zip(self.survey.games, design.equilibria, strict=True):
                load(values_at(block, result))

    def leaves_no_choice(self, design: Design) -> bool:
        """Tell whether nothing is left to optimise: no decision, and only one equilibrium."""
        survey = self.survey
        # Unique edge flows can still be shared among a player's origins and empty vehicles in many
        # ways, and a price among rows that bind together. That matters if the model reads them.
        rows = {Feature.FLOW_LIMIT, Feature.QUOTA}
        has_prices = any(rows & features_of(e.game).keys() for e in design.equilibria)
        return not (
            survey.decisions
            or linked_games.solving_order(survey)[1]
            or any(map(survey.watches, ("origin_flow", "empty_flow", "empty_potential")))
            or (has_prices and any(map(survey.watches, MONEY)))
            or not all(why_unique(result.game) for result in design.equilibria)
        )


@contextlib.contextmanager
def suppress_failed_trial() -> Iterator[None]:
    """Skip a trial point whose games are not valid or do not solve. A limit still ends the run."""
    try:
        yield
    except (InputError, SolveError) as error:
        if isinstance(error, SolveError) and error.reason != NOT_CONVERGED:
            raise
