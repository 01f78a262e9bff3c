"""The parts from which a game is written as a Pyomo model.

A block keeps its `declaration`, and is built from `flow_model`, `kkt`, `side_conditions`,
`empty_trips`, `leaders` and `safeguards`; `values` loads an equilibrium into it. `nlp` and
`decomposition` are for IPOPT. `placeholders` stand for the values that a declaration lacks.
"""
