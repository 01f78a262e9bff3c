import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Game, Piecewise, Queue
from pyomo_asrg.catalog.generators import FAMILIES
from pyomo_asrg.equilibrium.result import flows_of
from pyomo_asrg.ipopt import terms
from pyomo_asrg.studies.slope_check import slope_fault
from pyomo_asrg.symbolic import compiler, univariate
from pyomo_asrg.symbolic.compiler import HALF, Tape
from tests.algorithms.hard_parallel_games import hard_game
from tests.support import sampled

# One link, so that its flow is the demand.
RISING = {
    "tiny": ("1e-30*exp(x*1e20)", 3e-20),
    "huge": ("1e30*(x/1e20)^4", 3e20),
    "cancelling": ("exp(x) - 1", 1e-6),
    "nearly flat": ("1 + 1e-8*x", 1),
    "near a pole": (Queue(0.3), 0.3 - 1e-9),
    "on a breakpoint": (Piecewise([0.1], ["x", "x + (x - 0.1)^1.5"]), 0.1),
    "past a breakpoint": (Piecewise([2], [0, "(x - 2)^3"]), 2 + 1e-8),
    "no formula": (lambda x: x - pyo.tanh(x), 0.5),
}
FLAT = {
    "free": (0, 1),
    "constant": (7, 1),
    "end of a free stretch": (Piecewise([2], [0, "(x - 2)^1.5"]), 2 + 4e-16),
    "underflow": ("x^20", 1e-20),
    "infinite constant": ("1^(0^(-0.5)*1) + 0*x", 1),
}


@pytest.fixture
def halved_exp(monkeypatch):
    def forget():
        for module in (compiler, univariate, terms):
            for function in vars(module).values():
                getattr(function, "cache_clear", lambda: None)()

    def slope(self, function, argument, value):
        found = right(self, function, argument, value)
        return self._times(HALF, found) if function == "exp" else found

    right = Tape._function_slope
    monkeypatch.setattr(Tape, "_function_slope", slope)
    forget()
    yield
    forget()


def test_a_fault_that_all_methods_share_is_no_agreement(halved_exp):
    check = asrg.cross_check(Game.parallel(["2*x + 1", "exp(x)"], [2, 1]))
    assert {entry.status for entry in check.entries.values()} == {"certified"}
    assert (check.agree, check.verdict) == (False, "wrong answer")
    assert "edge 'e2'" in check.summary
    assert "AGREE" not in str(check)


@pytest.mark.parametrize("name", RISING | FLAT)
def test_right_slopes_pass(name):
    cost, demand = (RISING | FLAT)[name]
    assert slope_fault(asrg.solve(Game.parallel([cost], [demand]))) is None


@pytest.mark.parametrize("factor", [0.99, 1.01])
@pytest.mark.parametrize("name", RISING)
def test_wrong_slopes_are_named(name, factor, monkeypatch):
    cost, demand = RISING[name]
    result = asrg.solve(Game.parallel([cost], [demand]))
    flows = flows_of(result)
    monkeypatch.setattr(flows, "costs", flows.costs * [[[1]], [[factor]]])
    assert "edge 'e1'" in slope_fault(result)


def test_idle_edges_and_no_demand_pass():
    for demand in (0, 1):
        assert slope_fault(asrg.solve(Game.parallel(["x", "9 + x^1.5"], [demand]))) is None


@pytest.mark.parametrize("seed", sampled(range(100), quick=range(10)))
def test_no_false_alarm_on_hard_and_random_games(seed):
    for game in (hard_game(seed), asrg.catalog.random_network(seed, families=FAMILIES)):
        assert slope_fault(asrg.solve(game)) is None
