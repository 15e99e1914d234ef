"""Figures of a result's yields. Without a scan, or with `depth`, they run along the depth."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from dimusim.atom.states import level_label
from dimusim.inputs.numbers import parse_integer
from dimusim.model.keys import chosen_keys, level_keys, table_keys
from dimusim.plots import events
from dimusim.plots.style import (
    COLOURS,
    PER_ATOM,
    Scan,
    abscissa,
    axes_or_new,
    finish,
    line_style,
    literal,
    marker_for,
    require_result,
    scale_logarithmic,
)
from dimusim.results import yields
from dimusim.results.display import length_text, spread_rows
from dimusim.results.propagation import Propagation
from dimusim.results.result import Result, setup_of, thickest_point
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError, located

_MOST_MARKERS = 25


def outcomes(
    result: Result | Propagation,
    keys: Sequence[str] | None = None,
    *,
    depth: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the master equation's outcomes against thickness; with [production], as expected events.

    Args:
        result: From `run` or `load`; or from `propagate`, for bars with their errors.
        keys: The yields; by default the signals, survived, breakup, excited and annihilated.
        depth: Draw against the depth along the beam, as is done anyway without a scan.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    if isinstance(result, Propagation):
        return events.shares(result, keys, ax=ax)
    ax, axis = axes_or_new(ax), abscissa(result, depth)
    signals = [one.key for one in setup_of(result).signals[:4]]
    atoms: Any = 1
    if result.produced is not None:
        atoms = result.produced[
            np.argsort(result.thickness_um) if isinstance(axis, Scan) else thickest_point(result)
        ]
    for index, key in enumerate(
        chosen_keys(keys, [*signals, "survived", "breakup", "excited", "annihilated"])
    ):
        _draw_curve(ax, axis.x, atoms * axis.values(key), axis.label(key), index)
    ax.set_ylim(bottom=0)
    what = PER_ATOM if result.produced is None else "expected events"
    return finish(ax, axis.decorate(ax), rf"{what}, $n_\mathrm{{max}} \to \infty$", result.title)


def populations(
    result: Result | Propagation,
    keys: Sequence[str] | None = None,
    *,
    depth: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the master equation's populations against thickness, on a logarithmic scale.

    Args:
        result: From `run` or `load`; or from `propagate`, for bars with their errors.
        keys: Shells, levels or states; by default the levels with n <= 3.
        depth: Draw against the depth along the beam, as is done anyway without a scan.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    if isinstance(result, Propagation):
        return events.populations(result, keys, ax=ax)
    ax, axis = axes_or_new(ax), abscissa(result, depth)
    curves = {key: axis.values(key) for key in chosen_keys(keys, level_keys(min(3, result.n_max)))}
    for index, (key, values) in enumerate(curves.items()):
        _draw_curve(ax, axis.x, values, literal(key), index)
    scale_logarithmic(ax, list(curves.values()))
    shells = r"$n_\mathrm{max} \to \infty$" if isinstance(axis, Scan) else rf"raw: $n \leq {result.n_max}$"
    return finish(ax, axis.decorate(ax), f"population per initial atom, {shells}", result.title)


def _draw_curve(ax: Axes, x: Floats, y: Floats, key: str, index: int) -> None:
    ax.plot(x, y, label=key, marker=marker_for(len(x)), markersize=4, **line_style(index))


def pulls(result: Result, keys: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the Monte Carlo's points on the master equation's curves.

    A panel below, `ax.figure.axes[-1]`, shows their differences in expected standard deviations.

    Args:
        result: From `run` or `load`.
        keys: The yields; by default survived, breakup and 2P, or without a scan those of the summary.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the result has no Monte Carlo.
    """
    require_result(result)
    counted = result.monte_carlo
    if counted is None:
        raise InputError("the result has no Monte Carlo to compare. Run it with monte_carlo.atoms above 0.")
    ax, is_scan = axes_or_new(ax), len(result.thickness_um) > 1
    lower = _panel_below(ax)
    usual = (
        [key for key in ("survived", "breakup", "2P") if key in counted]
        if is_scan
        else table_keys(result.n_max)
    )
    names = chosen_keys(keys, usual)
    shown = np.argsort(result.thickness_um)[spread_rows(len(result.thickness_um), _MOST_MARKERS)]
    for index, key in enumerate(names):
        colour, marker = (COLOURS[index % len(COLOURS)], "osD^v"[index % 5]) if is_scan else (COLOURS[0], "o")
        x = result.thickness_um[shown] if is_scan else np.array([index])
        if is_scan:
            ax.plot(Scan(result).x, Scan(result).values(key, result.exact), color=colour, linewidth=1)
        else:
            ax.hlines(result.exact[key], x - 0.4, x + 0.4, color=COLOURS[1], linewidth=1)
        label = literal(key) if is_scan else None
        ax.errorbar(
            x, counted[key][shown], counted.error(key)[shown], fmt=marker, ms=3.5, color=colour, label=label
        )
        lower.plot(x, yields.pulls(result.exact, counted, key)[shown], marker, ms=3, color=colour)

    lower.axhspan(-2, 2, color="0.92", zorder=0)
    lower.axhline(0, color="0.5", linewidth=0.7)
    reach = max(4, *np.abs(lower.get_ylim()))
    lower.set(ylim=(-reach, reach), ylabel="pull (σ)")
    axes_or_new(lower)
    if is_scan:
        lower.set_xlabel(Scan(result).decorate(ax) + "; the points share their atoms")
        ax.margins(x=0.02)
    else:
        labels = [literal(key).replace("_", "\n", 1) for key in names]
        lower.set_xticks(range(len(names)), labels, rotation=90, fontsize="small")
        scale_logarithmic(ax, [result.exact[key] for key in names], decades=8)
    ax.tick_params(labelbottom=False)
    return finish(
        ax,
        "",
        rf"{PER_ATOM}, raw: $n \leq {result.n_max}$",
        "Monte Carlo (points) and master equation (lines)",
    )


def _panel_below(ax: Axes) -> Axes:
    place = ax.get_subplotspec()
    if place is None:  # axes that were placed by hand
        return ax.inset_axes((0, -0.36, 1, 0.33), sharex=ax)
    rows = place.subgridspec(2, 1, height_ratios=(3, 1), hspace=0.03)
    ax.set_subplotspec(rows[0])
    return ax.figure.add_subplot(rows[1], sharex=ax)


def population_map(result: Result, point: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the population of each level (n, l) at the last face as a coloured map.

    Args:
        result: From `run` or `load`.
        point: The index of the scan point; by default the thickest.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    require_result(result)
    ax, n_max = axes_or_new(ax), result.n_max
    point = thickest_point(result) if point is None else point
    with located("point"):
        point = parse_integer(point, -len(result.thickness_um), len(result.thickness_um) - 1)
    grid = np.zeros((n_max, n_max))
    for n in range(1, n_max + 1):
        grid[:n, n - 1] = [result.converged[level_label(n, l)][point] for l in range(n)]
    highest = grid.max() or 1.0
    norm = LogNorm(min(max(grid[grid > 0].min(initial=highest), highest / 1e8), highest / 10), highest)
    mesh = ax.pcolormesh(
        np.arange(n_max + 1) + 0.5, np.arange(n_max + 1) - 0.5, np.ma.masked_equal(grid, 0), norm=norm
    )
    mesh.set_cmap("viridis")
    ax.figure.colorbar(mesh, ax=ax, label="population per initial atom")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    title = f"Populations after {length_text(result.thickness_um[point])}".replace(" um", " µm")
    return finish(ax, "principal quantum number $n$", "orbital quantum number $l$", title)
