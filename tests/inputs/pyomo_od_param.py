"""Demand as a Param over nodes x nodes with default 0."""

import pyomo.environ as pyo

import pyomo_asrg as asrg

m = pyo.ConcreteModel()
m.nodes = pyo.RangeSet(3)
m.od = pyo.Param(m.nodes, m.nodes, initialize={(1, 3): 4, (2, 3): 2}, default=0)
m.game = asrg.RoutingGame(
    edges=[asrg.Edge("a", 1, 2, "x"), asrg.Edge("b", 2, 3, "x")],
    players=[asrg.Player("cars", trips=m.od, atomic=False)],
)
