"""What a game is: edges, players, costs and their validation. Nothing here solves one."""
