"""Changing a scenario's keys by dotted path, as `--set` and sweeps do.

The changes are applied as one set, so that their order never matters. They may drop keys of the scenario
that belonged to a replaced value, and never drop each other.
"""

import math
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from dimusim.atom.species import DIMUONIUM, default_lifetime_s, find_species
from dimusim.collisions.presets import PRESETS
from dimusim.inputs.forms import is_list, lower_case_keys
from dimusim.inputs.units import TIME, parse_quantity
from dimusim.matter.materials import find_composition
from dimusim.scenario.momentum import KEYS
from dimusim.scenario.schema import PhysicsKeys
from dimusim.support.errors import InputError, located

_LISTS = ("layer", "layers", "volume")
_SECTIONS = (
    "beam",
    "physics",
    "monte_carlo",
    "output",
    "geometry",
    "uncertainty",
    "production",
    "signal",
    "products",
)
_DOTTED_SECTIONS = ("sweep", "uncertainty")  # their keys are dotted paths themselves
_GAS_KEYS = ("pressure", "temperature")

KeyPath = tuple[str, ...]


class Change(NamedTuple):
    """One value for one key."""

    key: str
    """As the user wrote it."""
    path: KeyPath
    """With the number of every layer written out."""
    value: Any

    @property
    def place(self) -> KeyPath:
        """The path, spelt so that two changes which would undo each other have the same."""
        place = tuple(part.lower() for part in self.path)
        return ("beam", "momentum", *place[2:]) if place[:2] in {("beam", key) for key in KEYS} else place

    def holds(self, place: KeyPath) -> bool:
        """Whether it gives a value for `place`, as the whole of its own or as a part."""
        depth = len(self.place)
        return place == self.place or (
            place[:depth] == self.place and _lookup(self.value, place[depth:]) is not None
        )


def parse_assignment(text: str, flag: str = "--set") -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or else plain text. It came with the option `flag`."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f'{flag} {text!r} is not KEY=VALUE. Write it like {flag} beam.momentum="1 GeV".')
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError, ValueError):
        return key, value


def merge_assignments(texts: Iterable[str]) -> dict[str, Any]:
    """Overrides from several KEY=VALUE. Raises InputError if they give one key two values."""
    assignments = [parse_assignment(text) for text in texts]
    if len(dict(assignments)) == len(assignments):
        return dict(assignments)
    return {change.key: change.value for change in _distinct(assignments)}


def split_key(key: str) -> list[str]:
    """The parts of a dotted path, in lower case."""
    return _parts(key.lower())


def _parts(key: str) -> list[str]:
    return [part.strip() for part in re.split(r"[.\[\]]", key) if part.strip()]


def list_changes(overrides: Mapping[str, Any]) -> list[Change]:
    """The overrides, with the table of a section or a layer split into a change for each of its keys.

    Raises InputError if two of them give one key different values.
    """
    return _distinct(overrides.items())


def _distinct(assignments: Iterable[tuple[str, Any]]) -> list[Change]:
    changes: dict[KeyPath, Change] = {}
    for change in (one for key, value in assignments for one in _split(str(key), value)):
        first = changes.setdefault(change.place, change)
        if (change.path[-1].lower(), repr(change.value)) != (first.path[-1].lower(), repr(first.value)):
            raise InputError(f"{first.key} and {change.key} give one key two values. Keep one of them.")
    return list(changes.values())


def _split(key: str, value: Any) -> Iterator[Change]:
    path = _path(key)
    is_layer = len(path) > 1 and path[-2].lower() in _LISTS and path[0] != "signal"
    if isinstance(value, Mapping) and (is_layer or ".".join(path) in _SECTIONS):
        for name, item in value.items():
            yield from _split(f"{key}.{name}", item)
    elif is_layer:
        raise InputError(f"{key}: {value!r} is not a layer. Name one of its keys, as in {key}.material.")
    else:
        yield Change(key, path, value)


def _path(key: str) -> KeyPath:
    if not _parts(key):
        raise InputError(f"{key}: the key is empty. Write one such as beam.momentum.")
    section, *rest = _parts(key)
    path = [section.lower()]
    if path[0] in _DOTTED_SECTIONS and rest:
        return path[0], ".".join(rest).lower()
    for part in rest:
        if path[-1].lower() in _LISTS and path[0] != "signal":  # the number of the only layer may be left out
            path += [part.lstrip("0") or "0"] if part.isdecimal() else ["1", part]
        else:
            path.append(part)
    return tuple(path)


def with_changes(table: Mapping[str, Any], changes: Iterable[Change]) -> dict[str, Any]:
    """A changed copy. A change to a part of a value is applied after a change to the whole of it."""
    return _changed(table, list(changes), 0, is_set=False)


