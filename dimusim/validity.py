"""Every warning about the model, and a note for each correction that a scenario leaves out.

`run`, `propagate` and the analyses all ask `verdict`, which depends on the scenario and on the atoms' speeds
alone. So they say the same of the same set-up.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np
from scipy import constants

from dimusim.atom import stark
from dimusim.atom.level_shifts import fine_structure_ev
from dimusim.atom.species import ALPHA, ELECTRON_MASS_MEV, Species
from dimusim.collisions import corrections
from dimusim.collisions.form_factor_tail import LARGEST_TAIL_SHARE, tail_warning
from dimusim.collisions.models import BEST_MODEL, BORN, find_model
from dimusim.collisions.setup import Collision
from dimusim.exact import solver
from dimusim.exact.limit import ample_n_max
from dimusim.matter.composition import Material
from dimusim.matter.elements import symbol
from dimusim.model.fine_structure import n_2_in_field
from dimusim.model.medium import Medium
from dimusim.model.processes import HBAR_EV_S, seconds_per_um
from dimusim.model.resonance import POSITRON_ENERGY_MEV
from dimusim.model.signals import paths_by_point_um
from dimusim.model.spectrum import beta_of
from dimusim.scenario.planning import gather_tables, plan_flight
from dimusim.scenario.scenario import Scenario
from dimusim.support.arrays import Floats
from dimusim.support.constants import UM_PER_CM
from dimusim.support.errors import InputError, RankedWarning, SolverError, worst_of_each

SLOWEST_BETA = 0.3
LARGEST_BORN_COUPLING = 0.3
LARGEST_CORRECTION = 0.03
LARGEST_NUCLEUS = 0.1  # its radius in a_B
_NUCLEUS_CM = 1.2e-13  # times A^(1/3), with A about 2.5 Z
_MEAN_2P_RADIUS = 5.0  # in a_B
_SLOW_SHARE = 0.01  # of the spectrum that may lie outside the range
_BEST_MODEL_KEY = f'physics.model = "{BEST_MODEL.name}"'

_FAST_SHARE = 0.9  # the quantile of a spectrum at which interference and fields are judged
_DEPTH_BINS = 8
_QUANTILES = 1000


class Speeds(NamedTuple):
    """The beta gamma at which a beam, or a sample of atoms, is judged."""

    slow: float  # for the range of the collision model
    median: float  # for the size of the corrections
    fast: float  # for interference and fields, which grow with the momentum
    spread: Floats  # evenly spaced quantiles, over which beats average out

    @classmethod
    def of(cls, quantile: Callable[[Floats], Floats]) -> Self:
        """From the function that gives the beta gamma below which a share of the atoms lies."""
        slow, median, fast = quantile(np.array([_SLOW_SHARE, 0.5, _FAST_SHARE])).tolist()
        spread = quantile((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        return cls(slow, median, fast, spread if np.ptp(spread) else spread[:1])


class Verdict(NamedTuple):
    warnings: tuple[str, ...]  # where the scenario leaves the model's range
    notes: tuple[str, ...]  # what its physics leaves out, with the size


def verdict(scenario: Scenario, speeds: Speeds | None = None, volumes: Sequence[str] = ()) -> Verdict:
    """All there is to say about the model, for the scenario's beam or for one of these speeds.

    `volumes` names those that the first layers stand for.
    """
    places = [f"volume {name}" for name in volumes]
    places += [f"layer {i + 1}" for i in range(len(volumes), len(scenario.layers))]
    slow, median, fast, spread = speeds or Speeds.of(scenario.beam.spectrum.quantile)
    warnings = range_warnings(scenario.with_beta_gamma(slow)) + production_warnings(scenario)
    if scenario.is_coherent:
        try:
            warnings += _interference_warnings(scenario.with_beta_gamma(fast), spread, places)
        except (InputError, SolverError) as error:  # no reason to lose a result, which may be done by now
            warnings.append(f"Whether shells mix or interfere could not be judged: {error}")
    return Verdict(tuple(warnings), tuple(correction_notes(scenario.with_beta_gamma(median))))


def truncation_warnings(scenario: Scenario) -> list[str]:
    """Where the shells above n_max are no small correction."""
    n_max = scenario.physics.n_max
    if n_max >= (needed := ample_n_max(scenario.beam.initial, n_max)):
        return []
    text = (
        f"n_max = {n_max} is too small to extrapolate closely: the converged yields lean on the model of "
        f"the higher shells, and their errors are wider. Better use physics.n_max = {needed} or more."
    )
    return [RankedWarning(text, "not extrapolated", severity=needed - n_max)]


def range_warnings(scenario: Scenario) -> list[str]:
    found = list(dict.fromkeys(layer.warning for layer in scenario.layers if layer.warning))
    if not (elements := scenario.elements):
        return found
    found += [tail for tail in _form_factor_tails(scenario) if tail.severity > LARGEST_TAIL_SHARE]
    beta_gamma = scenario.beam.spectrum.quantile(np.array([_SLOW_SHARE]))[0]
    beta, heaviest = beta_of(beta_gamma), max(elements)
    if beta < SLOWEST_BETA:
        text = (
            f"The atoms are slow (beta = {beta:.2g}). The longitudinal momentum transfer, which the model "
            f"neglects, lowers the cross sections below beta = {SLOWEST_BETA}."
        )
        found.append(RankedWarning(text, "slow atoms", severity=-beta))
    if not find_model(scenario.physics.model).all_orders and heaviest * ALPHA / beta > LARGEST_BORN_COUPLING:
        text = (
            f"Z alpha / beta is {heaviest * ALPHA / beta:.2f} on {symbol(heaviest)}, which is not small, so "
            f"the Born approximation overstates the cross sections. Set {_BEST_MODEL_KEY}."
        )
        found.append(
            RankedWarning(text, f"strong coupling on {symbol(heaviest)}", severity=heaviest * ALPHA / beta)
        )
    largest_transfer = 2 * ELECTRON_MASS_MEV * beta_gamma / (ALPHA * scenario.beam.species.reduced_mass_mev)
    if scenario.physics.target_electrons and largest_transfer < 3:
        text = (
            f"At beta gamma = {beta_gamma:.2g} an electron takes a momentum of {largest_transfer:.2g}/a_B at "
            "most. The model lets it take any, and so overstates scattering on the target's electrons."
        )
        found.append(RankedWarning(text, "slow for target electrons", severity=-largest_transfer))
    return found + _size_warnings(scenario, heaviest)


SHOWERING_X0 = 0.3  # secondary positrons and photons then add some per cent to the primaries
THICK_X0 = 0.1  # an electron has then lost a tenth of its energy
LARGEST_IONIZATION_LOSS = 1e-3  # of the energy: a third of what the electrons' motion spreads
_LOSS_MEV_CM2_G = 2.0  # by ionisation, in any material to 30 %
_LARGEST_EXCESS_OF_BIRTHS = 10  # over a layer's share of the mass


def production_warnings(scenario: Scenario) -> list[str]:
    """Where the rate of production fails, or where the atoms' shares ignore it."""
    if (shares := scenario.beam.produced) is None:
        return []
    paths_um, materials = (
        paths_by_point_um(scenario.layers).max(axis=0),
        [one.material for one in scenario.layers],
    )
    masses = paths_um * [one.density_g_cm3 / UM_PER_CM for one in materials]
    if scenario.birth_rates is None or scenario.production is None:
        return _uneven_shares(shares, masses * (shares > 0)) if scenario.beam.is_produced_in_all else []
    reached = slice(np.flatnonzero(shares)[-1] + 1)
    x0, loss_mev = (
        paths_um[reached] @ scenario.birth_rates.x0_per_um[reached],
        _LOSS_MEV_CM2_G * masses[reached].sum(),
    )
    found: list[str] = []
    if scenario.production.positron_energy is None:
        if x0 > THICK_X0:
            text = (
                f"The target is {x0:.2g} radiation lengths thick, and production.cross_section is taken as "
                "the same at every depth. A beam of electrons or photons loses energy and showers there, so "
                "the count is rough."
            )
            found.append(RankedWarning(text, "thick target", x0))
        return found
    if x0 > SHOWERING_X0:
        text = (
            f"The target is {x0:.2g} radiation lengths thick, so the positrons shower. Only the primary ones "
            "make atoms here, so the count is too low if the beam starts well above the resonance."
        )
        found.append(RankedWarning(text, "showers", x0))
    if loss_mev > LARGEST_IONIZATION_LOSS * POSITRON_ENERGY_MEV:
        text = (
            f"The positrons lose about {loss_mev:.0f} MeV by ionisation in the target, which is left out. "
            "For a narrow beam that moves the rate in the last layers."
        )
        found.append(RankedWarning(text, "ionisation loss", loss_mev))
    if (
        scenario.production.positron_energy.quantile(np.ones(1))[0] * ELECTRON_MASS_MEV
        < 0.97 * POSITRON_ENERGY_MEV
    ):
        found.append(
            f"All positrons lie below the resonance, at {POSITRON_ENERGY_MEV / 1e3:.4g} GeV. Only the "
            "fastest electrons of the target reach it, so the count is small and rough."
        )
    return found


