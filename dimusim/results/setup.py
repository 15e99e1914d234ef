"""What was simulated, as typed values: the beam, the layers and the physics.

A result carries this description and its file stores it, so that no display reads a scenario a second time.
To record something new, add a field with a default: files without it then still open.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from typing import Any, Literal, TypeAlias

import numpy as np

from dimusim.atom.species import ELECTRON_MASS_MEV, Species
from dimusim.atom.states import level_label
from dimusim.collisions.models import find_model
from dimusim.collisions.presets import PRESETS
from dimusim.matter.elements import symbol
from dimusim.model.fields import Field
from dimusim.model.signals import Signal
from dimusim.model.spectrum import Gaussian, Histogram, Line
from dimusim.results.display import Table, length_text, time_text
from dimusim.scenario.beam import Beam
from dimusim.scenario.layers import Layer
from dimusim.scenario.scenario import Scenario
from dimusim.support.constants import UM_PER_CM

Vector: TypeAlias = tuple[float, float, float]


@dataclass(frozen=True)
class AtomSetup:
    name: str
    spin: str | None
    mass_mev: float
    binding_energy_kev: float  # of 1S
    lifetime_s: float  # of 1S against annihilation; infinite if it does not annihilate

    def line_energy_kev(self, upper: int, lower: int) -> float:
        """The rest-frame photon energy between two shells, from the Bohr formula."""
        return self.binding_energy_kev * (1 / lower**2 - 1 / upper**2)


@dataclass(frozen=True)
class MomentumSetup:
    shape: Literal["line", "gaussian", "uniform", "histogram"]
    values_mev: tuple[float, ...]  # in MeV/c: the momentum of a line, the mean and sigma, or the two ends
    given_as: str = "momentum"  # the key of [beam] that the user wrote
    reading: str = field(default="", compare=False)  # how a file was understood


@dataclass(frozen=True)
class BeamSetup:
    atom: AtomSetup
    momentum: MomentumSetup | None  # None if each atom brings its own
    initial: tuple[tuple[str, float], ...]  # (label, share)
    produced_in: tuple[int, ...] = ()  # layers, counted from 1; none if the atoms enter the first face
    level_shifts: str = ""  # as they are printed; empty if they are computed
    level_lifetimes_s: tuple[tuple[str, float], ...] = ()  # (label, lifetime), where a level has its own
    polarization: str = ""  # as it is printed


@dataclass(frozen=True)
class LayerSetup:
    material: str
    thickness_um: tuple[float, ...]  # more than one in a scan
    angle_deg: float
    density_g_cm3: float  # 0 in vacuum
    # A file of format 1 recorded neither of the next two.
    mass_fractions: tuple[tuple[str, float], ...] = ()  # (symbol, share of the mass)
    radiation_length_g_cm2: float | None = None
    magnetic_field_t: Vector | None = None
    electric_field_v_m: Vector | None = None
    remark: str = field(default="", compare=False)  # what the material's name was taken for, or a gas's state

    @property
    def is_vacuum(self) -> bool:
        return not self.density_g_cm3

    @property
    def is_scanned(self) -> bool:
        return len(self.thickness_um) > 1


@dataclass(frozen=True)
class PhysicsSetup:
    n_max: int
    model: str  # as it is printed
    screening: str  # likewise
    target_electrons: bool
    coherence: bool = False
    database: str | None = None


@dataclass(frozen=True)
class GeometrySetup:
    shape: str  # "planes" or "cylinders"; for a detector, its description
    start_um: float  # the z, or the radius, of the first face
    volumes: tuple[str, ...] = ()  # the names of a detector's, which are then the `layers`


@dataclass(frozen=True)
class Setup:
    beam: BeamSetup
    layers: tuple[LayerSetup, ...]
    physics: PhysicsSetup
    depth_bins: int  # in each layer
    geometry: GeometrySetup | None = None  # None for a beam along the axis of the stack
    particles: tuple[tuple[int, BeamSetup], ...] = ()  # the atoms that each code of an event file stands for
    production: str = ""  # as it is printed
    signals: tuple[Signal, ...] = ()


def scenario_setup(scenario: Scenario) -> Setup:
    physics = PhysicsSetup(
        n_max=scenario.physics.n_max,
        model=find_model(scenario.physics.model).label,
        screening=scenario.screening.label,
        target_electrons=scenario.physics.target_electrons,
        coherence=scenario.is_coherent,
        database=None if scenario.database is None else str(scenario.database),
    )
    layers = tuple(map(_layer_setup, scenario.layers))
    setup = Setup(
        _beam_setup(scenario.beam),
        layers,
        physics,
        scenario.depth_bins,
        production=_production_text(scenario),
        signals=scenario.signals,
    )
    if not scenario.is_for_events:
        return setup
    geometry = GeometrySetup(scenario.events.geometry.shape, scenario.events.geometry.start)
    if scenario.detector is not None:
        geometry = GeometrySetup(scenario.detector.description, 0.0, scenario.detector.names)
    kinds = {} if scenario.beam.has_momentum else scenario.events.kinds
    particles = tuple((code, _beam_setup(beam.without_momentum())) for code, beam in kinds.items())
    return replace(setup, geometry=geometry, particles=particles)


def _production_text(scenario: Scenario) -> str:
    if (production := scenario.production) is None:
        return ""
    parts = [f"{production.atoms:.6g} atoms"] if production.atoms else []
    if production.beam_particles:
        parts.append(f"{production.beam_particles:.4g} particles on the target")
    if production.luminosity_per_pb:
        parts.append(f"{production.luminosity_per_pb:.4g} /pb")
    if production.time:
        parts[-1] += f" in {production.time:.4g} s"
    if production.positron_energy is not None:
        low, high = production.positron_energy.quantile(np.array([0.025, 0.975])) * ELECTRON_MASS_MEV / 1e3
        spread = f"{low:.5g} GeV" if low == high else f"{low:.4g} to {high:.4g} GeV (95 % of them)"
        parts.append(f"on the resonance, by positrons of {spread}")
    if production.energy_spread:
        offset = f", {1e3 * production.energy_offset:+.4g} keV off it" * bool(production.energy_offset)
        parts.append(f"on the resonance{offset}, with a spread of {1e3 * production.energy_spread:.4g} keV")
    for one in production.parent[:_MOST_LAYERS]:
        parts.append(f"{one.pdg_id} -> {one.recoil} + atom with a branching ratio of {one.branching:.3g}")
    if isinstance(by_z := production.cross_section, Mapping):
        parts += [f"{pb:.4g} pb on {symbol(z)}" for z, pb in by_z.items()]
    elif (pb := scenario.collider_pb) is not None:
        parts.append(f"{pb:.4g} pb")
    return ", ".join(parts)


def signal_text(signal: Signal) -> str:
    """What a signal counts, in words."""
    named = signal.layers
    if not isinstance(named, str):
        named = f"layer{'s' * (len(named) > 1)} {', '.join(map(str, named))}"
    parts = [
        signal.process
        + "".join(f" in {text}" for text in (named, ", ".join(signal.volumes)) if text not in ("", "all"))
    ]
    for name, ends in (("z", signal.z_um), ("r", signal.radius_um)):
        if ends is not None:
            behind = f" behind layer {signal.behind}" * bool(signal.behind and name == "z")
            parts.append(f"{name} from {length_text(ends[0])} to {length_text(ends[1])}{behind}")
    return ", ".join(parts + [f"efficiency {signal.efficiency:.4g}"] * (signal.efficiency != 1))


def atom_setup(species: Species, spin: str | None, lifetime_s: float) -> AtomSetup:
    binding_energy_kev = species.line_energy_kev(2, 1) / (1 - 1 / 2**2)
    return AtomSetup(species.name, spin, species.mass_mev, binding_energy_kev, lifetime_s)


def _beam_setup(beam: Beam) -> BeamSetup:
    initial = beam.initial_input
    return BeamSetup(
        atom=atom_setup(beam.species, beam.spin, beam.lifetime_s),
        momentum=_momentum_setup(beam),
        initial=((initial, 1.0),) if isinstance(initial, str) else tuple(initial.items()),
        produced_in=() if beam.produced is None else tuple((np.flatnonzero(beam.produced) + 1).tolist()),
        level_shifts=_level_shifts(beam),
        polarization=_polarization(beam),
        level_lifetimes_s=tuple((level_label(n, 0), own) for n, own in beam.level_lifetimes_s.items()),
    )


def _polarization(beam: Beam) -> str:
    if beam.polarization is None or beam.polarization.spin_0_share is None:
        return ""
    kind, axis = beam.polarization.resolved().values()
    about = f"the {axis}" if isinstance(axis, str) else _vector(axis, 1)
    return f"{kind if isinstance(kind, str) else f'{kind:g} in spin projection 0'} about {about}"


def _level_shifts(beam: Beam) -> str:
    given = beam.level_shifts.resolved()
    if isinstance(given, str):
        return "" if given == "computed" else given
    named = " and ".join(f"{level} {shift}" for level, shift in given.items() if level != "others")
    return (
        f"{named} (all others {'computed' if given.get('others') == 'computed' else 0})" if named else "none"
    )


def _momentum_setup(beam: Beam) -> MomentumSetup | None:
    spectrum, mass = beam.spectrum, beam.species.mass_mev
    if beam.spectrum_input is None:
        return None
    if isinstance(spectrum, Line):
        return MomentumSetup("line", (mass * spectrum.beta_gamma,), given_as=beam.spectrum_input[0])
    if isinstance(spectrum, Gaussian):
        return MomentumSetup("gaussian", (mass * spectrum.mean, mass * spectrum.sigma))
    if isinstance(spectrum, Histogram):
        ends = mass * float(spectrum.edges[0]), mass * float(spectrum.edges[-1])
        shape: Literal["uniform", "histogram"] = "uniform" if len(spectrum.edges) == 2 else "histogram"
        return MomentumSetup(shape, ends, reading=beam.spectrum_reading)
    return None


def _layer_setup(layer: Layer) -> LayerSetup:
    material, field = layer.material, layer.field or Field()
    return LayerSetup(
        material=material.name,
        thickness_um=layer.thickness_um,
        angle_deg=layer.angle_deg,
        magnetic_field_t=field.magnetic_t if any(field.magnetic_t) else None,
        electric_field_v_m=field.electric_v_m if any(field.electric_v_m) else None,
        density_g_cm3=material.density_g_cm3,
        mass_fractions=tuple((nuclide.label, share) for nuclide, share in material.nuclides),
        radiation_length_g_cm2=None if material.is_vacuum else material.radiation_length_g_cm2,
        remark=material.meaning or " and ".join(value for _, value in layer.gas_input),
    )


def setup_to_json(setup: Setup) -> str:
    return json.dumps(asdict(setup))


def setup_from_json(text: str) -> Setup:
    """Raises ValueError if a value is missing or of the wrong type."""
    setup: Setup = _adapter().validate_python(json.loads(text))
    return setup


@cache
def _adapter() -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(Setup)


_MOST_LAYERS = 8


def volume_names(setup: Setup) -> tuple[str, ...]:
    """Empty for a stack of layers."""
    return () if setup.geometry is None else setup.geometry.volumes


def describe(setup: Setup, monte_carlo: str, with_signals: bool = False) -> Table:
    """One row each for the beam, the geometry, the layers, the physics and the Monte Carlo."""
    codes: dict[BeamSetup, list[str]] = {}
    for code, beam in setup.particles:
        codes.setdefault(beam, []).append(str(code))
    rows = [("Atoms", f"code {', '.join(own)}: {_beam_text(beam)}") for beam, own in codes.items()]
    rows = rows or [("Beam", _beam_text(setup.beam))]
    if setup.beam.momentum and setup.beam.momentum.reading:
        rows.append(("Spectrum", setup.beam.momentum.reading))
    if setup.production:
        rows.append(("Production", setup.production))
    if (geometry := setup.geometry) and geometry.volumes:
        field = next(
            (f", B = {_vector(one.magnetic_field_t, 1)} T" for one in setup.layers if one.magnetic_field_t),
            "",
        )
        rows.append(("Geometry", geometry.shape + field))
    elif geometry:
        shape = "planes normal to z, from z" if geometry.shape == "planes" else "cylinders about z, from r"
        start = "-" * (geometry.start_um < 0) + length_text(abs(geometry.start_um))
        rows.append(("Geometry", f"{shape} = {start}"))
    rows += [
        *[
            ("Signal", f"{one.name}: {signal_text(one)}")
            for one in setup.signals[: _MOST_LAYERS * with_signals]
        ],
        *([] if volume_names(setup) else _layer_rows(setup.layers)),
        ("Physics", _physics_text(setup.physics)),
        ("Monte Carlo", monte_carlo),
    ]
    return Table((), rows)


def monte_carlo_text(atoms: int, seeds: Sequence[int]) -> str:
    """The Monte Carlo's settings in words. Without `seeds`, the seed is still to be drawn."""
    if not atoms:
        return "off"
    if len(seeds) > 1:
        return f"{atoms:,} atoms, merged from {len(seeds)} seeds"
    return f"{atoms:,} atoms, seed {seeds[0] if seeds else 'from the operating system'}"


