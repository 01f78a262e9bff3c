"""Find each decider's best response to a point, and what it would gain by it.

A *point* is a value for every decider's Vars. A *response* is the answer to one decider's design
problem, with the others' Vars fixed. It starts from the point and must pass the test of a local
optimum. Its *gain* is by how much it improves that decider's objective. A `Round` holds all the
responses to one point.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_asrg.algorithms.run import Stop
from pyomo_asrg.design.floors import decision_bounds
from pyomo_asrg.design.method import solve_design
from pyomo_asrg.design.problem import GRACE, Design, Problem, suppress_failed_trial
from pyomo_asrg.design.rivals.deciders import Decider, alone, without
from pyomo_asrg.design.starts import latin_hypercube, set_start
from pyomo_asrg.errors import SolveError
from pyomo_asrg.formulations.values import load, value_of
from pyomo_asrg.survey.survey import Survey

# A gain counts if it exceeds this share of the objective, which is about what the test of a local
# optimum resolves. Where the objective's range is less, as under a large constant, it is of that.
_GAIN = 1e-6
_NOISE = 1e-9  # of the objective's range: a gain must exceed it too, so that an optimum of 0 passes
_SAMPLES = 4  # points across the bounds, which give each objective a first range


class Response(NamedTuple):
    """The point after one decider has responded, and its gain."""

    point: np.ndarray
    gain: float = math.nan  # where it is not known
    is_content: bool = False  # it is at a local optimum, and the gain does not count
    failure: SolveError | None = None
    duals: Mapping[int, float] = {}  # of its own constraints, by their index in the whole survey
    caveat: str = ""


@dataclass(frozen=True)
class RivalsDesign(Design):
    """A design with each decider's largest gain found, by name. `objective` is the largest."""

    gains: Mapping[str, float] = field(default_factory=dict)


class Round(NamedTuple):
    """A design, and each decider's response to it from so many `starts`."""

    design: Design
    responses: list[Response]
    starts: int

    @property
    def point(self) -> np.ndarray:
        """The decisions of the design."""
        return np.array(self.design.decisions, dtype=float)

    @property
    def move(self) -> np.ndarray:
        """The change in the point if all were to respond at once."""
        return np.sum([response.point - self.point for response in self.responses], axis=0)

    @property
    def gain(self) -> float:
        """The largest gain; infinite if the design is not feasible, or a gain is not known."""
        gains = [response.gain for response in self.responses]
        return math.inf if self.design.broken or np.isnan(gains).any() else max(gains)

    @property
    def is_settled(self) -> bool:
        """Whether the design is feasible, and no decider has a gain that counts."""
        return not self.design.broken and all(r.is_content for r in self.responses)


