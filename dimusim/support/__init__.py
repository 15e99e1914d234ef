"""Plumbing with no physics in it: errors, limits, units, files and progress."""
