"""Other programs' event files: reading a generator's atoms, and writing them back with their products."""
