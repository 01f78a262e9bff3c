"""Braess's network with two fleets: a free shortcut makes both worse off.

A vehicle takes 67.5 minutes on average with the shortcut open, and 65 once a toll of 15 or more
empties it. Flows are vehicles and costs are minutes. All figures are made up.

    pyomo-asrg solve models/braess.py
    pyomo solve --solver=asrg --summary models/braess.py
"""

import pyomo.environ as pyo

import pyomo_asrg as asrg

model = pyo.ConcreteModel("Braess")
model.shortcut_toll = pyo.Param(initialize=0, mutable=True)

model.game = asrg.RoutingGame(
    edges=[
        asrg.Edge("north_bridge", "start", "north", "x/100"),
        asrg.Edge("north_road", "north", "end", 45),
        asrg.Edge("south_road", "start", "south", 45),
        asrg.Edge("south_bridge", "south", "end", "x/100"),
        asrg.Edge("shortcut", "north", "south", 0, toll=model.shortcut_toll),
    ],
    players=[
        asrg.Player("red", "start", "end", demand=2000),
        asrg.Player("blue", "start", "end", demand=2000),
    ],
)
