"""Solve for leaders by gradients, with a decision for each edge, not each origin and edge."""
