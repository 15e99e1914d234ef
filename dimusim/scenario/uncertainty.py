"""The table [uncertainty]: how well the inputs are known, and the beam and layers with one of them moved."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.constants import atm

from dimusim.atom.species import ELECTRON_MASS_MEV, STABLE
from dimusim.inputs import units
from dimusim.inputs.forms import Form, is_list, listed, lower_case_keys, match_form
from dimusim.inputs.numbers import parse_integer, parse_number, parse_switch
from dimusim.inputs.units import PRESSURE, Dimension, parse_quantity, parse_temperature
from dimusim.matter.elements import find_element
from dimusim.matter.gases import ROOM_TEMPERATURE_K
from dimusim.matter.materials import find_composition
from dimusim.model.fields import Field
from dimusim.model.keys import find_signal
from dimusim.model.production import Production
from dimusim.model.signals import PREFIX, Signal
from dimusim.model.spectrum import Gaussian, Histogram, Line, Spectrum
from dimusim.scenario import layers
from dimusim.scenario.beam import Beam, LevelShifts
from dimusim.scenario.kinematics import momentum_mev, rest_value
from dimusim.scenario.layers import Layer, parse_thickness
from dimusim.scenario.overrides import split_key
from dimusim.support import limits
from dimusim.support.errors import InputError, located, suggest


@dataclass(frozen=True)
class UncertainInput:
    """One entry of [uncertainty]."""

    path: str
    key: str
    """The path within the beam or a layer, as in "thickness" or "momentum.sigma"."""
    written: str
    size: float
    """A share of the value if `is_relative`, and else in the unit in which the code holds the value."""
    is_relative: bool
    layers: tuple[int, ...] = ()
    """The indices of the layers that move together; none for a key of the beam."""
    keeps_mass: bool = False
    """Whether a change of density leaves the mass per area as it is, and not the length."""

    @property
    def is_per_second(self) -> bool:
        return units.plain(self.written).lower().endswith(("s", "s)", "hz"))

    def moved(self, value: Any, sigmas: float) -> Any:
        """A number or an array, moved by so many standard deviations."""
        return value + sigmas * self.size * (value if self.is_relative else 1)

    def apply(
        self, sigmas: float, beam: Beam, layers: Sequence[Layer], n_max: int
    ) -> tuple[Beam, tuple[Layer, ...]]:
        """The beam and layers to solve. Raises InputError if the input is absent, or leaves its range."""
        if self.layers:
            moved = {i: _moved_layer(self, sigmas, layers[i]) for i in self.layers}
        elif self.key == "angle":
            moved = {i: _tilted(self, sigmas, one) for i, one in enumerate(layers) if not one.has_own_angle}
            if not moved:
                raise InputError("every layer has an angle of its own. Name that, as in layer.1.angle.")
        else:
            return _moved_beam(self, sigmas, beam, n_max), tuple(layers)
        return beam, tuple(moved.get(i, layer) for i, layer in enumerate(layers))


def _within(value: float, bounds: tuple[float, float], unit: str = "") -> float:
    if not bounds[0] <= value <= bounds[1]:
        raise InputError(
            f"it moves the value to {f'{value:.4g} {unit}'.strip()}, outside {bounds[0]:g} to {bounds[1]:g}. "
            "Give a smaller uncertainty."
        )
    return value


def _moved_beam(entry: UncertainInput, sigmas: float, beam: Beam, n_max: int) -> Beam:
    if entry.key == "lifetime":
        beam.species.require_annihilation()
        if beam.lifetime_s == STABLE:
            raise InputError("the atom has no lifetime. Give one under [beam].")
        lifetime_s = entry.moved(beam.lifetime_s, sigmas)
        if lifetime_s <= 0:
            raise InputError("it is not less than the lifetime itself. Give a smaller uncertainty.")
        levels = {n: own_s * lifetime_s / beam.lifetime_s for n, own_s in beam.level_lifetimes_s.items()}
        return replace(beam, lifetime_s=lifetime_s, level_lifetimes_s=levels)
    if entry.key == "level_shifts":
        shifts = entry.moved(beam.level_shifts.values_ev(beam.species, beam.spin, n_max), sigmas)
        return replace(beam, level_shifts=LevelShifts.of_every_level(shifts))
    if not beam.has_momentum:
        raise InputError("the beam has no momentum. Give one under [beam], or remove this entry.")
    return replace(beam, spectrum=_moved_spectrum(entry, sigmas, beam.spectrum, beam.species.mass_mev))


def _moved_spectrum(entry: UncertainInput, sigmas: float, spectrum: Spectrum, mass_mev: float) -> Spectrum:
    """A spectrum is scaled as a whole by a relative uncertainty, and shifted by an absolute one."""
    variable, _, part = entry.key.partition(".")

    def moved(beta_gamma: Any) -> Any:
        if variable in ("momentum", "beta_gamma"):
            unit = mass_mev if variable == "momentum" else 1.0
            return entry.moved(beta_gamma * unit, sigmas) / unit
        above_rest = beta_gamma**2 / (np.hypot(1, beta_gamma) + 1) * (1 if variable == "gamma" else mass_mev)
        value = entry.moved(rest_value(variable, mass_mev) + above_rest, sigmas)
        return momentum_mev(value, variable, mass_mev) / mass_mev

    def allowed(beta_gamma: float) -> float:
        lowest, highest = limits.BETA_GAMMA
        return (
            _within(float(beta_gamma) * mass_mev, (lowest * mass_mev, highest * mass_mev), "MeV/c") / mass_mev
        )

    if isinstance(spectrum, Line) and not part:
        return Line(allowed(moved(spectrum.beta_gamma)))
    if not part and variable not in ("momentum", "beta_gamma"):
        raise InputError("a spectrum is moved in momentum. Use the path beam.momentum.")
    if isinstance(spectrum, Gaussian) and part in ("", "mean", "sigma"):
        is_widened = part == "sigma" or (not part and entry.is_relative)
        sigma = moved(spectrum.sigma) if is_widened else spectrum.sigma
        if sigma <= 0:
            raise InputError("it leaves the spectrum no width. Give a smaller uncertainty.")
        return Gaussian(spectrum.mean if part == "sigma" else allowed(moved(spectrum.mean)), sigma)
    if isinstance(spectrum, Histogram) and (
        not part or (part in ("from", "to") and len(spectrum.edges) == 2)
    ):
        which = {"": slice(None), "from": slice(1), "to": slice(1, 2)}[part]
        edges = spectrum.edges.copy()
        edges[which] = moved(edges[which])
        edges[0] = max(edges[0], limits.BETA_GAMMA[0])
        if edges[1] <= edges[0]:
            raise InputError("it leaves the spectrum's first bin no width. Give a smaller uncertainty.")
        allowed(edges[-1])
        return Histogram(edges, spectrum.weights)
    raise InputError(f"the beam's momentum has no {part!r}. Use the path beam.momentum.")


def moved_production(entry: UncertainInput, sigmas: float, production: Production | None) -> Production:
    key, _, part = entry.key.partition(".")
    if production is None or (
        key not in production.resolved and (key, production.energy_spread is None) != ("energy_offset", False)
    ):
        raise InputError(f"[production] has no {key}. Give it there, or remove this entry.")
    value = getattr(production, key)
    if key == "positron_energy":
        as_momentum = replace(entry, key=f"momentum.{part}".rstrip("."))
        return replace(
            production, positron_energy=_moved_spectrum(as_momentum, sigmas, value, ELECTRON_MASS_MEV)
        )
    if key == "energy_offset":
        if entry.is_relative and entry.size and not value:
            raise InputError('the offset is 0, and so is any share of it. Give an energy, such as "50 keV".')
        return replace(production, energy_offset=entry.moved(value, sigmas))
    if (
        key in ("luminosity", "particles")
        and not entry.is_relative
        and entry.is_per_second != bool(production.time)
    ):
        raise InputError('one of the value and its uncertainty is per second. Give a share, as in "5 %".')
    if part and not (isinstance(value, Mapping) and find_element(part) in value):
        raise InputError(
            f"production.cross_section has no entry {part!r}. Use the path production.cross_section."
        )
    if isinstance(value, Mapping):
        moved = {
            z: max(entry.moved(pb, sigmas), 1e-9 * pb)
            for z, pb in value.items()
            if not part or z == find_element(part)
        }
        return replace(production, cross_section={**value, **moved})
    if entry.moved(value, sigmas) <= 0:
        raise InputError("it is not less than the value itself. Give a smaller uncertainty.")
    changed: dict[str, Any] = {key: entry.moved(value, sigmas)}
    return replace(production, **changed)


def moved_signals(entry: UncertainInput, sigmas: float, signals: Sequence[Signal]) -> tuple[Signal, ...]:
    """An efficiency may pass 1 here, so that its error stays what was given."""
    chosen = find_signal(PREFIX + entry.key.removesuffix(".efficiency"), signals)
    return tuple(
        replace(one, efficiency=max(entry.moved(one.efficiency, sigmas), 0)) if one == chosen else one
        for one in signals
    )


def _moved_layer(entry: UncertainInput, sigmas: float, layer: Layer) -> Layer:
    if entry.key == "thickness":
        return _thickened(entry, sigmas, layer)
    if entry.key == "angle":
        return _tilted(entry, sigmas, layer)
    if entry.key.endswith("_field"):
        return replace(layer, field=_moved_field(entry, sigmas, layer.field))
    if layer.material.is_vacuum:
        raise InputError(f"vacuum has no {entry.key}. Name another layer.")
    factor = _density_factor(entry, sigmas, layer)
    density = _within(factor * layer.material.density_g_cm3, limits.DENSITY_G_CM3, "g/cm3")
    thickness_um = tuple(um / factor for um in layer.thickness_um) if entry.keeps_mass else layer.thickness_um
    return replace(layer, material=replace(layer.material, density_g_cm3=density), thickness_um=thickness_um)


def _thickened(entry: UncertainInput, sigmas: float, layer: Layer) -> Layer:
    """Every point of a scan moves. One that is thinner than its uncertainty stops at 0."""
    if not entry.is_relative:  # a mass per area is another length in each material
        entry = replace(entry, size=parse_thickness(entry.written, layer.material)[0])
    return replace(layer, thickness_um=tuple(max(entry.moved(um, sigmas), 0.0) for um in layer.thickness_um))


def _tilted(entry: UncertainInput, sigmas: float, layer: Layer) -> Layer:
    if entry.is_relative and entry.size and not layer.angle_deg:
        raise InputError('the angle is 0, and so is any share of it. Give an angle, such as "1 deg".')
    return replace(layer, angle_deg=_within(entry.moved(layer.angle_deg, sigmas), limits.ANGLE_DEG, "deg"))


def _moved_field(entry: UncertainInput, sigmas: float, field: Field | None) -> Field:
    """The field with its strength moved, and its direction kept."""
    is_magnetic = entry.key == "magnetic_field"
    if field is None or not any(vector := field.magnetic_t if is_magnetic else field.electric_v_m):
        raise InputError(f"the layer has no {entry.key.replace('_', ' ')}. Give one, or remove this entry.")
    strength = math.hypot(*vector)
    largest, unit = (limits.MAGNETIC_FIELD_T, "T") if is_magnetic else (limits.ELECTRIC_FIELD_V_M, "V/m")
    factor = entry.moved(strength, sigmas) / strength
    x, y, z = (_within(factor * component, (-largest, largest), unit) for component in vector)
    return replace(field, magnetic_t=(x, y, z)) if is_magnetic else replace(field, electric_v_m=(x, y, z))


def _density_factor(entry: UncertainInput, sigmas: float, layer: Layer) -> float:
    """That of a gas goes as pressure / temperature."""
    density = layer.material.density_g_cm3
    if entry.key == "density":
        return entry.moved(density, sigmas) / density
    if not layer.gas_input and not _is_gas_at_room_conditions(layer):
        raise InputError(
            f"the density of {layer.material.name} does not come from a pressure and a temperature. "
            f"Use the path {layer.place}.density."
        )
    stated = dict(layer.gas_input)
    if entry.key == "pressure":
        pressure = parse_quantity(stated["pressure"], PRESSURE) if "pressure" in stated else atm
        return _within(entry.moved(pressure, sigmas), limits.PRESSURE_PA, "Pa") / pressure
    temperature = parse_temperature(stated["temperature"]) if "temperature" in stated else ROOM_TEMPERATURE_K
    return temperature / _within(entry.moved(temperature, sigmas), limits.TEMPERATURE_K, "K")


def _is_gas_at_room_conditions(layer: Layer) -> bool:
    """A tabulated density is that of the real gas, which differs a little from the ideal one."""
    gas = find_composition(layer.material_input).gas
    if gas is None or gas.boiling_point_k >= ROOM_TEMPERATURE_K:
        return False
    return math.isclose(gas.density_g_cm3(), layer.material.density_g_cm3, rel_tol=0.04)


# A difference of temperatures has no zero point to convert.
_TEMPERATURE_STEP = Dimension(
    "temperature", "K", "2 K", {"K": 1.0, "kelvin": 1.0, "mK": 1e-3, "°C": 1.0, "C": 1.0, "degC": 1.0}
)
# The dimensions in which each key's absolute uncertainty may be given.
_BEAM_KEYS: dict[str, tuple[Dimension, ...]] = {
    **{f"momentum{part}": (units.MOMENTUM,) for part in ("", ".mean", ".sigma", ".from", ".to")},
    "energy": (units.ENERGY,),
    "kinetic_energy": (units.ENERGY,),
    "beta_gamma": (),
    "gamma": (),
    "lifetime": (units.TIME,),
    "angle": (units.ANGLE,),
    "level_shifts": (),
}
_LAYER_KEYS: dict[str, tuple[Dimension, ...]] = {
    "thickness": layers.THICKNESS_DIMENSIONS,
    "density": (units.DENSITY,),
    "pressure": (units.PRESSURE,),
    "temperature": (_TEMPERATURE_STEP,),
    "angle": (units.ANGLE,),
    "magnetic_field": (units.MAGNETIC_FIELD,),
    "electric_field": (units.ELECTRIC_FIELD,),
}
_PRODUCTION_KEYS: dict[str, tuple[Dimension, ...]] = {
    "atoms": (),
    "particles": (),
    "current": (units.CURRENT,),
    "luminosity": (units.LUMINOSITY, units.INTEGRATED_LUMINOSITY),
    "time": (units.RUNNING_TIME,),
    "cross_section": (units.CROSS_SECTION,),
    **{f"positron_energy{part}": (units.MOMENTUM,) for part in ("", ".mean", ".sigma", ".from", ".to")},
    "energy_spread": (units.ENERGY,),
    "energy_offset": (units.ENERGY,),
}
_DENSITY_KEYS = ("density", "pressure", "temperature")
_LONG_FORM = {"long": Form(("size",), ("layers", "keeps_mass"))}
_LONGEST_PATH = 50  # parts; it ends the search in a table that holds itself
_EXAMPLE = '"layer.1.thickness" = "2 %"'


def parse_uncertainty(table: object, layers: Sequence[Layer]) -> tuple[UncertainInput, ...]:
    """The entries, in the order given. `Scenario.checked` sees that each input can be moved so far."""
    if not isinstance(table, Mapping):
        raise InputError(f"uncertainty: expected a table, got {table!r}. Write entries like {_EXAMPLE}.")
    entries: dict[str, UncertainInput] = {}
    for path, value in _flattened(table):
        with located(f"uncertainty: {path}"):
            entry = _entry(path, value, layers)
            for other in entries.values():
                if other.path == entry.path or _is_same_input(other, entry):
                    raise InputError(f"{other.path} gives this uncertainty already. Keep one of them.")
            if len(entries) == limits.UNCERTAIN_INPUTS:
                raise InputError(
                    f"the table passes the limit of {limits.UNCERTAIN_INPUTS} entries. Use fewer."
                )
        entries[entry.path] = entry
    return tuple(entries.values())


def resolved_uncertainty(entries: Sequence[UncertainInput]) -> dict[str, Any]:
    """The table for a resolved scenario, whose groups are written out and whose thicknesses are lengths."""
    table: dict[str, Any] = {}
    for entry in entries:
        numbers, more = [i + 1 for i in entry.layers], dict[str, Any]()
        if numbers and [entry.path] != [f"layer.{number}.{entry.key}" for number in numbers]:
            more["layers"] = numbers
        if entry.keeps_mass:
            more["keeps_mass"] = True
        table[entry.path] = {"size": entry.written} | more if more else entry.written
    return table


def with_dotted_uncertainty(scenario: Mapping[str, Any]) -> dict[str, Any]:
    """A written scenario whose [uncertainty] has one key for each path, so that an override finds it."""
    changed = dict(scenario)
    for name, table in scenario.items():
        if str(name).strip().lower() == "uncertainty" and isinstance(table, Mapping):
            entries = list(_flattened(table))
            if len(dict(entries)) == len(entries):  # a repeated path is reported when the table is parsed
                changed[name] = dict(entries)
    return changed


def _flattened(table: Mapping[Any, Any], above: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as tables within tables."""
    for name, value in table.items():
        path = ".".join(split_key(f"{above}.{name}"))
        is_entry = not isinstance(value, Mapping) or not value or "size" in lower_case_keys(value)
        if is_entry or path.count(".") > _LONGEST_PATH:
            yield path, value
        else:
            yield from _flattened(value, path)


