"""Hand a solution to the users of `pyomo.contrib.solver`."""

from __future__ import annotations

from collections.abc import Iterable

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common import solution_loader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.staleflag import StaleFlagManager

from pyomo_asrg.errors import InputError
from pyomo_asrg.formulations.values import load
from pyomo_asrg.plugins.outcome import Outcome
from pyomo_asrg.plugins.suffixes import fill_suffixes, wants_duals

# Before Pyomo 6.10.1 the class has the second name, and `get_vars` is called `get_primals`.
_Base = getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase


def pyomo_error(kind: type[Exception], message: str) -> Exception:
    """Return one of the interface's errors with our message, which Pyomo 6.9 does not take."""
    error = kind()
    error.args = (message,)
    return error


class OutcomeLoader(_Base):  # type: ignore[misc, valid-type]
    """The values and duals of one solve. They stay valid after later solves."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    def get_number_of_solutions(self) -> int:
        """Return 1 if the solve found a feasible point, and otherwise 0."""
        return 1 if self._outcome.design else 0

    def get_vars(self, vars_to_load: Iterable[VarData] | None = None) -> ComponentMap:
        """Return the values of some variables, or of the decisions and the games' variables.

        Those that a large game has not made yet are left out.
        """
        self._require_solution()
        if vars_to_load is None:
            return ComponentMap(self._outcome.values())
        asked = list(vars_to_load)  # first, since naming a large game's variables makes them
        values = ComponentMap(self._outcome.values())
        for variable in asked:
            if variable not in values and not variable.fixed:
                raise InputError(f"{variable.name} is no variable of the problem that was solved")
        return ComponentMap((variable, values.get(variable, variable.value)) for variable in asked)

    get_primals = get_vars

    def load_vars(self, vars_to_load: Iterable[VarData] | None = None) -> None:
        """Give some variables their values, or all. A fixed one keeps its own."""
        values = self.get_vars(vars_to_load)
        if vars_to_load is None:
            StaleFlagManager.mark_all_as_stale()  # those that are not set below stay so
            for stand_in in self._outcome.deferred_values():
                stand_in.set_value()
        load(values.items())
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def get_duals(
        self, cons_to_load: Iterable[ConstraintData] | None = None
    ) -> dict[ConstraintData, float]:
        """Return the rate of the objective in the bound of some or all of your constraints."""
        self._require_solution()
        if self._outcome.failure:
            raise pyomo_error(
                NoDualsError, f"only an optimum has duals, and {self._outcome.message}"
            )
        duals = self._outcome.duals()
        rows = list(duals if cons_to_load is None else cons_to_load)
        for row in rows:
            if row not in duals:
                raise pyomo_error(
                    NoDualsError,
                    f"{row.name} has no dual: only your own active constraints have one, and not "
                    "where the optimum is on a kink",
                )
        return {row: duals[row] for row in rows}

    def get_reduced_costs(self, vars_to_load: Iterable[VarData] | None = None) -> ComponentMap:
        """Raise: this solver has none."""
        raise pyomo_error(
            NoReducedCostsError,
            "this solver gives no reduced costs; write the bound as a Constraint, and use its dual",
        )

    def load_import_suffixes(self) -> None:
        """Fill the model's `dual` Suffix, if it has one."""
        self._require_solution()
        model = self._outcome.survey.model
        fill_suffixes(model, self._outcome.duals() if wants_duals(model, None) else {})

    def load_solution(self) -> None:
        """Load the values and the duals."""
        self.load_vars()
        self.load_import_suffixes()

    def _require_solution(self) -> None:
        if not self._outcome.design:
            raise pyomo_error(
                NoSolutionError,
                f"there is no solution to load: {self._outcome.message}. Solve with "
                "load_solutions=False, and check results.solution_status first",
            )
