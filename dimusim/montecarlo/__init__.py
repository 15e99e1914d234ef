"""The Monte Carlo: atoms fly from one collision or decay to the next, and what they do is counted.

Read `one_atom.py` first. It is the whole algorithm, and a test holds the rest to it. A `crossing` takes atoms
through one medium: by `jumps`, or by `trajectories` if the levels of a shell interfere. `solver` flies a
beam, for `run`, and `histories` flies atoms with their own momenta and vertices, for `propagate`.
"""
