"""A scenario as the page's fields hold it: text by path. It need not be valid, so nothing typed is lost."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

from dimusim import InputError

Draft: TypeAlias = dict[str, str]  # by path: a JSON list of keys, and of numbers from 1
_READS_A_FILE = ("file", "database", "gdml")
_SPEEDS = ("momentum", "energy", "kinetic_energy", "beta_gamma", "gamma")
_ALWAYS_SHOWN = {
    "beam": ("atom", "initial", "produced_in"),
    "production": (
        "process", "cross_section", "luminosity", "particles", "current", "atoms", "time", "energy_spread",
        "positron_energy",
    ),
    "physics": ("preset", "n_max", "model", "screening", "target_electrons", "coherence"),
    "monte_carlo": ("atoms", "seed"),
}  # fmt: skip
_OF_A_LAYER, _OF_A_SIGNAL = ("material", "thickness", "magnetic_field"), ("key", "layers", "z", "efficiency")


def draft_of(scenario: Mapping[str, Any]) -> Draft:
    """With an empty field for each usual key.

    The Monte Carlo starts off, so that a change redraws at once.
    """
    tables = {str(key).lower(): value for key, value in scenario.items() if str(key).lower() != "sweep"}
    for name, keys in _ALWAYS_SHOWN.items():
        if not isinstance(own := tables.get(name, {}), Mapping):
            raise InputError(f"{name}: expected a table, got {own!r}.")
        own = {str(key).lower(): value for key, value in own.items()}
        speed = [next((key for key in _SPEEDS if key in own), "momentum")] * (name == "beam")
        tables[name] = dict.fromkeys([*speed, *keys], "") | own
    tables["monte_carlo"] |= {"atoms": 0, "events": "", "seed": tables["monte_carlo"]["seed"] or 1}
    del tables["monte_carlo"]["events"]
    return dict(_fields({"title": "", **tables}, ()))


def _fields(value: Any, path: tuple[Any, ...]) -> Iterator[tuple[str, str]]:
    if path[:1] == ("layer",) and path[-1] in ("layer", "layers") and isinstance(value, list | Mapping):
        for number, entry in enumerate(value if isinstance(value, list) else [value], 1):
            usual = (
                dict.fromkeys(_OF_A_LAYER, "") if isinstance(entry, Mapping) and "layers" not in entry else {}
            )
            yield from _fields(usual | dict(entry) if usual else entry, (*path, number))
    elif isinstance(value, Mapping) and (
        len(path) < 2 or isinstance(path[-1], int) or path[:-1] == ("signal",)
    ):
        usual = dict.fromkeys(_OF_A_SIGNAL, "") if path[:-1] == ("signal",) else {}
        for key, item in (usual | dict(value)).items():
            yield from _fields(item, (*path, key))
    else:
        yield json.dumps(path), value if isinstance(value, str) else _inline(value)


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        names = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else json.dumps(key) for key in value)
        return (
            "{ "
            + ", ".join(f"{name} = {_inline(item)}" for name, item in zip(names, value.values(), strict=True))
            + " }"
        )
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    is_round = isinstance(value, float) and float(f"{value:g}") == value
    return f"{value:g}" if is_round else json.dumps(value, ensure_ascii=False, default=str)


def _nested(fields: Mapping[str, Any]) -> dict[str, Any]:
    def with_lists(value: Any, is_list: bool) -> Any:
        if not isinstance(value, _Branch):
            return value
        items = {
            key: with_lists(item, isinstance(item, _Branch) and isinstance(next(iter(item)), int))
            for key, item in value.items()
        }
        return [items[number] for number in sorted(items)] if is_list else items

    tree = _Branch()
    for path, value in fields.items():
        *above, key = json.loads(path)
        branch = tree
        for part in above:
            branch = branch.setdefault(part, _Branch())
        branch[key] = value
    return dict(with_lists(tree, is_list=False))


class _Branch(dict[Any, Any]):
    """A table of the scenario's own structure, and not a field's value."""


def scenario_of(draft: Draft) -> dict[str, Any]:
    """Raises InputError if a field names a file."""
    values = {}
    for path, text in draft.items():
        keys = json.loads(path)
        # An empty layer must stay, so that the numbers in a message are those on the page.
        if (text := str(text or "").strip()) or (keys[0] == "layer" and keys[-1] == "material"):
            values[path] = value = text if keys == ["title"] else value_of(text)
            require_no_file({str(keys[-1]): value} | dict.fromkeys(map(str, keys[:-1])), dotted(path))
    return _nested(values)


def value_of(text: str) -> Any:
    """As after --set: TOML, or else plain text."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    return text


def require_no_file(value: Any, place: str) -> None:
    if isinstance(value, Mapping) and any(str(key).strip().lower() in _READS_A_FILE for key in value):
        raise InputError(
            f"{place}: the page reads no file. Start it on a scenario that names one: dimusim explore s.toml"
        )
    for item in value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else ():
        require_no_file(item, place)


def dotted(path: str) -> str:
    return ".".join(map(str, json.loads(path)))


def with_entry_added(draft: Draft, section: str) -> Draft:
    tables = _nested(draft)
    if section == "layer":
        tables["layer"] = [*tables.get("layer", []), {"material": "vacuum", "thickness": "10 mm"}]
    else:
        signals = tables.setdefault("signal", {})
        name = next(name for number in range(1, len(signals) + 2) if (name := f"s{number}") not in signals)
        signals[name] = {"key": "annihilated"}
    return dict(_fields(tables, ()))


def without_entry(draft: Draft, path: str) -> Draft:
    """The layers that are left are numbered anew."""
    gone = json.loads(path)
    return dict(
        _fields(
            _nested({key: text for key, text in draft.items() if json.loads(key)[: len(gone)] != gone}), ()
        )
    )


def field_at_fault(draft: Draft, message: str) -> str | None:
    """The path of the field that an error's message begins with, or else of the first in its table."""
    place = message.removeprefix("uncertainty: ").partition(":")[0].lower()
    place = f"uncertainty.{place}" if message.startswith("uncertainty: ") else place
    names = {dotted(path).lower(): path for path in draft}
    near = (
        path
        for name, path in names.items()
        if f"{name}.".startswith(f"{place}.") or place.startswith(f"{name}.")
    )
    return names.get(place) or next(near, None)
