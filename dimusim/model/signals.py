"""Signals: a process, counted in some layers and within a window, with an efficiency.

The solvers of a beam know nothing of signals but their marks. A mark is an edge of a window, and a solver
says what has been counted from the first face of the mark's layer up to it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from dimusim.support.arrays import Flags, Floats, Ints

PREFIX = "signal:"


@dataclass(frozen=True)
class Signal:
    name: str
    process: str  # the key of what it counts
    layers: str | tuple[int, ...] = "all"  # or "vacuum", "matter", or numbers from 1
    z_um: tuple[float, float] | None = None
    behind: int | None = None  # z counts from the last face of this layer, whose number is from 1
    radius_um: tuple[float, float] | None = None
    volumes: tuple[str, ...] = ()  # names, with * and ? as in a shell
    efficiency: float = 1.0

    @property
    def key(self) -> str:
        return PREFIX + self.name

    def counts_in(self, is_vacuum: Flags, numbers: Ints | None = None) -> Flags:
        """For each of some places, which by default are the layers 1, 2, ..."""
        if isinstance(self.layers, str):
            return {"all": is_vacuum | True, "vacuum": is_vacuum, "matter": ~is_vacuum}[self.layers]
        return np.isin(np.arange(len(is_vacuum)) + 1 if numbers is None else numbers, self.layers)


class Slab(Protocol):
    @property
    def thickness_um(self) -> tuple[float, ...]: ...

    @property
    def angle_deg(self) -> float: ...

    @property
    def is_vacuum(self) -> bool: ...


def paths_by_point_um(layers: Sequence[Slab]) -> Floats:
    """[scan point, layer]: the beam's path through each layer."""
    paths = [np.array(one.thickness_um) * (1 / math.cos(math.radians(one.angle_deg))) for one in layers]
    return np.column_stack(np.broadcast_arrays(*paths))


class Marks(NamedTuple):
    """Those inside one layer, with a row for each mark and scan point."""

    point: Ints
    number: Ints
    distance_um: Floats  # from the layer's first face; above 0


@dataclass(frozen=True, eq=False)
class Windows:
    """The signals of a beam, placed in its stack.

    The i-th signal with a window has the marks 2i and 2i + 1.
    """

    signals: tuple[Signal, ...]
    paths_um: Floats  # [scan point, layer]
    is_vacuum: Flags  # of each layer

    @classmethod
    def of(cls, signals: Sequence[Signal], layers: Sequence[Slab]) -> Self:
        return cls(tuple(signals), paths_by_point_um(layers), np.array([one.is_vacuum for one in layers]))

    def at_points(self, points: Ints) -> Self:
        return replace(self, paths_um=self.paths_um[points])

    @property
    def mark_count(self) -> int:
        return 2 * len(self._first_mark)

    @property
    def mark_layers(self) -> Ints:
        """[point, mark]. For one behind the stack it is the number of layers."""
        return self._places[0]

    def marks_in(self, layer: int) -> Marks | None:
        if layer not in self._marked_layers:
            return None
        layers, distances_um = self._places
        point, number = np.nonzero((layers == layer) & (distances_um > 0))
        return Marks(point, number, distances_um[point, number])

    def limits(
        self, signal: Signal, by_layer: NDArray[Any], marked: NDArray[Any]
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """[point, layer]: how much each layer has counted where a signal begins, and where it ends.

        From what was counted in each whole layer, [point, layer], and up to each mark, [point, mark].
        """
        chosen = signal.counts_in(self.is_vacuum)
        if signal.z_um is None:
            return 0 * by_layer, chosen * by_layer

        def up_to(mark: int) -> NDArray[Any]:
            ahead = self.mark_layers[:, mark, None] - np.arange(len(chosen))
            inside = np.minimum(marked[:, mark, None], by_layer)
            return chosen * np.where(ahead > 0, by_layer, inside * (ahead == 0))

        low = up_to(self._first_mark[signal.name])
        return low, np.maximum(low, up_to(self._first_mark[signal.name] + 1))

    def counted(self, signal: Signal, by_layer: NDArray[Any], marked: NDArray[Any]) -> NDArray[Any]:
        """[point, layer]: the part of a counter that lies in a signal's window, before the efficiency."""
        low, high = self.limits(signal, by_layer, marked)
        return high - low

    def open_paths_um(self, signal: Signal) -> Floats:
        """[point, layer]: the path along which a signal counts."""
        return self.counted(signal, self.paths_um, self._places[1])

    @cached_property
    def _first_mark(self) -> dict[str, int]:
        return {one.name: 2 * i for i, one in enumerate(one for one in self.signals if one.z_um is not None)}

    @cached_property
    def _marked_layers(self) -> set[int]:
        layers, distances_um = self._places
        return set(layers[distances_um > 0].tolist())

    @cached_property
    def _places(self) -> tuple[Ints, Floats]:
        faces_um = np.pad(np.cumsum(self.paths_um, axis=1), ((0, 0), (1, 0)))
        edges = [faces_um[:, one.behind or 0] + z for one in self.signals for z in one.z_um or ()]
        edges_um = np.reshape(edges, (-1, len(faces_um))).T
        layers = np.array(
            [np.searchsorted(f[1:], z, "right") for f, z in zip(faces_um, edges_um, strict=True)]
        )
        distances_um = np.maximum(edges_um - np.take_along_axis(faces_um, layers, axis=1), 0)
        return layers, np.where(layers < len(self.is_vacuum), distances_um, 0)
