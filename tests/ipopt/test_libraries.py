"""What `run_ipopt` promises whichever library runs. `.ci/run` runs this under each."""

import configparser
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from packaging.requirements import Requirement

import pyomo_asrg as asrg
from pyomo_asrg.ipopt import solver
from pyomo_asrg.ipopt.nlp import Nlp
from tests.two_links import revenue_model, solve

INSTALLED = "cyipopt" if find_spec("cyipopt") else "pounce"


def rosenbrock():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=-1.2, bounds=(-5, 5)), pyo.Var(initialize=1)
    m.objective = pyo.Objective(expr=100 * (m.y - m.x**2) ** 2 + (1 - m.x) ** 2)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 9)
    return m


def run_and_count(model, options):
    seen = []
    return solver.run_ipopt(Nlp(model), options, lambda k: seen.append(k) is None), seen


def test_a_step_out_of_the_domain_is_shortened_in_silence(capfd):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=10)  # Newton's first step goes to -80
    m.objective = pyo.Objective(expr=m.x - pyo.log(m.x))
    assert solver.run_ipopt(Nlp(m), {"mumps_pivot_order": 0}).status == solver.SOLVED
    assert m.x.value == pytest.approx(1)
    assert capfd.readouterr() == ("", "")


def test_a_print_level_shows_the_iterations(capfd):
    solver.run_ipopt(Nlp(rosenbrock()), {"print_level": 5})
    assert "inf_pr" in capfd.readouterr().out


def test_max_iter_bounds_the_whole_run():
    outcome, seen = run_and_count(rosenbrock(), {"max_iter": np.int64(3)})
    assert (outcome.status, outcome.iterations, seen) == (solver.ITERATION_LIMIT, 3, [0, 1, 2, 3])
    assert "iterations exceeded" in outcome.message


def test_an_infeasible_model_is_tried_once():
    m = rosenbrock()
    m.far = pyo.Constraint(expr=m.y >= 4)
    outcome, seen = run_and_count(m, {})
    assert (outcome.status, seen.count(0)) == (solver.INFEASIBLE, 1)


@pytest.mark.parametrize("way", ["return", "raise", "ctrl-c"])
def test_a_stop_leaves_the_last_iterate(way):
    third, m = rosenbrock(), rosenbrock()
    solver.run_ipopt(Nlp(third), {"max_iter": 3})

    def go_on(iteration):
        if iteration == 3 and way == "raise":
            raise KeyboardInterrupt
        if iteration == 3 and way == "ctrl-c":
            signal.raise_signal(signal.SIGINT)
        return iteration < 3 or way != "return"

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        if way == "return":
            assert solver.run_ipopt(Nlp(m), {}, go_on).status == solver.STOPPED
        else:
            with pytest.raises(KeyboardInterrupt):
                solver.run_ipopt(Nlp(m), {}, go_on)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert m.x.value == third.x.value != -1.2


@pytest.mark.parametrize("function", ["values", "jacobian", "hessian"])
def test_an_error_in_an_evaluation_reaches_the_caller(function, monkeypatch, capfd):
    def no_memory(*_):
        raise MemoryError(function)

    monkeypatch.setattr(Nlp, function, no_memory)
    with pytest.raises(MemoryError, match=function):
        solver.run_ipopt(Nlp(rosenbrock()), {})
    assert capfd.readouterr() == ("", "")


def test_threads_solve_side_by_side():
    models = [rosenbrock() for _ in range(4)]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda m: solver.run_ipopt(Nlp(m), {}), models))
    assert [m.x.value for m in models] == pytest.approx([1] * 4)


def test_a_whole_number_serves_for_a_real_option():
    m = rosenbrock()
    loose = {"tol": 1000, "dual_inf_tol": 1000, "compl_inf_tol": 1000, "max_iter": 1}
    assert solver.run_ipopt(Nlp(m), loose).status == solver.SOLVED


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("no_such_option", 1),
        ("tol", -1),
        ("tol", None),
        ("max_iter", 2.5),
        ("max_iter", 10**30),
        ("mu_strategy", "bold"),
        ("mu_strategy", 3),
    ],
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises(asrg.InputError, match=f"no option '{name}' that takes {value!r}$"):
        solver.run_ipopt(Nlp(rosenbrock()), {name: value})


