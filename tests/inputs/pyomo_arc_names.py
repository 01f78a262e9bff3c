"""Links named by a two-dimensional Set, as Pyomo network models index them."""

import pyomo.environ as pyo

import pyomo_asrg as asrg

m = pyo.ConcreteModel()
m.arcs = pyo.Set(initialize=[(1, 2), (1, 3), (3, 2)])
m.time = pyo.Param(m.arcs, initialize={(1, 2): 10, (1, 3): 5, (3, 2): 5})
m.game = asrg.RoutingGame(
    edges=[asrg.Edge(a, *a, asrg.BPR(m.time[a], 10)) for a in m.arcs],
    players=[asrg.Player("cars", 1, 2, 20, atomic=False)],
)
