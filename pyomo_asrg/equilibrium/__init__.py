"""The result of a solve and its certificate. Nothing here imports an algorithm."""
