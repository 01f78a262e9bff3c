"""Taxis and delivery vans share a city's streets with ordinary traffic.

Each fleet minimises the cost of all its trips together, while each car takes a quickest route.
Vans are barred from the old town, and pay to use the bridge. Flows are vehicles an hour and costs
are minutes. All figures are made up.

    pyomo-asrg check models/city_fleets.py
    pyomo solve --solver=asrg --summary models/city_fleets.py
"""

import pyomo.environ as pyo

import pyomo_asrg as asrg

STREETS = {  # from, to, minutes when empty, capacity
    "north_approach": ("west", "north", 6, 900),
    "south_approach": ("west", "south", 7, 1100),
    "old_town": ("west", "centre", 9, 500),
    "bridge": ("north", "centre", 4, 600),
    "boulevard": ("south", "centre", 5, 700),
    "north_ring": ("north", "east", 13, 900),
    "south_ring": ("south", "east", 12, 1000),
    "avenue": ("centre", "east", 5, 800),
}

model = pyo.ConcreteModel("city fleets")
model.van_charge = pyo.Param(initialize=2, mutable=True)
model.cars = pyo.Param(initialize=1400, mutable=True)
tolls = {"bridge": {"vans": model.van_charge}}

model.game = asrg.RoutingGame(
    edges=[
        asrg.Edge(name, tail, head, asrg.BPR(minutes, capacity), toll=tolls.get(name, 0))
        for name, (tail, head, minutes, capacity) in STREETS.items()
    ],
    players=[
        asrg.Player("taxis", trips={("west", "centre"): 450, ("north", "east"): 250}),
        asrg.Player(
            "vans", trips={("west", "centre"): 300, ("west", "east"): 400}, avoid=["old_town"]
        ),
        asrg.Player("cars", "west", "east", demand=model.cars, atomic=False),
    ],
)
