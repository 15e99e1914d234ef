"""What atoms and their constituents decay into, and the products' momenta in the parent's rest frame."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import count
from math import isclose, isfinite
from typing import Self

import numpy as np

from dimusim.atom.species import ELECTRON_MASS_MEV, KAON_MASS_MEV, MUON_MASS_MEV, PION_MASS_MEV, Species
from dimusim.products.draws import Draws
from dimusim.products.kinematics import axes_along, direction, from_axes, isotropic, two_body_momentum
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError

# What atoms and their constituents decay into.
#
# Masses are the Particle Data Group's, and branching ratios those in the decay table of Pythia 8.317.

ELECTRON, ELECTRON_NEUTRINO, MUON, MUON_NEUTRINO, PHOTON = 11, 12, 13, 14, 22
NEUTRAL_PION, PION, NEUTRAL_KAON, KAON = 111, 211, 311, 321
NEUTRAL = (ELECTRON_NEUTRINO, MUON_NEUTRINO, PHOTON, NEUTRAL_PION, NEUTRAL_KAON)
MASSES_MEV = {
    ELECTRON: ELECTRON_MASS_MEV,
    ELECTRON_NEUTRINO: 0.0,
    MUON: MUON_MASS_MEV,
    MUON_NEUTRINO: 0.0,
    PHOTON: 0.0,
    NEUTRAL_PION: 134.9768,
    PION: PION_MASS_MEV,
    NEUTRAL_KAON: 497.611,
    KAON: KAON_MASS_MEV,
}

# |M|^2 up to a factor, from the parent's mass, the products' masses, and their energies in its rest frame.
MatrixElement = Callable[[float, tuple[float, ...], Floats], Floats]


def _phase_space(mass: float, masses: tuple[float, ...], energies: Floats) -> Floats:
    return np.ones(energies.shape[1:])


def _michel(mass: float, masses: tuple[float, ...], energies: Floats) -> Floats:
    """V - A for mu -> e nu_e nu_mu, without polarisation: (p_mu . p_nu_e)(p_e . p_nu_mu)."""
    return np.asarray(energies[1] * (mass**2 - masses[0] ** 2 - 2 * mass * energies[1]))


def _semileptonic(mass: float, masses: tuple[float, ...], energies: Floats) -> Floats:
    """K -> pi l nu with f+ constant and f- = 0: 2 (H . l)(H . nu) - H^2 (l . nu), with H = p_K + p_pi."""
    pion, lepton, neutrino = energies
    lepton_neutrino = (mass**2 + masses[0] ** 2 - masses[1] ** 2) / 2 - mass * pion
    h_lepton = 2 * mass * lepton - masses[1] ** 2 - lepton_neutrino
    h_neutrino = 2 * mass * neutrino - lepton_neutrino
    h_squared = mass**2 + masses[0] ** 2 + 2 * mass * pion
    return np.asarray(2 * h_lepton * h_neutrino - h_squared * lepton_neutrino)


@dataclass(frozen=True)
class Mode:
    """One way to decay, into two or three particles."""

    pdg_ids: tuple[int, ...]
    branching_ratio: float = 1.0
    matrix_element: MatrixElement = _phase_space

    @property
    def masses_mev(self) -> tuple[float, ...]:
        return tuple(MASSES_MEV[abs(code)] for code in self.pdg_ids)

    def conjugate(self) -> Self:
        """The same decay of the antiparticle."""
        codes = tuple(code if code in (PHOTON, NEUTRAL_PION) else -code for code in self.pdg_ids)
        return replace(self, pdg_ids=codes)


_DECAYS = {
    MUON: (Mode((ELECTRON, -ELECTRON_NEUTRINO, MUON_NEUTRINO), 1.0, _michel),),
    PION: (Mode((-MUON, MUON_NEUTRINO), 0.999877), Mode((-ELECTRON, ELECTRON_NEUTRINO), 0.000123)),
    KAON: (
        Mode((-MUON, MUON_NEUTRINO), 0.6355),
        Mode((PION, NEUTRAL_PION), 0.2066),
        Mode((PION, PION, -PION), 0.0559),
        Mode((NEUTRAL_PION, -ELECTRON, ELECTRON_NEUTRINO), 0.0507, _semileptonic),
        Mode((NEUTRAL_PION, -MUON, MUON_NEUTRINO), 0.0335, _semileptonic),
        Mode((PION, NEUTRAL_PION, NEUTRAL_PION), 0.0176),
    ),
}
_ANNIHILATIONS = {  # by the constituents' codes: (ortho, para)
    (-MUON, MUON): (Mode((-ELECTRON, ELECTRON)), Mode((PHOTON, PHOTON))),
    (PION, -PION): (Mode((NEUTRAL_PION, NEUTRAL_PION)),) * 2,
    (PION, -KAON): (Mode((NEUTRAL_PION, -NEUTRAL_KAON)),) * 2,
    (KAON, -PION): (Mode((NEUTRAL_PION, NEUTRAL_KAON)),) * 2,
}


def decay_modes(pdg_id: int) -> tuple[Mode, ...]:
    """The main modes of a muon, charged pion or charged kaon; none for another particle."""
    modes = _DECAYS.get(abs(pdg_id), ())
    return modes if pdg_id > 0 else tuple(mode.conjugate() for mode in modes)


def annihilation_modes(species: Species) -> tuple[Mode, ...]:
    """The modes of ortho and para, which are alike for an atom without spin; none if they are unknown."""
    return () if species.pdg_ids is None else _ANNIHILATIONS.get(species.pdg_ids, ())


_POSITIVE = (-ELECTRON, -MUON, PION, KAON)
_MASS_TOLERANCE = 0.01  # lets a rounded mass pass, and keeps every decay above its threshold


def require_particles(species: Species) -> tuple[int, int]:
    """The constituents' codes. Raises InputError if there are none, or if they do not fit the atom."""
    if species.pdg_ids is None:
        raise InputError(
            "an atom given by its masses has no particle codes for its products. "
            "Add them to its table, the positive constituent's first, as in pdg_ids = [211, -321]."
        )
    for sign, code, mass_mev, lifetime_s in zip(
        (1, -1), species.pdg_ids, species.masses_mev, species.lifetimes_s, strict=True
    ):
        if -sign * code in _POSITIVE:
            raise InputError(
                f"particle {code} has the wrong charge for its place. Give the positive one first."
            )
        known_mev = MASSES_MEV.get(abs(code), mass_mev)
        if not isclose(mass_mev, known_mev, rel_tol=_MASS_TOLERANCE):
            raise InputError(
                f"particle {code} has a mass of {known_mev:.6g} MeV, not {mass_mev:.6g} MeV. "
                "Give masses and pdg_ids in the same order."
            )
        if isfinite(lifetime_s) and not decay_modes(code):
            raise InputError(
                f"what particle {code} decays into is unknown: only muons, pions and kaons decay here. "
                'Give it the lifetime "stable".'
            )
    return species.pdg_ids


