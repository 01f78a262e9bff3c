"""Rivals: several deciders around the same games, each with its own Vars and objective."""
