"""`asrg.nlp` with a global solver."""

import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg
from tests.two_links import condition, revenue_model

pytest.importorskip("pyscipopt")
pytestmark = pytest.mark.skipif(
    "scip_direct" not in pyo.SolverFactory, reason="this Pyomo has no direct interface to SCIP"
)


def proven(m):
    plain = pyo.TransformationFactory("asrg.nlp").create_using(m)
    results = pyo.SolverFactory("scip_direct").solve(plain, timelimit=120)
    assert results.solver.termination_condition == "optimal"
    assert results.problem.lower_bound == pytest.approx(results.problem.upper_bound)
    assert asrg.certify(plain.game, plain.game.flow.extract_values()).accepts(1e-5)
    return plain


def test_scip_proves_the_best_toll():
    plain = proven(revenue_model(bounds=(0, 30)))
    assert pyo.value(plain.revenue) == pytest.approx(1369 / 18, rel=1e-5)
    assert plain.toll.value == pytest.approx(18.5, rel=1e-3)


def test_scip_finds_the_optimum_that_a_local_solve_misses():
    m = revenue_model(bounds=(0, 25), initialize=2)
    # While both players split, the flow goes from 74/9 at no toll to 24/9; the further end wins.
    m.revenue.set_value((m.game.edge_flow["a"] - 7) ** 2)
    assert pyo.value(proven(m).revenue) == pytest.approx((7 - 24 / 9) ** 2, rel=1e-4)
    assert condition(m) == "locallyOptimal"
    assert pyo.value(m.revenue) < 2
