"""The keys of a scenario, with their defaults. Values that depend on other keys are parsed later."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from dimusim.atom.species import DIMUONIUM, Species, find_species
from dimusim.collisions.models import DEFAULT_MODEL, find_model
from dimusim.collisions.presets import find_preset, with_preset
from dimusim.inputs.forms import is_list, lower_case_keys
from dimusim.inputs.numbers import parse_integer, parse_number, parse_switch, require_range
from dimusim.inputs.units import (
    ANGLE,
    CURRENT,
    DENSITY,
    ENERGY,
    LENGTH,
    MOMENTUM,
    PRESSURE,
    RUNNING_TIME,
    TIME,
    Dimension,
    parse_quantity,
    parse_temperature,
    parse_unit,
)
from dimusim.matter.composition import Composition
from dimusim.matter.materials import find_composition
from dimusim.model.signals import PREFIX
from dimusim.support import limits
from dimusim.support.errors import InputError, choose, located, suggest


def _optional(parse: Callable[[Any], Any]) -> PlainValidator:
    return PlainValidator(lambda value: None if value is None else parse(value))


def _integer(low: int, high: int) -> Callable[[Any], int]:
    return lambda value: parse_integer(value, low, high)


def _quantity(dimension: Dimension, bounds: tuple[float, float]) -> Callable[[Any], float]:
    return lambda value: require_range(parse_quantity(value, dimension), bounds, "it", dimension.unit)


def _temperature(value: object) -> float:
    return require_range(parse_temperature(value), limits.TEMPERATURE_K, "it", "K")


def _title(value: object) -> str:
    if not isinstance(value, str | int | float):
        raise InputError(f"expected text, got {value!r}. Put the title in quotes.")
    return str(value)


def _layer_list(value: Any) -> list[Any]:
    entries = [value] if isinstance(value, Mapping) else value
    if not is_list(entries) or len(entries) == 0:
        raise InputError(f"expected one or more layers, got {value!r}. Start each with [[layer]].")
    return list(entries)


def _volume_list(value: Any) -> list[Any]:
    if not is_list(entries := [value] if isinstance(value, Mapping) else value):
        raise InputError(f"expected volumes, got {value!r}. Start each with [[volume]].")
    return list(entries)


def _one_of(what: str, *names: str) -> Callable[[Any], str]:
    return lambda value: choose(value, names, what)


def _name(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"expected a name, got {value!r}. Put it in quotes.")
    return value.strip()


def _weight_name(value: object) -> str:
    """Generators often number their weights."""
    return _name(str(value) if isinstance(value, int) and not isinstance(value, bool) else value)


def _unit(dimension: Dimension, other: Dimension | None = None) -> Callable[[Any], str]:
    def parse(value: object) -> str:
        if other is None or other.factor(_name(value)) is None:
            parse_unit(_name(value), dimension)
        return _name(value)

    return parse


def _columns(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise InputError(f'expected a table, got {value!r}. Write it like {{ px = "atom_px" }}.')
    return {choose(key, _COLUMNS, "quantity"): _name(name) for key, name in lower_case_keys(value).items()}


def _keep(value: object) -> str:
    if isinstance(value, str) and value.strip().lower().startswith(PREFIX):
        return value.strip()
    try:
        return choose(value, ("all", "breakup", "annihilated", "survived"), "outcome")
    except InputError as error:
        raise InputError(f'{error} Or name a signal, as in "signal:displaced".') from None


def _amount(dimension: Dimension | None) -> PlainValidator:
    def parse(value: object) -> float:
        size = parse_number(value) if dimension is None else parse_quantity(value, dimension)
        if size <= 0:
            raise InputError(f"{value!r} is not above 0. Give a positive amount.")
        return require_range(size, limits.AMOUNT, "it", dimension.unit if dimension else "")

    return _optional(parse)


_ANGLE = _quantity(ANGLE, limits.ANGLE_DEG)
_SPIN = _optional(_one_of("spin", "ortho", "para"))
_COLUMNS = (
    "px",
    "py",
    "pz",
    "pt",
    "eta",
    "phi",
    "x",
    "y",
    "z",
    "time",
    "mass",
    "weight",
    "pdg_id",
    "event",
    "status",
    "mother",
)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True, defer_build=True)


class RootKeys(Section):
    title: Annotated[str, PlainValidator(_title)] = ""
    beam: Any = {}
    layer: Annotated[list[Any] | None, _optional(_layer_list)] = None
    volume: Annotated[list[Any] | None, _optional(_volume_list)] = None
    physics: Any = {}
    monte_carlo: Any = {}
    output: Any = {}
    geometry: Any = {}
    events: Any = {}
    sweep: Any = {}
    uncertainty: Any = {}
    production: Any = None
    signal: Any = {}
    products: Any = {}


class BeamKeys(Section):
    atom: Annotated[Species, PlainValidator(find_species)] = DIMUONIUM
    spin: Annotated[str | None, _SPIN] = None
    momentum: Any = None
    energy: Any = None
    kinetic_energy: Any = None
    beta_gamma: Any = None
    gamma: Any = None
    initial: Any = "1S"
    lifetime: Any = None
    level_shifts: Any = "computed"
    produced_in: Any = None
    polarization: Any = None
    polarization_axis: Any = None
    angle: Annotated[float, PlainValidator(_ANGLE)] = 0.0
    particle: Any = None


class ParticleKeys(Section):
    """An entry of beam.particle: what differs from [beam] for the atoms of one code."""

    spin: Annotated[str | None, _SPIN] = None
    initial: Any = None
    lifetime: Any = None


class LayerKeys(Section):
    material: Annotated[Composition, PlainValidator(find_composition)]
    thickness: Any
    density: Annotated[float | None, _optional(_quantity(DENSITY, limits.DENSITY_G_CM3))] = None
    pressure: Annotated[float | None, _optional(_quantity(PRESSURE, limits.PRESSURE_PA))] = None
    temperature: Annotated[float | None, _optional(_temperature)] = None
    angle: Annotated[float | None, _optional(_ANGLE)] = None
    magnetic_field: Any = None
    electric_field: Any = None


class VolumeKeys(Section):
    name: Annotated[str, PlainValidator(_name)]
    shape: Annotated[str, PlainValidator(_one_of("shape", "tube", "box"))]
    radius: Any = None
    x: Any = None
    y: Any = None
    z: Any = None
    material: Any
    density: Any = None
    pressure: Any = None
    temperature: Any = None


class GroupKeys(Section):
    repeat: Annotated[int, PlainValidator(_integer(1, limits.LAYERS))]
    layers: Annotated[list[Any], PlainValidator(_layer_list)]


class PhysicsKeys(Section):
    n_max: Annotated[int, PlainValidator(_integer(1, limits.N_MAX))] = 10
    screening: Any = "moliere"
    model: Annotated[str, PlainValidator(lambda value: find_model(value).name)] = DEFAULT_MODEL.name
    target_electrons: Annotated[bool, PlainValidator(parse_switch)] = False
    coherence: Annotated[bool | None, _optional(parse_switch)] = None  # None: only if a layer has a field
    preset: Annotated[str | None, _optional(find_preset)] = None
    database: Any = None

    def with_preset_applied(self) -> "PhysicsKeys":
        """With the preset's value for each key that was not given."""
        given = {key: value for key, value in self if key in self.model_fields_set and value is not None}
        return self.model_copy(update=with_preset(self.preset, given) | {"preset": None})


