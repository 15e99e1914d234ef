"""The tables [[volume]], or a GDML file, in the place of layers. Each volume is a place, as a layer is."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dimusim.geometry.volumes import RADIUS, Volumes, Z
from dimusim.inputs.forms import Form, is_list, lower_case_keys, match_form
from dimusim.inputs.text import input_path
from dimusim.inputs.units import LENGTH, parse_quantity
from dimusim.matter.composition import VACUUM, Material
from dimusim.model.detector import Detector
from dimusim.scenario import schema
from dimusim.scenario.layers import Layer, parse_field, parse_layer, resolved_field
from dimusim.scenario.signals import parse_range_um, range_input
from dimusim.support import limits
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError, located

WORLD = "world"
_COORDINATES = {"x": 0, "y": 1, "z": Z, "radius": RADIUS}
_SHAPES = {"tube": ("radius", "z"), "box": ("x", "y", "z")}
_OF_MATERIAL = ("material", "density", "pressure", "temperature")


def parse_detector(root: schema.RootKeys, folder: Path) -> tuple[Detector, list[Layer]] | None:
    """With a layer for each volume, which holds its material and its field. None for a stack of layers."""
    geometry = schema.validate(schema.GeometryKeys, root.geometry, "geometry")
    parts = {"[[layer]]": root.layer, "[[volume]]": root.volume, "geometry.gdml": geometry.gdml}
    if len(given := [name for name, value in parts.items() if value is not None]) > 1:
        raise InputError(f"{' and '.join(given)} each describe the set-up. Keep one of them.")
    if root.layer is not None:
        for key in sorted(geometry.model_fields_set & {"world", "magnetic_field"}):
            raise InputError(
                f"geometry.{key}: is for volumes. Remove it: a layer has its own magnetic_field."
            )
        return None
    if not given and geometry.world is None:
        raise InputError("layer: missing. Add a [[layer]] with a material and a thickness.")
    for key in sorted(
        geometry.model_fields_set & {"shape", "start", *["world"] * (geometry.gdml is not None)}
    ):
        raise InputError(
            f"geometry.{key}: {'a GDML file has its own' if key == 'world' else 'is for layers'}. Remove it."
        )
    if geometry.magnetic_field is not None and not is_list(geometry.magnetic_field):
        raise InputError('geometry.magnetic_field: needs a direction. Write it like ["0 T", "0 T", "3.8 T"].')
    field = parse_field(geometry.magnetic_field, None, "geometry")
    detector, places = (
        _of_volumes(geometry.world, root.volume or [])
        if geometry.gdml is None
        else _of_file(geometry.gdml, folder)
    )
    detector.resolved["geometry"] |= resolved_field(field)
    return detector, [one.with_field(field) for one in places]


def _of_volumes(world: object, entries: list[Any]) -> tuple[Detector, list[Layer]]:
    if not isinstance(world, Mapping):
        raise InputError(
            'geometry.world: missing, or no table. Write it like { radius = "1 m", z = ["-3 m", "3 m"] }.'
        )
    if len(entries) > limits.VOLUMES:
        raise InputError(
            f"volume: {len(entries):,} are past the limit of {limits.VOLUMES:,}. Use geometry.gdml."
        )
    with located("geometry.world"):
        world_um = _bounds_um(match_form(world, {"world": Form(_SHAPES["tube"])})[1], "tube")
    numbers, bounds, places, tables = {WORLD: 0}, [], [], []
    for number, entry in enumerate(entries, 1):
        keys = schema.validate(schema.VolumeKeys, entry, f"volume.{number}")
        if numbers.setdefault(keys.name, number) != number:
            raise InputError(f"volume.{number}.name: {keys.name!r} is taken. Give each volume its own.")
        with located(f"volume.{number} ({keys.name})"):
            bounds.append(_bounds_um(dict(keys), keys.shape))
        matter = {key: value for key, value in lower_case_keys(entry).items() if key in _OF_MATERIAL}
        places.append(parse_layer(matter | {"thickness": "0 um"}, 0.0, f"volume.{number}"))
        own = {key: value for key, value in places[-1].resolved().items() if key in _OF_MATERIAL}
        tables.append({"name": keys.name, "shape": keys.shape, **_resolved(bounds[-1], keys.shape), **own})
    names, volumes = (*list(numbers)[1:], WORLD), Volumes(np.array([*bounds, world_um]))
    if (pair := volumes.first_overlap()) is not None:
        raise InputError(
            f"volume: {names[pair[0]]!r} and {names[pair[1]]!r} overlap. Move or shrink one: they may touch."
        )
    if (index := volumes.first_outside()) is not None:
        raise InputError(
            f"volume.{index + 1}: {names[index]!r} reaches out of the world. Enlarge geometry.world."
        )
    resolved = {"geometry": {"world": _resolved(world_um, "tube")}} | ({"volume": tables} if tables else {})
    extents = volumes.bounds_um[:, Z], volumes.radii_um
    detector = Detector(
        names, volumes, extents, resolved, f"{len(entries):,} volume{'s' * (len(entries) != 1)} in vacuum"
    )
    return detector, [*places, _place(VACUUM, "geometry.world")]


def _bounds_um(keys: Mapping[str, Any], shape: str) -> Floats:
    """[coordinate, 2]."""
    bounds = np.array([[-np.inf, np.inf]] * 3 + [[0, np.inf]])
    for key, row in _COORDINATES.items():
        with located(key):
            if (keys.get(key) is None) == (key in _SHAPES[shape]):
                raise InputError(
                    f"a {shape} has {' and '.join(_SHAPES[shape])}. "
                    f"{'Add' if key in _SHAPES[shape] else 'Remove'} it."
                )
            if key in _SHAPES[shape]:
                is_solid = key == "radius" and not is_list(keys[key])
                ends = [0, f"{parse_quantity(keys[key], LENGTH)} um"] if is_solid else keys[key]
                bounds[row] = parse_range_um(ends, lowest=0 if key == "radius" else -np.inf)
                if np.abs(bounds[row]).max() > limits.VERTEX_UM:
                    raise InputError(f"it reaches beyond {limits.VERTEX_UM / 1e9:g} km. Give finite ends.")
    return bounds


def _resolved(bounds_um: Floats, shape: str) -> dict[str, Any]:
    return {key: range_input(bounds_um[_COORDINATES[key]].tolist()) for key in _SHAPES[shape]}


def _place(material: Material, place: str) -> Layer:
    return Layer(material, (0.0,), 0.0, False, material.name, place)


def _of_file(name: object, folder: Path) -> tuple[Detector, list[Layer]]:
    from dimusim.geometry.gdml import GdmlFile

    with located("geometry.gdml"):
        file = GdmlFile.of(input_path(name, folder).resolve())
        names, materials = zip(*file.places(), strict=True)
        if len(names) > limits.LOGICAL_VOLUMES:
            raise InputError(
                f"its {len(names):,} logical volumes are past the limit of {limits.LOGICAL_VOLUMES:,}. "
                "Export the inner detector alone."
            )
    corners = file.bounds_um()
    z_um, radius_um = (
        np.tile(ends, (len(names), 1))
        for ends in (corners[:, Z], [0, np.hypot(*np.abs(corners[:, :Z]).max(axis=0))])
    )
    description = f"{file.path.name}: {len(names):,} logical volumes"
    detector = Detector(
        names, file, (z_um, radius_um), {"geometry": {"gdml": str(file.path)}}, description, file.parts
    )
    return detector, [
        _place(material, f"the volume {name}") for name, material in zip(names, materials, strict=True)
    ]
