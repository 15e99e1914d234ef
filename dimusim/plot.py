"""Figures. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from dimusim.analysis.plots.atom import cross_section_matrix, form_factors
from dimusim.analysis.plots.choices import candidates, sweep
from dimusim.analysis.plots.detector import breakup_depth, vertices, xrays
from dimusim.analysis.plots.yields import outcomes, population_map, populations, pulls

__all__ = [
    "breakup_depth",
    "candidates",
    "cross_section_matrix",
    "form_factors",
    "outcomes",
    "population_map",
    "populations",
    "pulls",
    "sweep",
    "vertices",
    "xrays",
]
