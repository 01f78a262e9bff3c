"""The solver as `pyomo.contrib.solver` documents one. Values are from tests/two_links.py."""

import io
import logging
import math
from datetime import UTC, datetime

import pyomo.environ as pyo
import pytest
from pyomo.common.timing import HierarchicalTimer

import pyomo_asrg as asrg
from pyomo_asrg import block as block_module
from pyomo_asrg.algorithms import solve as solve_module
from pyomo_asrg.pyomo_internals import is_deferred
from tests.two_links import plain_model, revenue_model

pytest.importorskip("pyomo.contrib.solver.common", reason="it needs Pyomo 6.9.2")
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

LENIENT = {"raise_exception_on_nonoptimal_result": False}


def solve(m, **config):
    return SolverFactory("asrg").solve(m, **config)


def least_toll():
    """The toll that leaves x on link a is (74 - 9 x) / 2."""
    m = revenue_model(bounds=(0, 30), initialize=20)
    m.revenue.deactivate()
    m.goal = pyo.Objective(expr=m.toll)
    m.cap = pyo.Constraint(expr=m.game.edge_flow["a"] <= 5)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def test_each_factory_has_its_own_kind_of_solver():
    solver, classic = SolverFactory("asrg"), pyo.SolverFactory("asrg")
    assert isinstance(solver, SolverBase) and not isinstance(classic, SolverBase)
    assert (solver.name, solver.available()) == ("asrg", Availability.FullLicense)
    assert ".".join(map(str, solver.version())) == asrg.__version__


def test_a_game():
    m, timer, before = plain_model(), HierarchicalTimer(), datetime.now(UTC)
    m.unused = pyo.Var(initialize=1)
    results = solve(m, timer=timer)
    assert results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied
    assert results.solution_status == SolutionStatus.optimal
    assert (results.incumbent_objective, results.objective_bound) == (None, None)
    assert m.game.edge_flow.extract_values() == pytest.approx({"a": 8, "b": 1})
    assert m.unused.stale and not m.game.edge_flow["a"].stale
    assert results.extra_info.equilibria["game"].edge_flows == pytest.approx([8, 1])
    timing = results.timing_info
    assert timing.start_timestamp >= before
    assert 0 < timer.get_total_time("solve") <= timing.wall_time
    results.display(ostream=(shown := io.StringIO()))
    assert "solver_name: asrg" in shown.getvalue()


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_only_a_proven_optimum_is_a_bound(sense):
    m, sign = revenue_model(bounds=(0, 30)), -int(sense)
    m.revenue.set_value(sign * m.revenue.expr)
    m.revenue.sense = sense
    local = solve(m)
    assert local.solution_status == SolutionStatus.optimal
    assert local.incumbent_objective == pytest.approx(sign * 1369 / 18)
    assert local.objective_bound == sign * math.inf
    m.toll.domain, m.toll.bounds, m.toll.value = pyo.Integers, (9, 10), 9
    proven = solve(m)
    assert proven.objective_bound == proven.incumbent_objective == pytest.approx(sign * 60)


def test_a_solution_is_read_and_loaded_later():
    m = least_toll()
    m.fixed, m.unused = pyo.Var(initialize=3), pyo.Var()
    m.fixed.fix()
    loader, flow = solve(m, load_solutions=False).solution_loader, m.game.edge_flow["a"]
    assert (m.toll.value, len(m.dual)) == (20, 0)
    assert loader.get_vars()[flow] == pytest.approx(5)
    assert list(loader.get_vars([m.toll, m.fixed]).values()) == pytest.approx([14.5, 3])
    assert loader.get_duals() == loader.get_duals([m.cap]) == {m.cap: pytest.approx(-4.5)}
    loader.load_vars([flow])
    assert (m.toll.value, flow.value) == (20, pytest.approx(5))
    loader.load_solution()
    assert (m.toll.value, m.dual[m.cap]) == pytest.approx((14.5, -4.5))
    with pytest.raises(asrg.InputError, match="unused is no variable"):
        loader.get_vars([m.unused])
    with pytest.raises(util.NoDualsError, match=r"edge_total\[a\]"):
        loader.get_duals([m.game.edge_total["a"]])
    with pytest.raises(util.NoReducedCostsError):
        loader.get_reduced_costs()


