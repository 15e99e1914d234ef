"""The tables [signal.NAME], and whether each of them can ever count."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dimusim.inputs.forms import is_list
from dimusim.inputs.numbers import parse_integer, parse_number
from dimusim.inputs.units import LENGTH, parse_quantity
from dimusim.model.keys import plain_key, process_key
from dimusim.model.signals import Signal, Windows
from dimusim.scenario import schema
from dimusim.scenario.beam import Beam
from dimusim.scenario.layers import Layer
from dimusim.support import limits
from dimusim.support.arrays import Flags
from dimusim.support.errors import InputError, choose, located

_LONGEST_NAME = 100


def parse_signals(tables: object, layer_count: int, n_max: int) -> tuple[Signal, ...]:
    if not isinstance(tables, Mapping) or not all(isinstance(one, Mapping) for one in tables.values()):
        raise InputError("signal: each needs a name. Start it like [signal.displaced].")
    if len(tables) > limits.SIGNALS:
        raise InputError(f"signal: {len(tables):,} are past the limit of {limits.SIGNALS:,}. Use fewer.")
    signals: dict[str, Signal] = {}
    for written, table in tables.items():
        name = str(written).strip()
        if not (0 < len(name) <= _LONGEST_NAME and name.isprintable()):
            raise InputError(
                f"signal: {name[:_LONGEST_NAME]!r} is no name. Use 1 to {_LONGEST_NAME} visible characters."
            )
        if plain_key(name) in signals:
            raise InputError(f"signal.{name}: differs from another only in letter case or spaces. Rename it.")
        signals[plain_key(name)] = _signal(name, table, layer_count, n_max)
    return tuple(signals.values())


def _signal(name: str, table: object, layer_count: int, n_max: int) -> Signal:
    keys, values = schema.validate(schema.SignalKeys, table, f"signal.{name}"), list[Any]()
    parsers: dict[str, Callable[[Any], Any]] = {
        "key": lambda key: process_key(key, n_max),
        "layers": lambda layers: _layers(layers, layer_count),
        "z": parse_range_um,
        "behind": lambda number: parse_integer(number, 1, layer_count),
        "radius": lambda ends: parse_range_um(ends, lowest=0),
        "volumes": _names,
        "efficiency": _efficiency,
    }
    for key, parse in parsers.items():
        with located(f"signal.{name}.{key}"):
            given = getattr(keys, key)
            values.append(
                () if given is None and key == "volumes" else given if given is None else parse(given)
            )
    if keys.behind is not None and keys.z is None:
        raise InputError(f'signal.{name}.behind: says where z begins. Add z, as in z = ["0 mm", "100 mm"].')
    return Signal(name, *values)


def _layers(value: object, count: int) -> str | tuple[int, ...]:
    if isinstance(value, str) and not value.strip().isdecimal():
        return choose(value, ("all", "vacuum", "matter"), "choice of layers")
    if not (numbers := {parse_integer(one, 1, count) for one in (value if is_list(value) else [value])}):
        raise InputError("the list is empty, so the signal can never count. Name a layer.")
    return tuple(sorted(numbers))


def parse_range_um(value: object, lowest: float = -math.inf) -> tuple[float, float]:
    """Two rising lengths. Either may be infinite."""
    if not is_list(value) or len(value) != 2:
        raise InputError(f'expected two lengths, got {value!r}. Write it like ["15 mm", "100 mm"].')
    low, high = (
        float(one) if re.fullmatch(r"[-+]?(inf|0|0\.0)", str(one).strip()) else parse_quantity(one, LENGTH)
        for one in value
    )
    if not lowest <= low < high:
        raise InputError(
            f"{list(value)!r} is no range. Give the lower end first{', and 0 or more' * (lowest == 0)}."
        )
    return low, high


def range_input(ends_um: Sequence[float]) -> list[str]:
    return [f"{um:.15g} um" if math.isfinite(um) else str(um) for um in ends_um]


def _names(value: object) -> tuple[str, ...]:
    names = list(value) if is_list(value) else [value]
    if not names or not all(isinstance(one, str) and one for one in names):
        raise InputError(f'expected names, got {value!r}. Write it like ["pipe", "pixel*"].')
    return tuple(map(str, names))


def _efficiency(value: object) -> float:
    percent = re.fullmatch(r"(.*?)\s*%", str(value).strip())
    share = parse_number(percent[1]) / 100 if percent else parse_number(value)
    if not 0 < share <= 1:
        raise InputError(
            f'{value!r} is no share that can count. Give one above 0 and up to 1, as in 0.3 or "30 %".'
        )
    return share


def resolved_signals(signals: Sequence[Signal]) -> dict[str, Any]:
    def table(one: Signal) -> dict[str, Any]:
        entries = {
            "key": one.process,
            "layers": one.layers if isinstance(one.layers, str) else list(one.layers),
            "volumes": list(one.volumes),
            "z": one.z_um and range_input(one.z_um),
            "behind": one.behind,
            "radius": one.radius_um and range_input(one.radius_um),
            "efficiency": one.efficiency,
        }
        return {key: value for key, value in entries.items() if value}

    return {one.name: table(one) for one in signals}


def require_countable_in_beam(signals: Sequence[Signal], beam: Beam, layers: Sequence[Layer]) -> None:
    """Refuse a signal that `run` cannot count at any point of the scan."""
    windows = Windows.of(signals, layers) if signals else None
    is_disturbed = np.array([not one.is_vacuum or one.field is not None for one in layers])
    for signal in signals:
        assert windows is not None
        with located(f"signal.{signal.name}"):
            if signal.radius_um or signal.volumes:
                raise InputError(
                    f"{'radius' if signal.radius_um else 'volumes'} is for `dimusim propagate`, since a beam "
                    "has no width. Remove it, or use that command."
                )
            is_open = windows.open_paths_um(signal).max(axis=0) > 0
            if signal.z_um and not is_open.any():
                faces_um = np.cumsum(windows.paths_um.max(axis=0))
                length_um = faces_um[-1] - (faces_um[signal.behind - 1] if signal.behind else 0)
                raise InputError(
                    f"z lies outside {'the stack' if signal.layers == 'all' else 'its layers'}; the stack "
                    f"ends at z = {length_um / 1e3:.6g} mm. Move the window, or add a layer of vacuum that "
                    "holds it."
                )
            require_possible(signal, [beam], is_open, is_disturbed)


def require_possible(signal: Signal, beams: Sequence[Beam], is_open: Flags, is_disturbed: Flags) -> None:
    """The flags say in which places it counts, and which have matter or a field."""
    process, shell = signal.process, int((re.findall(r":(\d+)", signal.process) or [0])[0])
    is_filled = any(np.any(beam.initial[sum(n * n for n in range(shell)) :]) for beam in beams)
    causes = {
        "it names no layer that the atoms cross": not is_open.any(),
        "atoms break up only in matter or a field, and it counts in neither": (
            process in ("breakup", "ionized", "above_n_max") and not (is_open & is_disturbed).any()
        ),
        "the atom does not annihilate": process.startswith("annihilated")
        and not any(b.annihilates for b in beams),
        "the atom's constituents are stable": (
            process == "constituent_decay" and not beams[0].species.constituent_decay_rate_per_s
        ),
        f"no atom starts in n = {shell} or above, and nothing excites one": not (
            is_filled or is_disturbed.any()
        ),
    }
    if cause := next((text for text, applies in causes.items() if applies), None):
        raise InputError(f"can never count, since {cause}. Change its key, or where it counts.")
