from fractions import Fraction

import mpmath
import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg.algorithms.parallel.finite_precision import FiniteLinks, redistrib
from pyomo_asrg.algorithms.parallel.guaranteed import precision_for
from tests.support import case

GAME = asrg.Game.parallel(["1 + x + x^2", "2 + 2*x"], [2, 1])
PSI = 14  # the first cost is 13 at the total demand; Psi is the next whole number


def marginal_gap(mine, total, demand):
    """Return a player's marginal cost on the first link of GAME less that on the second."""
    first = 1 + total + total**2 + mine * (1 + 2 * total)
    return first - (2 + 2 * (3 - total) + 2 * (demand - mine))


@pytest.mark.campaign
def test_epsilon_1e_20_on_an_irrational_equilibrium():
    result = asrg.solve(GAME, "eqmcost", epsilon=1e-20)
    (a, rest_a), (b, rest_b) = result.exact_flows
    assert (a + rest_a, b + rest_b) == (2, 1)
    assert max(abs(marginal_gap(a, a + b, 2)), abs(marginal_gap(b, a + b, 1))) <= Fraction(
        1, 10**20
    )
    assert 0 < result.certificate.epsilon <= 1e-20
    with mpmath.workdps(60):
        # The two conditions sum to 4 x^2 + 9 x - 20 = 0.
        total = (mpmath.sqrt(401) - 9) / 8
        assert abs(mpmath.mpf((a + b).numerator) / (a + b).denominator - total) < 1e-20


@pytest.mark.parametrize(
    ("costs", "demands", "flows"),
    [
        (["x", "2*x + 1"], ["1/3", 0, 3], [[1 / 3, 0], [0, 0], [19 / 9, 8 / 9]]),
        (["x", "x + 100"], [1, 2], [[1, 0], [2, 0]]),
        (["exp(x)", "exp(x)"], [2], [[1, 1]]),
        ([asrg.Queue(4), asrg.Queue(4)], [2], [[1, 1]]),
        (
            [asrg.Piecewise([1], ["x", "x + (x - 1)^2"]), "x + 5"],
            [3],
            [[(10 / 3) ** 0.5, 3 - (10 / 3) ** 0.5]],
        ),
    ],
)
def test_other_costs_meet_demands_exactly(costs, demands, flows):
    game = asrg.Game.parallel(costs, demands)
    result = asrg.solve(game, epsilon=1e-3)
    assert [sum(row) for row in result.exact_flows] == list(map(Fraction, demands))
    assert result.flows == pytest.approx(np.array(flows), abs=1e-3)


@pytest.mark.parametrize(
    ("game", "message"),
    [
        (case("bpr"), "'e1'.*slope"),
        (case("pigou"), "'e2'.*slope"),
        (case("queues"), "'e1'.*cost is infinite"),
        (asrg.Game.parallel(["x", "x + x^1.5"], [1]), "'e2'.*second derivative"),
    ],
)
def test_infinite_psi_names_the_edge_and_the_way_out(game, message):
    with pytest.raises(asrg.MethodError, match=f"{message}.*newton"):
        asrg.solve(game, "eqmcost", epsilon=1e-6)


def test_constants_budget_and_time_limit():
    psi, delta, _ = precision_for(GAME, 2, 1e-20)
    assert psi == PSI
    n = m = 2
    missed_demand = 2**n * 12 * m * n**2 * PSI**5 * delta  # Lemma 20
    assert 6 * m * PSI**2 * missed_demand <= 1e-20  # the redistribution; Theorem 21 prints less
    with pytest.raises(asrg.MethodError, match="budget"):
        asrg.solve(case("affine"), "eqmcost", epsilon=1e-30)
    with pytest.raises(asrg.SolveError, match="time limit"):
        asrg.solve(GAME, "eqmcost", epsilon=1e-20, time_limit=0.05)


@pytest.mark.parametrize("seed", range(10))
def test_lemma_15_bin_search(seed):
    rng = np.random.default_rng(seed)
    k, delta = int(rng.integers(1, 4)), Fraction(1, 2 ** int(rng.integers(5, 90)))
    with mpmath.workprec(200):
        links = FiniteLinks(GAME, PSI, delta)
        value = k + mpmath.mpf(rng.uniform(0, 20))
        root = (mpmath.sqrt((k + 1) ** 2 - 4 * (k + 2) * (k - value)) - k - 1) / (2 * (k + 2))
        assert abs(links.bin_search(k, 0, value) - root) <= links.delta
        assert links.steps <= mpmath.log(2 * 3 * PSI**3 / links.delta, 2)


@pytest.mark.parametrize("seed", range(20))
def test_lemma_16_redistrib(seed):
    rng = np.random.default_rng(seed)
    values = [Fraction(int(v), 7) for v in rng.integers(0, 30, 5)]
    new_sum = sum(values) * Fraction(int(rng.integers(0, 15)), 10)
    result = redistrib(new_sum, values)
    assert sum(result) == new_sum
    assert min(result) >= 0
    assert max(abs(a - b) for a, b in zip(result, values, strict=True)) <= abs(
        sum(values) - new_sum
    )


@pytest.mark.parametrize("seed", range(20))
def test_lemma_17_approximate_graph_flow(seed):
    rng = np.random.default_rng(seed)
    levels, delta, n, m = rng.uniform(0.5, 6, 2), 2.0**-36, 2, 2
    with mpmath.workprec(120):
        links = FiniteLinks(GAME, PSI, Fraction(delta))
        flows = np.array(links.graph_flow([mpmath.mpf(v) for v in levels]), dtype=float)
    demands = flows.sum(axis=1)
    assert np.abs(demands - asrg.graph_flow(GAME, levels)[1]).max() <= 4 * m * n * delta * PSI**5
    served = asrg.Game.parallel([edge.cost for edge in GAME.edges], demands)
    assert asrg.certify(served, flows).epsilon <= 4 * n * PSI**2 * delta
    assert flows.min() >= 0
