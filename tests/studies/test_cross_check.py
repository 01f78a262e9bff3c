import sys
import types

import pytest

import pyomo_asrg as asrg
from pyomo_asrg.algorithms.methods import METHODS
from pyomo_asrg.equilibrium.flows import Flows
from pyomo_asrg.game.game import network_of
from tests.support import case, expected


@pytest.fixture
def add_method(monkeypatch):
    """Add a method the way a real one is added: a module and a row."""

    def add(name, flows):
        module = types.SimpleNamespace(
            refusal=lambda game: None,
            solve=lambda run: run.offer(Flows(network_of(run.game), flows)),
        )
        monkeypatch.setitem(sys.modules, name, module)
        monkeypatch.setitem(METHODS, name, name)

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