def _uneven_shares(shares: Floats, masses: Floats) -> list[str]:
    by_mass = masses / max(masses.sum(), 1e-300)
    if not (is_light := shares > _LARGEST_EXCESS_OF_BIRTHS * by_mass).any() or not masses.any():
        return []
    text = (
        'beam.produced_in = "all" gives every layer of matter the same share. So '
        f"{100 * shares[is_light].sum():.3g} % "
        f"of the atoms are born in layers, such as number {is_light.argmax() + 1}, that hold "
        f"{100 * by_mass[is_light].sum():.2g} % of the mass. List the foils, or give the beam under "
        "[production]."
    )
    return [RankedWarning(text, "uneven births", shares[is_light].sum())]


def _size_warnings(scenario: Scenario, heaviest: int) -> list[str]:
    """The model needs an atom far larger than a nucleus, and smaller than the gaps between target atoms."""
    found: list[str] = []
    a_b_cm = scenario.beam.species.bohr_radius_cm
    nucleus_cm = _NUCLEUS_CM * (2.5 * heaviest) ** (1 / 3)
    if nucleus_cm > LARGEST_NUCLEUS * a_b_cm:
        text = (
            f"The nucleus of {symbol(heaviest)} is {nucleus_cm / a_b_cm:.2g} Bohr radii in size. The model "
            "takes it as a point, and so overstates the cross sections."
        )
        found.append(RankedWarning(text, "small atom", severity=nucleus_cm / a_b_cm))
    densest = max(scenario.materials, key=lambda material: sum(material.atoms_per_cm3.values()))
    size = 2 * _MEAN_2P_RADIUS * a_b_cm * sum(densest.atoms_per_cm3.values()) ** (1 / 3)
    if size > 1:
        text = (
            f"In n = 2 the atom already spans {size:.2g} times the distance between the atoms of "
            f"{densest.name}. The model takes them one at a time, as in a gas, so excited states are rough."
        )
        found.append(RankedWarning(text, "large atom", severity=size))
    return found