def test_an_option_file_counts_only_if_named_and_is_never_ignored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ipopt.opt").write_text("max_iter 1\n")
    assert solver.run_ipopt(Nlp(rosenbrock()), {}).status == solver.SOLVED
    named = {"option_file_name": "ipopt.opt"}
    if INSTALLED == "cyipopt":
        assert solver.run_ipopt(Nlp(rosenbrock()), named).status == solver.ITERATION_LIMIT
    else:
        with pytest.raises(asrg.InputError, match="option_file_name"):
            solver.run_ipopt(Nlp(rosenbrock()), named)


def test_results_name_the_library_and_a_file_keeps_it(tmp_path):
    game = asrg.Game.parallel(["x", "x"], [6, 2])
    results = [asrg.solve(game, "ipopt", variables=kind) for kind in ("arcs", "routes")]
    for result in [*results, asrg.decompose(game, [4, 4])]:
        asrg.write_result(result, tmp_path / "result.json")
        assert asrg.read_result(tmp_path / "result.json", game).details["library"] == INSTALLED
    assert asrg.enforcing_tolls(asrg.catalog.pigou(4)).library == INSTALLED
    assert asrg.enforcing_tolls(asrg.catalog.pigou(4), budget=1).library is None
    assert f"ipopt: run by {INSTALLED}" in str(asrg.cross_check(game, methods=["ipopt"]))


def test_a_design_names_the_library_only_if_it_ran():
    def message(method="auto", **toll):
        return solve(revenue_model(**toll), method=method).solver.message

    assert f"run by {INSTALLED}" in message(bounds=(0, 30))
    assert "run by" not in message("gradient", bounds=(0, 30))
    assert "run by" not in message(bounds=(9, 10), within=pyo.Integers)


@pytest.mark.parametrize(
    ("cyipopt", "expected"),
    [
        (SimpleNamespace(CyIpoptEvaluationError=Exception), "cyipopt"),
        (SimpleNamespace(), "pounce"),  # older than 1.3
        (None, "pounce"),
    ],
)
def test_cyipopt_comes_first(cyipopt, expected, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", cyipopt)
    monkeypatch.setitem(sys.modules, "pounce", SimpleNamespace(Problem=object))
    assert solver.library() == expected


@pytest.mark.parametrize(("minor", "has_wheel"), [(11, True), (13, True), (14, False)])
def test_the_advice_names_only_wheels_that_exist(minor, has_wheel, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    monkeypatch.setitem(sys.modules, "pounce", None)
    monkeypatch.setattr(solver, "sys", SimpleNamespace(version_info=(3, minor, 2)))
    with pytest.raises(asrg.MethodError, match="pip install pounce-solver") as caught:
        solver.library()
    assert ("cyipopt-wheels" in str(caught.value)) == has_wheel


@pytest.mark.parametrize(
    ("platform", "machine", "on_3_13", "on_3_14"),
    [
        ("linux", "x86_64", ["cyipopt-wheels"], ["pounce-solver"]),
        ("linux", "aarch64", ["cyipopt-wheels"], ["pounce-solver"]),
        ("win32", "AMD64", ["cyipopt-wheels"], ["pounce-solver"]),
        ("darwin", "arm64", ["cyipopt-wheels"], ["pounce-solver"]),
        ("darwin", "x86_64", ["pounce-solver"], ["pounce-solver"]),
        ("win32", "ARM64", [], []),
    ],
)
def test_pip_installs_one_library_wherever_one_has_a_wheel(platform, machine, on_3_13, on_3_14):
    setup = configparser.ConfigParser()
    setup.read(Path(__file__).parents[2] / "setup.cfg")
    needs = list(map(Requirement, setup["options"]["install_requires"].strip().splitlines()))
    for python, expected in (("3.13", on_3_13), ("3.14", on_3_14)):
        where = {"python_version": python, "sys_platform": platform, "platform_machine": machine}
        assert [r.name for r in needs if r.marker and r.marker.evaluate(where)] == expected
