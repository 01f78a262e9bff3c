"""Do two carriers save by merging?

All figures are made up. The merged carrier holds back from the road, and its rival moves in.
"""

import pyomo_asrg as asrg

game = asrg.Game(
    edges=[asrg.Edge("road", "port", "depot", "x"), asrg.Edge("rail", "port", "depot", 120)],
    players=[asrg.Player(name, "port", "depot", demand=60) for name in ("red", "blue", "green")],
)
before = asrg.solve(game).costs[:2].sum()
after = asrg.solve(asrg.merge_players(game, ["red", "blue"])).costs[0]

print(asrg.coalition(game, ["red", "blue"]))
print(f"\nRed and blue pay {before:.0f} apart and {after:.0f} merged.")