def correction_notes(scenario: Scenario) -> list[str]:
    """One line for each correction that is off, and that would move a 1S total by more than 3 %.

    A form-factor table whose tail is too small for a warning gets a line too.
    """
    off: list[tuple[str, str, Callable[[Collision], float]]] = []
    if not find_model(scenario.physics.model).all_orders:
        off.append(("multi-photon exchange", _BEST_MODEL_KEY, corrections.multi_photon_cm2))
    if not scenario.physics.target_electrons:
        off.append(("target electrons", "physics.target_electrons = true", corrections.target_electrons_cm2))
    lines: list[str] = []
    if scenario.beam.species.annihilation_lifetime_s is None and not scenario.beam.annihilates:
        lines.append(
            "Left out: annihilation, whose rate the masses do not tell. Set beam.lifetime, that of 1S."
        )
    if scenario.is_coherent and scenario.beam.level_shifts.zeroes_others_unasked:
        lines.append(
            "Left out: the shifts of all levels that beam.level_shifts does not name. "
            'Add others = "computed" to keep them, or others = "none".'
        )
    if any(layer.has_unused_field for layer in scenario.layers):
        lines.append(
            "Left out: the field inside solids and liquids, where collisions mix the levels far faster."
        )
    for name, key, change_cm2 in off:
        changes = {
            material.name: relative_change(scenario, material, change_cm2) for material in scenario.materials
        }
        largest = max(changes, key=lambda name: abs(changes[name]), default="")
        if largest and abs(changes[largest]) > LARGEST_CORRECTION:
            size = f"{100 * changes[largest]:+.{0 if abs(changes[largest]) > 0.1 else 1}f} %"
            text = f"Left out: {name}, about {size} on the 1S cross section in {largest}. Set {key}."
            lines.append(RankedWarning(text, f"{name} left out in {largest}", severity=abs(changes[largest])))
    return lines + [tail for tail in _form_factor_tails(scenario) if tail.severity <= LARGEST_TAIL_SHARE]


