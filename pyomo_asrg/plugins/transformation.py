"""``TransformationFactory("asrg.nlp")``."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo

from pyomo_asrg.algorithms.design.reformulation import check_formulation, give_a_value, reformulate
from pyomo_asrg.algorithms.options import positive
from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.errors import unknown
from pyomo_asrg.formulations.surroundings import decisions_in, games_in


class ToNlp(pyo.Transformation):
    """Replaces each game's conditions by smooth constraints, started from an equilibrium.

    The scaled product of each flow and its reduced cost is at most ``game.relaxation``, a mutable
    Param. Another solver's answer is an equilibrium only that nearly: check it with `certify`.
    """

    def _apply_to(
        self, model: Any, formulation: str = "scholtes", relaxation: float = 1e-8, **others: Any
    ) -> None:
        for option in others:
            raise unknown("option", option, ("formulation", "relaxation"))
        check_formulation(formulation)
        relaxation = positive(relaxation, "relaxation")
        games = games_in(model)
        for variable in decisions_in(model, games):
            give_a_value(variable)
        starts = [solve(game) for game in games]  # before any change, in case one fails
        for game, start in zip(games, starts, strict=True):
            game.relaxation = pyo.Param(initialize=relaxation, mutable=True)
            reformulate([game], [start], formulation, game.relaxation, pyo.ComponentMap())
