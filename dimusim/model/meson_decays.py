"""Two-body decays that make the atom, such as eta -> gamma + ortho-dimuonium."""

from dataclasses import dataclass

from scipy.special import zeta

from dimusim.atom.species import ALPHA, DIMUONIUM

_PHOTON = 22


@dataclass(frozen=True)
class Parent:
    """Its antiparticle decays alike, to the recoil's antiparticle."""

    pdg_id: int
    mass_mev: float
    recoil: int
    recoil_mass_mev: float
    branching: float  # into all of the atom's initial states together

    def with_conjugate(self) -> dict[int, int]:
        """The recoil's code by the parent's."""
        return {self.pdg_id: self.recoil} | {
            _conjugate(self.pdg_id): _conjugate(self.recoil)
            if _conjugate(self.pdg_id) != self.pdg_id
            else self.recoil
        }

    @property
    def polarization(self) -> str:
        """Of an atom of spin 1, about the parent's direction. Angular momentum fixes it in two cases."""
        if _is_spinless(self.pdg_id) and self.recoil == _PHOTON:
            return "transverse"
        return "longitudinal" if _is_spinless(self.pdg_id) and _is_spinless(self.recoil) else "none"


def _is_spinless(code: int) -> bool:
    """A hadron's last digit is 2 J + 1. The others are the Higgs boson and the neutral kaons."""
    return abs(code) in (25, 130, 310) or (abs(code) > 100 and abs(code) % 10 == 1)


def _conjugate(code: int) -> int:
    _, third, second, first, _ = list(f"{abs(code):05}"[-5:])
    is_own = code in (21, 22, 23, 25, 130, 310) or (third == "0" and second == first != "0")
    return code if is_own else -code


def _with_photon(pdg_id: int, mass_mev: float, to_two_photons: float, pole_mev: float) -> Parent:
    """The second photon turns into any nS of ortho-dimuonium.

    The pole is that of the transition form factor.
    """
    phase_space, form_factor = (1 - (DIMUONIUM.mass_mev / mev) ** 2 for mev in (mass_mev, pole_mev))
    return Parent(
        pdg_id,
        mass_mev,
        _PHOTON,
        0.0,
        float(to_two_photons * ALPHA**4 * zeta(3) / 2 * phase_space**3 / form_factor**2),
    )


# The shares into two photons are Pythia's. The poles are illustrative: 10 % on them moves a ratio by 4 % at
# most.
KNOWN_PARENTS = {
    "eta": _with_photon(221, 547.862, 0.3931, 716.0),
    "eta'": _with_photon(331, 957.78, 0.0219, 800.0),
}