def _is_same_input(first: UncertainInput, second: UncertainInput) -> bool:
    speeds = {"momentum", "energy", "kinetic_energy", "beta_gamma", "gamma"}
    return (first.key, first.layers) == (second.key, second.layers) or {first.key, second.key} <= speeds


def _entry(path: str, value: Any, layers: Sequence[Layer]) -> UncertainInput:
    given = match_form(value, _LONG_FORM)[1] if isinstance(value, Mapping) else {"size": value}
    section, _, key = path.partition(".")
    if section not in ("beam", "layer", "production", "signal"):
        raise InputError(
            "only keys of the beam, the layers, the production and the signals have an uncertainty. "
            f"Write one like {_EXAMPLE}."
        )
    place, key = path.rpartition(".")[::2] if section == "layer" else (section, key)
    known = {"beam": _BEAM_KEYS, "layer": _LAYER_KEYS, "production": _PRODUCTION_KEYS}.get(
        section, {"efficiency": ()}
    )
    kind = key.rpartition(".")[2] if section == "signal" else re.sub(r"(?<=cross_section)\.\w+", "", key)
    if kind not in known:
        raise InputError(f"{kind!r} is no input that can be uncertain. {suggest(kind, known)}")
    if "layers" in given and section != "layer":
        raise InputError(f"a key of the {section} belongs to no layers. Remove 'layers'.")
    if "keeps_mass" in given and key not in _DENSITY_KEYS:
        raise InputError(f"keeps_mass is for {', '.join(_DENSITY_KEYS)}. Remove it.")
    written, size, is_relative = _size(given["size"], key, known[kind])
    if section != "layer":
        return UncertainInput(path, key, written, size, is_relative)
    if "layers" in given:
        with located("layers"):
            chosen = sorted({parse_integer(n, 1, len(layers)) - 1 for n in listed(given, "layers")})
    else:
        chosen = _layers_at(place, key, layers)
    by_mass = key in _DENSITY_KEYS and all(layers[i].is_given_by_mass for i in chosen)
    keeps_mass = parse_switch(given.get("keeps_mass", by_mass))
    return UncertainInput(path, key, written, size, is_relative, tuple(chosen), keeps_mass)