def require_annihilation_modes(species: Species) -> tuple[Mode, ...]:
    """The modes of ortho and para. Raises InputError if they are unknown."""
    positive, negative = require_particles(species)
    if not (modes := annihilation_modes(species)):
        raise InputError(
            f"what particles {positive} and {negative} annihilate into is unknown. Leave out beam.lifetime."
        )
    return modes


def rest_frame_momenta(
    mass_mev: float, mode: Mode, draws: Draws, leading: Floats | None = None
) -> list[Floats]:
    """Each product's momentum in MeV/c, with shape (3, atom).

    The first flies along `leading`, or anywhere.
    """
    leading = isotropic(draws.uniforms(0, 2)) if leading is None else leading
    if len(mode.pdg_ids) == 2:
        size = two_body_momentum(mass_mev, *mode.masses_mev)
        return [size * leading, -size * leading]

    sizes = _sizes(mode, _dalitz_energies(mass_mev, mode, draws))
    opening = direction(np.clip(_opening_cosine(sizes), -1, 1), 2 * np.pi * draws.uniform(2))
    first, second = sizes[0] * leading, sizes[1] * from_axes(opening, axes_along(leading))
    return [first, second, -first - second]


def _dalitz_energies(mass_mev: float, mode: Mode, draws: Draws) -> Floats:
    """The three energies, by rejection. Phase space is even in any two of them."""
    energies, waiting = np.empty((3, len(draws))), np.arange(len(draws))
    for attempt in count():
        uniforms = draws[waiting].branch(attempt).uniforms(0, 3)
        energies[:, waiting], weight = _dalitz_point(mass_mev, mode, uniforms[0], uniforms[1])
        waiting = waiting[weight < uniforms[2] * _highest_weight(mass_mev, mode)]
        if len(waiting) == 0:
            break
    return energies


def _dalitz_point(mass_mev: float, mode: Mode, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The energies at a point of the unit square, and |M|^2 there, which is 0 outside the Dalitz plot."""
    masses = np.array(mode.masses_mev)
    highest = (mass_mev**2 + masses**2 - (masses.sum() - masses) ** 2) / (2 * mass_mev)
    first, second = masses[0] + x * (highest[0] - masses[0]), masses[1] + y * (highest[1] - masses[1])
    energies = np.array([first, second, mass_mev - first - second])
    with np.errstate(invalid="ignore", divide="ignore"):
        is_inside = (energies[2] > masses[2]) & (np.abs(_opening_cosine(_sizes(mode, energies))) <= 1)
    return energies, np.where(is_inside, mode.matrix_element(mass_mev, mode.masses_mev, energies), 0)


@cache
def _highest_weight(mass_mev: float, mode: Mode) -> float:
    """The largest |M|^2 of a decay, with a margin for what lies between the points of the search."""
    x, y = (np.indices((200, 200)).reshape(2, -1) + 0.5) / 200
    return 1.1 * float(_dalitz_point(mass_mev, mode, x, y)[1].max())


def _sizes(mode: Mode, energies: Floats) -> Floats:
    return np.asarray(np.sqrt(energies**2 - np.array(mode.masses_mev)[:, None] ** 2))


def _opening_cosine(sizes: Floats) -> Floats:
    """Between the first two of three momenta that sum to 0."""
    return np.asarray((sizes[2] ** 2 - sizes[0] ** 2 - sizes[1] ** 2) / (2 * sizes[0] * sizes[1]))
