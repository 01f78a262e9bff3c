"""The barrier method with which ``paths`` solves a game that is too stiff for sweeps."""
