"""Find the natural size of each decision, so that IPOPT's tolerances mean the same in any units."""

from __future__ import annotations

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr.visitor import identify_variables

from pyomo_asrg.formulations.declaration import declaration_of
from pyomo_asrg.formulations.surroundings import Surroundings
from pyomo_asrg.ipopt.nlp import Nlp


def scale_decisions(nlp: Nlp, surroundings: Surroundings, scaling: pyo.Suffix) -> list[float]:
    """Give each decision a factor in `scaling`, which has the games' own; return their sizes.

    A decision in a game is sized by its effect on the game's scaled rows. Any other, such as a Var
    that holds the revenue, is sized by the terms beside it in the user's constraints.
    """
    from scipy.sparse import csc_array

    pattern = nlp.rows.jacobian_pattern
    slopes = np.nan_to_num(np.abs(nlp.jacobian(nlp.start())), posinf=0)
    shape = (len(nlp.constraints) + 1, len(nlp.variables))
    matrix = csc_array((slopes, (pattern.rows, pattern.columns)), shape)[1:]
    is_scaled = np.array([row in scaling for row in nlp.constraints])
    columns = {id(variable): column for column, variable in enumerate(nlp.variables)}
    tolls = (toll for game in surroundings.games for toll in declaration_of(game).tolls())
    in_tolls = ComponentSet(v for toll in tolls for v in identify_variables(toll))

    # In units of the present scaling, the games' variables have size 1. Zero means not yet known.
    known = np.array([float(variable in scaling) for variable in nlp.variables])
    sizes, waiting = {}, []
    for variable in surroundings.decisions:
        column = columns.get(id(variable))
        if column is None or variable not in surroundings.in_games:
            sizes[id(variable)] = _within_bounds(variable, max(abs(variable.value), 1))
            waiting += [] if column is None else [variable]
            continue
        steepest = matrix[:, [column]].toarray()[is_scaled].max(initial=0)
        effect = 1 / steepest if steepest else np.inf
        # A toll acts in proportion. A capacity may have next to no effect until flow arrives.
        guess = effect if steepest and variable in in_tolls else max(abs(variable.value), 1)
        known[column] = sizes[id(variable)] = _within_bounds(variable, min(effect, guess))
    while waiting:
        beside, count = matrix @ known, len(waiting)
        for variable in list(waiting):
            column = columns[id(variable)]
            own = matrix[:, [column]].toarray().ravel()
            if (rows := (own > 0) & (beside > 0)).any():
                size = float((beside[rows] / own[rows]).max())
                known[column] = sizes[id(variable)] = _within_bounds(variable, size)
                waiting = [other for other in waiting if other is not variable]
        if len(waiting) == count:
            break
    for variable in surroundings.decisions:
        scaling[variable] = 1 / sizes[id(variable)]
    return [sizes[id(variable)] for variable in surroundings.decisions]


def _within_bounds(variable: pyo.Var, size: float) -> float:
    low, high = variable.bounds
    return float(size if None in (low, high) else min(size, high - low) or size)
