"""What a Pyomo model asks beyond its games: objectives, rows, bounds and links between games."""