def _changed(table: object, changes: Sequence[Change], depth: int, is_set: bool) -> dict[str, Any]:
    """`table` lies at path[:depth] of all the changes. If it `is_set` by a change, none of it is dropped."""
    with located(changes[0].key) if changes else located("scenario"):
        if not isinstance(table, Mapping):
            name = changes[0].path[depth]
            raise InputError(f"{table!r} is not a table, so it has no key {name!r}. Set the whole value.")
        old = lower_case_keys(table)
    # Letter case is kept for the keys of a mixture, in which Co is not CO.
    spelling = {str(key).strip().lower(): key for key in table}
    whole = {change.path[-1].lower(): change.value for change in changes if len(change.path) == depth + 1}
    outdated = {key for name in whole for key in _outdated(old, name, whole[name], is_set)}
    entries = {name: value for name, value in old.items() if name not in outdated} | whole
    for name, inner in _by_part(changes, depth).items():
        change_inner = _changed_layers if name in _LISTS and inner[0].path[0] != "signal" else _changed
        before = entries.get(name, {})
        entries[name] = change_inner(before, inner, depth + 1, is_set or name in whole)
    spelling = {change.path[depth].lower(): change.path[depth] for change in changes} | spelling
    return {spelling[name]: value for name, value in entries.items()}


def _changed_layers(written: Any, changes: Sequence[Change], depth: int, is_set: bool) -> list[Any]:
    layers = list(written) if is_list(written) else [written]
    for number, inner in _by_part(changes, depth).items():
        unnumbered = [one for one in inner if len(layers) > 1 and _lacks_number(one, depth)]
        if unnumbered or len(number) > 8 or not 1 <= int(number) <= len(layers):
            raise InputError(
                f"{(unnumbered or inner)[0].key}: no such layer. "
                f"Count them from 1 to {len(layers)}, as in layer.1.thickness."
            )
        layers[int(number) - 1] = _changed(layers[int(number) - 1], inner, depth + 1, is_set)
    return layers


def _lacks_number(change: Change, depth: int) -> bool:
    """Whether the key leaves out the layer number that stands at path[depth]."""
    parts = split_key(change.key)
    after_lists = [parts[i + 1] for i, part in enumerate(parts[:-1]) if part in _LISTS]
    return not after_lists[depth // 2].isdecimal() if depth // 2 < len(after_lists) else False


def _by_part(changes: Sequence[Change], depth: int) -> dict[str, list[Change]]:
    """The changes that reach inside a value, by the name of that value."""
    groups: dict[str, list[Change]] = {}
    for change in changes:
        if len(change.path) > depth + 1:
            groups.setdefault(change.path[depth].lower(), []).append(change)
    return groups


def _outdated(entries: Mapping[str, Any], name: str, value: Any, is_set: bool) -> tuple[str, ...]:
    """The keys that would contradict a new value, or that belonged to the old one."""
    if name in KEYS:
        return KEYS
    if is_set:
        return ()
    if name == "preset":
        return _spelt_out_preset(entries)
    if name == "density" or name in _GAS_KEYS:
        return _GAS_KEYS if name == "density" else ("density",)
    with suppress(InputError):  # a bad value is reported when the scenario is parsed
        if name == "material":
            is_same = find_composition(entries.get(name)) == find_composition(value)
            return () if is_same else ("density", *_GAS_KEYS)
        species = find_species(entries.get("atom", DIMUONIUM.name))
        if name == "atom" and find_species(value) != species:
            has_own_shifts = isinstance(entries.get("level_shifts"), Mapping)
            return ("spin", "lifetime", "level_shifts") if has_own_shifts else ("spin", "lifetime")
        if name == "spin" and "lifetime" in entries:  # a resolved scenario states even the default
            default = default_lifetime_s(species, str(entries.get("spin")).lower())
            return ("lifetime",) if math.isclose(parse_quantity(entries["lifetime"], TIME), default) else ()
    return ()


def _spelt_out_preset(physics: Mapping[str, Any]) -> tuple[str, ...]:
    """The keys that together state a whole preset, as in `Result.scenario`; or none.

    Keys beside a preset win, so these would leave a new one nothing to decide.
    """
    defaults = {
        key: PhysicsKeys.model_fields[key].default for key in ("model", "target_electrons", "screening")
    }
    for settings in PRESETS.values():
        spelt_out = defaults | settings
        if all(physics.get(key) == value for key, value in spelt_out.items()):
            return tuple(spelt_out)
    return ()


def _lookup(value: Any, place: KeyPath) -> Any:
    """The part of a value at a place within it, or None."""
    for part in place:
        if isinstance(value, Mapping) and not part.isdecimal():
            value = {str(key).strip().lower(): item for key, item in value.items()}.get(part)
        elif isinstance(value, Mapping):  # a table by number, or a stack of one layer
            value = {str(key): item for key, item in value.items()}.get(part, value if part == "1" else None)
        elif is_list(value) and part.isdecimal():
            value = dict(enumerate(value, 1)).get(int(part))
        else:
            return None
    return value
