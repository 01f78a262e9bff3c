"""A row that stops other solvers from reading a game without its conditions.

Some of Pyomo's writers and solver interfaces skip a Complementarity in silence, and would call any
feasible flow optimal. None of them skips a Constraint. This one always holds, but by a function
that they lack, and its name is the way out. It is active only while `kkt` is untransformed.
"""

from __future__ import annotations

from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ScalarConstraint
from pyomo.core.expr import atan
from pyomo.mpec import Complementarity

from pyomo_asrg.pyomo_internals import is_deferred

GUARD = "needs_solver_asrg_or_asrg_nlp"


class Guard(ScalarConstraint):
    """A Constraint that is active for as long as its block has complementarity conditions."""

    @property
    def active(self) -> bool:
        """Whether there are conditions that a solver might overlook."""
        block = self.parent_block()
        kkt = None if block is None else block.component("kkt")
        if not (super().active and kkt is not None and kkt.active and kkt.ctype is Complementarity):
            return False
        return is_deferred(kkt) or any(pair.active for pair in kkt.values())


def add_guard(block: BlockData) -> None:
    """Add the row to a block that has `edge_flow`."""
    flow = next(iter(block.edge_flow.values()))
    block.add_component(GUARD, guard := Guard())
    guard.set_value(atan(flow) - atan(flow) == 0)
