"""The master equation, dy/dx = G y, solved without sampling.

`equation` names the parts of y, and `walk` takes it through the stack. What y holds is a state space:
`populations`, `density_matrices` or `high_shells`. `solver` averages over the spectrum, and `limit` adds the
shells above n_max.
"""
