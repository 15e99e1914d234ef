"""What a solver is asked, and what it answers. Lengths are along the beam, in um."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dimusim.matter.composition import Material
from dimusim.model.fields import Field
from dimusim.model.medium import RateTable
from dimusim.model.processes import FreeAtom
from dimusim.model.spectrum import Spectrum
from dimusim.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Flight:
    rates: RateTable
    spectrum: Spectrum
    initial: Floats  # the share of each state, and last that of the states above n_max
    materials: tuple[Material, ...]
    paths_um: Floats  # through each layer; through the scanned one, at its thickest
    produced: Floats | None  # the share born inside each layer; None if the atoms enter the first face
    scanned: int  # without a scan: the last layer, with one point
    scan_um: Floats  # rising, and ending at paths_um[scanned]
    depth_bins: int  # in each layer
    atom: FreeAtom
    fields: tuple[Field | None, ...]  # of each layer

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
        return np.concatenate([[0], *(faces[i] + self.edges_um(i)[1:] for i in range(len(self.materials)))])

    @property
    def last_foil(self) -> int:
        return max((i for i, material in enumerate(self.materials) if not material.is_vacuum), default=0)

    def is_source(self, layer: int) -> bool:
        return self.produced is not None and self.produced[layer] > 0


class Tallies(NamedTuple):
    """Probabilities from the master equation, or counts from the Monte Carlo.

    The depth profiles belong to the thickest point of the scan.
    """

    populations: NDArray[Any]  # [point, state], at the last face
    counters: NDArray[Any]  # [point, layer, counter]
    depth_populations: NDArray[Any]  # [edge, state]
    depth_counters: NDArray[Any]  # [bin, counter]

    def at_points(self, points: Ints) -> "Tallies":
        return self._replace(populations=self.populations[points], counters=self.counters[points])


def depth_profiles(layers: list[NDArray[Any]], states: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """From each layer's [edge, state or counter], whose counters run up from the layer's first face."""
    populations = np.concatenate([layers[0][:1, :states], *(layer[1:, :states] for layer in layers)])
    # What is counted on the face itself, the atoms that enter above n_max, goes to the first bin.
    counters = np.concatenate([np.diff(layer[1:, states:], axis=0, prepend=0) for layer in layers])
    return populations, np.maximum(counters, 0)
