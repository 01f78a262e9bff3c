"""Rule out assignments of integer decisions, where the objective is built on social cost."""

from __future__ import annotations

import math

from pyomo.core.base.block import BlockData
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from pyomo.environ import Var
from pyomo.repn import generate_standard_repn

from pyomo_asrg.algorithms.run import NOT_CONVERGED
from pyomo_asrg.design.optimum_bound import OptimumBound
from pyomo_asrg.design.problem import Design, Problem
from pyomo_asrg.errors import InputError, SolveError
from pyomo_asrg.formulations import safeguards
from pyomo_asrg.formulations.declaration import declaration_of, present_game
from pyomo_asrg.formulations.values import value_of
from pyomo_asrg.game.game import features_of
from pyomo_asrg.game.quantities import Quantity
from pyomo_asrg.network.features import BASIC

_ROUNDING = 1e-9  # of the objective: a bound must pass the best design by more
_ON_TRUST = 10  # cuts that are made before they have to pay for themselves


class Pruner:
    """For an objective ``sum of weight * social_cost + rest``, with `rest` in integers alone."""

    def __init__(
        self, problem: Problem, weights: dict[int, float], rest: Quantity, stand_ins: Var
    ) -> None:
        self._problem, self._weights, self._rest = problem, weights, rest
        self._stand_ins = stand_ins  # `rest` holds its members, which do not keep it alive
        self._games = problem.survey.games
        self._bounds = {index: OptimumBound(self._games[index]) for index in weights}
        self._cuts = 0

    @classmethod
    def of(cls, problem: Problem) -> Pruner | None:
        """Return the pruner of `problem`, or None if the system optimum bounds nothing in it."""
        found = problem.survey
        if not found.objectives:
            return None
        stand_ins = Var(range(len(found.games)), initialize=0)
        stand_ins.construct()
        substitutes = {
            id(game.social_cost): stand_ins[index]
            for index, game in enumerate(found.games)
            if _is_bounded(game)
        }
        (goal,) = found.objectives
        objective = replace_expressions(goal.expr * int(goal.sense), substitutes)
        form = generate_standard_repn(objective, quadratic=False)
        terms = zip(form.linear_vars, form.linear_coefs, strict=True)
        weights = {v.index(): c for v, c in terms if v.parent_component() is stand_ins}
        nonlinear = () if form.is_linear() else form.nonlinear_vars
        others = [v for v in form.linear_vars if v.parent_component() is not stand_ins]
        if not weights or min(weights.values()) <= 0:
            return None
        if any(variable.is_continuous() for variable in (*others, *nonlinear)):
            return None
        # With the stand-ins at 0, the objective is the rest.
        return cls(problem, weights, objective, stand_ins)

    def rules_out(self, best: float) -> bool:
        """Tell whether the integers' present values cannot give an objective below `best`."""
        room = best - value_of(self._rest)
        if math.isnan(room):
            return False
        least = sum(
            weight * self._bounds[index].least(present_game(self._games[index]), room / weight)
            for index, weight in self._weights.items()
        )
        return least > room + _ROUNDING * abs(best)

    def learn(self, design: Design, best: float, pruned: int) -> None:
        """Make cuts at a design just solved, for as long as they save more than they cost."""
        if design.objective <= best or self._cuts >= _ON_TRUST + pruned:
            return
        room, effort = best - value_of(self._rest), self._problem.effort
        for index, weight in self._weights.items():
            effort.spend()
            self._cuts += 1
            try:
                self._bounds[index].add_cut(
                    design.equilibria[index].game, room / weight, effort.left()
                )
            except InputError:  # one planner for all may reach flows at which a cost is not valid
                continue
            except SolveError as error:
                if error.reason != NOT_CONVERGED:
                    raise


def _is_bounded(game: BlockData) -> bool:
    """Tell whether the integers alone settle a game, and leave its demands as they are."""
    declaration = declaration_of(game)

    def free(quantities: list[Quantity]) -> list[Quantity]:
        return [v for item in quantities for v in identify_variables(item, include_fixed=False)]

    return (
        features_of(declaration.base).within(BASIC)
        and not (declaration.scales() or declaration.leaders)
        and not safeguards.redefined(game)
        and not free(declaration.demands())
        and not any(variable.is_continuous() for variable in free(declaration.quantities()))
    )
