"""The state space of populations: dP_f/dx = sum_i rate(i -> f) P_i - rate(f -> any) P_f."""

import numpy as np
from scipy import sparse

from dimusim.atom.states import state_index
from dimusim.exact.equation import SOURCE, Balance, Generator, Layout
from dimusim.exact.exponential import LARGEST_DENSE
from dimusim.exact.quadrature import Node
from dimusim.exact.walk import PlainCrossing, Propagators
from dimusim.model.flight import Flight
from dimusim.model.medium import Medium
from dimusim.model.outcomes import ABOVE_N_MAX
from dimusim.model.processes import Rates
from dimusim.support.arrays import Floats


class Populations:
    """The populations of a flight's states.

    Rates do not change when every m changes sign. So the sums of the populations of +m and -m obey an
    equation of half the size: the `folded` one.
    """

    condenses_scan = False
    is_fed = True

    def __init__(self, flight: Flight, folded: bool) -> None:
        self.flight, self.balance = flight, Balance()
        channels = flight.channels
        n, l, m = flight.basis.nlm
        self.states = np.flatnonzero(m >= 0 if folded else n > 0)  # the state of each population in y
        # For each state: which of the populations holds it, and with how many states in all.
        self._holder = np.searchsorted(self.states, state_index(n, l, np.abs(m) if folded else m))
        self._multiplicity = np.bincount(self._holder)
        even_l = tuple((1 + np.flatnonzero(l[self.states] % 2 == 0)).tolist())
        self.layout = layout = Layout(
            len(self.states), 0, channels.sinks, len(channels.lines), even_l_entries=even_l
        )

        # The entry of y for each column of a rate table.
        states, sinks = layout.populations.start + self._holder, np.arange(layout.size)[layout.sinks]
        self._entry = np.append(states, sinks).astype(np.int32)
        entries = np.append(states, sinks[ABOVE_N_MAX])
        self.initial: Floats = np.bincount(entries, flight.initial, layout.size).astype(float)
        self._by_process: dict[tuple[Medium, int], Generator] = {}
        self._propagators = flight.remembered(
            (Populations, folded), lambda: Propagators(flight, layout, self.balance, self.generator)
        )

    def crossing(self, layer: int, node: Node) -> PlainCrossing:
        return PlainCrossing(self._propagators.through(self.flight.media[layer], node.beta_gamma))

    def read(self, y: Floats) -> Floats:
        """The population of every state, and then the counters. Folded populations are split evenly."""
        populations = (y[..., self.layout.populations] / self._multiplicity)[..., self._holder]
        return np.concatenate([populations, y[..., self.layout.counters]], axis=-1)

    def generator(self, medium: Medium, beta_gamma: float) -> Generator:
        """G in 1/um at one momentum: the source, and each process times its factor. Large ones are sparse."""
        fed = np.flatnonzero(self.initial).astype(np.int32)
        total = self._stored(
            sparse.csc_array((self.initial[fed], (fed, 0 * fed + SOURCE)), shape=self._shape)
        )
        for index, factor in medium.factors(beta_gamma).items():
            if (medium, index) not in self._by_process:
                self._by_process[medium, index] = self._stored(self.process_generator(medium, index))
            total = total + factor * self._by_process[medium, index]
        return total

    def process_generator(self, medium: Medium, index: int) -> sparse.csc_array:
        """G of one of `medium.rates`, before its factor for the momentum."""
        rates: Rates = medium.rates[index][self.states]
        starts = np.insert(rates.indptr, SOURCE, 0)
        gain = sparse.csc_array((rates.data, self._entry[rates.indices], starts), shape=self._shape)
        generator = gain - sparse.diags_array(gain.sum(axis=0), shape=self._shape, format="csc")
        if index == 0:
            generator += self._photons()
        return generator

    @property
    def _shape(self) -> tuple[int, int]:
        return self.layout.size, self.layout.active

    def _stored(self, matrix: sparse.csc_array) -> Generator:
        return matrix.toarray() if self.layout.active <= LARGEST_DENSE else matrix

    def _photons(self) -> sparse.csc_array:
        """The part of G that counts the X-rays."""
        layout = self.layout
        lines = self.flight.atom.counting_rates[self.states][:, layout.sink_count :].tocoo()
        positions = (layout.sinks.stop + lines.col).astype(np.int32), layout.populations.start + lines.row
        return sparse.csc_array((lines.data, positions), shape=self._shape)
