"""The minimum-cost flow against a linear program, and the basis of cycles against a rank."""

import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_asrg.shortest.cycles import cycle_basis
from pyomo_asrg.shortest.graph import Graph
from pyomo_asrg.shortest.transport import cheapest_transport, stranded_node


def random_graph(rng, size):
    return Graph(*rng.integers(size, size=(2, rng.integers(size, 6 * size))), size)


@pytest.mark.parametrize("seed", range(40))
def test_the_flow_is_the_cheapest_or_there_is_none(seed):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, 60 if seed % 10 == 0 else 7)  # the large ones are compiled
    weights = rng.choice(
        [0, 1, 2, rng.random(), np.inf], len(graph.tails), p=[0.1, 0.3, 0.3, 0.25, 0.05]
    )
    is_open, incidence = weights < np.inf, graph.incidence()
    inflow = incidence @ (rng.random(len(weights)) * (rng.random(len(weights)) < 0.4))
    inflow *= -1 if seed % 3 == 1 else 1
    best = linprog(weights[is_open], A_eq=incidence[:, is_open], b_eq=inflow)
    found = cheapest_transport(graph, weights, inflow)
    assert (found is not None) == best.success == (stranded_node(graph, weights, inflow) is None)
    if found:
        assert found.flows.min() >= 0
        assert incidence @ found.flows == pytest.approx(inflow, abs=1e-12)
        assert weights[is_open] @ found.flows[is_open] == pytest.approx(best.fun)
        assert inflow @ found.potentials == pytest.approx(best.fun)


@pytest.mark.parametrize("seed", range(10))
def test_the_cycles_are_a_basis_of_the_circulations(seed):
    graph = random_graph(rng := np.random.default_rng(seed), 9)
    flows = rng.random(len(graph.tails))
    cycles, incidence = (
        cycle_basis(graph.tails, graph.heads, flows).toarray(),
        graph.incidence().toarray(),
    )
    assert not (incidence @ cycles.T).any()
    least = np.where(cycles != 0, flows, np.inf).argmin(axis=1)  # each cycle's own arc
    assert (np.count_nonzero(cycles[:, least], axis=0) == 1).all()
    rank = np.linalg.matrix_rank
    assert rank(cycles) == len(cycles) == len(graph.tails) - rank(incidence)
