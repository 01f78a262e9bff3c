"""The result of a solve, and the views of it: routes, trips and links."""