def _form_factor_tails(scenario: Scenario) -> list[RankedWarning]:
    return [tail for z in scenario.elements if (tail := tail_warning(scenario.collision(z)))]


def relative_change(
    scenario: Scenario, material: Material, change_cm2: Callable[[Collision], float]
) -> float:
    """A correction to the 1S cross section in a material, as a share of it, at the median velocity."""
    beta = scenario.beam.spectrum.beta_at(0.5)
    atoms = {
        replace(scenario.collision(z), model=BORN, beta=beta): n for z, n in material.atoms_per_cm3.items()
    }
    change = sum(density * change_cm2(collision) for collision, density in atoms.items())
    return change / sum(
        density * corrections.born_total_cm2(collision) for collision, density in atoms.items()
    )


LARGEST_MIXED_SHARE = 0.01  # of the excited atoms


def shell_mixing(species: Species, field_v_m: float, by_shell: Floats, place: str) -> list[str]:
    """A warning if many excited atoms are in shells that the field mixes, and does not ionise outright."""
    n, field = np.arange(1.0, len(by_shell) + 1), field_v_m / stark.atomic_field_v_m(species)
    is_mixed = (n**5 * field > stark.SHELLS_MIX) & (n**4 * field < stark.SHELL_IS_GONE) & (n > 1)
    mixed, excited = by_shell[is_mixed].sum(), by_shell[1:].sum()
    if mixed <= LARGEST_MIXED_SHARE * excited:
        return []
    text = (
        f"The field of {place} mixes the shells from n = {n[is_mixed][0]:.0f} up, "
        f"which the model leaves out. They hold {100 * mixed / excited:.2g} % of the excited atoms there, or "
        f"{mixed:.1e} of all: their populations, and any yield to that amount, are rough."
    )
    return [RankedWarning(text, "shells mix", float(mixed))]


# Where the orbital Zeeman term matters, which the model leaves out. It vanishes for equal masses.
#
#     H = (e / 2) (1/m_- - 1/m_+) L.B
#
# Across the flight it is about alpha / (6 beta) of the Stark term of the same field. Along the flight it
# only turns the atom about its axis, which shows in a yield only if some field also points across.

