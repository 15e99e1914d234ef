"""Navigators through a detector: tubes and boxes of our own, and GDML files through Geant4."""
