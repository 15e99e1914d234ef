"""Everything that a cross section depends on, apart from the states."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dimusim.atom.species import ALPHA, DIMUONIUM, Species
from dimusim.matter import electrons
from dimusim.matter.elements import symbol
from dimusim.matter.screening import NamedScreening, Screening
from dimusim.support import limits
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError

MODELS = ("born", "eikonal")


@dataclass(frozen=True)
class Collision:
    """An atom on one element. Its methods take q in 1/a_B."""

    z: int
    species: Species = DIMUONIUM
    screening: Screening = NamedScreening("moliere")  # noqa: RUF009 (frozen)
    beta: float = 1.0
    axis: str = "beam"
    model: str = "born"
    target_electrons: bool = False
    method: str = "auto"

    def __post_init__(self) -> None:
        self.screening.require_element(self.z)
        if self.target_electrons:
            electrons.require_element(self.z)
        if self.model != "eikonal":
            return
        if self.axis != "beam":
            raise InputError("the eikonal model has no single momentum transfer. Use axis='beam'.")
        if self.method != "auto":
            raise InputError("the eikonal model does not use form factors. Use method='auto'.")
        if self.coupling > limits.EIKONAL_COUPLING:
            raise InputError(
                f"Z alpha / beta is {self.coupling:.3g} on {symbol(self.z)}, past the model's limit of "
                f"{limits.EIKONAL_COUPLING:g}. Use faster atoms."
            )

    @property
    def coupling(self) -> float:
        """nu = Z alpha / beta, the parameter of the Born series."""
        return self.z * ALPHA / self.beta

    @property
    def born_scale_cm2(self) -> float:
        """K = 16 pi nu^2 a_B^2."""
        return 16 * np.pi * self.coupling**2 * self.species.bohr_radius_cm**2

    @property
    def screening_momentum(self) -> float:
        """The q below which the target looks neutral."""
        return float(np.abs(self.potential(np.zeros(1))[0]) ** -0.5)

    def potential(self, q: Floats) -> Floats:
        """u(q) in a_B^2."""
        a_b = self.species.bohr_radius_a0
        return self.screening.potential(q / a_b, self.z) / a_b**2

    def born_weight(self, q: Floats) -> Floats:
        """What takes the place of u^2 in Born order: the electrons always, the nucleus in the Born model."""
        weight = self.potential(q) ** 2 if self.model == "born" else np.zeros(q.shape)
        if self.target_electrons:
            weight += (
                electrons.incoherent_function(q / self.species.bohr_radius_a0, self.z) / self.z**2 / q**4
            )
        return weight

    @property
    def has_born_part(self) -> bool:
        return self.model == "born" or self.target_electrons

    def describe(self) -> dict[str, Any]:
        """The inputs as plain data, which identify a table in a database and in the cache."""
        return {
            "z": self.z,
            "atom": self.species.name,
            "screening": self.screening.to_input(),
            "beta": self.beta,
            "axis": self.axis,
            "model": self.model,
            "target_electrons": self.target_electrons,
            "method": self.method,
        }
