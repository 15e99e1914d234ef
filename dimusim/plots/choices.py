"""Figures that help to decide: sweeps, candidate foils and the uncertainty budget."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import CubicSpline

from dimusim.plots.style import (
    COLOURS,
    DASHES,
    THICKNESS,
    axes_or_new,
    finish,
    line_style,
    literal,
    marker_for,
    scale_logarithmic,
    scale_thickness,
)
from dimusim.results.budget import Budget, budget_label, budget_unit
from dimusim.results.display import with_error
from dimusim.results.optimum import Optimum
from dimusim.results.sweep import Sweep
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError

_MOST_LABELS = 24


def candidates(optimum: Optimum, *, ax: Axes | None = None) -> Axes:
    """Draw the yield against thickness for each candidate material, and mark its best thickness.

    Args:
        optimum: From `optimize`.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax = axes_or_new(ax)
    are_counts = optimum.budget.produced is not None
    chosen = [one.thickness_um for one in optimum.candidates if one.meets_goal]
    for index, candidate in enumerate(optimum.candidates):
        x, y = _smooth(*np.transpose(candidate.curve))
        near = (x >= min(chosen) / 50) & (x <= max(chosen) * 50)
        ax.plot(x[near], y[near], label=literal(candidate.material), **line_style(index))
        if candidate.meets_goal:
            ax.plot(
                candidate.thickness_um,
                (candidate.expected_counts or 0) if are_counts else candidate.value,
                "o",
                color=line_style(index)["color"],
            )
    ax.set(xscale="log", ylim=(0, None), xmargin=0)
    return finish(ax, THICKNESS, f"{literal(optimum.key)}, {budget_unit(optimum.budget)}", "Candidate foils")


def sweep(sweep: Sweep, key: str = "breakup", *, ax: Axes | None = None) -> Axes:
    """Draw one yield of a sweep against thickness, with a curve for each point.

    Without a scan it is drawn along the sweep's longest axis.

    Args:
        sweep: From `dimusim.sweep` or `load`.
        key: The yield. Its best estimate is drawn.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax, axes = axes_or_new(ax), dict(sweep.axes)
    values = (sweep.expected or sweep.converged)[key]
    if values.shape[-1] > 1:
        x_label, x, marker = THICKNESS, sweep.thickness_um, marker_for(values.shape[-1])
        scale_thickness(ax, x)
    else:
        longest = int(np.argmax(sweep.shape))
        x_label, values = list(axes)[longest], np.moveaxis(values[..., 0], longest, -1)
        labels = [literal(label) for label in axes.pop(x_label)]
        x, marker = np.broadcast_to(np.arange(len(labels)), values.shape), "o"
        ax.set_xticks(x.ravel()[: len(labels) : 1 + len(labels) // 12], labels[:: 1 + len(labels) // 12])
        ax.tick_params(axis="x", labelrotation=30 * (sum(map(len, labels)) > 50))

    # The first axis picks the colour, the others the dashes.
    per_colour = int(np.prod(values.shape[1:-1]))
    for flat, names in enumerate(itertools.product(*axes.values())):
        index = np.unravel_index(flat, values.shape[:-1])
        order = np.argsort(x[index])
        style = COLOURS[flat // per_colour % len(COLOURS)], DASHES[flat % per_colour % len(DASHES)]
        label = literal(", ".join(names)) if values[..., 0].size <= _MOST_LABELS else None
        ax.plot(
            x[index][order], values[index][order], marker=marker, color=style[0], ls=style[1], label=label
        )
    unit = " per initial atom" if sweep.produced is None else ", events expected"
    return finish(
        ax,
        literal(x_label),
        f"{literal(key)}{unit}",
        sweep.title,
        legend_title=literal(",\n".join(axes)).replace(", ", ",\n"),
    )


_MOST_PARTS = 14


def budget(budget: Budget, *, ax: Axes | None = None) -> Axes:
    """Draw the parts of an uncertainty budget and their total: as bars, or for a scan against thickness.

    Args:
        budget: From `uncertainty_budget`, or an optimum's. Of many parts, the largest 14 are drawn.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    if not isinstance(budget, Budget):
        raise InputError(f"expected a Budget, got a {type(budget).__name__}. Use `uncertainty_budget`.")
    ax, parts = axes_or_new(ax), budget.parts
    names = sorted(parts, key=lambda name: -parts[name].max())[:_MOST_PARTS]
    error_label = f"uncertainty of {literal(budget_label(budget))}, {budget_unit(budget)}"
    if len(set(budget.thickness_um)) == 1:
        sizes = [budget.total[0], *(parts[name][0] for name in names)]
        bars = ax.barh(["total", *map(literal, names)], sizes, color=["0.2", *[COLOURS[0]] * len(names)])
        ax.bar_label(bars, [f"{size:.1e}" if size else "0" for size in sizes], padding=3, fontsize="small")
        ax.set_xlim(0, 1.2 * sizes[0] or 1)
        ax.locator_params(axis="x", nbins=4)
        ax.invert_yaxis()
        ax.tick_params(axis="y", length=0)
        title = f"{budget_label(budget)} = {with_error(budget.value[0], sizes[0])}".replace("+-", "±")
        return finish(ax, error_label, "", title)

    order = np.argsort(budget.thickness_um)
    x = budget.thickness_um[order]
    ax.plot(x, budget.total[order], color="0.7", linewidth=5, label="total", solid_capstyle="butt")
    for index, name in enumerate(name for name in names if parts[name].any()):
        shown = np.where(parts[name] > 0, parts[name], np.nan)
        ax.plot(x, shown[order], label=literal(name), marker=marker_for(len(x)), ms=3, **line_style(index))
    scale_thickness(ax, x)
    scale_logarithmic(ax, [budget.total, *parts.values()])
    return finish(ax, THICKNESS, error_label, "Uncertainty budget")


_MANY_POINTS = 80


def _smooth(thickness_um: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A search of several layers has few points. The curve through them adds no extreme of its own."""
    _, first = np.unique(np.log(thickness_um).round(4), return_index=True)  # closer ones differ by rounding
    if 1 < len(first) < _MANY_POINTS:
        x, y = np.log(thickness_um[first]), values[first]
        drawn = np.union1d(x, np.linspace(x[0], x[-1], 400))
        step = np.searchsorted(x[1:], drawn)
        ends = np.array([y[step], y[step + 1]])
        return np.exp(drawn), np.clip(CubicSpline(x, y)(drawn), ends.min(axis=0), ends.max(axis=0))
    return thickness_um, values
