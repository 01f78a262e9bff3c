"""Games and results to and from files.

Each folder builds on those before it: `cells` (a file as rows and values), `demand` (trips),
`roads` (links, and the game that they make with the trips), and `formats` (a reader for each).
`results` saves and reads equilibria.
"""
