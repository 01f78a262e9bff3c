"""What a user declares: edges, players, costs and the `Game`. Nothing here solves one."""
