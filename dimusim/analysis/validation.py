"""Cross-checks that a user can rerun: each sets one calculation against an independent one."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import constants
from scipy.special import eval_genlaguerre, factorial, roots_legendre, sph_harm_y

from dimusim.atom.species import ALPHA, DIMUONIUM, ELECTRON_MASS_MEV, Species
from dimusim.atom.states import State, StateLike, all_states
from dimusim.collisions import corrections
from dimusim.collisions.models import BEST_MODEL, BORN, DEFAULT_MODEL, EIKONAL
from dimusim.collisions.setup import Collision
from dimusim.cross_sections import ionization_cross_section, total_cross_section, transition_cross_section
from dimusim.exact import solver as master_equation
from dimusim.exact.equation import LeakError
from dimusim.formfactors.closed_forms import averaged_form_factor, ns_form_factor
from dimusim.formfactors.form_factor import form_factor
from dimusim.formfactors.methods import PAPER_METHODS
from dimusim.matter.materials import atomic_number
from dimusim.matter.radiation_length import radiation_length_g_cm2
from dimusim.results.yields import compare
from dimusim.scenario.planning import gather_tables, plan_flight
from dimusim.scenario.source import read_source
from dimusim.simulation import run
from dimusim.support.arrays import Floats
from dimusim.support.progress import tracked
from dimusim.support.quadrature import gauss_legendre


def odd_continuum_strength(q: float) -> float:
    """The sum over continuum states of |F(q) - F(-q)|^2 / 4, from 1S. `q` is in 1/a_B."""
    # The strength peaks where the relative momentum k is q, and where the two are parallel.
    t, dt = gauss_legendre(-np.arcsinh(q), np.arcsinh(60 * (1 + q)), 120)
    k, dk = (q + np.sinh(t))[:, None], (np.cosh(t) * dt)[:, None]
    log_d, dlog_d = gauss_legendre(np.log((q - k) ** 2 + 1), np.log(q * q + k * k + 1), 60)
    cosine, dcosine = (q * q + k * k + 1 - np.exp(log_d)) / (2 * q * k), np.exp(log_d) * dlog_d / (2 * q * k)

    def amplitude(c: Floats) -> Floats:
        return (q - (k + 1j) * c) * (q * q + k * k + 1 - 2 * q * k * c) ** (-2 + 1j / k)

    coulomb = np.exp(-2 / k * np.arctan2(2 * k, q * q - k * k + 1)) / -np.expm1(-2 * np.pi / k)
    norm = 2**7 * q * q * k * coulomb / (((q + k) ** 2 + 1) * ((q - k) ** 2 + 1))
    return float(np.sum(norm * np.abs(amplitude(cosine) - amplitude(-cosine)) ** 2 / 2 * dcosine * dk))


def ground_state_ionization_cm2(collision: Collision) -> float:
    """The Born cross section (eq. 11), integrated over the continuum."""
    step = 0.2
    q = np.exp(np.arange(np.log(1e-4), np.log(1e4), step))
    strength = np.array([odd_continuum_strength(value / 2) for value in q])
    return float(2 * collision.born_scale_cm2 * np.sum(collision.born_weight(q) * strength * q**2) * step)


_RADIUS = 80  # in a_B, where the states with n <= 3 have ended
_RADIAL_NODES, _POLAR_NODES, _AZIMUTHAL_NODES = 80, 40, 64


def integrated_form_factors(states: Sequence[State], q: float) -> NDArray[np.complex128]:
    """F[initial, final] = int d^3r conj(psi_final) exp(i q x) psi_initial, for n <= 3 and q <= 0.4/a_B."""
    nodes, weights = roots_legendre(_RADIAL_NODES)
    r, radial_weights = _RADIUS * (nodes + 1) / 2, _RADIUS * weights / 2
    cosines, polar_weights = roots_legendre(_POLAR_NODES)
    theta = np.repeat(np.arccos(cosines), _AZIMUTHAL_NODES)
    phi = np.tile(np.linspace(0, 2 * np.pi, _AZIMUTHAL_NODES, endpoint=False), _POLAR_NODES)
    solid_angles = np.repeat(polar_weights, _AZIMUTHAL_NODES) * 2 * np.pi / _AZIMUTHAL_NODES

    radial = np.array([_radial_function(n, l, r) for n, l, _ in states])
    angular = np.array([sph_harm_y(l, m, theta, phi) for _, l, m in states])
    waves = np.exp(1j * q * np.outer(r, np.sin(theta) * np.cos(phi))) * solid_angles
    on_spheres = np.array([(angular * wave) @ angular.conj().T for wave in waves])
    return np.einsum("r,ir,fr,rif->if", radial_weights * r**2, radial, radial, on_spheres)


def _radial_function(n: int, l: int, r: NDArray[np.float64]) -> NDArray[np.float64]:
    """R_nl of eq. 17, as written."""
    rho = 2 * r / n
    norm = 2 / n**2 * np.sqrt(factorial(n - l - 1) / factorial(n + l))
    return norm * np.exp(-rho / 2) * rho**l * eval_genlaguerre(n - l - 1, 2 * l + 1, rho)


# The 1S total cross section from a radiation length: a check from outside the model's own formulas.
#
# Bremsstrahlung and the collisions of a small atom hold the same integral over the target's form factors.

ELEMENTS = ("Li", "Be", "C", "Al", "Ti", "Ni", "Ag", "W", "Pt", "Pb")
_ELECTRON_RADIUS_CM = constants.value("classical electron radius") / constants.centi


def total_from_radiation_length_cm2(z: int, species: Species = DIMUONIUM) -> float:
    """At beta = 1, from the Particle Data Group's X0. With c = ln(2 alpha mu / m_e) - 1/4:

    total(1S) = 8 pi (alpha a_B)^2 [A / (4 alpha r_e^2 N_A X0) + (c - 1) Z (Z + 1)]
    """
    x0_per_molar_mass = radiation_length_g_cm2(z, 1.0)  # A cancels
    logarithms = 1 / (4 * ALPHA * _ELECTRON_RADIUS_CM**2 * constants.Avogadro * x0_per_molar_mass)
    c = math.log(2 * ALPHA * species.reduced_mass_mev / ELECTRON_MASS_MEV) - 1 / 4
    return 8 * math.pi * (ALPHA * species.bohr_radius_cm) ** 2 * (logarithms + (c - 1) * z * (z + 1))


def difference_from_radiation_length(element: str, screening: str, *, corrected: bool = True) -> float:
    """Dimuonium's 1S total over that from X0, minus 1. `corrected` is eikonal, with target electrons."""
    model = BEST_MODEL if corrected else DEFAULT_MODEL
    ours = total_cross_section(
        "1S", element, screening=screening, model=model.name, target_electrons=corrected
    )
    return ours / total_from_radiation_length_cm2(atomic_number(element)) - 1


