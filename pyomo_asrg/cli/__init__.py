"""The ``pyomo-asrg`` command."""
