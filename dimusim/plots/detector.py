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
from dimusim.results.result import Result, photons_by_line

_SERIES = {1: "to $n$ = 1", 2: "to $n$ = 2", 3: "to $n$ = 3"}


def vertices(result: Result | Propagation, *, ax: Axes | None = None) -> Axes:
    """Draw where the atoms annihilate, per initial atom and um: in all, and from 1S, 2S and 3S.

    Args:
        result: From `run` or `load`; or from `propagate`, for the distance from each atom's start.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    if isinstance(result, Propagation):
        return events.flight_lengths(result, ["annihilated"], ax=ax)
    require_result(result)
    parents = {f"from {n}S": f"annihilated:{n}S" for n in range(1, min(3, result.n_max) + 1)}
    return _density(result, {"all": "annihilated", **parents}, "annihilations", "Decay vertices", ax)


def breakup_depth(result: Result | Propagation, *, ax: Axes | None = None) -> Axes:
    """Draw where the atoms break up, per initial atom and um: in all, ionised, and excited above n_max.

    Args:
        result: From `run` or `load`; or from `propagate`, for the distance from each atom's start.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    if isinstance(result, Propagation):
        return events.flight_lengths(result, ["breakup"], ax=ax)
    require_result(result)
    keys = {"breakup": "breakup", "ionized": "ionized", "above n_max": "above_n_max"}
    return _density(result, keys, "breakups", "Depth of breakup", ax)


def _density(result: Result, keys: Mapping[str, str], what: str, title: str, ax: Axes | None) -> Axes:
    ax, axis, widths = axes_or_new(ax), Depth(result), np.diff(result.depth_um)
    widths = np.where(widths > 0, widths, np.inf)
    curves = {label: result.exact.depth[key] / widths for label, key in keys.items()}
    for index, (label, values) in enumerate(curves.items()):
        ax.stairs(values, axis.x, baseline=None, label=label, **line_style(index))
    if result.monte_carlo is not None:
        key, counted = next(iter(keys.values())), result.monte_carlo.depth
        seen = np.flatnonzero(counted.counts(key))[:: 1 + len(widths) // 80]
        centres, values, errors = (
            (axis.x[1:] + axis.x[:-1]) / 2,
            counted[key] / widths,
            counted.error(key) / widths,
        )
        ax.errorbar(
            centres[seen], values[seen], errors[seen], fmt="o", ms=2, lw=0.8, color="k", label="Monte Carlo"
        )
    scale_logarithmic(ax, list(curves.values()), decades=6)
    return finish(ax, axis.decorate(ax), f"{what} per initial atom and µm", title)


def xrays(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the photons per initial atom of each X-ray line against its rest-frame energy in keV.

    Args:
        result: From `run` or `load`.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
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