_BOHR_MAGNETON_EV_T = constants.value("Bohr magneton in eV/T")
_SMALL_ZEEMAN_TERM = 0.1  # as a phase in radians, and as a share of the Stark energy of n = 2


def _zeeman_warnings(scenario: Scenario, beta_gamma: float, places: Sequence[str]) -> list[str]:
    species, layers = scenario.beam.species, scenario.layers
    positive, negative = species.masses_mev
    moment_ev_t = _BOHR_MAGNETON_EV_T * ELECTRON_MASS_MEV * abs(1 / negative - 1 / positive)
    fields = {i: layer.field for i, layer in enumerate(layers) if layer.field is not None}
    across_v_m = {layer: np.hypot(*field.seen_by_atom_v_m(beta_gamma)[:2]) for layer, field in fields.items()}
    if not any(across_v_m.values()):
        return []
    found: list[str] = []
    for layer, field in fields.items():
        zeeman_ev = moment_ev_t * abs(field.magnetic_t[2])
        stark_ev = 3 * species.bohr_radius_cm * constants.centi * across_v_m[layer]
        path_um = max(layers[layer].thickness_um) * layers[layer].path_per_thickness
        angle = zeeman_ev / HBAR_EV_S * seconds_per_um(beta_gamma) * path_um
        if angle > _SMALL_ZEEMAN_TERM and zeeman_ev > _SMALL_ZEEMAN_TERM * stark_ev:
            text = (
                f"The magnetic field of {places[layer]} turns the orbits of {species.name} by {angle:.2g} "
                "radians about the flight. The model leaves that Zeeman effect out, so the mixing of levels "
                "by fields across the flight is rough."
            )
            found.append(RankedWarning(text, "Zeeman effect", float(angle)))
    return found


LARGEST_INTERFERING_SHARE = 0.1  # of the excited atoms in a foil
_SMALLEST_SHARE_OF_BEAM = 1e-6


def _interference_warnings(scenario: Scenario, spread: Floats, places: Sequence[str]) -> list[str]:
    """Where shells mix or interfere and the Zeeman term matters, at one speed; and where the spin does."""
    ends_field = dict(spinning_stretches(scenario))
    beta_gamma = float(scenario.beam.spectrum.quantile(np.array([0.5]))[0])
    found = _zeeman_warnings(scenario, beta_gamma, places)
    for layer, medium, by_shell in _shell_populations(scenario):
        if (field := scenario.layers[layer].field) is not None:
            field_v_m = float(np.linalg.norm(field.seen_by_atom_v_m(beta_gamma)))
            found += shell_mixing(scenario.beam.species, field_v_m, by_shell, places[layer])
        if layer in ends_field and by_shell[1:2].sum() > _SMALLEST_SHARE_OF_BEAM:
            found += _fine_structure(scenario, layer, ends_field[layer], spread, places[layer])
        if medium.collisions and max(scenario.layers[layer].thickness_um):
            found += _shell_interference(medium, beta_gamma, by_shell, places[layer])
    return list(worst_of_each(found))


def _shell_populations(scenario: Scenario) -> Iterator[tuple[int, Medium, Floats]]:
    """Each layer that the atoms reach, with its medium and the most that each shell holds there.

    A rough solution is enough: Born's rates between populations, without fields, and with all atoms entering
    the first layer in which any are born. It needs no tables for one more velocity.
    """
    first = 0 if scenario.beam.produced is None else int(np.flatnonzero(scenario.beam.produced)[0])
    rough = replace(
        scenario.with_physics(model=BORN.name, coherence=False),
        beam=replace(scenario.beam, produced=None),
        layers=tuple(
            replace(one, field=None, thickness_um=(max(one.thickness_um),)) for one in scenario.layers[first:]
        ),
        database=None if find_model(scenario.physics.model).all_orders else scenario.database,
        depth_bins=_DEPTH_BINS,
        production=None,
        signals=(),
    )
    flight = plan_flight(rough, gather_tables(rough))
    populations = solver.solve(flight).tallies.depth_populations
    for i, medium in enumerate(flight.media):
        inside = populations[i * _DEPTH_BINS : (i + 1) * _DEPTH_BINS + 1]
        yield first + i, medium, flight.basis.by_shell(inside.max(axis=0))


