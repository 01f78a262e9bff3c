"""A reader for each format of a game, and one for solver profiles."""
