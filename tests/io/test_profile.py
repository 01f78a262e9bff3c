import pytest

import pyomo_asrg as asrg
from tests.support import case


def test_what_is_given_overrides_the_profile(tmp_path):
    (profile := tmp_path / "p.toml").write_text('method = "eqmcost"\ntol = 1e-30')
    with pytest.raises(asrg.SolveError, match=r"eqmcost.*1e-30"):
        asrg.solve(case("bpr"), config=profile)
    assert asrg.solve(case("bpr"), "ipopt", 1e-10, config=profile).method == "ipopt"
    assert asrg.solve(case("bpr"), method="auto", tol=1e-10, config=profile).method == "newton"
