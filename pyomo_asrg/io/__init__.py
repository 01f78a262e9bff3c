"""Games and results to and from files."""
