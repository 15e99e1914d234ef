"""The free atom: its states, wave functions, species and decay rates."""
