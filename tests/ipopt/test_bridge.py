import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from scipy.sparse import coo_array

from pyomo_asrg import InputError
from pyomo_asrg.ipopt.nlp import Nlp
from pyomo_asrg.ipopt.solver import SOLVED, run_ipopt


def rows(lib, choose, x, y, z):
    """The same functions in Pyomo and in CasADi; the first is the objective."""
    return [
        x * y * z + x**2 - 3 * (y - z) ** 4 / 7,
        lib.exp(x * y) + lib.log(z + x) - lib.sqrt(y + 2 * z),
        x / (1 + y * y) + x**y + 2**z + x * x,
        lib.sin(x) * lib.cos(y) + lib.tan(z / 3) + lib.atan(x * z) + lib.tanh(y),
        lib.asin(x / 3) + lib.acos(y / 3) + lib.atanh(z / 3) + lib.acosh(2 + x) + lib.asinh(y),
        lib.cosh(x) - lib.sinh(y * z) + lib.log10(z),
        z * choose(x <= 1, x**3, 3 * x * y) + choose(y < z, y**2, z**3),
        2 * x - y + 3 * (z + x),
    ]


@pytest.mark.parametrize("seed", range(6))
def test_derivatives_match_casadi(seed):
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(3))
    objective, *bodies = rows(pyo, pyo.Expr_if, *m.v.values())
    m.objective = pyo.Objective(expr=objective)
    m.rows = pyo.Constraint(range(len(bodies)), rule=lambda m, k: bodies[k] <= 0)
    nlp = Nlp(m)
    point, weights = rng.uniform(0.3, 1.8, 3), rng.normal(size=len(bodies) + 1)

    v = casadi.SX.sym("v", 3)
    column = [variable.index() for variable in nlp.variables]
    f = casadi.vertcat(*rows(casadi, casadi.if_else, *(v[column.index(k)] for k in range(3))))
    outputs = [f, casadi.jacobian(f, v), casadi.hessian(casadi.dot(weights, f), v)[0]]
    values, jacobian, hessian = map(np.array, casadi.Function("f", [v], outputs)(point))

    def dense(entries, pattern):
        return coo_array((entries, (pattern.rows, pattern.columns))).toarray()

    assert nlp.values(point) == pytest.approx(values.ravel(), rel=1e-12)
    assert dense(nlp.jacobian(point), nlp.rows.jacobian_pattern) == pytest.approx(
        jacobian, rel=1e-12
    )
    ours = dense(nlp.hessian(point, weights), nlp.rows.hessian_pattern)
    assert ours == pytest.approx(np.tril(hessian), rel=1e-11)


@pytest.mark.parametrize("scaled", [False, True])
def test_hock_schittkowski_71(scaled):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.objective = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.squares = pyo.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    if scaled:
        m.scaling_factor = pyo.Suffix()
        m.scaling_factor.update([(m.objective, 0.1), (m.product, 3), (x[1], 7)])
    assert run_ipopt(Nlp(m), {}).status == SOLVED
    assert [v.value for v in x.values()] == pytest.approx([1, 4.7429994, 3.8211503, 1.3794082])


def test_maximum_with_params_fixed_variables_and_duals():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=2, mutable=True)
    m.x, m.y = pyo.Var(), pyo.Var()
    m.y.fix(5)
    m.objective = pyo.Objective(expr=-((m.x - m.y) ** 2), sense=pyo.maximize)
    m.cap = pyo.Constraint(expr=m.x <= m.p)
    nlp = Nlp(m)
    outcome = run_ipopt(nlp, {})
    assert m.x.value == pytest.approx(2)
    assert nlp.duals(outcome.multipliers)[m.cap] == pytest.approx(6)


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (lambda m: pyo.Constraint(expr=pyo.floor(m.x) <= 1), "odd.*floor"),
        (lambda m: Complementarity(expr=complements(m.x >= 0, m.x <= 1)), "odd.*Complementarity"),
        (lambda m: pyo.Constraint(expr=m.x + m.n <= 1), "integer"),
        (lambda m: pyo.Objective(expr=m.x), "objectives"),
    ],
)
def test_what_cannot_be_handled_is_an_error(component, message):
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(), pyo.Var(within=pyo.Binary)
    m.objective = pyo.Objective(expr=m.x**2)
    m.odd = component(m)
    with pytest.raises(InputError, match=message):
        Nlp(m)
