"""The horizontal axis of a result: its scan, or the depth along the beam."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dimusim.analysis.plots.style import THICKNESS, literal, scale_thickness
from dimusim.results.description import material_name
from dimusim.results.keys import select
from dimusim.results.result import Result
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError

_MOST_NAMED_LAYERS = 8


@dataclass(frozen=True)
class Depth:
    """The layers of a stack are drawn equally wide, or its gaps would hide its foils."""

    result: Result

    @property
    def x(self) -> Floats:
        layers = len(self.result.scenario["layer"])
        return self.result.depth_um if layers == 1 else np.linspace(0, layers, len(self.result.depth_um))

    def values(self, yields: Any, key: str) -> Any:
        """The population at each depth, or what has happened up to it."""
        values = yields.depth[key]
        return (
            values
            if select(key, self.result.n_max).is_population
            else np.concatenate([[0], np.cumsum(values)])
        )

    def decorate(self, ax: Axes) -> str:
        """Set up the axis, and return its label."""
        layers, depth_um = self.result.scenario["layer"], self.result.depth_um
        ax.margins(x=0)
        if len(layers) == 1:
            return f"depth in {literal(material_name(layers[0]))} (µm)"
        faces = np.arange(0, len(layers) + 1, -(-len(layers) // _MOST_NAMED_LAYERS))
        unit, size = ("mm", 1e3) if depth_um[-1] > 2e3 else ("µm", 1)
        ax.set_xticks(
            faces, [f"{depth / size:.5g}" for depth in depth_um[faces * (len(depth_um) // len(layers))]]
        )
        for index, layer in enumerate(layers):
            if layer["material"] != "vacuum":
                ax.axvspan(index, index + 1, color="0.93" if index % 2 else "0.9", linewidth=0, zorder=0)
        if len(layers) <= _MOST_NAMED_LAYERS:
            names = ax.secondary_xaxis("top")
            names.set_xticks(
                np.arange(len(layers)) + 0.5, [literal(material_name(one)[:16]) for one in layers]
            )
            names.tick_params(length=0, labelsize="small")
        return f"depth along the beam ({unit}), each layer drawn equally wide"


@dataclass(frozen=True)
class Scan:
    result: Result

    @property
    def x(self) -> Floats:
        return np.sort(self.result.thickness_um)

    def values(self, yields: Any, key: str) -> Any:
        return yields[key][np.argsort(self.result.thickness_um)]

    def decorate(self, ax: Axes) -> str:
        scale_thickness(ax, self.result.thickness_um)
        (scanned,) = (
            layer for layer in self.result.scenario["layer"] if isinstance(layer["thickness"], list)
        )
        return f"{literal(material_name(scanned))} {THICKNESS}"


def abscissa(result: Result, depth: bool) -> Scan | Depth:
    if not isinstance(result, Result):
        raise InputError(f"expected a Result, got {result!r}. Use `load` for a file, and `plot.sweep`.")
    return Scan(result) if len(result.thickness_um) > 1 and not depth else Depth(result)
