"""Other ways to solve a game. None is a dependency.

Each peer for parallel BPR links has three functions:

- ``missing()`` says what is not installed, or returns None;
- ``in_reach(players, links)`` tells whether a game of that size is worth waiting for;
- ``solve(game)`` returns players x links flows for the certificate to judge.
"""
