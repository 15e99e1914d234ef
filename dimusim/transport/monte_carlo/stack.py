"""What the kernel needs to know of a flight, and the birth of the atoms."""

from functools import cache

import numpy as np

from dimusim.support.arrays import Floats, Ints
from dimusim.transport.channels import ABOVE_N_MAX
from dimusim.transport.flight import Flight
from dimusim.transport.monte_carlo import streams
from dimusim.transport.monte_carlo.crossing import Atoms
from dimusim.transport.monte_carlo.grid import make_grid
from dimusim.transport.monte_carlo.jumps import jump_table
from dimusim.transport.spectrum import Line


class Stack:
    """The tables of a flight, which all threads share and none changes."""

    def __init__(self, flight: Flight, seed: int) -> None:
        self.flight, self.channels = flight, flight.rates.channels
        self._words = streams.seed_words(seed)
        self._beta_gamma = flight.spectrum.beta_gamma if isinstance(flight.spectrum, Line) else None
        table = cache(lambda material: jump_table(flight.rates, material, self._beta_gamma))
        self.tables = [table(material) for material in flight.materials]

        # A scan of the last layer only adds checkpoints. If atoms are born in it, it is counted apart.
        is_last = flight.scanned == len(flight.materials) - 1
        self.has_branches = not is_last
        self.scans_births = is_last and len(flight.scan_um) > 1 and flight.is_source(flight.scanned)
        by_path = {path: layer for layer, path in enumerate(flight.paths_um)}
        grids = {path: make_grid(flight.edges_um(layer)) for path, layer in by_path.items()}
        self.grids = [grids[path] for path in flight.paths_um]
        if is_last and not self.scans_births:
            self.grids[-1] = make_grid(np.union1d(flight.edges_um(flight.scanned), flight.scan_um))
        self.scan = make_grid(flight.scan_um)
        self.ends_only = (
            [make_grid(np.array([path])) for path in flight.paths_um] if self.has_branches else []
        )

    def give_birth(self, first: int, count: int) -> tuple[Atoms, Floats]:
        """The atoms with these indices, and their beta gamma (one value, if they share it)."""
        flight, keys = self.flight, streams.atom_keys(self._words, first, count)
        state = _sample(flight.initial, keys, draw=0)
        if flight.initial[-1]:
            state[state == self.channels.states] += ABOVE_N_MAX
        layer: Ints = np.zeros(count, np.uint16)
        birth_um = np.zeros(0)
        if flight.produced is not None:
            layer = _sample(flight.produced, keys, draw=1)
            birth_um = flight.paths_um[layer] * streams.birth_uniforms(keys, 2)
        if self._beta_gamma is not None:
            no_spectrum = np.zeros(0, np.uint32), np.zeros((0, 0))
            return Atoms(keys, state, layer, birth_um, *no_spectrum), np.array([self._beta_gamma])
        beta_gamma = flight.spectrum.quantile(streams.birth_uniforms(keys, 3))
        return Atoms(keys, state, layer, birth_um, *flight.rates.weights(beta_gamma)), beta_gamma


def _sample(shares: Floats, keys: Ints, draw: int) -> Ints:
    possible = np.flatnonzero(shares).astype(np.uint16)
    if len(possible) == 1:
        return np.full(len(keys), possible[0])
    return possible[np.searchsorted(np.cumsum(shares[possible])[:-1], streams.birth_uniforms(keys, draw))]
