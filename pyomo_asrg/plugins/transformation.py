"""``TransformationFactory("asrg.nlp")``: make a model's games fit for any nonlinear solver.

Each game is solved once, for a start and for scales. `formulations.nlp` then writes its
complementarity conditions as smooth constraints.
"""

from __future__ import annotations

import warnings
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from pyomo_asrg.algorithms.methods import positive
from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.certificate.certificate import DEFAULT_TOL
from pyomo_asrg.design.mpcc import check_formulation, reformulate
from pyomo_asrg.design.starts import set_start
from pyomo_asrg.errors import unknown
from pyomo_asrg.formulations.values import load
from pyomo_asrg.survey.cloning import clone
from pyomo_asrg.survey.linked_games import solve_games
from pyomo_asrg.survey.survey import Survey


class ToNlp(pyo.Transformation):
    """Replaces each game's conditions by smooth constraints, started from an equilibrium.

    The scaled product of each flow and its reduced cost is at most ``game.relaxation``, a mutable
    Param. Another solver's answer is an equilibrium only that nearly: check it with `certify`.
    """

    def _create_using(self, model: BlockData, **options: Any) -> BlockData:
        copy = clone(model)
        self._apply_to(copy, **options)
        return copy

    def _apply_to(
        self,
        model: BlockData,
        formulation: str = "scholtes",
        relaxation: float = 1e-8,
        **others: Any,
    ) -> None:
        for option in others:
            raise unknown("option", option, ("formulation", "relaxation"))
        check_formulation(formulation)
        relaxation = positive(relaxation, "relaxation")
        found = Survey(model, every_disjunct=True)
        found.make_leader_flows()
        with found.values_restored():  # in case a game fails
            set_start(found, lambda _, game: solve(game))
            values = [(v, v.value) for v in found.decisions if isinstance(v, VarData)]
            starts = solve_games(found, lambda _, game: solve(game), DEFAULT_TOL)
        load(values)
        for game, start in zip(found.games, starts, strict=True):
            if start.details.get("optimum") == "local":
                warnings.warn(
                    f"in {game.name}, {start.details['remark']}. The conditions also hold at a "
                    "saddle of that cost, where another solver may end",
                    stacklevel=2,
                )
        for game in found.games:
            game.relaxation = pyo.Param(initialize=relaxation, mutable=True)
        relaxations = [game.relaxation for game in found.games]
        reformulate(found, starts, formulation, relaxations, pyo.ComponentMap())
