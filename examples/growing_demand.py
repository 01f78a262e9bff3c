"""As a carrier grows, when does freight start to go by barge?

All figures are made up. Needs pandas and matplotlib, and draws growing_demand.png.
"""

import pyomo.environ as pyo

import pyomo_asrg as asrg

m = pyo.ConcreteModel()
m.demand = pyo.Param(initialize=0, mutable=True)
m.game = asrg.RoutingGame(
    edges=[
        asrg.Edge("road", "port", "depot", "100 + x/2"),
        asrg.Edge("rail", "port", "depot", "150 + x/4"),
        asrg.Edge("barge", "port", "depot", "290 + x/10"),
    ],
    players=[
        asrg.Player("growing", "port", "depot", demand=m.demand),
        asrg.Player("steady", "port", "depot", demand=200),
    ],
)
table = asrg.sweep(m.game, {"demand": range(0, 801, 25)})
first = table.loc[table["flow[barge]"] > 1e-6, "demand"].min()

print(table[["demand", "flow[road]", "flow[rail]", "flow[barge]"]][::4].round(1))
print(f"\nIn steps of 25, the barge is first used at a demand of {first}.")
asrg.plot.sweep(table, y="flow").savefig("growing_demand.png")
