"""Where propagated atoms end, over the material of their set-up."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm

from dimusim.model.outcomes import has_outcome
from dimusim.model.paths import paths_by_place_um
from dimusim.plots.style import COLOURS, axes_or_new, finish
from dimusim.results.propagation import Propagation, records_of
from dimusim.scenario.planning import plan_geometry
from dimusim.scenario.scenario import Scenario
from dimusim.scenario.source import Source
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError, choose

_MOST_POINTS, _PIXELS = 3000, 300
_GREYS = LinearSegmentedColormap.from_list("matter", ["0.95", "0.6"])


def vertex_map(data: Propagation, view: str = "r-z", *, ax: Axes | None = None) -> Axes:
    """Draw the vertices of breakups and annihilations over the matter, which is darker where it is denser.

    Args:
        data: From `propagate` or `load`. Of each outcome, the first 3,000 vertices are drawn.
        view: "r-z", over a cut at y = 0; or "x-y", over a cut at the vertices' median z.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    if not isinstance(data, Propagation):
        raise InputError(
            "a map of vertices needs atoms with their own directions. Make them with `propagate`."
        )
    ax, is_side = axes_or_new(ax), choose(view, ("r-z", "x-y"), "view") == "r-z"
    ends_mm = {name: np.zeros((0, 3)) for name in ("annihilated", "breakup")}
    for atoms, _ in records_of(data):
        for name, known in ends_mm.items():
            own = atoms["end_um"][has_outcome(atoms["outcome"], name) & (atoms["weight"] != 0)]
            ends_mm[name] = np.vstack([known, own / 1e3])[:_MOST_POINTS]
    shown = {
        name: np.array([z, np.hypot(x, y)] if is_side else [x, y])
        for name, ends in ends_mm.items()
        for x, y, z in [ends.T]
        if len(x)
    }
    for name, points in shown.items():
        ax.plot(*points, ".", ms=2.5, color=COLOURS[name == "breakup"], label=name, rasterized=True)
    title = "Vertices"
    if shown:
        ranges = np.array([np.quantile(points, [0.01, 0.99], axis=1) for points in shown.values()])
        low, high = ranges.min(axis=(0, 1)), ranges.max(axis=(0, 1))
        margin = np.where(high > low, 0.15 * (high - low), 0.1 * np.ptp(ranges) or 1)
        low, high = low - margin, high + margin
        if is_side:
            low[1] = 0
        else:
            high[:] = np.abs([low, high]).max()
            low = -high
            ax.set_aspect("equal")
        z_mm = float(np.median(np.vstack(list(ends_mm.values()))[:, 2]))
        try:
            matter = _matter(
                Source(data.scenario).parse(needs_momentum=False), is_side, 1e3 * low, 1e3 * high, 1e3 * z_mm
            )
        except InputError:  # a GDML file has moved since
            title += "; the geometry's file cannot be read"
        else:
            extent, norm = (low[0], high[0], low[1], high[1]), LogNorm(1e-3, 1)
            ax.imshow(
                np.ma.masked_less(matter, 1e-7),
                _GREYS,
                norm,
                aspect=ax.get_aspect(),
                origin="lower",
                extent=extent,
                interpolation="nearest",
            )
            title += ", over the matter " + ("at y = 0" if is_side else f"at z = {z_mm:.3g} mm")
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    return finish(ax, *(("z (mm)", "r (mm)") if is_side else ("x (mm)", "y (mm)")), title, is_crowded=True)


def _matter(scenario: Scenario, is_side: bool, low_um: Floats, high_um: Floats, z_um: float) -> Floats:
    """[row, column]: the highest density that lines meet in each pixel, so that thin foils show."""
    geometry, axes = plan_geometry(scenario), (2, 0) if is_side else (0, 1)
    density = np.array([*(one.material.density_g_cm3 for one in scenario.layers), 0.0])
    image, step_um = np.zeros((2, _PIXELS, _PIXELS)), (high_um - low_um) / _PIXELS
    for along, sign in ((0, 1), (0, -1), (1, 1), (1, -1)):
        starts, direction = np.tile([0, 0, 0.0 if is_side else z_um], (_PIXELS, 1)), np.zeros((_PIXELS, 3))
        starts[:, axes[1 - along]] = low_um[1 - along] + step_um[1 - along] * (np.arange(_PIXELS) + 0.5)
        starts[:, axes[along]] = origin_um = np.clip(0, low_um[along], high_um[along])
        direction[:, axes[along]] = sign
        for rows, places, *ends_um in paths_by_place_um(geometry, starts, direction):
            pixels = np.sort(
                np.clip((origin_um + sign * np.array(ends_um) - low_um[along]) / step_um[along], -1, _PIXELS),
                axis=0,
            )
            is_met = (np.floor(pixels[0, :, None]) <= np.arange(_PIXELS)) & (
                np.arange(_PIXELS) <= pixels[1, :, None]
            )
            image[along, rows] = np.maximum(image[along, rows], is_met * density[places, None])
    return np.maximum(image[0], image[1].T)
