"""The solver "asrg" and the transformation "asrg.nlp", which Pyomo finds by name.

Importing this registers them; their code loads on first use.
"""

from importlib.util import find_spec
from typing import Any

from pyomo.common.factory import Factory
from pyomo.common.gc_manager import PauseGC

with PauseGC():  # a fifth of the import would go on collections that find nothing
    import pyomo.environ as pyo

_SOLVER_DOC = "Equilibria of atomic splittable routing games"

if find_spec("pyomo.contrib.solver.common"):  # from Pyomo 6.9.2 on
    from pyomo.contrib.solver.common.factory import SolverFactory

    from pyomo_asrg.plugins.contrib_solver import ContribSolver

    # That factory's own `register` would also put a wrapper in the classic solver's place.
    Factory.register(SolverFactory, "asrg", _SOLVER_DOC)(ContribSolver)


@pyo.SolverFactory.register("asrg", doc=_SOLVER_DOC)
def _solver(**options: Any) -> Any:
    from pyomo_asrg.plugins.classic_solver import RoutingGameSolver

    return RoutingGameSolver(**options)


@pyo.TransformationFactory.register("asrg.nlp", doc="Routing games as plain NLP constraints")
def _transformation(**options: Any) -> Any:
    from pyomo_asrg.plugins.transformation import ToNlp

    return ToNlp(**options)