class Responder:
    """Solves the deciders' design problems with `options`, within the effort of `problem`.

    Attributes
    ----------
    sizes : ndarray
        The largest magnitude of each decision in any round so far.
    """

    def __init__(
        self, problem: Problem, deciders: Sequence[Decider], options: Mapping[str, Any]
    ) -> None:
        self.problem, self.deciders, self._options = problem, deciders, options
        survey = problem.survey
        self.bounds, self.sizes = decision_bounds(survey).T, np.zeros(len(survey.decisions))
        self._places = ComponentMap((v, k) for k, v in enumerate(survey.decisions))
        self._places.update((row, k) for k, row in enumerate(survey.constraints))
        self._seen: list[list[float]] = [[] for _ in deciders]  # values of each objective
        self._last: Design | None = None  # its equilibria start the next solves

    def start(self) -> Design:
        """Return the design at the model's own values."""
        solve_game = self.problem.solver(GRACE)
        first = set_start(self.problem.survey, solve_game)
        self._last = self.problem.evaluate(first, solve_game, is_move=True)
        return self._last

    def made_feasible(self, start: Design) -> np.ndarray:
        """Return a point that meets all the constraints, if one is found, or else the `start`.

        Where a shared constraint is broken, no one decider may be able to mend it.
        """
        whole, point = self.problem.survey, np.array(start.decisions, dtype=float)
        if start.broken:
            load(zip(whole.decisions, start.decisions, strict=True))
            with without(whole.objectives):
                found, _ = self._solve(survey := Survey(whole.model), 1)
            if found and not found.broken:
                point[[self._places[variable] for variable in survey.decisions]] = found.decisions
        return point

    def sample(self, start: Design, seed: int) -> None:
        """Evaluate the objectives across the bounds, to learn how much is at stake."""
        for point in latin_hypercube(self.problem.survey, _SAMPLES, seed, [start.decisions]):
            with suppress_failed_trial():
                self._evaluate(np.array(point))
        self._last = start

    def _evaluate(self, point: np.ndarray) -> tuple[Design, list[float]]:
        """Return the design at `point`, and each decider's objective there as a minimum."""
        variables = self.problem.survey.decisions
        values = np.clip(point, *self.bounds).tolist()
        values = [
            x if v.is_continuous() else round(x) for v, x in zip(variables, values, strict=True)
        ]
        solve_game = self.problem.solver(0, self._last.equilibria if self._last else ())
        self._last = self.problem.evaluate(values, solve_game, self.sizes.tolist(), is_move=True)
        goals = [value_of(d.objective.expr) * int(d.objective.sense) for d in self.deciders]
        for seen, goal in zip(self._seen, goals, strict=True):
            seen += [goal] * math.isfinite(goal)
        return self._last, goals

    def round_at(self, point: np.ndarray, starts: int, mover: int | None = None) -> Round:
        """Return all the responses to `point`, which may be that of the decider `mover`."""
        self.sizes = np.maximum(self.sizes, np.abs(point))
        design, goals = self._evaluate(point)
        here = np.array(design.decisions, dtype=float)
        responses = [
            Response(here, 0.0, True)
            if index == mover and not design.broken
            else self._respond(index, design, goal, starts)
            for index, goal in enumerate(goals)
        ]
        return Round(design, responses, starts)

    def _respond(self, index: int, design: Design, before: float, starts: int) -> Response:
        decider, whole = self.deciders[index], self.problem.survey
        load(zip(whole.decisions, design.decisions, strict=True))
        self.problem.load_linked_flows(design)
        with alone(decider, self.deciders):
            survey = Survey(whole.model)
            found, failure = self._solve(survey, starts)
        point = np.array(design.decisions, dtype=float)
        if found is None or found.broken:
            return Response(point, failure=failure)
        point[[self._places[variable] for variable in survey.decisions]] = found.decisions
        self._seen[index].append(found.objective)
        gain, stake = before - found.objective, float(np.ptp(self._seen[index]))
        negligible = max(_GAIN * min(abs(before), stake), _NOISE * stake)
        duals = {
            self._places[row]: found.duals.get(k, 0.0)
            for k, row in enumerate(survey.constraints)
            if row in decider.rows
        }
        # A response that is worse than the point is another optimum, and proves nothing of it.
        is_content = abs(gain) <= negligible and not failure
        gain = 0.0 if gain < 0 else gain
        return Response(point, gain, is_content, failure, duals, found.caveat)

    def _solve(self, survey: Survey, starts: int) -> tuple[Design | None, SolveError | None]:
        """Return one decider's best design, and why it is no optimum if so. A limit ends all."""
        effort = self.problem.effort
        effort.tick()
        if effort.solves >= effort.budget:
            raise Stop("iteration limit")

        def count(solves: int) -> None:
            effort.solves += solves

        left: dict[str, Any] = {
            "time_limit": effort.left(),
            "budget": effort.budget - effort.solves,
        }
        try:
            best = solve_design(survey, count, multistart=starts, **left, **self._options)
        except SolveError as error:
            if error.reason in ("time limit", "interrupted", "iteration limit"):
                raise Stop(error.reason) from None
            return error.best, error
        return best.design, None
