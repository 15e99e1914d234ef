"""Figures of what a detector sees, at the thickest point of a scan."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from dimusim.plots import events
from dimusim.plots.style import (
    COLOURS,
    Depth,
    axes_or_new,
    finish,
    line_style,
    require_result,
    scale_logarithmic,
)
from dimusim.results.propagation import Propagation
from dimusim.results.result import Result, photons_by_line, setup_of
from dimusim.support.arrays import Ints

_POINTS = 60
_SERIES = {1: "to $n$ = 1", 2: "to $n$ = 2", 3: "to $n$ = 3"}


def vertices(result: Result | Propagation, *, to_scale: bool = True, ax: Axes | None = None) -> Axes:
    """Draw where the atoms annihilate, per initial atom and length: in all, and from 1S, 2S and 3S.

    Args:
        result: From `run` or `load`; or from `propagate`, for the distance from each atom's start.
        to_scale: False draws every layer equally wide, which shows what happens inside thin foils.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    if isinstance(result, Propagation):
        return events.flight_lengths(result, ["annihilated"], ax=ax)
    require_result(result)
    parents = {f"from {n}S": f"annihilated:{n}S" for n in range(1, min(3, result.n_max) + 1)}
    return _density(
        Depth(result, to_scale), {"all": "annihilated", **parents}, "annihilations", "Decay vertices", ax
    )


def breakup_depth(result: Result | Propagation, *, ax: Axes | None = None) -> Axes:
    """Draw where the atoms break up, per initial atom and length, with every layer equally wide.

    Args:
        result: From `run` or `load`; or from `propagate`, for the distance from each atom's start.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    if isinstance(result, Propagation):
        return events.flight_lengths(result, ["breakup"], ax=ax)
    require_result(result)
    return _density(Depth(result), {"breakup": "breakup"}, "breakups", "Depth of breakup", ax)


def _density(axis: Depth, keys: Mapping[str, str], what: str, title: str, ax: Axes | None) -> Axes:
    """The shape within a layer is that of the shells up to n_max, and its sum is the converged one."""
    ax, result, (unit, size) = axes_or_new(ax), axis.result, axis.unit
    widths = np.diff(result.depth_um) / size
    curves = [
        result.exact.depth[key] * axis.factors(key) / np.where(widths > 0, widths, np.inf)
        for key in keys.values()
    ]
    for index, (label, values) in enumerate(zip(keys, curves, strict=True)):
        ax.stairs(values, axis.x, baseline=None, label=label, **line_style(index))
    shown = np.concatenate(curves)
    if result.monte_carlo is not None:
        key, first = next(iter(keys.values())), _first_of_merged_bins(axis)
        per_count = axis.factors(key) / result.monte_carlo.atoms
        counts, span = result.monte_carlo.depth.counts(key), np.add.reduceat(widths, first)
        values, squares = (np.add.reduceat(counts * per_count**power, first) for power in (1, 2))
        seen, centres = (values > 0) & (span > 0), (axis.x[first] + axis.x[np.append(first[1:], -1)]) / 2
        points, errors = values[seen] / span[seen], np.sqrt(squares[seen]) / span[seen]
        ax.errorbar(centres[seen], points, errors, fmt="o", ms=2, lw=0.8, color="k", label="Monte Carlo")
        shown = np.append(shown, points)
    scale_logarithmic(ax, shown, decades=6)
    y_label = rf"{what} per initial atom and {unit}, $n_\mathrm{{max}} \to \infty$"
    return finish(ax, axis.decorate(ax), y_label, title, is_crowded=len(keys) > 1)


def _first_of_merged_bins(axis: Depth) -> Ints:
    """Bins are merged to about `_POINTS` in all: within their layer, unless there are more layers."""
    bins, layers = setup_of(axis.result).depth_bins, len(setup_of(axis.result).layers)
    cell = np.floor(_POINTS * axis.x[:-1] / (axis.x[-1] or 1))
    is_first = np.diff(cell, prepend=-1) > 0
    is_first[::bins] |= layers <= _POINTS
    return np.flatnonzero(is_first)


def xrays(result: Result | Propagation, *, ax: Axes | None = None) -> Axes:
    """Draw the photons per initial atom of each X-ray line against its rest-frame energy in keV.

    Args:
        result: From `run` or `load`; or from `propagate` with products.photons, for the laboratory's
            spectrum.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    if isinstance(result, Propagation):
        return events.xray_spectrum(result, ax=ax)
    require_result(result)
    ax, photons = axes_or_new(ax), photons_by_line(result)
    for index, name in enumerate([*_SERIES.values(), "to higher $n$"]):
        lines = [line for line in photons if min(line.lower, len(_SERIES) + 1) == index + 1]
        if lines:
            energies, values = [line.energy_kev for line in lines], [photons[line] for line in lines]
            ax.vlines(energies, 0, values, color=COLOURS[index], linewidth=1)
            ax.plot(energies, values, "osD^"[index], ms=4, color=COLOURS[index], label=name)
    scale_logarithmic(ax, list(photons.values()), decades=5)
    return finish(ax, "rest-frame energy (keV)", "photons per initial atom", "X-ray lines")
