"""The scenario's own beam as an input of `propagate`, and the collisions of any input inside a target."""

from collections.abc import Iterator

import numpy as np

from dimusim.events.io.source import DEFAULT_CODE, EventCounts, EventWeights, Incoming, InputBlock
from dimusim.events.io.tables import HEADER, ROWS, TableBlock
from dimusim.montecarlo import streams
from dimusim.montecarlo.births import sample_beta_gamma, sample_births
from dimusim.scenario.scenario import Scenario
from dimusim.support.arrays import Floats, Ints


def keys_of(scenario: Scenario, stream: int, first: int, count: int) -> Ints:
    """Those of some atoms or events. No flight uses the draws that decide a birth."""
    return streams.atom_keys(streams.seed_words(scenario.seed, stream), first + np.arange(count))


def collision_z_um(scenario: Scenario, keys: Ints) -> Floats:
    """For each key, a place in the layers that make atoms."""
    rates, thickness_um = scenario.birth_rates, np.array([one.thickness_um[0] for one in scenario.layers])
    shares = scenario.beam.produced if rates is None else rates.shares[0]
    assert shares is not None
    layer, depth_um = sample_births(shares, thickness_um, rates, keys)
    return scenario.events.geometry.start + np.append(0, np.cumsum(thickness_um))[layer] + depth_um


class OwnBeam:
    """monte_carlo.atoms atoms that fly along z from the first face, with one to an event."""

    def __init__(self, scenario: Scenario) -> None:
        self.header, self.counts, self.trailer, self.understood = HEADER, EventCounts(), "", ""
        self._scenario, self._atoms = scenario, scenario.monte_carlo.atoms

    def share_read(self) -> float:
        return self.counts.events / self._atoms

    def blocks(self) -> Iterator[InputBlock]:
        scenario, code = self._scenario, next(iter(self._scenario.events.kinds), DEFAULT_CODE)
        for first in range(0, self._atoms, ROWS):
            ones = np.ones(count := min(ROWS, self._atoms - first))
            beta_gamma = sample_beta_gamma(scenario.beam.spectrum, keys_of(scenario, 0, first, count))
            atoms = Incoming(
                pdg_id=np.full(count, code),
                momentum_mev=np.outer(beta_gamma, [0, 0, scenario.beam.species.mass_mev]),
                start_um=np.outer(ones, [0, 0, scenario.events.geometry.start]),
                weight=ones,
                mass_mev=None,
                event=first + 1 + np.arange(count),
                start_time_um=0 * ones,
            )
            self.counts.events += count
            yield TableBlock(atoms, EventWeights(ones, ones, ones.astype(int)), {}, _place, self.counts)


def _place(row: int) -> str:
    return "beam"
