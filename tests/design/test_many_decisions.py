"""Design with many decisions: sums of squares, sparse constraints, and the time limit."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import lsq_linear
from scipy.sparse import csr_array

import pyomo_asrg as asrg
from benchmarks import estimation
from pyomo_asrg.design.gradient import optimisers
from pyomo_asrg.design.gradient.damped_steps import damped_step
from pyomo_asrg.design.problem import Effort, Problem
from pyomo_asrg.design.reduced import ReducedProblem
from pyomo_asrg.survey.survey import Survey
from tests.support import road_game
from tests.two_links import condition, solve

COUNT = 12
PRIORS, COUNTS = np.linspace(1, 3, COUNT), np.linspace(30, 1, COUNT)
CROSSINGS = np.triu(np.ones((COUNT, COUNT)))  # link k carries the trips that end past it


def road(square=lambda x: x**2):
    """Trips go from the start of one road to each node on it, so the loads are linear in them."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Var(range(COUNT), bounds=(0, 2.8), initialize=1)
    trips = {(0, k + 1): demand / 2 for k, demand in m.demand.items()}
    m.game = asrg.RoutingGame(
        edges=[asrg.Edge(k, k, k + 1, "1 + x") for k in range(COUNT)],
        players=[asrg.Player(name, trips=trips) for name in "pq"],
    )
    misses = sum(square(m.game.edge_flow[k] - COUNTS[k]) for k in range(COUNT))
    m.goal = pyo.Objective(expr=misses + sum(square(m.demand[k] - PRIORS[k]) for k in m.demand) / 4)
    return m


def least_squares(*extra):
    rows = np.vstack([CROSSINGS, np.eye(COUNT) / 2, *(row for row, _ in extra)])
    wanted = np.concatenate([COUNTS, PRIORS / 2, [value for _, value in extra]])
    return lsq_linear(rows, wanted, (0, 2.8), method="bvls").x


def reduced(m):
    return ReducedProblem(Problem(Survey(m), 1e-10, Effort(None, np.inf, None)))


@pytest.fixture
def as_if_many(monkeypatch):
    monkeypatch.setattr(optimisers, "_MOST_FOR_DENSE", 0)


def test_a_sum_of_squares_is_seen_and_floors_within_the_bounds_are_no_rows():
    assert reduced(road()).has_residuals
    assert reduced(road(lambda x: 3 * (x * x) + 1)).has_residuals
    assert not reduced(road(lambda x: -(x**2))).has_residuals
    assert not reduced(road(lambda x: x**2 + x)).has_residuals
    m = road()
    assert reduced(m).names == ["the objective"]
    m.demand[3].setlb(None)
    assert len(reduced(m).names) == 2


@pytest.mark.parametrize("square", [lambda x: x**2, lambda x: (x + 1) * (x - 1)])
def test_bounds_alone(square, as_if_many):
    assert condition(m := road(square), method="gradient") == "locallyOptimal"
    assert [v.value for v in m.demand.values()] == pytest.approx(least_squares(), abs=2e-3)


@pytest.mark.parametrize(
    "square",
    [
        lambda x: x**2,
        pytest.param(lambda x: (x + 1) * (x - 1), marks=pytest.mark.campaign),
    ],
)
def test_constraints_on_decisions_and_on_flows(square, as_if_many):
    m = road(square)
    m.pair = pyo.Constraint(expr=m.demand[2] + m.demand[3] == 3)
    m.cap = pyo.Constraint(expr=m.game.edge_flow[6] <= 10)
    m.loose = pyo.Constraint(expr=m.game.edge_flow[0] <= 99)
    assert condition(m, method="gradient") == "locallyOptimal"
    pair = np.isin(np.arange(COUNT), [2, 3])
    wanted = least_squares((1e5 * pair, 3e5), (1e5 * CROSSINGS[6], 1e6))
    assert [v.value for v in m.demand.values()] == pytest.approx(wanted, abs=5e-3)


def test_errors_that_are_held_in_vars():
    m = road()
    m.error = pyo.Var(range(COUNT))
    m.fit = pyo.Constraint(
        range(COUNT), rule=lambda m, k: m.error[k] == m.game.edge_flow[k] - COUNTS[k]
    )
    m.goal.set_value(sum(m.error[k] ** 2 + (m.demand[k] - PRIORS[k]) ** 2 / 4 for k in m.error))
    results = solve(m, method="gradient")
    assert [v.value for v in m.demand.values()] == pytest.approx(least_squares(), abs=2e-3)
    assert results.solver.equilibrium_solves < 60


@pytest.mark.parametrize("shape", [(3, 8), (8, 3)])
def test_a_damped_step_solves_its_normal_equations(shape):
    rng = np.random.default_rng(0)
    jacobian = np.vstack([rng.normal(size=shape), np.eye(shape[1])])
    residuals, damping = rng.normal(size=len(jacobian)), rng.random(shape[1])
    step = damped_step(
        residuals, csr_array(jacobian), damping, np.tile([-np.inf, np.inf], (shape[1], 1))
    )
    assert jacobian.T @ (residuals + jacobian @ step) == pytest.approx(-damping * step)


@pytest.mark.campaign
def test_demand_from_counts_on_sioux_falls():
    m = estimation.demand_from_counts(asrg.solve(road_game("SiouxFalls", {"a": 0.3, "b": 0.2})), 1)
    stopped = solve(m, budget=6)
    assert stopped.solver.termination_condition == "maxIterations"
    assert stopped.best.objective < 544_192_444 / 10  # which is the start's
    assert condition(m) == "locallyOptimal"
    assert pyo.value(m.goal) < 135_607  # where SciPy's L-BFGS-B is after 100 solves


@pytest.mark.campaign
def test_three_cost_parameters_are_recovered():
    m = estimation.bpr_from_counts(asrg.solve(road_game("SiouxFalls", {"a": 0.3, "b": 0.2})))
    assert condition(m) == "locallyOptimal"
    assert [v.value for v in m.bpr.values()] == pytest.approx(estimation.TRUE_BPR, rel=1e-4)
