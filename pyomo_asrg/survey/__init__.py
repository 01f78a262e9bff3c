"""The user's Pyomo model around its games: objectives, constraints, bounds, and other games.

`survey` lists all of that, and `scope` the part that bears on one game. `linked_games` solves the
games, `constraint_checks` tests the rest, and `block_reading` does both for a function that is
given one block.
"""
