"""Certified equilibria of atomic splittable routing games, as a Pyomo add-on."""

import lazy_loader

from pyomo_asrg import plugins  # noqa: F401 - registers the solver with Pyomo
from pyomo_asrg.version import __version__  # noqa: F401

# Every `pyomo` command imports this package, so the names in __init__.pyi load on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
