"""From a game to its flows: the methods, and the one table that lists them."""
