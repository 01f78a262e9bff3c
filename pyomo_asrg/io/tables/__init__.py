"""Games from an edge table and a demand table."""
