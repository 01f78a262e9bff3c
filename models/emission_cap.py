"""Three carriers share a cap on their emissions, and choose between road and rail.

Rail is dearer but cleaner, and one carrier's lorries are older than the others'. The cap's price,
`game.quota_price`, is the tax on a kilogram that would keep the carriers within it. Flows are loads
a day, costs are euros a load, and emissions are kilograms. All figures are made up.

    pyomo-asrg check models/emission_cap.py
    pyomo solve --solver=asrg --summary models/emission_cap.py
"""

import pyomo.environ as pyo

import pyomo_asrg as asrg

EMISSIONS = {"road": {"acme": 60, "bolt": 60, "crate": 80}, "rail": 20}  # of one load

model = pyo.ConcreteModel("emission cap")
model.cap = pyo.Param(initialize=24_000, mutable=True)

model.game = asrg.RoutingGame(
    edges=[
        asrg.Edge("road", "port", "depot", "100 + x/10"),
        asrg.Edge("rail", "port", "depot", "140 + x/10"),
    ],
    players=[
        asrg.Player("acme", "port", "depot", demand=300),
        asrg.Player("bolt", "port", "depot", demand=150),
        asrg.Player("crate", "port", "depot", demand=150),
    ],
    quotas=[asrg.Quota("emissions", EMISSIONS, at_most=model.cap)],
)