def _shell_interference(medium: Medium, beta_gamma: float, by_shell: Floats, place: str) -> list[str]:
    """A warning if many excited atoms are in shells that interfere with each other.

    Shells n and n + 1 keep their phase over hbar c beta gamma / (E_(n+1) - E_n). Their interference averages
    out only while that is much shorter than the mean free path.
    """
    basis = medium.channels.basis
    rates = [factor * medium.rates[i].sum(axis=1) for i, factor in medium.factors(beta_gamma).items() if i]
    collisions_per_um = basis.by_shell(np.sum(rates, axis=0)) / np.arange(1, basis.n_max + 1) ** 2
    distance_ev = np.array([1e3 * medium.atom.species.line_energy_kev(n + 1, n) for n in basis.shells])
    keeps_phase = distance_ev / HBAR_EV_S * seconds_per_um(beta_gamma) < collisions_per_um
    affected, excited = by_shell[keeps_phase].sum(), by_shell[1:].sum()
    if affected <= max(LARGEST_INTERFERING_SHARE * excited, _SMALLEST_SHARE_OF_BEAM):
        return []
    text = (
        f"In {place} ({medium.material.name}) the shells from n = {keeps_phase.argmax() + 1} "
        "up keep their phases from one collision to the next, so that they interfere with each "
        f"other, which the model leaves out. They hold {affected:.1e} of all atoms there: their "
        "populations, and any yield to that amount, are rough."
    )
    return [RankedWarning(text, "shells interfere", float(affected))]


_MOVED_BEAT = 0.03, 0.002  # of the share of 2P, and of the atoms in n = 2
_JUDGED_POINTS, _JUDGED_FIELDS = 20, 10


def spinning_stretches(scenario: Scenario) -> list[tuple[int, Floats]]:
    """Where a fine structure meets a field: each stretch's last layer, and its path at each scan point."""
    stretches: dict[tuple[object, bytes], tuple[int, Floats]] = {}
    for field, run in groupby(enumerate(scenario.layers), lambda pair: pair[1].field):
        numbers, layers = zip(*run, strict=True)
        if field is not None and scenario.beam.spin == "ortho" and scenario.physics.n_max > 1:
            paths_um = sum(np.array(one.thickness_um) * one.path_per_thickness for one in layers)
            stretches.setdefault((field, np.array(paths_um).tobytes()), (numbers[-1], np.array(paths_um)))
    return list(stretches.values())[:_JUDGED_FIELDS]


def _fine_structure(
    scenario: Scenario, layer: int, paths_um: Floats, spread: Floats, place: str
) -> list[str]:
    atom, field = scenario.beam.free_atom(2), scenario.layers[layer].field
    assert field is not None
    terms_ev, paths_um = (
        fine_structure_ev(atom.species, 2)[:, 1, 1],
        paths_um[:: -1 - len(paths_um) // _JUDGED_POINTS],
    )
    true, ours = (n_2_in_field(atom, field, spread, paths_um, one)[1] for one in (terms_ev, 0 * terms_ev))
    change = np.abs(true - ours)
    change *= change > np.maximum(_MOVED_BEAT[0] * np.maximum(true, ours), _MOVED_BEAT[1])
    if not change.any():
        return []
    worst = change.argmax()
    text = (
        f"The fine structure, which the model leaves out, moves the beats in the field of {place}. "
        f"Of the atoms that enter it in 2S, {true[worst]:.3f} leave in 2P, where the model has "
        f"{ours[worst]:.3f}. `dimusim budget` has a part for that."
    )
    return [RankedWarning(text, "fine structure", float(change[worst]))]
