"""Ready-made games: from the textbooks, from the paper, and seeded random ones."""

from pyomo_asrg.catalog.generators import random_network, random_parallel
from pyomo_asrg.catalog.literature import braess, paper_G, paper_T, pigou, subset_sum_game

__all__ = [
    "braess",
    "paper_G",
    "paper_T",
    "pigou",
    "random_network",
    "random_parallel",
    "subset_sum_game",
]
