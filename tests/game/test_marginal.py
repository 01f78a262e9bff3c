import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg.network import marginal
from tests.support import case, expected

ATOMIC = np.array([[True], [False]])


def test_values_and_slopes_match_a_hand_calculation():
    # x^3 at x = 2 with a toll of 5, and an idle edge whose curvature is infinite.
    costs, flows = np.array([[8, 1], [12, 0], [12, np.inf]]), np.array([[0.5, 0], [1.5, 0]])
    found = marginal.marginal_costs(costs, np.array([5, 0]), ATOMIC, flows)
    assert found.tolist() == [[19, 1], [13, 1]]
    slopes = marginal.marginal_slopes(costs, ATOMIC, flows)
    assert slopes.by_total.tolist() == [[18, 0], [12, 0]]
    assert slopes.by_own.tolist() == [[12, 0], [0, 0]]


@pytest.mark.parametrize("name", ["affine", "fleet_and_traffic"])
def test_the_certificate_catches_a_fault_in_the_shared_definition(name, monkeypatch):
    right = marginal._own_effect
    monkeypatch.setattr(marginal, "_own_effect", lambda *arguments: right(*arguments) / 2)
    with pytest.raises(asrg.SolveError) as caught:
        asrg.solve(case(name), "paths")
    assert caught.value.best.certificate.relative_gap > 1e-4
    assert asrg.certify(case(name), expected(name)[0]).accepts()
