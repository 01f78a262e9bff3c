import math

import numpy as np
import pytest

from pyomo_asrg.algorithms.parallel.newton import gmres
from pyomo_asrg.algorithms.parallel.searches import brent


@pytest.mark.parametrize(
    ("function", "root", "most"),
    [
        (lambda x: x * x - 2, math.sqrt(2), 12),
        (lambda x: math.log(3) - math.log1p(x), 2, 12),
        (lambda x: x**9 - 1e-9, 0.1, 40),
        (lambda x: math.copysign(1, x - 0.3), 0.3, 60),
    ],
)
def test_brent(function, root, most):
    tried = []
    found = brent(lambda x: tried.append(x) or function(x), 0.0, 3.0, 0.0, 1e-14)
    assert found == pytest.approx(root, rel=1e-13)
    assert len(tried) <= most


@pytest.mark.parametrize("size", [1, 5, 200])
def test_gmres(size):
    rng = np.random.default_rng(size)
    matrix, solution = np.eye(size) + rng.normal(0, 0.3, (size, size)) / size**0.5, rng.random(size)
    assert gmres(matrix.__matmul__, matrix @ solution, 1e-10) == pytest.approx(solution, abs=1e-8)
    assert not gmres(matrix.__matmul__, 0 * solution, 1e-10).any()
