"""The Monte Carlo propagator."""
