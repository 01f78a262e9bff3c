"""Other ways to solve a game on BPR links. None is a dependency.

Each module has three functions:

- ``missing()`` says what is not installed, or returns None;
- ``in_reach(players, links)`` tells whether a game of that size is worth waiting for;
- ``solve(game)`` returns players x links flows for the certificate to judge.
"""
