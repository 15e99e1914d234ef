"""What a free atom does by itself. `processes` states each process, and all else here is derived from it.

Between collisions the density matrix of an atom at rest obeys Lindblad's equation,

    d rho/dt = -i [H, rho] - {Gamma, rho} / 2 + sum over the transitions of A rho A^+

H holds the level shifts, A is a transition's jump operator, and Gamma is the sum of A^+ A and of the decays'
rates. `FreeAtom` gives each solver its own form of that: rates between states, operators, or rates between
levels. Collisions are stated in `medium.py`, and ionisation by a field in `atom/stark.py`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import combinations
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import constants, sparse

from dimusim.atom.dipole import angular_dipole, radial_dipoles
from dimusim.atom.species import ALPHA, HBAR_MEV_S, Species
from dimusim.atom.states import state_index
from dimusim.model.basis import Basis
from dimusim.model.outcomes import Channels
from dimusim.support.arrays import Complexes, Floats, Ints

HBAR_EV_S = HBAR_MEV_S * constants.mega

# Rates in 1/um, indexed [state, state or sink], before their factor for the momentum.
Rates: TypeAlias = sparse.csr_array


class Decay(NamedTuple):
    """A process that ends the atom."""

    outcome: str  # one of OUTCOME_NAMES
    rate_per_s: Callable[[Ints, Ints], Floats]  # of the levels (n, l), for any n


class Transition(NamedTuple):
    """A process that takes the atom to a lower shell, and counts as a photon in the line between the two.

    Its jump operators are <n' l' m'| A_q |n l m> = radial(n, n')[l', l] <l' m'| C_q |l m>, where C is the
    spherical tensor of its rank: 1 for rank 0, and r / |r| for rank 1.
    """

    rank: int
    radial: Callable[[int, int], Floats]  # in 1/sqrt(s), for any n
    is_tabulated: bool = False  # whether the table of `levels.py` holds it, for the shells above n_max


def processes(atom: "FreeAtom") -> list[Decay | Transition]:
    """All that a free atom does, in its rest frame."""

    def annihilation(n: Ints, l: Ints) -> Floats:
        """It goes as |psi(0)|^2, which is 1/n^3 for S levels and 0 for the rest."""
        lifetime_s = atom.lifetime_s * n**3.0
        for shell, own_s in atom.level_lifetimes_s.items():
            lifetime_s[n == shell] = own_s
        return (l == 0) / lifetime_s

    def constituent_decay(n: Ints, l: Ints) -> Floats:
        return np.full(len(n), atom.species.constituent_decay_rate_per_s)

    def dipole_radiation(upper: int, lower: int) -> Floats:
        return np.sqrt(emission_rate_per_s(atom.species, upper, lower)) * radial_dipoles(lower, upper)

    return [
        Decay("annihilated", annihilation),
        Decay("constituent_decay", constituent_decay),
        Transition(1, dipole_radiation, is_tabulated=True),
    ]


def emission_rate_per_s(species: Species, upper: Any, lower: Any) -> Any:
    """The rate of dipole emission between two shells, (4/3) alpha^3 omega^3, per |<f|r|i>|^2 in a_B^2."""
    omega = (1 / lower**2 - 1 / upper**2) / 2  # in the atom's own atomic units
    atomic_rate_per_s = species.reduced_mass_mev * ALPHA**2 / HBAR_MEV_S
    return 4 / 3 * ALPHA**3 * omega**3 * atomic_rate_per_s


def seconds_per_um(beta_gamma: float) -> float:
    """The proper time that a um of flight takes."""
    return constants.micro / (constants.c * beta_gamma)


@dataclass(frozen=True, eq=False)
class FreeAtom:
    """One kind of atom, with its levels up to n_max. Rates per um are at beta gamma = 1."""

    species: Species
    lifetime_s: float  # of 1S, against annihilation
    shifts_ev: Floats  # [n - 1, l]
    level_lifetimes_s: Mapping[int, float] = field(default_factory=dict)  # of nS, where it is not n^3 that

    @cached_property
    def channels(self) -> Channels:
        return Channels(len(self.shifts_ev))

    @cached_property
    def decays(self) -> list[Decay]:
        return [one for one in processes(self) if isinstance(one, Decay)]

    @cached_property
    def transitions(self) -> list[Transition]:
        return [one for one in processes(self) if isinstance(one, Transition)]

    def cut_to(self, n_max: int) -> Self:
        """The same atom, with fewer shells."""
        return replace(self, shifts_ev=self.shifts_ev[:n_max, :n_max])

    def sink_rates_per_s(self, n: Ints, l: Ints) -> Floats:
        """[level, sink] of any levels, also above n_max."""
        rates = np.zeros((len(n), self.channels.sinks))
        for decay in self.decays:
            rates[np.arange(len(n)), self.channels.sink(decay.outcome, n)] += decay.rate_per_s(n, l)
        return rates

    @cached_property
    def rates(self) -> Rates:
        """[state, state or sink] in 1/um: the table that populations follow."""
        basis = self.channels.basis
        between = [one.T**2 for one in self._operators]
        ending = sparse.csr_array(self.sink_rates_per_s(basis.n, basis.l) * seconds_per_um(1))
        rates = sparse.hstack([sum(between[1:], between[0]), ending], format="csr")
        rates.sum_duplicates()  # which also puts each row in order, and so fixes the Monte Carlo's choices
        return rates

    @cached_property
    def counting_rates(self) -> sparse.csr_array:
        """[state, counter] in 1/um: how fast each state feeds the sinks and the X-ray lines."""
        channels, rates = self.channels, self.rates.tocoo()
        n, is_photon = channels.basis.n, rates.col < channels.states
        counter = rates.col - channels.states
        counter[is_photon] = channels.line(n[rates.row[is_photon]], n[rates.col[is_photon]])
        return sparse.csr_array((rates.data, (rates.row, counter)), (channels.states, channels.counters))

    @cached_property
    def wave_numbers(self) -> Complexes:
        """H - i Gamma / 2 of each state in 1/um, so that its amplitude goes as exp(-i wave_number x)."""
        basis = self.channels.basis
        shifts = self.shifts_ev[basis.n - 1, basis.l] / HBAR_EV_S * seconds_per_um(1)
        return np.asarray(shifts - 0.5j * self.rates.sum(axis=1))

    @cached_property
    def jump_operators(self) -> Floats:
        """A[transition, final state, initial state] in 1/sqrt(um). Its components q never overlap."""
        return np.array([one.toarray() for one in self._operators])

    @cached_property
    def _operators(self) -> list[sparse.csr_array]:
        basis, operators = self.channels.basis, []
        for transition in self.transitions:
            radial = np.zeros((basis.n_max,) * 4)  # [n' - 1, n - 1, l', l]
            for lower, upper in combinations(basis.shells, 2):
                radial[lower - 1, upper - 1, :lower, :upper] = transition.radial(upper, lower)
            final, initial, angular = _allowed_jumps(basis, transition.rank)
            values = radial[basis.n[final] - 1, basis.n[initial] - 1, basis.l[final], basis.l[initial]]
            values *= angular * np.sqrt(seconds_per_um(1))
            operators.append(sparse.csr_array((values, (final, initial)), (len(basis), len(basis))))
            operators[-1].eliminate_zeros()
        return operators


def angular_share(rank: int, final_l: Ints, l: Ints) -> Floats:
    """The sum over m' of |<l' m'| C |l m>|^2, which turns radial^2 into the rate between two levels."""
    is_allowed = np.abs(final_l - l) == rank
    return is_allowed * (np.maximum(final_l, l) / (2 * l + 1) if rank else 1.0)


@cache
def _allowed_jumps(basis: Basis, rank: int) -> tuple[Ints, Ints, Floats]:
    """The final and initial states that a tensor joins, with <l' m'| C |l m>."""
    steps_of_l = {0: [0], 1: [-1, 1]}[rank]
    steps = np.array(
        [(n, dl, dm) for n in basis.shells for dl in steps_of_l for dm in range(-rank, rank + 1)]
    )
    initial, step = np.indices((len(basis), len(steps))).reshape(2, -1)
    (n, l, m), (final_n, dl, dm) = np.array(basis.nlm)[:, initial], steps[step].T
    final_l, final_m = l + dl, m + dm
    allowed = (final_n < n) & (final_l < final_n) & (np.abs(final_m) <= final_l)
    initial, l, m, final_n, final_l, final_m = (
        x[allowed] for x in (initial, l, m, final_n, final_l, final_m)
    )
    angular = angular_dipole(final_l, final_m, l, m) if rank else np.ones(len(l))
    return state_index(final_n, final_l, final_m).astype(np.int32), initial.astype(np.int32), angular