class MonteCarloKeys(Section):
    atoms: Annotated[int, PlainValidator(_integer(0, limits.ATOMS))] = 1_000_000
    seed: Annotated[int | None, _optional(_integer(0, limits.SEED))] = None
    threads: Annotated[int | None, _optional(_integer(1, limits.THREADS))] = None
    events: Annotated[bool, PlainValidator(parse_switch)] = False
    histories: Annotated[int | None, _optional(_integer(1, limits.HISTORIES))] = None
    keep: Annotated[str | None, _optional(_keep)] = None


class OutputKeys(Section):
    depth_bins: Annotated[int | None, _optional(_integer(1, limits.DEPTH_BINS))] = None


class GeometryKeys(Section):
    shape: Annotated[str, PlainValidator(_one_of("shape", "planes", "cylinders"))] = "planes"
    start: Annotated[float, PlainValidator(_quantity(LENGTH, (-limits.VERTEX_UM, limits.VERTEX_UM)))] = 0.0
    world: Any = None
    gdml: Any = None
    magnetic_field: Any = None


class EventsKeys(Section):
    """What a file of events does not say itself, and how the products are written."""

    tree: Annotated[str | None, _optional(_name)] = None
    columns: Annotated[dict[str, str], PlainValidator(_columns)] = {}
    momentum_unit: Annotated[str | None, _optional(_unit(MOMENTUM))] = None
    length_unit: Annotated[str | None, _optional(_unit(LENGTH))] = None
    time_unit: Annotated[str | None, _optional(_unit(TIME, LENGTH))] = None
    decimal: Annotated[str | None, _optional(_one_of("decimal mark", ".", ","))] = None
    weight: Annotated[str | None, _optional(_weight_name)] = None
    layout: Annotated[str | None, _optional(_one_of("layout", "daughters", "primaries"))] = None


