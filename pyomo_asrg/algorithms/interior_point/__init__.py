"""The methods that IPOPT solves: the KKT conditions, and the decomposition QP."""
