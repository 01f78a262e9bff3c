"""Two ride-hailing fleets serve a morning peak, and drive back empty for their next riders.

Most riders go to the centre, so each fleet sends its spare cars from there to the suburb and the
airport, among ordinary traffic. Rivals do not take one another's riders. `empty_share` is the part
of a fleet's time on the road that it runs empty. Flows are vehicles an hour and costs are minutes.
All figures are made up.

    pyomo-asrg check models/ride_hailing.py
    pyomo solve --solver=asrg --summary models/ride_hailing.py
"""

import pyomo.environ as pyo

import pyomo_asrg as asrg

STREETS = {  # from, to, minutes
    "avenue_in": ("suburb", "centre", lambda x: 10 + x / 100),
    "avenue_out": ("centre", "suburb", lambda x: 10 + x / 50),
    "ring_out": ("centre", "suburb", lambda x: 14 + x / 100),
    "motorway_in": ("airport", "centre", lambda x: 20 + x / 100),
    "motorway_out": ("centre", "airport", lambda x: 20 + x / 100),
}
RIDES = {
    "zip": {("suburb", "centre"): 500, ("centre", "airport"): 20, ("airport", "centre"): 100},
    "hop": {("suburb", "centre"): 200, ("centre", "airport"): 50, ("airport", "centre"): 150},
}

model = pyo.ConcreteModel("ride hailing")
model.cars = pyo.Param(initialize=100, mutable=True)

model.game = asrg.RoutingGame(
    edges=[asrg.Edge(name, *street) for name, street in STREETS.items()],
    players=[
        *(asrg.Player(fleet, trips=rides, empty_trips=True) for fleet, rides in RIDES.items()),
        asrg.Player("cars", "centre", "suburb", demand=model.cars, atomic=False),
    ],
)


@model.Expression(list(RIDES))
def empty_share(model: pyo.Model, fleet: str) -> object:
    """Return the fleet's minutes without a rider, over all its minutes."""
    game = model.game
    empty = sum(
        game.empty_flow[fleet, name] * minutes(game.edge_flow[name])
        for name, (_, _, minutes) in STREETS.items()
    )
    return empty / game.cost[fleet]


def pyomo_postprocess(options: object, instance: pyo.Model, results: object) -> None:
    """Print the empty shares. `pyomo solve` calls this when it is done."""
    for fleet, share in instance.empty_share.items():
        print(f"{fleet} runs empty for {pyo.value(share):.1%} of its time")
