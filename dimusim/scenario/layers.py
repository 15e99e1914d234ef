"""The stack: layers in beam order, each with its thickness and field, and repeated groups written out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dimusim.inputs.forms import Form, is_list, lower_case_keys, match_form
from dimusim.inputs.numbers import parse_integer, require_range, rounded
from dimusim.inputs.units import (
    AREAL_DENSITY,
    ATOMS_PER_AREA,
    ELECTRIC_FIELD,
    LENGTH,
    MAGNETIC_FIELD,
    RADIATION_LENGTHS,
    Dimension,
    parse_either,
    parse_quantity,
)
from dimusim.matter.composition import Material
from dimusim.matter.mixtures import mixture_input
from dimusim.model.fields import ZERO, Field, Vector
from dimusim.scenario import schema
from dimusim.support import limits
from dimusim.support.constants import UM_PER_CM
from dimusim.support.errors import InputError, choose, located

THICKNESS_DIMENSIONS = LENGTH, AREAL_DENSITY, ATOMS_PER_AREA, RADIATION_LENGTHS
_RANGE = {"range": Form(("from", "to", "points"), ("spacing",))}


def parse_thickness(value: object, material: Material) -> tuple[float, ...]:
    """One thickness, or those of a scan in the order given, in um."""
    if isinstance(value, Mapping):
        return _thickness_range(value, material)
    if not is_list(value):
        return (_one_thickness(value, material),)
    if not 1 <= len(value) <= limits.SCAN_POINTS:
        raise InputError(f"the list has {len(value):,} values. Give 1 to {limits.SCAN_POINTS:,}.")
    return tuple(_one_thickness(item, material) for item in value)


def is_mass_per_area(value: object) -> bool:
    """Whether a valid thickness is an amount of matter, and not a length. A scan goes by its first value."""
    if isinstance(value, Mapping):
        value = match_form(value, _RANGE)[1]["from"]
    return parse_either(value[0] if is_list(value) else value, *THICKNESS_DIMENSIONS)[1] is not LENGTH


def _one_thickness(value: object, material: Material) -> float:
    size, dimension = parse_either(value, *THICKNESS_DIMENSIONS)
    if size < 0:
        raise InputError(f'{value!r} is negative. Give a positive thickness, such as "20 um".')
    if dimension is not LENGTH:
        if material.is_vacuum:
            raise InputError(
                f'vacuum has no mass, so {value!r} is no thickness. Give a length, as in "10 mm".'
            )
        size = rounded(size / _per_cm(dimension, material) * UM_PER_CM)
    return require_range(size, limits.THICKNESS_UM, "the thickness", "um") if size else 0.0


def _per_cm(dimension: Dimension, material: Material) -> float:
    """What 1 cm of the material is in the dimension's unit. Every atom of a compound counts."""
    if dimension is ATOMS_PER_AREA:
        return sum(material.atoms_per_cm3.values())
    if dimension is RADIATION_LENGTHS:
        return material.density_g_cm3 / material.radiation_length_g_cm2
    return material.density_g_cm3


def _thickness_range(table: Mapping[object, object], material: Material) -> tuple[float, ...]:
    _, keys = match_form(table, _RANGE)
    with located("from"):
        first = _one_thickness(keys["from"], material)
    with located("to"):
        last = _one_thickness(keys["to"], material)
    with located("points"):
        points = parse_integer(keys["points"], 1, limits.SCAN_POINTS)
    is_log = choose(keys.get("spacing", "linear"), ("linear", "log"), "spacing") == "log"
    if (points == 1) != (first == last):
        raise InputError("a range needs two different ends and 2 or more points. Or give one thickness.")
    if is_log and first * last == 0:
        raise InputError('a logarithmic scan cannot reach 0. Start it at a thickness such as "0.1 um".')
    return tuple(rounded(value) for value in (np.geomspace if is_log else np.linspace)(first, last, points))


# The axis along which a single value points. With these two, either field polarises the atom along x.
_MAGNETIC_AXIS, _ELECTRIC_AXIS = 1, 0


def parse_field(magnetic: object, electric: object, place: str) -> Field | None:
    """The field of the layer at `place`; None if it has none, or one of size 0."""
    with located(f"{place}.magnetic_field"):
        magnetic_t = _vector(magnetic, MAGNETIC_FIELD, limits.MAGNETIC_FIELD_T, _MAGNETIC_AXIS)
    with located(f"{place}.electric_field"):
        electric_v_m = _vector(electric, ELECTRIC_FIELD, limits.ELECTRIC_FIELD_V_M, _ELECTRIC_AXIS)
    given = [value for value, vector in ((magnetic, magnetic_t), (electric, electric_v_m)) if any(vector)]
    if not given:
        return None
    is_across = not all(is_list(value) for value in given)
    if is_across and len(given) == 2:
        raise InputError(
            f"{place}: with both fields, the angle between them is not known. "
            'Give each as a vector, as in magnetic_field = ["0 T", "0.2 T", "0 T"].'
        )
    return Field(magnetic_t, electric_v_m, follows_flight=is_across)


def _vector(value: object, dimension: Dimension, largest: float, axis: int) -> Vector:
    if value is None:
        return ZERO
    if isinstance(value, Mapping):
        raise InputError(
            f'a field is one value, such as "{dimension.example}", or a list of x, y and z. '
            "Only a thickness can be scanned: to vary a field, make it an axis of a sweep."
        )
    components = list(value) if is_list(value) else [value if i == axis else 0 for i in range(3)]
    if len(components) != 3:
        raise InputError(
            f"a vector has 3 components, and this has {len(components)}. Give x, y and z, or one value "
            f'for a field across the flight, such as "{dimension.example}".'
        )
    x, y, z = (
        require_range(_quantity_or_zero(one, dimension), (-largest, largest), "the field", dimension.unit)
        for one in components
    )
    return x, y, z


