"""What Pyomo finds by name. Importing this registers it; `pyomo solve` does so too."""

from pyomo_asrg.plugins import solver, transformation

__all__ = ["solver", "transformation"]
