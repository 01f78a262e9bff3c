"""Every equilibrium of a small game, in exact arithmetic. FLINT does the algebra."""
