"""The physics, stated once: states, processes, media and outcomes. Every solver reads it from here."""
