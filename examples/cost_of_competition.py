"""How much is lost to selfish routing as one market is split among more carriers?

Pigou's two links, with made-up costs. The loss rises towards the third that ordinary traffic loses.
"""

import pyomo_asrg as asrg

print("carriers  price of anarchy")
for carriers in (1, 2, 3, 10, 100, 1000):
    game = asrg.Game.parallel(["x", 1], [1 / carriers] * carriers)
    print(f"{carriers:8}  {asrg.price_of_anarchy(game):.4f}")