_Q = np.array([0.003, 0.05, 0.4, 1.0, 3.0])
_PAIRS: tuple[tuple[StateLike, StateLike], ...] = (
    ("1S", "3S"),
    ("2P+1", "4F-1"),
    ((10, 4, 2), (9, 5, 3)),
    ((20, 7, -3), (17, 9, 1)),
    ((30, 2, 1), (30, 3, 2)),
)


class Check(NamedTuple):
    name: str
    error: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return self.error <= self.tolerance


def _method(method: str) -> float:
    return _worst(form_factor(a, b, _Q, method=method) - form_factor(a, b, _Q) for a, b in _PAIRS)


def _averaged() -> float:
    def mean(n: int, l: int) -> np.ndarray:
        return np.mean([form_factor((n, l, m), (n, l, m), _Q / n) for m in range(-l, l + 1)], axis=0)

    return _worst(mean(n, l) - averaged_form_factor(n, l, _Q / n) for n, l in ((2, 1), (6, 3), (25, 4)))


def _ns() -> float:
    return _worst(
        form_factor((n, 0, 0), (n, 0, 0), _Q / n) - ns_form_factor(n, _Q / n) for n in (1, 2, 6, 20, 50)
    )


def _identity() -> float:
    return _worst(form_factor(a, b, 0.0) - (a == b) for a, b in itertools.product(all_states(3), repeat=2))


