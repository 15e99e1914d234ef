"""What the page asks of dimusim. Each job runs in a worker's process, and returns plain data."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import dimusim

_OUTCOMES = ("breakup", "survived", "annihilated", "excited")
_LEVELS = ("1S", "2S", "2P", "3S", "3P", "3D")
_MOST_SIGNALS = 6


def curves(scenario: dict[str, Any]) -> dict[str, Any]:
    """The summary, and for each figure the labels of its axes, its x and its curves."""
    result = dimusim.run(scenario)
    best, depth = result.expected or result.converged, result.exact.depth
    signals = [key for key in result.converged if key.startswith("signal:")][:_MOST_SIGNALS]
    keys, levels = [*signals, *_OUTCOMES], [key for key in _LEVELS if key in result.exact]
    what, raw = "yield per atom" if result.produced is None else "expected events", f"raw, n ≤ {result.n_max}"
    unit, size = ("mm", 1e3) if result.depth_um[-1] > 2e3 else ("µm", 1)
    z, along = result.depth_um / size, f"depth along the beam ({unit})"
    if len(result.thickness_um) > 1:
        order, against = np.argsort(result.thickness_um), "thickness of the scanned layer (µm)"
        x = result.thickness_um[order]
        yields = against, what, x, {key: best[key][order] for key in keys}
        populations = against, "population per atom", x, {key: result.converged[key][order] for key in levels}
    else:
        atoms = 1 if result.produced is None else result.produced[0]
        so_far = {
            key: np.append(0, np.cumsum(depth[key])) if key in result.exact.layers else depth[key]
            for key in keys
        }
        yields = along, f"{what} ({raw})", z, {key: atoms * values for key, values in so_far.items()}
        populations = along, f"population per atom ({raw})", z, {key: depth[key] for key in levels}
    parents = [
        key for key in ("annihilated", "annihilated:1S", "annihilated:2S", "annihilated:3S") if key in depth
    ]
    widths = np.where(np.diff(z) > 0, np.diff(z), np.inf)
    vertices = (
        along,
        f"per atom and {unit} ({raw})",
        (z[1:] + z[:-1]) / 2,
        {key: depth[key] / widths for key in parents},
    )
    summary = result.summary()
    return {
        "headline": summary.split("\n\n")[bool(result.title)],
        "summary": summary,
        "warnings": [*map(str, result.warnings), *map(str, result.notes)],
        "figures": [yields, populations, vertices],
    }


def best_thickness(scenario: dict[str, Any], key: str, layer: str) -> str:
    return dimusim.optimize(scenario, maximize=key, layer=layer or None).summary()


def results_file(scenario: dict[str, Any], ending: str) -> bytes:
    if ending == "csv":
        return dimusim.run(scenario).to_csv().encode()
    with tempfile.TemporaryDirectory() as folder:
        dimusim.run(scenario, path := Path(folder, "result.h5"))
        return path.read_bytes()


def cross_sections(target: str, initial: str, final: str, options: dict[str, Any]) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dimusim.ModelWarning)
        values = {
            f"total, from {initial}": dimusim.total_cross_section(initial, target, **options),
            f"ionisation of {initial}": dimusim.ionization_cross_section(initial, target, **options),
            f"{initial} → {final}": dimusim.transition_cross_section(initial, final, target, **options),
        }
    q, factors, notes = (
        np.geomspace(0.01, 30, 300),
        {},
        list(dict.fromkeys(str(one.message) for one in caught)),
    )
    for end in dict.fromkeys((initial, final)):
        try:
            factors[f"{initial} → {end}"] = np.abs(dimusim.form_factor(initial, end, q))
        except dimusim.InputError as error:  # a whole level has a cross section, but no form factor
            notes.append(f"No form factor is drawn: {error}")
    return {
        "values": values,
        "warnings": notes,
        "figure": ("momentum transfer q (1/a_B)", "|F(q)|", q, factors),
    }
