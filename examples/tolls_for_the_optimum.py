"""Which tolls bring two fleets in Braess's network to the least total travel time?

All figures are made up.
"""

import pyomo_asrg as asrg

game = asrg.Game(
    edges=[
        asrg.Edge("north_bridge", "start", "north", "x/100"),
        asrg.Edge("north_road", "north", "end", 45),
        asrg.Edge("south_road", "start", "south", 45),
        asrg.Edge("south_bridge", "south", "end", "x/100"),
        asrg.Edge("shortcut", "north", "south", 0),
    ],
    players=[asrg.Player(name, "start", "end", demand=2000) for name in ("red", "blue")],
)
found = asrg.enforcing_tolls(game)
before, after = asrg.solve(game).social_cost, found.equilibrium.social_cost

print(found)
print(f"\nThe tolls cut the total from {before:.0f} to {after:.0f} minutes.")
