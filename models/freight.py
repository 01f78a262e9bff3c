"""Three carriers move containers from a port to an inland depot by road, rail or barge.

Flows are containers a day and costs are euros a container. All figures are made up.

    pyomo-asrg check models/freight.py
    pyomo solve --solver=asrg --summary models/freight.py
"""

import pyomo.environ as pyo

import pyomo_asrg as asrg

model = pyo.ConcreteModel("freight")
model.road_toll = pyo.Param(initialize=25, mutable=True)

model.game = asrg.RoutingGame(
    edges=[
        asrg.Edge("road", "port", "depot", asrg.BPR(210, capacity=600), toll=model.road_toll),
        # The rail terminal is a queue: waiting grows without bound towards 700 a day.
        asrg.Edge("rail", "port", "depot", lambda x: 180 + 20_000 / (700 - x)),
        asrg.Edge("barge", "port", "depot", "265 + 0.08*x"),
    ],
    players=[
        asrg.Player("large", "port", "depot", demand=900),
        asrg.Player("medium", "port", "depot", demand=450),
        asrg.Player("small", "port", "depot", demand=80),
    ],
)