def flights_text(histories: int, keep: str, seed: int | None) -> str:
    """For atoms from events. Without `seed`, it is still to be drawn."""
    kept = "" if keep == "all" else f', keep = "{keep}"'
    count = "1 history" if histories == 1 else f"{histories:,} histories"
    return f"{count} of each atom{kept}, seed {'from the operating system' if seed is None else seed}"


def _beam_text(beam: BeamSetup) -> str:
    atom, born = beam.atom, beam.produced_in
    is_mixed = len(beam.initial) > 1
    parts = [
        f"{atom.spin}-{atom.name}" if atom.spin else atom.name,
        _momentum_text(beam.momentum, atom.mass_mev) if beam.momentum else "each atom with its own momentum",
        "initial " + " + ".join(f"{share:g} {name}" if is_mixed else name for name, share in beam.initial),
        f"1S lifetime {time_text(atom.lifetime_s)}" if math.isfinite(atom.lifetime_s) else "no annihilation",
    ]
    parts += [f"{level} lifetime {time_text(own)}" for level, own in beam.level_lifetimes_s]
    if beam.level_shifts:
        parts.append(f"level shifts: {beam.level_shifts}")
    if beam.polarization:
        parts.append(beam.polarization)
    if born:
        parts.append(f"born in layer {born[0]}" if len(born) == 1 else f"born in {len(born)} layers")
    return ", ".join(parts)


