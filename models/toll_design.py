"""A tunnel's operator sets one toll for the whole day, to earn the most from two carriers.

Peak and off-peak are two games that share the toll. The city limits the lorries that the toll may
push onto the ring road at the peak. Flows are lorries an hour and costs are euros a lorry. All
figures are made up.

    pyomo solve --solver=asrg --summary --solver-options="multistart=4" models/toll_design.py
"""

import pyomo.environ as pyo

import pyomo_asrg as asrg

HOURS = {"peak": 4, "off_peak": 12}
DEMAND = {"peak": {"large": 240, "small": 160}, "off_peak": {"large": 120, "small": 80}}

model = pyo.ConcreteModel("toll design")
model.periods = pyo.Set(initialize=list(HOURS))
model.toll = pyo.Var(bounds=(0, 60), initialize=10)  # multistart draws its starts from the bounds


def carriers(m: pyo.Model, period: str) -> list[asrg.Player]:
    """Make the players of one period."""
    return [asrg.Player(name, "port", "city", demand) for name, demand in DEMAND[period].items()]


model.game = asrg.RoutingGame(
    model.periods,
    edges=[
        asrg.Edge("tunnel", "port", "city", "10 + x/20", toll=model.toll),
        asrg.Edge("ring", "port", "city", "30 + x/10"),
    ],
    players=carriers,
)

model.ring_limit = pyo.Constraint(expr=model.game["peak"].edge_flow["ring"] <= 160)
model.revenue = pyo.Objective(
    expr=model.toll * sum(HOURS[p] * model.game[p].edge_flow["tunnel"] for p in model.periods),
    sense=pyo.maximize,
)
