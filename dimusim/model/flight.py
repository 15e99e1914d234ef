"""What the solvers of a beam are asked: its atoms, and the media that they cross. Lengths are in um."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar, cast

import numpy as np

from dimusim.model.basis import Basis
from dimusim.model.births import BirthRates
from dimusim.model.fields import Field
from dimusim.model.medium import Medium
from dimusim.model.outcomes import Channels
from dimusim.model.processes import FreeAtom
from dimusim.model.signals import Windows
from dimusim.model.spectrum import Line, Spectrum
from dimusim.support.arrays import Floats

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Flight:
    media: tuple[Medium, ...]  # of each layer
    spectrum: Spectrum
    initial: Floats  # the share of each state, and last that of the states above n_max
    paths_um: Floats  # through each layer; through the scanned one, at its thickest
    produced: Floats | None  # the share born inside each layer; None if the atoms enter the first face
    scanned: int  # without a scan: the last layer, with one point
    scan_um: Floats  # rising, and ending at paths_um[scanned]
    depth_bins: int  # in each layer
    windows: Windows  # of the signals, at each point of `scan_um`
    births: BirthRates | None = None  # None if `produced` holds at every point, evenly within each layer
    memory: dict[Hashable, Any] | None = None  # shared by flights with the same beam, materials and fields

    def remembered(self, name: Hashable, build: Callable[[], T]) -> T:
        """What a solver builds from the media alone, made once for all the flights that share a memory."""
        if self.memory is None:
            return build()
        if name not in self.memory:
            self.memory[name] = build()
        return cast(T, self.memory[name])

    @property
    def atom(self) -> FreeAtom:
        return self.media[0].atom

    @property
    def channels(self) -> Channels:
        return self.atom.channels

    @property
    def basis(self) -> Basis:
        return self.channels.basis

    @property
    def is_coherent(self) -> bool:
        return self.media[0].is_coherent

    @cached_property
    def fields(self) -> tuple[Field | None, ...]:
        return tuple(medium.field for medium in self.media)

    def with_media_changed(self, change: Callable[[Medium], Medium]) -> Self:
        """Layers that shared a medium share the changed one. The memory is of the old ones, and goes."""
        changed = {medium: change(medium) for medium in set(self.media)}
        return replace(self, media=tuple(changed[medium] for medium in self.media), memory=None)

    def at_point(self, point: int) -> Self:
        """The flight through one thickness of the scan."""
        chosen = np.array([point])
        births = self.births and self.births.at_points(chosen)
        return replace(
            self,
            paths_um=self.windows.paths_um[point],
            produced=self.produced if births is None else births.shares[0],
            scan_um=self.scan_um[chosen],
            windows=self.windows.at_points(chosen),
            births=births,
        )

    @cached_property
    def per_own_atom(self) -> Floats:
        """[point]: turns a yield per atom made in the thickest stack into one per atom made at that point."""
        if self.births is None or not self.births.changes_with_scan:
            return np.ones(len(self.scan_um))
        return self.births.norms[-1] / self.births.norms

    @property
    def births_change_with_scan(self) -> bool:
        return self.births is not None and self.births.changes_with_scan

    def ends_um(self, layer: int) -> Floats:
        """The path through a layer: one value, or one for each scan point."""
        return self.scan_um if layer == self.scanned else self.paths_um[layer : layer + 1]

    def edges_um(self, layer: int) -> Floats:
        """The edges of a layer's depth bins, from its first face."""
        return np.linspace(0, self.paths_um[layer], self.depth_bins + 1)

    @cached_property
    def faces_um(self) -> Floats:
        """The first face of each layer, and the last face of the stack."""
        return np.concatenate([[0], np.cumsum(self.paths_um)])

    @property
    def depth_um(self) -> Floats:
        """The edges of all depth bins, from the first face of the stack."""
        faces = self.faces_um
        return np.concatenate([[0], *(faces[i] + self.edges_um(i)[1:] for i in range(len(self.media)))])

    @property
    def last_foil(self) -> int:
        return max((i for i, medium in enumerate(self.media) if not medium.material.is_vacuum), default=0)

    def is_source(self, layer: int) -> bool:
        return self.produced is not None and self.produced[layer] > 0

    def loses_atoms(self, layer: int) -> bool:
        """Whether atoms get above n_max inside a layer: by collisions, or by birth."""
        return self.is_source(layer) or not self.media[layer].material.is_vacuum

    def continues_gap(self, layer: int) -> bool:
        """Whether a layer is more of the vacuum ahead of it, and must be solved with that as one.

        The spectrum's beats and a field's ionisation are averaged over a whole gap. Other layers are solved
        one by one, which keeps the digits of a yield that is tiny beside those ahead of it.
        """
        if not 0 < layer < len(self.media) or self.media[layer] is not self.media[layer - 1]:
            return False
        beats = self.is_coherent and not isinstance(self.spectrum, Line)
        is_gap = not (self.loses_atoms(layer) or self.loses_atoms(layer - 1))
        return is_gap and (beats or self.fields[layer] is not None)

    @property
    def gaps(self) -> list[Medium]:
        """The medium of each stretch of vacuum that is solved as one."""
        return [
            one for i, one in enumerate(self.media) if one.material.is_vacuum and not self.continues_gap(i)
        ]
