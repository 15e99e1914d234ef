"""What all figures share: the style, and the horizontal axis of a result."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dimusim.results.display import printable
from dimusim.results.propagation import Propagation
from dimusim.results.result import Result, setup_of, thickest_point
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError

SIZE_INCHES = (6.4, 4.2)
PER_ATOM = "yield per initial atom"
THICKNESS = "thickness (µm)"
# Okabe and Ito's colours, which readers with any common colour blindness tell apart. Dashes help in print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def new_figure() -> tuple[Figure, Axes]:
    """A figure that needs no display, and its axes."""
    figure = Figure(figsize=SIZE_INCHES, layout="constrained")
    return figure, figure.subplots()


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=SIZE_INCHES, layout="constrained")[1]
    ax.tick_params(which="both", direction="in", top=True, right=True)
    return ax


def line_style(index: int) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": DASHES[index % len(DASHES)],
        "linewidth": 1.7,
    }


def marker_for(points: int) -> str:
    """Few points get markers, since the line between them is then only a guide."""
    return "o" if points < 15 else ""


def literal(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return printable(text).replace("$", r"\$")


def finish(
    ax: Axes, x_label: str, y_label: str, title: str = "", *, legend_title: str = "", is_crowded: bool = False
) -> Axes:
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.set_title(literal(title if len(title) <= 70 else title[:67] + "..."), fontsize="medium", loc="left")
    entries = len(ax.get_legend_handles_labels()[1])
    if entries > 5 or (entries and is_crowded):
        ax.legend(
            title=legend_title,
            title_fontsize="small",
            frameon=False,
            fontsize="small" if entries < 15 else "x-small",
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
    elif entries:
        ax.legend(frameon=False, fontsize="small", title=legend_title, title_fontsize="small")
    return ax


def scale_thickness(ax: Axes, thickness_um: Floats) -> None:
    """Logarithmic if the scan is nearer to even in the logarithm."""
    low, high = thickness_um.min(), thickness_um.max()
    if low > 0 and high > 30 * low and np.median(thickness_um) < high / 5:
        ax.set_xscale("log")
    ax.margins(x=0)


def scale_logarithmic(ax: Axes, values: Any, decades: float = 4) -> None:
    """Down to the smallest value, or to `decades` below the highest."""
    positive = np.asarray(values)[np.asarray(values) > 0]
    if positive.size:
        ax.set_yscale("log")
        ax.set_ylim(max(positive.min() / 1.5, positive.max() / 10**decades), 2 * positive.max())


_MOST_NAMED_LAYERS = 8


@dataclass(frozen=True)
class Depth:
    """Unless they are `to_scale`, the layers of a stack are drawn equally wide, so that gaps hide no foil."""

    result: Result
    to_scale: bool = False

    @property
    def unit(self) -> tuple[str, float]:
        """Of the depth, with its size in um."""
        return ("mm", 1e3) if self.result.depth_um[-1] > 2e3 else ("µm", 1)

    @property
    def x(self) -> Floats:
        layers = len(setup_of(self.result).layers)
        if layers == 1 or self.to_scale:
            return self.result.depth_um / self.unit[1]
        return np.linspace(0, layers, len(self.result.depth_um))

    def factors(self, key: str) -> Floats:
        """For each bin: what takes a process's raw profile to the converged sum of its layer."""
        point = thickest_point(self.result)
        raw, converged = (one.layers[key][point] for one in (self.result.exact, self.result.converged))
        return np.repeat(converged / np.where(raw > 0, raw, np.inf), setup_of(self.result).depth_bins)

    def values(self, key: str) -> Floats:
        """The raw population at each depth, or what has happened up to it."""
        values = self.result.exact.depth[key]
        return values if self._is_raw(key) else np.append(0, np.cumsum(values * self.factors(key)))

    def label(self, key: str) -> str:
        return literal(key) + f" (raw, $n \\leq {self.result.n_max}$)" * self._is_raw(key)

    def _is_raw(self, key: str) -> bool:
        return key not in self.result.exact.layers

    def decorate(self, ax: Axes) -> str:
        """Set up the axis, and return its label."""
        layers, depth_um = setup_of(self.result).layers, self.result.depth_um
        ax.margins(x=0)
        (unit, size), bins = self.unit, setup_of(self.result).depth_bins
        if len(layers) == 1:
            return f"depth in {literal(layers[0].material)} ({unit})"
        if self.to_scale:
            for layer, ends in zip(layers, pairwise(self.x[::bins]), strict=True):
                if not layer.is_vacuum:  # with an edge, so that the thinnest foil shows
                    ax.axvspan(*ends, color="0.85", linewidth=1, zorder=0)
            return f"depth along the beam ({unit}); matter is grey"
        faces = np.arange(0, len(layers) + 1, -(-len(layers) // _MOST_NAMED_LAYERS))
        ax.set_xticks(
            faces, [f"{depth / size:.5g}" for depth in depth_um[faces * (len(depth_um) // len(layers))]]
        )
        for index, layer in enumerate(layers):
            if not layer.is_vacuum:
                ax.axvspan(index, index + 1, color="0.93" if index % 2 else "0.9", linewidth=0, zorder=0)
        if len(layers) <= _MOST_NAMED_LAYERS:
            names = ax.secondary_xaxis("top")
            names.set_xticks(np.arange(len(layers)) + 0.5, [literal(one.material[:16]) for one in layers])
            names.tick_params(length=0, labelsize="small")
        return f"depth along the beam ({unit}), each layer drawn equally wide"


@dataclass(frozen=True)
class Scan:
    result: Result

    @property
    def x(self) -> Floats:
        return np.sort(self.result.thickness_um)

    def values(self, key: str, yields: Any = None) -> Floats:
        """The converged ones, unless other yields are given."""
        return (yields or self.result.converged)[key][np.argsort(self.result.thickness_um)]

    def label(self, key: str) -> str:
        return literal(key)

    def decorate(self, ax: Axes) -> str:
        scale_thickness(ax, self.result.thickness_um)
        (scanned,) = (layer for layer in setup_of(self.result).layers if layer.is_scanned)
        return f"{literal(scanned.material)} {THICKNESS}"


def require_result(result: object) -> None:
    if isinstance(result, Propagation):
        raise InputError(
            "this plot needs a result of `run`. For propagated atoms use outcomes, populations, vertices, "
            "breakup_depth, xrays, pair_momenta, relative_momenta or vertex_map."
        )
    if not isinstance(result, Result):
        raise InputError(f"expected a Result, got {result!r}. Use `load` for a file, and `plot.sweep`.")


def abscissa(result: Result, depth: bool) -> Scan | Depth:
    require_result(result)
    return Scan(result) if len(result.thickness_um) > 1 and not depth else Depth(result)