def _momentum_text(momentum: MomentumSetup, mass_mev: float) -> str:
    first, last = momentum.values_mev[0], momentum.values_mev[-1]
    if momentum.shape == "gaussian":
        return f"Gaussian around {first:.7g} MeV/c, sigma {last:.7g} MeV/c"
    if momentum.shape == "uniform":
        return f"uniform from {first:.7g} MeV/c to {last:.7g} MeV/c"
    if momentum.shape == "histogram":
        return f"histogram from {first:g} to {last:g} MeV/c"
    energy = math.hypot(first, mass_mev)
    as_given = {
        "energy": f"energy {energy:.7g} MeV",
        "kinetic_energy": f"kinetic energy {first**2 / (energy + mass_mev):.7g} MeV",
        "beta_gamma": f"beta gamma = {first / mass_mev:.7g}",
        "gamma": f"gamma = {energy / mass_mev:.7g}",
    }.get(momentum.given_as)
    return f"{as_given} ({first:.5g} MeV/c)" if as_given else f"{first:.7g} MeV/c"


def _layer_rows(layers: Sequence[LayerSetup]) -> list[tuple[str, str]]:
    """A long stack is cut short, but shows the first layer of each material and density."""
    first_of_kind = {(one.material, one.density_g_cm3): i for i, one in reversed(list(enumerate(layers)))}
    shown = {0, 1, 2, 3, len(layers) - 2, len(layers) - 1, *first_of_kind.values()}
    rows, skipped = [], 0
    for index, layer in enumerate(layers):
        if len(layers) > _MOST_LAYERS and index not in shown:
            skipped += 1
            continue
        if skipped:
            rows.append(("...", f"{skipped} more layer{'s' * (skipped > 1)}"))
        rows.append((f"Layer {index + 1}", _layer_text(layer)))
        skipped = 0
    return rows


