"""The figures behind `dimusim.plot`."""