def test_a_large_game_is_loaded_without_its_conditions(monkeypatch):
    monkeypatch.setattr(block_module, "LARGE", 0)
    m = plain_model()
    loader = solve(m).solution_loader
    assert is_deferred(m.game.kkt)
    sink = m.game.potential["p0", "s", "t"]  # p0 sends 5 of the 8 on link a, whose toll is 1
    assert sink.value == loader.get_vars([sink])[sink] == pytest.approx(8 + 5 + 1)


def test_with_no_solution_nothing_is_loaded():
    m = plain_model()
    m.cap = pyo.Constraint(expr=m.game.edge_flow["a"] <= 5)
    with pytest.raises(util.NoOptimalSolutionError, match="breaks cap"):
        solve(m)
    with pytest.raises(util.NoSolutionError, match="breaks cap"):
        solve(m, **LENIENT)
    results = solve(m, load_solutions=False, **LENIENT)
    assert results.termination_condition == TerminationCondition.locallyInfeasible
    assert results.solution_status == SolutionStatus.noSolution
    assert results.solution_loader.get_number_of_solutions() == 0
    assert results.extra_info.best.broken == "cap"


def test_out_of_time_a_feasible_design_is_the_incumbent():
    m = least_toll()
    m.dual[m.cap] = 7  # of some earlier solve
    results = solve(m, time_limit=0, **LENIENT)
    assert results.termination_condition == TerminationCondition.maxTimeLimit
    assert results.solution_status == SolutionStatus.feasible
    assert (results.incumbent_objective, results.objective_bound) == (20, -math.inf)
    assert (m.game.edge_flow["a"].value, len(m.dual)) == (pytest.approx(34 / 9), 0)
    with pytest.raises(util.NoDualsError):
        results.solution_loader.get_duals()


def test_options_in_the_config_last_and_keywords_do_not(tmp_path):
    def method(**keywords):
        return solver.solve(plain_model(), **keywords).extra_info.equilibria["game"].method

    (profile := tmp_path / "profile.toml").write_text('method = "eqmcost"')
    solver = SolverFactory("asrg")
    assert method(solver_options={"config": profile}) == "eqmcost"
    assert method() == "newton"
    solver.config.solver_options["method"] = "ipopt"
    assert method() == "ipopt"


def test_options_may_hold_dicts_and_results():
    options = {"ipopt_options": {"max_iter": 1}}
    results = solve(revenue_model(bounds=(0, 30)), solver_options=options, **LENIENT)
    assert results.termination_condition == TerminationCondition.iterationLimit
    m = plain_model()
    solve(m, solver_options={"warm_start": asrg.solve(m.game)})
    assert m.game.edge_flow["a"].value == pytest.approx(8)


@pytest.mark.parametrize(("threads", "used"), [(3, 3), (0, None)])
def test_threads(threads, used, monkeypatch):
    counts, using = [], solve_module.using_threads
    monkeypatch.setattr(solve_module, "using_threads", lambda n: counts.append(n) or using(n))
    solve(plain_model(), threads=threads)
    assert counts == [used]


def test_what_cannot_be_honoured_is_refused_by_name():
    with pytest.raises(ValueError, match="rel_gap"):
        solve(plain_model(), rel_gap=0.1)
    with pytest.raises(asrg.InputError, match="'multistrat'; did you mean 'multistart'"):
        solve(least_toll(), solver_options={"multistrat": 2})


def test_tee_takes_streams_and_loggers(capfd, caplog):
    stream = io.StringIO()
    with caplog.at_level(logging.INFO, "mine"):
        results = solve(least_toll(), tee=[stream, logging.getLogger("mine")])
    assert results.solver_log == stream.getvalue()
    assert "Number of Iterations" in results.solver_log
    assert "a local optimum" in caplog.text
    solve(plain_model())
    assert not capfd.readouterr().out
    solve(plain_model(), tee=True)
    assert "game by newton" in capfd.readouterr().out
