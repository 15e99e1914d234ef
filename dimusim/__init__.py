"""Excitation, breakup and decay of dimuonium and pionium in foils.

The names in `__all__` are the public interface; every submodule is private. They are loaded on first use,
so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dimusim.support.errors import InputError, ModelWarning
from dimusim.support.version import __version__

if TYPE_CHECKING:
    from dimusim.analysis.budget import Budget, uncertainty_budget
    from dimusim.analysis.lifetime import Lifetime, breakup_against_lifetime, lifetime_from_breakup
    from dimusim.analysis.optimization import Candidate, Optimum, optimize
    from dimusim.analysis.report import report
    from dimusim.analysis.sweeping import sweep
    from dimusim.atom.states import State
    from dimusim.collisions.table import CrossSectionTable
    from dimusim.cross_sections import (
        build_database,
        cross_section_table,
        ionization_cross_section,
        total_cross_section,
        transition_cross_section,
    )
    from dimusim.database.file import Database, open_database
    from dimusim.formfactors.closed_forms import averaged_form_factor, ns_form_factor
    from dimusim.formfactors.form_factor import form_factor
    from dimusim.results.events import read_events
    from dimusim.results.loading import load
    from dimusim.results.merging import merge
    from dimusim.results.result import Result
    from dimusim.results.sweep import Sweep
    from dimusim.scenario.examples import example
    from dimusim.simulation import run

_HOMES = {
    "analysis.budget": ("Budget", "uncertainty_budget"),
    "analysis.lifetime": ("Lifetime", "breakup_against_lifetime", "lifetime_from_breakup"),
    "analysis.optimization": ("Candidate", "Optimum", "optimize"),
    "analysis.report": ("report",),
    "analysis.sweeping": ("sweep",),
    "atom.states": ("State",),
    "collisions.table": ("CrossSectionTable",),
    "cross_sections": (
        "build_database",
        "cross_section_table",
        "ionization_cross_section",
        "total_cross_section",
        "transition_cross_section",
    ),
    "database.file": ("Database", "open_database"),
    "formfactors.closed_forms": ("averaged_form_factor", "ns_form_factor"),
    "formfactors.form_factor": ("form_factor",),
    "results.events": ("read_events",),
    "results.loading": ("load",),
    "results.merging": ("merge",),
    "results.result": ("Result",),
    "results.sweep": ("Sweep",),
    "scenario.examples": ("example",),
    "simulation": ("run",),
}
__all__ = [
    "InputError",
    "ModelWarning",
    "__version__",
    "plot",
    *(n for names in _HOMES.values() for n in names),
]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("dimusim.plot")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"dimusim.{home}"), name)
    raise AttributeError(f"module 'dimusim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
