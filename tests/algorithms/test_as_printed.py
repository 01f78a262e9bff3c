"""The tuned GraphFlow, EqMCost and EqMCostTy, beside the paper's own."""

import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg.algorithms.parallel import as_printed
from pyomo_asrg.algorithms.parallel.eqmcost import NestedSearch
from pyomo_asrg.algorithms.parallel.eqmcost_types import averaged_totals, type_sets
from pyomo_asrg.algorithms.run import Run
from tests.support import sampled


def quadratic(seed, players, count=3):
    """Return a game, and its links with slopes written by hand."""
    rng = np.random.default_rng(seed)
    rows = (rng.uniform(0.2, 2, (count, 3)) * [6, 1, 0.2]).tolist()
    links = [
        as_printed.Link(
            lambda x, a=a, b=b, c=c: a + b * x + c * x * x, lambda x, b=b, c=c: b + 2 * c * x
        )
        for a, b, c in rows
    ]
    demands = sorted((10 ** rng.uniform(-1, 1, players)).tolist(), reverse=True)
    return asrg.Game.parallel(map(asrg.Polynomial, rows), demands), links, demands


def test_by_hand():
    # On x and 2x + 1, demands of 6 and 3 have the marginal costs 31/3 and 25/3.
    links = [
        as_printed.Link(lambda x: x, lambda x: 1),
        as_printed.Link(lambda x: 2 * x + 1, lambda x: 2),
    ]
    found = as_printed.eq_m_cost(links, [6, 3], as_printed.marginal_cost_bound(links, [6, 3]))
    assert found == pytest.approx([31 / 3, 25 / 3])
    flows = as_printed.graph_flow(links, found).flows
    assert np.array(flows) == pytest.approx(np.array([[37, 17], [19, 8]]) / 9)


@pytest.mark.parametrize("seed", range(30))
def test_algorithm_1_as_printed(seed):
    game, links, _ = quadratic(seed, players=5, count=6)
    marginal_costs = np.random.default_rng(seed).uniform(0, 20, 5).tolist()
    for printed, tuned in zip(
        as_printed.graph_flow(links, marginal_costs),
        asrg.graph_flow(game, marginal_costs),
        strict=True,
    ):
        assert np.array(printed) == pytest.approx(tuned, abs=1e-7)


@pytest.mark.parametrize("seed", sampled(range(6), quick=[0, 1]))
def test_algorithm_2_as_printed(seed):
    game, links, demands = quadratic(seed, players=3 if seed == 5 else 2)
    bound, tuned = as_printed.marginal_cost_bound(links, demands), asrg.solve(game, "eqmcost")
    flows = as_printed.graph_flow(links, as_printed.eq_m_cost(links, demands, bound)).flows
    assert np.array(flows) == pytest.approx(tuned.flows, abs=1e-7)


@pytest.mark.parametrize("seed", sampled(range(5), quick=[0]))
def test_algorithm_3_as_printed(seed):
    game, links, demands = quadratic(seed, players=4, count=2)
    bound = as_printed.marginal_cost_bound(links, demands)
    nested = NestedSearch(Run(game, "eqmcost_types", 1e-10), "brent", log_calls=0, budget=2e7)
    distances, equilibrium = [], asrg.solve(game, "eqmcost_types").edge_flows
    for firsts in type_sets(players=4, links=2):
        type_set = [run.tolist() for run in np.split(np.array(demands), firsts[1:])]
        by_player = as_printed.by_player(type_set, as_printed.eq_m_cost_ty(links, type_set, bound))
        totals = np.sum(as_printed.graph_flow(links, by_player).flows, axis=0)
        assert totals == pytest.approx(averaged_totals(nested, firsts), abs=1e-7)
        distances.append(np.abs(totals - equilibrium).max())
    assert min(distances) < 1e-7  # some type set is valid