class ProductsKeys(Section):
    photons: Annotated[bool, PlainValidator(parse_switch)] = False
    scattering: Annotated[bool, PlainValidator(parse_switch)] = False


class ProductionKeys(Section):
    atoms: Annotated[float | None, _amount(None)] = None
    particles: Any = None
    current: Annotated[float | None, _amount(CURRENT)] = None
    luminosity: Any = None
    time: Annotated[float | None, _amount(RUNNING_TIME)] = None
    cross_section: Any = None
    process: Annotated[str | None, _optional(_one_of("process", "resonance", "decay"))] = None
    parent: Any = None
    positron_energy: Any = None
    energy_spread: Annotated[float | None, _optional(_quantity(ENERGY, (1e-6, 1e3)))] = None
    energy_offset: Annotated[float | None, _optional(_quantity(ENERGY, (-1e2, 1e4)))] = None


class SignalKeys(Section):
    key: Annotated[str, PlainValidator(_name)]
    layers: Any = "all"
    volumes: Any = None
    z: Any = None
    behind: Any = None
    radius: Any = None
    efficiency: Any = 1.0


_HOMES: dict[str, type[Section]] = {
    "[beam]": BeamKeys,
    "[[layer]]": LayerKeys,
    "[physics]": PhysicsKeys,
    "[monte_carlo]": MonteCarloKeys,
    "[output]": OutputKeys,
    "[geometry]": GeometryKeys,
    "[events]": EventsKeys,
    "[production]": ProductionKeys,
    "[products]": ProductsKeys,
}
_EXAMPLES = {
    "name": 'name = "pipe"',
    "shape": 'shape = "tube" or shape = "box"',
    "material": 'material = "Al"',
    "thickness": 'thickness = "20 um"',
    "repeat": "repeat = 10",
    "key": 'what it counts, as in key = "annihilated"',
    "layers": 'layers = [{ material = "Li", thickness = "30 um" }, ...] in the place of the other keys',
}
S = TypeVar("S", bound=Section)


def validate(section: type[S], table: object, place: str = "") -> S:
    """The section, or an InputError with one line for each bad key."""
    if not isinstance(table, Mapping):
        keys = ", ".join(section.model_fields)
        raise InputError(f"{place}: expected a table, got {table!r}. Give one with keys such as {keys}.")
    with located(place or "scenario"):
        entries = lower_case_keys(table)
    try:
        return section.model_validate(entries)
    except ValidationError as failure:
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")[:10]
        lines = (f"{place}.{error['loc'][0]}: {_explain(section, error)}".lstrip(".") for error in errors)
        raise InputError("\n".join(lines)) from None


def _explain(section: type[Section], error: Mapping[str, Any]) -> str:
    key = error["loc"][0]
    if error["type"] == "missing":
        return f"missing. Add {_EXAMPLES[key]}."
    if error["type"] != "extra_forbidden":
        return str(error["ctx"]["error"])
    homes = [
        name
        for name, home in _HOMES.items()
        if key in home.model_fields and section not in (GroupKeys, ParticleKeys, SignalKeys, VolumeKeys)
    ]
    return "unknown key. " + (f"Move it to {homes[0]}." if homes else suggest(key, section.model_fields))
