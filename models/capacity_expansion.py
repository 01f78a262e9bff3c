"""A planner spends a budget on three corridors, knowing that the carriers will then reroute.

The aim is the least total travel time at the new equilibrium. Flows are lorries an hour, costs
are minutes, and the budget is in thousands of euros. All figures are made up.

    pyomo solve --solver=asrg --summary --solver-options="multistart=4" models/capacity_expansion.py
"""

import pyomo.environ as pyo

import pyomo_asrg as asrg

MINUTES = {"motorway": 30, "valley": 36, "coast": 45}  # when empty
CAPACITY = {"motorway": 500, "valley": 300, "coast": 250}
PRICE = {"motorway": 20, "valley": 9, "coast": 12}  # of room for one more lorry an hour

model = pyo.ConcreteModel("capacity expansion")
model.corridors = pyo.Set(initialize=list(MINUTES))
model.budget = pyo.Param(initialize=5000, mutable=True)
model.added = pyo.Var(model.corridors, bounds=(0, 400), initialize=0)  # land allows 400 more

model.game = asrg.RoutingGame(
    edges=[
        asrg.Edge(c, "plant", "port", asrg.BPR(MINUTES[c], CAPACITY[c] + model.added[c]))
        for c in model.corridors
    ],
    players=[
        asrg.Player("large", "plant", "port", demand=1000),
        asrg.Player("small", "plant", "port", demand=500),
    ],
)

model.spending = pyo.Constraint(
    expr=sum(PRICE[c] * model.added[c] for c in model.corridors) <= model.budget
)
model.travel_time = pyo.Objective(expr=model.game.social_cost)
