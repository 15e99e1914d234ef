"""Scenarios: from a file or a dict to a checked, fully resolved description of a run."""