def _layer_text(layer: LayerSetup) -> str:
    thinnest, thickest = min(layer.thickness_um), max(layer.thickness_um)
    size = length_text(thickest)
    if layer.is_scanned:
        size = f"{length_text(thinnest)} to {size} ({len(layer.thickness_um)} points)"
    parts = [f"{layer.material} [{layer.remark}]" if layer.remark else layer.material, size]
    if not layer.is_vacuum:
        parts.append(f"{layer.density_g_cm3:.6g} g/cm3")
    if layer.radiation_length_g_cm2:
        percent_per_um = 100 * layer.density_g_cm3 / UM_PER_CM / layer.radiation_length_g_cm2
        ends = (thinnest, thickest) if layer.is_scanned else (thickest,)
        parts.append(" to ".join(f"{um * percent_per_um:.4g}" for um in ends) + " % X0")
    if layer.angle_deg:
        parts.append(f"at {layer.angle_deg:.7g} deg")
    if layer.magnetic_field_t:
        parts.append(f"B = {_vector(layer.magnetic_field_t, 1)} T")
    if layer.electric_field_v_m:
        parts.append(f"E = {_vector(layer.electric_field_v_m, 1e6)} MV/m")
    return ", ".join(parts) + _elements(layer)


def _elements(layer: LayerSetup) -> str:
    if [name for name, _ in layer.mass_fractions] in ([], [layer.material]):
        return ""
    return "; by mass " + ", ".join(f"{name} {100 * share:.4g} %" for name, share in layer.mass_fractions)


def _vector(vector: Vector, unit: float) -> str:
    return f"({', '.join(f'{part / unit:.5g}' for part in vector)})"


def _physics_text(physics: PhysicsSetup) -> str:
    switches = {"target electrons": physics.target_electrons, "coherence": physics.coherence}
    chosen = [name for name, is_on in switches.items() if is_on]
    parts = [physics.model, *chosen, f"screening: {physics.screening}", f"n_max = {physics.n_max}"]
    is_full = all(getattr(physics, key) == value for key, value in PRESETS["full"].items())
    return ", ".join(parts) + " (the full preset)" * is_full
