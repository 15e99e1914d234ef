"""The generator G of the master equation, built from the rate table.

The vector y holds a source, the states, the sinks and the X-ray lines. The source is constant, and feeds
the states at a unit rate: that is production inside a layer. Nothing leaves a counter, so G keeps only
the columns of the source and the states.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from dimusim.atom.states import quantum_numbers, state_count, state_index
from dimusim.matter.materials import Material
from dimusim.support.arrays import Floats
from dimusim.transport.channels import ABOVE_N_MAX
from dimusim.transport.flight import Flight
from dimusim.transport.rates import Process


@dataclass(eq=False)
class System:
    """The master equation of a flight, truncated at `n_max`, which may lie below that of its rates.

    Rates do not change when every m changes sign. So the sums of the populations of +m and -m obey an
    equation of half the size: the `folded` one.
    """

    flight: Flight
    n_max: int
    folded: bool
    _generators: dict[tuple[Material, int], sparse.csc_array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        full = self.flight.rates.channels
        n, l, m = quantum_numbers(self.n_max)
        self._kept = np.flatnonzero(m >= 0 if self.folded else n > 0)
        self._position = np.searchsorted(self._kept, state_index(n, l, np.abs(m) if self.folded else m))
        self._multiplicity = np.bincount(self._position)
        self.active = 1 + len(self._kept)
        self.conserved = self.active + full.sinks
        self.size = self.active + (full.counters if self.n_max == full.n_max else full.sinks)

        # The entry of y for each column of a rate table.
        truncated = np.full(full.states - state_count(self.n_max), self.active + ABOVE_N_MAX)
        sinks = np.arange(self.active, self.conserved)
        self._entry = np.concatenate([1 + self._position, truncated, sinks]).astype(np.int32)
        entries = np.append(self._entry[: full.states], self.active + ABOVE_N_MAX)
        self.initial: Any = np.bincount(entries, self.flight.initial, self.size)

    def generator(self, material: Material, beta_gamma: float) -> sparse.csc_array:
        """G in 1/um, with shape (size, active)."""
        fed = np.flatnonzero(self.initial).astype(np.int32)
        total = sparse.csc_array((self.initial[fed], (fed, 0 * fed)), shape=(self.size, self.active))
        processes = self.flight.rates.processes(material)
        for index, factor in self.flight.rates.factors(material, beta_gamma).items():
            if (material, index) not in self._generators:
                self._generators[material, index] = self._from_rates(processes[index], radiative=index == 0)
            total += factor * self._generators[material, index]
        return total

    def _from_rates(self, process: Process, radiative: bool) -> sparse.csc_array:
        rates, shape = process[self._kept], (self.size, self.active)
        starts = np.insert(rates.indptr, 0, 0)
        gain = sparse.csc_array((rates.data, self._entry[rates.indices], starts), shape=shape)
        generator = gain - sparse.diags_array(gain.sum(axis=0), shape=shape, format="csc")
        if radiative and self.size > self.conserved:
            generator += self._photons(rates.tocoo())
        return generator

    def _photons(self, decays: sparse.coo_array) -> sparse.csc_array:
        channels = self.flight.rates.channels
        emits = decays.col < channels.states
        upper, lower = decays.row[emits], decays.col[emits]
        line = channels.line_terms[0, self._kept[upper]] + channels.line_terms[1, lower]
        positions = (self.active + line).astype(np.int32), 1 + upper
        return sparse.csc_array((decays.data[emits], positions), shape=(self.size, self.active))

    def unfold(self, y: Floats) -> Floats:
        """The states and counters of y, along its last axis. Folded populations are split evenly."""
        populations = (y[..., 1 : self.active] / self._multiplicity)[..., self._position]
        return np.concatenate([populations, y[..., self.active :]], axis=-1)
