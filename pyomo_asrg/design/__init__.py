"""Design problems: the user's objective and constraints, subject to equilibrium in every game.

The *decisions* are the user's free Vars, such as tolls. `method` is the way in, and chooses among
the optimisers `mpcc`, `gradient` and `integers`. The other modules are what those share.
"""
