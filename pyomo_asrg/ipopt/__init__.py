"""A bridge from any smooth Pyomo model to IPOPT, or its port POUNCE. It knows nothing of games.

Pyomo's own cyipopt interface needs an ASL library that no wheel ships. Here each row is split
into terms, the terms are grouped by shape, and each shape is differentiated once.
"""