def _layers_at(place: str, key: str, layers: Sequence[Layer]) -> list[int]:
    """Every repeat of the entry at a place. The number of the only layer may be left out."""
    places = list(dict.fromkeys(layer.place for layer in layers))
    if place == "layer" and places == ["layer.1"]:
        return [0]
    if place in places:
        return [i for i, layer in enumerate(layers) if layer.place == place]
    if members := [one for one in places if place != "layer" and one.startswith(f"{place}.")]:
        raise InputError(f"{place} is a group. Name one of its layers, as in {members[0]}.{key}.")
    shown = places if len(places) <= 6 else [*places[:4], "...", places[-1]]
    raise InputError(f"no such layer. Use one of {', '.join(shown)}, as in {places[0]}.{key}.")


def _size(value: object, key: str, dimensions: tuple[Dimension, ...]) -> tuple[str, float, bool]:
    """An uncertainty as text and as a number, and whether it is relative."""
    if is_list(value) or not isinstance(value, str | int | float):
        raise InputError(f'expected one value, got {value!r}. Write it like "2 %".')
    text = re.sub(r"^(±|\+/?-)\s*", "", str(value).strip())
    if share := re.fullmatch(r"(.*?)\s*(%|percent)", text):
        size = parse_number(share[1]) / 100
    elif dimensions:
        try:
            size = units.parse_either(text, *dimensions)[0]
        except InputError as error:
            raise InputError(f'{error} Or give a share of the value, as in "2 %".') from None
    elif key == "level_shifts":
        raise InputError(f'{value!r} is no share. The shifts are scaled together: write it like "10 %".')
    else:
        size = parse_number(text)
    if size < 0:
        raise InputError(f"{value!r} is negative. Give the size alone: the input is moved both ways.")
    if share and size > 1:
        raise InputError(f"{value!r} is more than the value itself. Give 100 % or less.")
    return text, size, share is not None
