"""Cross sections of the atom on one element."""
