"""Ready-made games."""

from pyomo_asrg.catalog.generators import random_network, random_parallel

__all__ = ["random_network", "random_parallel"]
