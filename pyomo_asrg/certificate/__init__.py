"""The judge of every answer. It tests flows against the definition of an equilibrium."""
