"""The searches from many origins, beside SciPy's Dijkstra on a plain matrix."""

import numpy as np
import pytest
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from pyomo_asrg.compiled import Compiler
from pyomo_asrg.shortest.graph import Graph
from pyomo_asrg.shortest.hierarchy import contract
from pyomo_asrg.shortest.search import Search, hierarchy_for, lower_to_bounds
from pyomo_asrg.shortest.trees import Trees
from tests.support import sampled

COMPILED = Compiler(10**9)
SEEDS = sampled(range(300), quick=range(40))


def awkward(seed):
    """Return a graph with parallel edges, loops, free cycles, zones, closed edges and islands."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(8, 80))
    tails, heads = rng.integers(0, size - 2, (2, int(rng.integers(size, 4 * size))))
    ring = rng.choice(size - 2, 4, replace=False)
    tails = np.concatenate([ring, tails, tails[:5]])
    heads = np.concatenate([np.roll(ring, 1), heads, heads[:5]])
    heads[4:][heads[4:] == 0] = size - 2  # a zone: node 0 is left, and its twin is entered
    weights = rng.integers(0, 4, len(tails)) if seed % 2 else 10 ** rng.uniform(-8, 8, len(tails))
    weights = np.where(rng.random(len(tails)) < 0.1, np.inf, weights)
    weights[rng.random(len(tails)) < 0.15] = weights[:4] = 0
    return Graph(tails, heads, size), weights, rng.permutation(size)[:64]


def by_scipy(graph, weights, origins):
    matrix = np.full((graph.size, graph.size), np.inf)
    np.minimum.at(matrix, (graph.tails, graph.heads), weights)
    return dijkstra(csgraph_from_dense(matrix, null_value=np.inf), indices=origins).T


@pytest.mark.parametrize("is_contracted", [True, False], ids=["hierarchy", "dijkstra"])
@pytest.mark.parametrize("seed", SEEDS)
def test_labels_and_routes(seed, is_contracted):
    graph, weights, origins = awkward(seed)
    hierarchy = contract(graph) if is_contracted else None
    assert bool(hierarchy) == is_contracted
    labels = Search(graph, weights, hierarchy, COMPILED).labels(origins)
    expected = by_scipy(graph, weights, origins)
    assert np.isinf(expected).any()
    np.testing.assert_allclose(labels, expected, rtol=1e-14, atol=0)

    lanes, sinks = np.divmod(np.arange(len(origins) * graph.size), graph.size)
    marks = np.random.default_rng(0).integers(-(2**63), 2**63 - 1, len(weights))
    trees = Trees(graph, weights[None], 0 * origins, marks, labels, origins, lanes, sinks, COMPILED)
    is_joined = np.isfinite(expected[sinks, lanes]) & (sinks != origins[lanes])
    assert np.array_equal(trees.lengths > 0, is_joined)
    joined = np.flatnonzero(is_joined)
    edges, stops = np.empty(trees.lengths.sum(), np.uint32), np.cumsum(trees.lengths[joined])
    trees.read(edges)
    starts = stops - trees.lengths[joined]
    follows = np.roll(graph.heads[edges], 1)
    follows[starts] = origins[lanes[joined]]
    assert np.array_equal(graph.tails[edges], follows)
    assert np.array_equal(graph.heads[edges[stops - 1]], sinks[joined])
    assert np.array_equal(np.add.reduceat(marks[edges], starts), trees.signatures[joined])
    costs = np.add.reduceat(weights[edges], starts)
    np.testing.assert_allclose(costs, expected[sinks, lanes][joined], rtol=1e-12, atol=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_any_labels_become_lower_bounds(seed):
    graph, weights, origins = awkward(seed)
    expected, rng = by_scipy(graph, weights, origins), np.random.default_rng(seed)
    too_high = np.ascontiguousarray(expected + rng.choice([0, 1, np.inf, np.nan], expected.shape))
    lower_to_bounds(graph, weights, origins, too_high)
    np.testing.assert_allclose(too_high, expected, rtol=1e-14, atol=0)


def test_a_graph_that_contracts_badly_is_searched_plainly():
    tails, heads = np.random.default_rng(0).integers(0, 4000, (2, 16_000))
    assert hierarchy_for(Graph(tails, heads, 4000), 100) is None
    line = np.arange(3999)
    assert hierarchy_for(Graph(line, line + 1, 4000), 100) is not None