def _quantity_or_zero(value: object, dimension: Dimension) -> float:
    """Zero is the same in every unit, and so needs none."""
    is_zero = isinstance(value, int | float) and not isinstance(value, bool) and value == 0
    return 0.0 if is_zero else parse_quantity(value, dimension)


def resolved_field(field: Field | None) -> dict[str, Any]:
    """The entries of a layer that give this field."""
    entries: dict[str, Any] = {}
    if field is not None:
        for key, vector, unit, axis in (
            ("magnetic_field", field.magnetic_t, "T", _MAGNETIC_AXIS),
            ("electric_field", field.electric_v_m, "V/m", _ELECTRIC_AXIS),
        ):
            components = [f"{value:.15g} {unit}" for value in vector]
            if any(vector):
                entries[key] = components[axis] if field.follows_flight else components
    return entries


DENSEST_IN_FIELD_G_CM3 = 0.3  # gases, foams and aerogels lie below it


@dataclass(frozen=True)
class Layer:
    material: Material
    thickness_um: tuple[float, ...]  # more than one in a scan
    angle_deg: float
    has_own_angle: bool
    material_input: Any
    place: str  # the dotted path of its entry, as in "layer.2.layers.1"; the repeats of a group share it
    gas_input: tuple[tuple[str, str], ...] = ()  # the pressure and temperature that gave the density
    field: Field | None = None
    is_given_by_mass: bool = False  # whether the thickness was written as an amount of matter per area
    has_unused_field: bool = False

    @property
    def warning(self) -> str | None:
        """Where the material could have been read in another way."""
        return " ".join(dict.fromkeys(self.material.warnings)) or None

    @property
    def is_vacuum(self) -> bool:
        return self.material.is_vacuum

    @property
    def path_per_thickness(self) -> float:
        return 1 / math.cos(math.radians(self.angle_deg))

    def with_field(self, field: Field | None) -> "Layer":
        """In a solid or a liquid the field is left out: collisions mix the levels far faster there."""
        is_dense = field is not None and self.material.density_g_cm3 > DENSEST_IN_FIELD_G_CM3
        return replace(self, field=None if is_dense else field, has_unused_field=is_dense)

    def resolved(self) -> dict[str, Any]:
        lengths = [f"{value:.15g} um" for value in self.thickness_um]
        entries = {"material": self.material_input, "thickness": lengths if len(lengths) > 1 else lengths[0]}
        if not self.material.is_vacuum:
            entries["density"] = f"{self.material.density_g_cm3:.15g} g/cm3"
        entries |= dict(self.gas_input) | resolved_field(self.field)
        return entries | ({"angle": f"{self.angle_deg:.15g} deg"} if self.has_own_angle else {})


def parse_layers(entries: Sequence[Any], angle_deg: float, place: str = "layer") -> list[Layer]:
    """`angle_deg` holds for the layers that give none."""
    layers: list[Layer] = []
    scanned: str | None = None
    for number, entry in enumerate(entries, 1):
        here, repeat = f"{place}.{number}", 1
        if isinstance(entry, Mapping) and {"repeat", "layers"} & {str(key).lower() for key in entry}:
            group = schema.validate(schema.GroupKeys, entry, here)
            members, repeat = parse_layers(group.layers, angle_deg, f"{here}.layers"), group.repeat
        else:
            members = [parse_layer(entry, angle_deg, here)]
        if len(layers) + repeat * len(members) > limits.LAYERS:
            raise InputError(f"{here}: the stack passes the limit of {limits.LAYERS:,} layers. Use fewer.")
        if any(len(member.thickness_um) > 1 for member in members):
            if scanned or repeat > 1:
                cause = f"{scanned} is scanned already" if scanned else "the group is repeated"
                raise InputError(
                    f"{here}.thickness: only one layer can be scanned, and {cause}. "
                    "Give one thickness here, or vary it with `dimusim sweep`."
                )
            scanned = here
        layers += members * repeat
    return layers


def parse_layer(entry: Any, angle_deg: float, place: str) -> Layer:
    layer = schema.validate(schema.LayerKeys, entry, place)
    state = {"pressure": (layer.pressure, "Pa"), "temperature": (layer.temperature, "K")}
    gas_input = tuple((key, f"{x:.15g} {unit}") for key, (x, unit) in state.items() if x is not None)
    with located(f"{place}.{gas_input[0][0] if gas_input else 'density'}"):
        material = layer.material.material(layer.density, layer.pressure, layer.temperature)
        if gas_input:
            require_range(material.density_g_cm3, limits.DENSITY_G_CM3, "the density", "g/cm3")
    with located(f"{place}.thickness"):
        thickness_um = parse_thickness(layer.thickness, material)
    written = lower_case_keys(entry)["material"]
    material_input = mixture_input(written) if isinstance(written, Mapping) else material.name
    angle_deg = angle_deg if layer.angle is None else layer.angle
    return Layer(
        material,
        thickness_um,
        angle_deg,
        layer.angle is not None,
        material_input,
        place,
        gas_input,
        parse_field(layer.magnetic_field, layer.electric_field, place),
        is_mass_per_area(layer.thickness),
    )
