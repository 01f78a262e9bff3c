import sys
import types

import pytest

import pyomo_asrg as asrg
from pyomo_asrg.algorithms.methods import METHODS
from pyomo_asrg.algorithms.parallel.split import Split
from pyomo_asrg.game.game import network_of
from pyomo_asrg.network.flows import Flows
from tests.support import case, expected

LOOSE = ("dual_inf_tol", "constr_viol_tol", "compl_inf_tol")


@pytest.fixture
def add_method(monkeypatch):
    """Add a method the way a real one is added: a module and a row."""

    def add(name, flows, folder=""):
        module = types.SimpleNamespace(
            refusal=lambda game: None,
            solve=lambda run: run.offer(Flows(network_of(run.game), flows)),
        )
        monkeypatch.setitem(sys.modules, folder + name, module)
        monkeypatch.setitem(METHODS, name, folder + name)

    return add


def test_catches_a_method_made_wrong(add_method):
    flows = expected("bpr")[0]
    flows[0, :2] += [1e-3, -1e-3]
    add_method("broken", flows)
    check = asrg.cross_check(case("bpr"))
    assert (check.agree, check.verdict) == (False, "wrong answer")
    assert check.distance("broken") == pytest.approx(1e-3 / 130)
    assert check.summary.endswith("rejects broken.")


def test_tells_different_equilibria_from_a_wrong_one(add_method):
    add_method("finds_f", expected("paper_T")[0])
    add_method("finds_g", expected("paper_T")[1])
    check = asrg.cross_check(case("paper_T"), methods=["finds_f", "finds_g"])
    assert (check.agree, check.verdict) == (False, "different equilibria")


def test_one_answer_is_no_agreement():
    check = asrg.cross_check(case("braess"), methods=["eqmcost", "ipopt"])
    assert (check.agree, check.verdict) == (False, "unconfirmed")
    assert "not parallel links" in str(check)


def test_a_time_limit_is_not_a_wrong_answer():
    check = asrg.cross_check(
        case("ties"), methods=["eqmcost", "ipopt", "decompose"], time_limit=1e-9
    )
    assert check.verdict == "unconfirmed"
    assert check.entries["eqmcost"].status == "stopped"


@pytest.mark.parametrize(
    ("methods", "verdict"),
    [
        (["ipopt", "decompose"], "unconfirmed"),
        (["paths", "decompose"], "unconfirmed"),
        (["newton", "eqmcost", "eqmcost_types", "decompose"], "unconfirmed"),
        (["newton", "paths"], "agree"),
        (["eqmcost", "ipopt"], "agree"),
        (["paths", "ipopt"], "agree"),
    ],
)
def test_only_separate_families_confirm_each_other(methods, verdict):
    check = asrg.cross_check(case("affine"), methods=methods)
    assert {entry.status for entry in check.entries.values()} == {"certified"}
    assert check.verdict == verdict


def test_a_new_row_joins_the_family_of_its_folder(add_method):
    add_method("sibling", expected("affine")[0], "pyomo_asrg.algorithms.parallel.")
    alike = asrg.cross_check(case("affine"), methods=["newton", "sibling"])
    assert alike.verdict == "unconfirmed"
    assert "newton, sibling: share code" in str(alike)
    assert asrg.cross_check(case("affine"), methods=["paths", "sibling"]).agree


@pytest.mark.parametrize(
    ("method", "target", "value"),
    [
        ("paths", "paths.method._MOST_FRUITLESS", 0),
        ("newton", "parallel.newton._PATIENCE", 0),
        ("ipopt", "interior_point.driver.TIGHT", {"tol": 1e9, **dict.fromkeys(LOOSE, 1e9)}),
        ("eqmcost_types", "parallel.eqmcost_types.Split", lambda d, totals: Split(d, totals[::-1])),
        ("decompose", "interior_point.decompose.TIGHT", {"max_iter": 0}),
    ],
)
def test_a_method_that_gives_up_does_not_spoil_agreement(method, target, value, monkeypatch):
    monkeypatch.setattr(f"pyomo_asrg.algorithms.{target}", value)
    check = asrg.cross_check(case("affine"))
    assert (check.entries[method].status, check.verdict) == ("stopped", "agree")


def test_a_miss_by_rounding_is_not_a_wrong_answer():
    unreachable = asrg.cross_check(case("bpr"), methods=["newton", "eqmcost"], tol=1e-30)
    full = asrg.Game.parallel(map(asrg.Queue, [1, 2, 7]), [6, 4 - 1e-10])
    for check in (unreachable, asrg.cross_check(full, methods=["newton", "eqmcost"])):
        assert (check.entries["eqmcost"].status, check.verdict) == ("stopped", "unconfirmed")
