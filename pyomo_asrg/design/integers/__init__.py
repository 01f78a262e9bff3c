"""Design with integer decisions: their assignments are enumerated, and pruned by a bound."""
