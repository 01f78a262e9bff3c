"""Questions that are answered by solving games."""
