import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.visitor import identify_variables

import pyomo_asrg as asrg

COSTS = {
    ("s", "u"): lambda x: 1 + x**3,
    ("s", "w"): lambda x: pyo.exp(x / 3),
    ("u", "w"): lambda x: 1 / (20 - x),
    ("u", "t"): lambda x: 4 + 2 * x,
    ("w", "t"): lambda x: 2 * (1 + 0.15 * (x / 3) ** 4),
}
TOLL = 0.7


@pytest.mark.skipif("core.kkt" not in pyo.TransformationFactory, reason="needs Pyomo's core.kkt")
@pytest.mark.parametrize("seed", range(3))
def test_conditions_match_core_kkt_of_a_players_own_problem(seed):
    rng = np.random.default_rng(seed)
    mine, others = (dict(zip(COSTS, rng.uniform(0.1, 2, 5), strict=True)) for _ in range(2))
    potentials = dict(zip("uwt", rng.uniform(0, 9, 3), strict=True))

    own = pyo.ConcreteModel()
    own.f = pyo.Var(list(COSTS), bounds=(0, None), initialize=mine)
    own.others = pyo.Var(list(COSTS), initialize=others)
    own.cost = pyo.Objective(
        expr=sum(own.f[e] * (cost(own.f[e] + own.others[e]) + TOLL) for e, cost in COSTS.items())
    )
    own.balance = pyo.Constraint(
        list(potentials),
        rule=lambda m, n: (
            sum(m.f[e] * ((e[1] == n) - (e[0] == n)) for e in COSTS if n in e) == 3 * (n == "t")
        ),
    )
    kkt = pyo.TransformationFactory("core.kkt")
    kkt.apply_to(own, parameterize_wrt=[own.others])
    for node, potential in potentials.items():
        kkt.get_multiplier_from_object(own, own.balance[node]).value = potential
    for multiplier in own.kkt.alpha.values():
        multiplier.value = 0  # each stationarity row is then the edge's reduced cost
    theirs = {
        next(v.index() for v in identify_variables(row.body) if v.parent_component() is own.f): (
            pyo.value(row.body)
        )
        for row in own.kkt.component_data_objects(pyo.Constraint, descend_into=False)
        if any(v.parent_component() is own.f for v in identify_variables(row.body))
    }

    m = pyo.ConcreteModel()
    m.game = asrg.RoutingGame(
        edges=[asrg.Edge("".join(e), *e, cost, toll={"me": TOLL}) for e, cost in COSTS.items()],
        players=[asrg.Player("me", "s", "t", 3), asrg.Player("rival", "s", "t", 2)],
    )
    for e in COSTS:
        m.game.flow["me", "".join(e)].value = mine[e]
        m.game.edge_flow["".join(e)].value = mine[e] + others[e]
    for node, potential in potentials.items():
        m.game.potential["me", "s", node].value = potential
    ours = {e: pyo.value(m.game.kkt["me", "s", "".join(e)]._args[1].args[1]) for e in COSTS}
    assert ours == pytest.approx(theirs, rel=1e-12)
