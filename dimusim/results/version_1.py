"""What a result file of format 1 lacks, recovered from its text as the file is read.

These files no longer change, so this module knows their wording and needs none of today's rules for input.
"""

import re
from collections.abc import Mapping
from typing import Any

from dimusim.atom.species import find_species
from dimusim.collisions.models import find_model
from dimusim.matter.screening_input import parse_screening
from dimusim.results.setup import BeamSetup, LayerSetup, MomentumSetup, PhysicsSetup, Setup, atom_setup
from dimusim.support.errors import RankedWarning

_NUMBER = r"(?<![\w.])\d[\d.]*(?:e[+-]?\d+)?"
# For each opening: which of the text's numbers is its severity, and whether more is worse.
_SEVERITIES = {
    "The atoms are slow": (0, -1),
    "Z alpha / beta is": (0, +1),
    "At beta gamma =": (1, -1),
    "Left out:": (0, +1),
    "The integral over the spectrum": (0, +1),
    "n_max =": (0, -1),
}


def recover_warning(text: str) -> RankedWarning:
    """Texts that differ only in their numbers are of one kind."""
    for opening, (place, sign) in _SEVERITIES.items():
        if text.startswith(opening) and len(numbers := re.findall(_NUMBER, text)) > place:
            return RankedWarning(text, re.sub(_NUMBER, "", text), sign * float(numbers[place].rstrip(".")))
    return RankedWarning(text)


def recover_setup(scenario: Mapping[str, Any]) -> Setup:
    """A material's elements stay unknown: its name may not mean today what it meant to the writer."""
    beam, physics = scenario["beam"], scenario["physics"]
    return Setup(
        beam=_beam(beam),
        layers=tuple(_layer({"angle": beam["angle"]} | layer) for layer in scenario["layer"]),
        physics=PhysicsSetup(
            n_max=physics["n_max"],
            model=find_model(physics["model"]).label,
            screening=parse_screening(physics["screening"]).label,
            target_electrons=physics["target_electrons"],
            database=physics.get("database"),
        ),
        depth_bins=scenario["output"]["depth_bins"],
    )


def _value(quantity: str) -> float:
    """Each quantity was written in one fixed unit: um, deg, g/cm3, s, MeV or MeV/c."""
    return float(quantity.split()[0])


def _beam(beam: Mapping[str, Any]) -> BeamSetup:
    atom = atom_setup(find_species(beam["atom"]), beam.get("spin"), _value(beam["lifetime"]))
    initial, born = beam["initial"], beam.get("produced_in", ())
    return BeamSetup(
        atom=atom,
        momentum=_momentum(beam, atom.mass_mev),
        initial=((initial, 1.0),) if isinstance(initial, str) else tuple(initial.items()),
        produced_in=(born,) if isinstance(born, int) else tuple(map(int, born)),
    )


def _momentum(beam: Mapping[str, Any], mass_mev: float) -> MomentumSetup:
    if "beta_gamma" in beam:
        return MomentumSetup("line", (mass_mev * beam["beta_gamma"],), "beta_gamma")
    if "energy" in beam:
        return MomentumSetup("line", ((_value(beam["energy"]) ** 2 - mass_mev**2) ** 0.5,), "energy")
    momentum = beam["momentum"]
    if isinstance(momentum, str):
        return MomentumSetup("line", (_value(momentum),))
    if "mean" in momentum:
        return MomentumSetup("gaussian", (_value(momentum["mean"]), _value(momentum["sigma"])))
    if "from" in momentum:
        return MomentumSetup("uniform", (_value(momentum["from"]), _value(momentum["to"])))
    return MomentumSetup("histogram", (momentum["edges"][0], momentum["edges"][-1]))


def _layer(layer: Mapping[str, Any]) -> LayerSetup:
    material, thickness = layer["material"], layer["thickness"]
    return LayerSetup(
        material=material if isinstance(material, str) else " + ".join(material),
        thickness_um=tuple(map(_value, [thickness] if isinstance(thickness, str) else thickness)),
        angle_deg=_value(layer["angle"]),
        density_g_cm3=_value(layer.get("density", "0 g/cm3")),
    )
