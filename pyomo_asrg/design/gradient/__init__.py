"""Design by gradients: the equilibrium is solved, and differentiated, inside an optimiser."""
