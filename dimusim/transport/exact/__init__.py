"""The master equation, dy/dx = G y, for the populations and counters y."""
