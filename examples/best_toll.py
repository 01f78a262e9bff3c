"""Which toll earns a bridge's owner the most, when two carriers can take a detour?

All figures are made up.
"""

import pyomo.environ as pyo

import pyomo_asrg as asrg

m = pyo.ConcreteModel()
m.toll = pyo.Var(bounds=(0, 50))
m.game = asrg.RoutingGame(
    edges=[
        asrg.Edge("bridge", "A", "B", "x", toll=m.toll),
        asrg.Edge("detour", "A", "B", "2*x + 10"),
    ],
    players=[asrg.Player("large", "A", "B", demand=6), asrg.Player("small", "A", "B", demand=3)],
)
m.revenue = pyo.Objective(expr=m.toll * m.game.edge_flow["bridge"], sense=pyo.maximize)

results = pyo.SolverFactory("asrg").solve(m, multistart=8, seed=0)
pyo.assert_optimal_termination(results)
print(f"A toll of {m.toll.value:.2f} earns {pyo.value(m.revenue):.2f}.")
print(results.solver.message)
