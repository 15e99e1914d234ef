"""Stored tables: the database file and the on-demand cache."""
