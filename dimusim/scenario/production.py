"""The table [production]: how much beam there is, what makes the atoms, and what that says about [beam]."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dimusim.atom.species import DIMUONIUM, ELECTRON_MASS_MEV, Species
from dimusim.inputs import units
from dimusim.inputs.forms import Form, is_list, match_form
from dimusim.inputs.numbers import parse_integer, parse_number, require_range
from dimusim.matter.elements import find_element, symbol
from dimusim.model import resonance
from dimusim.model.meson_decays import KNOWN_PARENTS, Parent
from dimusim.model.production import Production
from dimusim.model.spectrum import Spectrum
from dimusim.scenario import momentum, schema
from dimusim.scenario.beam import Beam
from dimusim.scenario.layers import Layer
from dimusim.support import limits
from dimusim.support.errors import InputError, choose, located

_AMOUNTS = ("particles", "current", "luminosity", "atoms")
_UNITS = {"current": "A", "time": "s", "energy_spread": "MeV", "energy_offset": "MeV"}
_PARENT_KEYS = ("pdg_id", "mass", "recoil", "recoil_mass", "branching")
_POSITRON = Species("positron", (ELECTRON_MASS_MEV, 0.0))  # a spectrum asks only for the mass


def parse_production(table: object, folder: Path) -> Production | None:
    if table is None:
        return None
    keys = schema.validate(schema.ProductionKeys, table, "production")
    values = {key: value for key, value in keys if value is not None}
    resolved = {
        key: f"{value:.15g} {_UNITS[key]}" if key in _UNITS else value for key, value in values.items()
    }
    _require_one_amount(values)
    is_rate = keys.current is not None
    for key in values.keys() & {"particles", "luminosity"}:
        with located(f"production.{key}"):
            values[key], resolved[key], is_rate = _amount(key, values[key])
    _require_time(values, is_rate)
    if keys.cross_section is not None:
        with located("production.cross_section"):
            values["cross_section"], resolved["cross_section"] = _cross_section(keys.cross_section)
    if keys.positron_energy is not None:
        with located("production.positron_energy"):
            values["positron_energy"], resolved["positron_energy"] = _positrons(keys.positron_energy, folder)
    if keys.parent is not None:
        with located("production.parent"):
            values["parent"], resolved["parent"] = _parents(keys.parent)
    production = Production(**values, resolved=resolved)
    _require_one_cause(production)
    return production


def _require_one_amount(given: Mapping[str, Any]) -> None:
    amounts = [key for key in _AMOUNTS if key in given]
    if len(amounts) > 1:
        raise InputError(
            f"production: {' and '.join(amounts)} each say how much beam there is. Keep one of them."
        )
    if not amounts and given.get("process") != "decay":
        raise InputError(
            'production: the amount of beam is missing. Give particles = 1e18, current = "200 nA", '
            'luminosity = "0.8 /fb", or simply atoms = 1e4.'
        )


def _require_time(given: Mapping[str, Any], is_rate: bool) -> None:
    amount = next((key for key in _AMOUNTS if key in given), "production")
    if is_rate and "time" not in given:
        raise InputError(f'production.{amount}: is per second, and the time is missing. Add time = "1e7 s".')
    if "time" in given and not is_rate:
        raise InputError(f"production.time: {amount} is the total already. Remove the time, or give a rate.")


def _amount(key: str, value: object) -> tuple[float, Any, bool]:
    """Its size, its resolved form, and whether it is per second."""
    if key == "particles" and not (
        isinstance(value, str) and value.strip().lower().endswith(("s", "z", "s-1", "s^-1"))
    ):
        size = _positive(parse_number(value), "")
        return size, size, False
    kinds = (units.PER_SECOND,) if key == "particles" else (units.LUMINOSITY, units.INTEGRATED_LUMINOSITY)
    size, kind = units.parse_either(value, *kinds)
    return _positive(size, kind.unit), f"{size:.15g} {kind.unit[1:]}", kind is not units.INTEGRATED_LUMINOSITY


def _positive(size: float, unit: str) -> float:
    if size <= 0:
        raise InputError("it is not above 0. Give a positive amount.")
    return require_range(size, limits.AMOUNT, "it", unit)


def _cross_section(value: object) -> tuple[Any, Any]:
    if not isinstance(value, Mapping):
        pb = _positive(units.parse_quantity(value, units.CROSS_SECTION), "pb")
        return pb, f"{pb:.15g} pb"
    by_z: dict[int, float] = {}
    for name, size in value.items():
        with located(name):
            if (z := find_element(str(name).strip())) is None or z in by_z:
                raise InputError('is no element, or stands twice. Write it like { W = "0.85 pb" }.')
            by_z[z] = (pb := units.parse_quantity(size, units.CROSS_SECTION)) and _positive(pb, "pb")
    return by_z, {symbol(z): f"{pb:.15g} pb" for z, pb in by_z.items()}


def _positrons(value: object, folder: Path) -> tuple[Spectrum, Any]:
    """At these energies the momentum is the energy, so a file may give either."""
    try:
        parsed = momentum.parse_spectrum("momentum", value, _POSITRON, folder)
    except InputError as error:
        try:
            parsed = momentum.parse_spectrum("energy", value, _POSITRON, folder)
        except InputError:
            raise error from None
    highest_mev = ELECTRON_MASS_MEV * float(parsed.spectrum.quantile(np.ones(1))[0])
    require_range(highest_mev, limits.POSITRON_ENERGY_MEV, "the highest energy", "MeV")
    return parsed.spectrum, parsed.resolved[1]


def _parents(value: object) -> tuple[tuple[Parent, ...], Any]:
    entries = list(value) if is_list(value) else [value]
    if not 0 < len(entries) <= limits.PARENTS:
        raise InputError(f"it names {len(entries)} parents. Name from 1 to {limits.PARENTS}.")
    parents, resolved = zip(*map(_parent, entries), strict=True)
    if len({abs(one.pdg_id) for one in parents}) < len(parents):
        raise InputError("a parent stands twice. Keep one: its antiparticle decays too.")
    return parents, list(resolved) if is_list(value) else resolved[0]


def _parent(value: object) -> tuple[Parent, Any]:
    if not isinstance(value, Mapping):
        spelt = re.sub(r"(?i)[_ ]?prime|[\u2032\u2019]", "'", str(value))
        try:
            return KNOWN_PARENTS[name := choose(spelt, KNOWN_PARENTS, "parent")], name
        except InputError as error:
            raise InputError(f"{error} Or give {{ {', '.join(_PARENT_KEYS)} }}.") from None
    keys = match_form(value, {"parent": Form(_PARENT_KEYS)})[1]
    for key in _PARENT_KEYS:
        with located(key):
            if key == "branching":
                keys[key] = require_range(parse_number(keys[key]), (1e-40, 1), "it")
            elif "mass" in key:
                keys[key] = keys[key] and require_range(
                    units.parse_quantity(keys[key], units.MASS), (0, 1e7), "it", "MeV"
                )
            else:
                keys[key] = parse_integer(keys[key], -limits.PARTICLE_CODE, limits.PARTICLE_CODE)
    resolved = {key: f"{keys[key]:.15g} MeV" if "mass" in key else keys[key] for key in _PARENT_KEYS}
    return Parent(*(keys[key] for key in _PARENT_KEYS)), resolved


def _require_one_cause(production: Production) -> None:
    """Refuse keys that contradict each other, or that nothing would read."""
    given, is_resonance = production.resolved, production.process == "resonance"
    of_collider = [key for key in ("energy_spread", "energy_offset") if key in given]
    faults = {
        'parent: missing. Add parent = "eta"': production.process == "decay" and not production.parent,
        'parent: is for process = "decay". Add that, or remove it': production.parent
        and production.process != "decay",
        "cross_section: the resonance has its own. Keep it, or the process": is_resonance
        and "cross_section" in given,
        "cross_section: atoms is the number made, so nothing reads it. Remove it, or give the beam": (
            "atoms" in given and "cross_section" in given
        ),
        "cross_section: a collider has no target elements. Give one value": (
            "luminosity" in given and isinstance(production.cross_section, Mapping)
        ),
        "positron_energy: is for a fixed target. With a luminosity, give energy_spread": (
            "positron_energy" in given and "luminosity" in given
        ),
        'positron_energy: is for the resonance. Add process = "resonance"': (
            "positron_energy" in given and not is_resonance
        ),
        f'{"".join(of_collider[:1])}: is for process = "resonance" with a luminosity. Give both': (
            of_collider and not (is_resonance and "luminosity" in given)
        ),
        'energy_spread: missing. Add the rms of the centre-of-mass energy, as in energy_spread = "400 keV"': (
            is_resonance and "luminosity" in given and "energy_spread" not in given
        ),
        'positron_energy: missing. Add it, as in { mean = "43.7 GeV", sigma = "0.4 GeV" }': (
            is_resonance and production.beam_particles is not None and "positron_energy" not in given
        ),
        'cross_section: missing. Add that per target atom, as in "0.85 pb", or process = "resonance"': (
            production.beam_particles is not None and not is_resonance and "cross_section" not in given
        ),
    }
    if fault := next((text for text, applies in faults.items() if applies), None):
        raise InputError(f"production.{fault}.")


def with_process_defaults(beam: schema.BeamKeys, production: Production | None) -> schema.BeamKeys:
    """The keys of [beam], with what the process says about those that are left out."""
    if production is None or production.process is None:
        return beam
    is_ours = production.process == "resonance" or any(
        one in KNOWN_PARENTS.values() for one in production.parent
    )
    if is_ours and (beam.atom != DIMUONIUM or beam.spin == "para"):
        raise InputError(
            "production.process: it makes ortho-dimuonium. Remove beam.atom and beam.spin, or give a "
            "cross_section."
        )
    for parent in production.parent:
        if parent.mass_mev <= parent.recoil_mass_mev + beam.atom.mass_mev:
            raise InputError(
                f"production.parent: {parent.mass_mev:g} MeV cannot make the recoil and the atom's "
                f"{beam.atom.mass_mev:.6g} MeV. Check the masses."
            )
    if production.parent and (
        isinstance(beam.particle, Mapping) or (is_list(beam.particle) and len(beam.particle) > 1)
    ):
        raise InputError(
            "beam.particle: is the code that the decays give the atom. Give one, or leave it out."
        )
    defaults: dict[str, Any] = {} if "initial" in beam.model_fields_set else {"initial": "nS"}
    if beam.atom.has_spin_states and beam.spin != "para":
        defaults |= _polarization(beam, production)
    if production.positron_energy is not None and all(getattr(beam, key) is None for key in momentum.KEYS):
        defaults["energy"] = f"{resonance.POSITRON_ENERGY_MEV:.15g} MeV"
    return beam.model_copy(update=defaults)


def _polarization(beam: schema.BeamKeys, production: Production) -> dict[str, Any]:
    """The keys for it that the beam leaves to the process."""
    kinds = {one.polarization for one in production.parent} or {"transverse"}
    if len(kinds) > 1 and beam.polarization is None:
        raise InputError(
            "production.parent: these polarise the atom differently. Propagate each kind by itself."
        )
    # The beams of a collider cross at a large angle, and so meet across the flight in the atom's frame.
    axis = "parent" if production.parent else [1, 0, 0] if production.luminosity else "flight"
    own = {"polarization": kinds.pop(), "polarization_axis": axis}
    return {key: value for key, value in own.items() if getattr(beam, key) is None}


def with_target(beam: Beam, written: object, production: Production | None, layers: Sequence[Layer]) -> Beam:
    """The beam, born in those layers of a fixed target that make atoms. `written` is its key produced_in."""
    if production is None or not production.is_on_target:
        return beam
    if isinstance(written, Mapping):
        raise InputError(
            "beam.produced_in: with a beam on a target, the rate in each layer gives its share. "
            "List the layers without weights, as in [1, 3]."
        )
    is_matter = np.array([not layer.is_vacuum for layer in layers])
    chosen = is_matter if beam.produced is None else beam.produced > 0
    if (chosen & ~is_matter).any():
        raise InputError(
            f"beam.produced_in: layer {(chosen & ~is_matter).argmax() + 1} is vacuum, in which a beam makes "
            "no atoms. List layers of matter."
        )
    if not chosen.any():
        raise InputError(
            "production: the beam needs a target, and all layers are vacuum. Add a layer of matter."
        )
    listed = None if beam.produced is None else (np.flatnonzero(chosen) + 1).tolist()
    return replace(beam, produced=chosen / chosen.sum(), produced_input=listed)


def require_rates(production: Production, sources: Sequence[Layer]) -> None:
    """Refuse a target in which the rate is not known."""
    elements = {z: layer for layer in reversed(sources) for z in layer.material.atoms_per_cm3}
    if production.positron_energy is not None and max(elements) > resonance.HIGHEST_Z:
        raise InputError(
            f"production.process: the electrons' momenta in {symbol(max(elements))} are not known. "
            f"Use elements up to Z = {resonance.HIGHEST_Z}."
        )
    if isinstance(by_z := production.cross_section, Mapping):
        for z in sorted(elements.keys() - by_z.keys()):
            raise InputError(
                f"production.cross_section: {symbol(z)}, in {elements[z].place}, has none. Add it, as in "
                f'{symbol(z)} = "0 pb", or leave that layer out of beam.produced_in.'
            )
        if not any(by_z[z] for z in elements):
            raise InputError(
                "production.cross_section: it is 0 for every element of the target. Give one above 0."
            )
