"""How much multi-photon exchange and target electrons move the yields."""

import warnings

import dimusim
from common import aluminium

VARIANTS = (
    {"physics.model": "eikonal"},
    {"physics.target_electrons": True},
    {"physics.model": "eikonal", "physics.target_electrons": True},
)
FOILS = {"Li": "500 um", "Be": "100 um", "Al": "20 um", "Ni": "3 um", "Pb": "1 um"}


def yields(scenario, overrides):
    result = dimusim.run(scenario, overrides=overrides)
    return result.converged["breakup"][0], result.exact["2P"][0]


if __name__ == "__main__":
    warnings.simplefilter("ignore", dimusim.ModelWarning)
    for material, thickness in FOILS.items():
        scenario = aluminium(atoms=0) | {"layer": [{"material": material, "thickness": thickness}]}
        cells = [f"{material}, {thickness}"]
        for base, *changed in zip(
            yields(scenario, {}), *(yields(scenario, one) for one in VARIANTS), strict=True
        ):
            cells += [f"{base:.4f}", *(f"{100 * (value / base - 1):+.1f} %" for value in changed)]
        print("|", " | ".join(cells), "|", flush=True)
