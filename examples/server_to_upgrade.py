"""Which server is it best to make faster?

Two tenants share three M/M/1 queues, with made-up rates. The social cost is the mean number of
requests in the system, and its derivative by each service rate gives the answer.
"""

import pyomo.environ as pyo

import pyomo_asrg as asrg

RATES = {"fast": 100, "standard": 64, "old": 36}

m = pyo.ConcreteModel()
m.rate = pyo.Param(list(RATES), initialize=RATES, mutable=True)
m.game = asrg.RoutingGame(
    edges=[asrg.Edge(server, "in", "out", asrg.Queue(m.rate[server])) for server in RATES],
    players=[asrg.Player("search", "in", "out", 90), asrg.Player("checkout", "in", "out", 60)],
)
saving = {server: -asrg.sensitivity(m.game, m.rate[server]).social_cost for server in RATES}

print("server    requests fewer in the system, for each unit of service rate")
for server, value in saving.items():
    print(f"{server:10}{value:.4f}")
print(f"\nUpgrade the {max(saving, key=saving.get)} server.")
