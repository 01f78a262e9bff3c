"""Optimise a design by gradients taken through the equilibrium."""