def z_parity_error(q: float = 0.4) -> float:
    """The form factors must vanish just where the integral does, which is where z-parity changes."""
    states = all_states(3)
    found = np.array([[form_factor(initial, final, q) for final in states] for initial in states])
    return _worst([found - integrated_form_factors(states, q)])


def _sum_rule(q: float = 1.0, last: int = 40) -> float:
    shells = [
        sum(abs(form_factor("1S", (n, l, 0), q / 2, "transfer")) ** 2 for l in range(1, min(n, 12), 2))
        for n in range(2, last + 1)
    ]
    higher = shells[-1] * last**3 / (2 * (last + 0.5) ** 2)  # they fall as 1/n^3
    return abs(2 * (sum(shells) + higher + odd_continuum_strength(q / 2)) / (1 - ns_form_factor(1, q)) - 1)


def _ionization() -> float:
    return abs(ionization_cross_section("1S", "Al") / ground_state_ionization_cm2(Collision(13)) - 1)


def _born_limit() -> float:
    eikonal = transition_cross_section("1S", "2P+1", "H", model=EIKONAL.name)
    return abs(eikonal / transition_cross_section("1S", "2P+1", "H") - 1)


def _weak_screening() -> float:
    weak = {"amplitudes": [1], "exponents": ["0.01 1/a0"]}
    born, eikonal = (
        total_cross_section("1S", "Pb", screening=weak, model=model.name) for model in (BORN, EIKONAL)
    )
    return abs((eikonal - born) / corrections.multi_photon_cm2(Collision(82)) - 1)


def radiation_length_error(screening: str) -> float:
    """The largest relative difference of the 1S total from that which the radiation length gives."""
    return _worst(difference_from_radiation_length(element, screening) for element in ELEMENTS)


def _worst(differences: Iterable[Any]) -> float:
    return float(np.max([np.abs(difference).max() for difference in differences]))


_STACK = {
    "beam": {"momentum": {"mean": "788 MeV", "sigma": "50 MeV"}, "initial": "nS"},
    "layer": [
        {"material": "Al", "thickness": ["5 um", "40 um"]},
        {"material": "vacuum", "thickness": "5 mm"},
        {"material": "Mylar", "thickness": "50 um"},
    ],
    "physics": {"n_max": 8},
    "monte_carlo": {"seed": 1},
}


def _leak() -> float:
    """The most by which the generator or a solution misses a sum of 1, before any renormalising."""
    scenario = read_source(_STACK).parse()
    try:
        return master_equation.solve(plan_flight(scenario, gather_tables(scenario))).leak
    except LeakError as error:
        return error.leak


def _largest_pull() -> float:
    try:
        result = run(_STACK)
    except LeakError:
        return np.inf
    assert result.monte_carlo is not None
    return compare(result.exact, result.monte_carlo, 8).largest_pull


def run_checks() -> list[Check]:
    checks: list[tuple[str, Callable[[], float], float]] = [
        *(
            (f"{name} against the stable route, n <= 30", partial(_method, name), 1e-10)
            for name in PAPER_METHODS
        ),
        ("m-averaged diagonal form factor (eq. 98)", _averaged, 1e-12),
        ("nS form factor (eq. 101), n <= 50", _ns, 1e-12),
        ("identity at q = 0", _identity, 1e-12),
        ("conservation of z-parity, against direct integration", z_parity_error, 1e-10),
        ("sum rule (eq. 12) with the continuum, relative", _sum_rule, 1e-5),
        ("1S ionisation against the continuum integral, relative", _ionization, 1e-4),
        ("eikonal against Born on hydrogen, relative", _born_limit, 1e-3),
        ("eikonal against its weak-screening closed form, relative", _weak_screening, 1e-3),
        *(
            (
                f"1S total against radiation lengths, Li to Pb, {name}",
                partial(radiation_length_error, name),
                most,
            )
            for name, most in (("moliere", 0.02), ("salvat", 0.04))
        ),
        ("the outcomes sum to 1, before any renormalising", _leak, 1e-12),
        ("Monte Carlo against master equation, largest pull", _largest_pull, 4.5),
    ]
    return [Check(name, check(), tolerance) for name, check, tolerance in tracked(checks, "Cross-checks")]
