"""Hydrogen-like form factors F = <final| exp(i q.r) |initial>, with q in 1/a_B."""
