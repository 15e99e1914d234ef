"""Quantum trajectories: the Monte Carlo for atoms that are in a superposition of the levels of a shell.

An atom waits for its next collapse (`motion`), is measured on the way, and collapses (`collapses`).
"""
