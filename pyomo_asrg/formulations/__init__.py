"""Pyomo models of a game: the block, its KKT conditions, NLP forms, the decomposition QP."""
