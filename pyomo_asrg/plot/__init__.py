"""Pictures of equilibria and sweeps. They need the ``plot`` extra, which is matplotlib."""

from pyomo_asrg.plot.bars import links
from pyomo_asrg.plot.curves import sweep
from pyomo_asrg.plot.drawing import network

__all__ = ["links", "network", "sweep"]
