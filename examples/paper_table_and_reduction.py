"""What are the equilibria of the paper's gadget, and does its reduction work?"""

import pyomo_asrg as asrg
from pyomo_asrg import catalog

f, h, g = asrg.all_equilibria(catalog.paper_G(as_printed=True))

print("Table 1: flows of b and r")
print("edge" + "".join(f"{name + ': b':>12}{'r':>9}" for name in "fgh"))
for edge in (f"e{k}" for k in range(1, 11)):
    cells = (f"{e.flow('b', edge):12.2f}{e.flow('r', edge):9.2f}" for e in (f, g, h))
    print(f"{edge:4}" + "".join(cells))
print("At h, b sends", h.exact_flows[0][0].digits(30), "on e1, a root of a quartic.\n")

for numbers in ([1, 2, 3], [1, 2]):
    for as_printed in (False, True):
        game, bound = catalog.subset_sum_game(numbers, as_printed)
        answer = "no" if asrg.find_equilibrium(game, max_cost=bound) is None else "yes"
        gadget = "printed" if as_printed else "repaired"
        print(f"Does {numbers} split evenly? The {gadget} gadget says {answer}.")
