"""Figures. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from dimusim.plots.atom import cross_section_matrix, form_factors
from dimusim.plots.choices import budget, candidates, sweep
from dimusim.plots.detector import breakup_depth, vertices, xrays
from dimusim.plots.events import pair_momenta, relative_momenta
from dimusim.plots.vertex_map import vertex_map
from dimusim.plots.yields import outcomes, population_map, populations, pulls

__all__ = [
    "breakup_depth",
    "budget",
    "candidates",
    "cross_section_matrix",
    "form_factors",
    "outcomes",
    "pair_momenta",
    "population_map",
    "populations",
    "pulls",
    "relative_momenta",
    "sweep",
    "vertex_map",
    "vertices",
    "xrays",
]
