"""Plumbing with no physics in it: errors, limits, files, the cache, threads and progress."""
