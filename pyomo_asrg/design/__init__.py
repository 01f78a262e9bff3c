"""Design problems: the user's objective and constraints, subject to equilibrium (an MPCC)."""
