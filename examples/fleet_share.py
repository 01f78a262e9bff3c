"""As a fleet's share grows, does it matter whether it is selfish, leads, or serves everyone?

The fleet goes by motorway or by rail, and the cars by motorway or by back road. Selfish, the fleet
takes the cars' routes as given. As a leader it knows that cars will make way. With `altruism` it
counts the delay that it causes the cars, by half or in full. All figures are made up.
"""

import pyomo.environ as pyo

import pyomo_asrg as asrg

EDGES = [
    asrg.Edge("motorway", "port", "city", "x"),
    asrg.Edge("back_road", "port", "city", {"cars": "x"}),
    asrg.Edge("rail", "port", "city", {"fleet": 60}),
]
ALTRUISM = {"selfish": 0, "a leader": 0, "considerate": 0.5, "for everyone": 1}

print("share  the fleet is   on motorway  its cost  social cost")
for share in (10, 30, 50):
    for role, altruism in ALTRUISM.items():
        players = [
            asrg.Player("fleet", "port", "city", share, altruism=altruism),
            asrg.Player("cars", "port", "city", 100 - share, atomic=False),
        ]
        m = pyo.ConcreteModel()
        leaders = ["fleet"] if role == "a leader" else []
        m.game = asrg.RoutingGame(edges=EDGES, players=players, leaders=leaders)
        own, social = m.game.cost["fleet"], m.game.social_cost
        if leaders:
            m.goal = pyo.Objective(expr=own)
        pyo.assert_optimal_termination(pyo.SolverFactory("asrg").solve(m))
        flow = m.game.flow["fleet", "motorway"].value
        print(f"{share:3} %  {role:13}{flow:13.1f}{own():10.0f}{social():13.0f}")
