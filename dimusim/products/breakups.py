"""The relative momentum and the kick of each atom that breaks up, whatever its state and layer."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from dimusim.atom.species import ALPHA, Species
from dimusim.atom.states import quantum_numbers, state_count
from dimusim.collisions.setup import Collision
from dimusim.products.bound_free import PairGrid
from dimusim.products.draws import Draws, choose_columns, cumulative, groups
from dimusim.products.kinematics import dot, longitudinal_kick
from dimusim.products.shell import ShellTable, shell_table, sublevel
from dimusim.support.arrays import Floats, Ints
from dimusim.support.threads import single_threaded_blas


@dataclass(frozen=True)
class Target:
    """Each element of a material, with its atoms per cm^3. Vacuum has none."""

    elements: tuple[tuple[Collision, float], ...]

    def kicks(self, q: Floats) -> Floats:
        """The sum over the elements of (atoms per cm^3) W(q) q, in 1/cm per unit of ln q, for q in 1/a_B.

        W dq = K u^2 q dq is Born's in every model, and is taken at beta = 1, which only scales it. To draw
        from this sum is to choose the struck element by its rate.
        """
        rate = np.zeros(q.shape)
        for collision, atoms_per_cm3 in self.elements:
            scale_cm2 = collision.born_scale_cm2 * collision.beta**2
            rate += atoms_per_cm3 * scale_cm2 * collision.born_weight(q) * q**2
        return rate


# High shells from a lower one, by the scaling of Kepler orbits: k and q go as 1/n, and l/n and m/l stay.
#
# docs/products.md gives the error of this against the exact amplitudes.


def similar_states(l: Ints, m: Ints, scale: float) -> tuple[Ints, Ints]:
    """(l, |m|) of the orbits with the same shape and tilt in a shell that is lower by the factor `scale`."""
    # The lowest l differ by their angular pattern, which scaling would lose, and little by their shape.
    new_l = np.maximum(((l + 0.5) * scale).astype(int), np.minimum(l, 2))
    # l - |m| counts the nodal cones. Its parity says whether k can lie across the flight, and is kept.
    cones = l - np.abs(m)
    wanted, parity = (cones + 0.5) * (new_l + 0.5) / (l + 0.5) - 0.5, cones % 2
    pairs = np.clip(np.rint((wanted - parity) / 2).astype(int), 0, (new_l - parity) // 2)
    return new_l, new_l - parity - 2 * pairs


def mean_cosine_squared(l: Ints, m: Ints) -> Floats:
    """<cos^2 theta> of Y_lm: how far the state reaches out of the plane across the flight."""
    return np.asarray((2 * l * (l + 1) - 2 * m**2 - 1) / ((2 * l - 1) * (2 * l + 3)))


def tilted(k: Floats, stretch: Floats) -> Floats:
    """k, with shape (3, atom), at the same size but with cot(theta) multiplied by `stretch`.

    The lower shell has fewer m, and none with quite the right tilt. This makes up the difference.
    """
    stretched = np.array([k[0], k[1], stretch * k[2]])
    return np.asarray(stretched * np.sqrt(dot(k, k) / dot(stretched, stretched)))


# Breakup pairs from one shell on one target: d sigma = (1/2) W(q) dq |<k-|G|n l m>|^2 d^3k.
#
# Shells above `HIGHEST_EXACT_SHELL` borrow its table (see scaling.py). The target's W is taken at the true q.

HIGHEST_EXACT_SHELL = 10
_STEP = 0.02  # in ln q; the kick is drawn evenly within a step
_MARGIN = 4.0  # in ln q


@dataclass(frozen=True, eq=False)
class PairSampler:
    """Draws the pairs of one shell on one target. Its n^2 states are numbered l (l + 1) + m."""

    table: ShellTable
    unit_mev: float  # of the table's momenta
    sublevels: Ints  # of the table, for each state
    is_mirrored: Ints  # 1 for each state with m < 0
    stretch: Floats | None  # of k along the flight, for each state of a scaled shell
    log_q: Floats  # the middles of the steps, in the table's unit
    kick_shares: Floats  # running, (sublevel, ridge and step)
    rates_per_cm: Floats  # of each state's breakup, at beta = 1

    def choose_states(self, states: Ints, draws: Draws) -> Ints:
        """One of `states` for each atom, by their cross sections."""
        return states[np.searchsorted(cumulative(self.rates_per_cm[states]), draws.uniform(0))]

    def sample(self, states: Ints, draws: Draws) -> tuple[Floats, Floats]:
        """k with shape (3, atom), and the kick with shape (2, atom), in MeV/c with z along the flight."""
        sublevels = self.sublevels[states]
        ridge, step = np.divmod(
            choose_columns(self.kick_shares, sublevels, draws.uniform(1)), len(self.log_q)
        )
        log_q = self.log_q[step] + _STEP * (draws.uniform(2) - 0.5)
        k = self.unit_mev * self.table.sample(sublevels, ridge, log_q, draws.branch(0))
        x, y, z = k if self.stretch is None else tilted(k, self.stretch[states])
        y *= 1 - 2 * self.is_mirrored[states]

        turn = 2 * np.pi * draws.uniform(3)
        cosine, sine, q = np.cos(turn), np.sin(turn), self.unit_mev * np.exp(log_q)
        return np.array([x * cosine - y * sine, x * sine + y * cosine, z]), np.array([q * cosine, q * sine])


@lru_cache(maxsize=128)
def pair_sampler(
    species: Species, target: Target, n: int, highest_exact: int = HIGHEST_EXACT_SHELL
) -> PairSampler:
    table = shell_table(PairGrid(min(n, highest_exact), species.mass_shares[1]))
    scale = table.grid.n / n
    log_q = _kick_steps(target, table.grid, scale)
    rates = table.breakup_factor(log_q) * target.kicks(scale * np.exp(log_q)) * _STEP / 2
    rates = rates.reshape(len(rates), -1)

    l = np.repeat(np.arange(n), 2 * np.arange(n) + 1)
    m = np.arange(n * n) - l * (l + 1)
    similar = similar_states(l, m, scale)
    sublevels = sublevel(*similar)
    return PairSampler(
        table,
        unit_mev=scale * ALPHA * species.reduced_mass_mev,
        sublevels=sublevels,
        is_mirrored=(m < 0).astype(int),
        stretch=None if scale == 1 else np.sqrt(mean_cosine_squared(l, m) / mean_cosine_squared(*similar)),
        log_q=log_q,
        kick_shares=cumulative(rates),
        rates_per_cm=rates.sum(axis=1)[sublevels],
    )


def _kick_steps(target: Target, grid: PairGrid, scale: float) -> Floats:
    """ln q in the table's unit, to well beyond both the atom's scales and the target's screening.

    Out there the rate per unit of ln q falls at least as q^2 on one side, and as 1/q^2 on the other.
    """
    screening = np.log([collision.screening_momentum / scale for collision, _ in target.elements])
    inner_shells = screening.max() + _MARGIN
    return np.arange(
        min(grid.log_q[0], screening.min()) - _MARGIN, max(grid.log_q[-1], inner_shells) + _MARGIN, _STEP
    )


TOP_SHELL = -1  # as a state: any state of shell n_max, by its cross section
_ATTEMPTS = 20
_building = threading.Lock()  # so that threads do not build one table twice


class Breakups:
    """Draws the pairs of one kind of atom, and the targets of a stack's layers."""

    def __init__(self, species: Species, n_max: int, targets: Sequence[Target]) -> None:
        self._species, self._n_max = species, n_max
        places = {target: place for place, target in enumerate(dict.fromkeys(targets))}
        self._targets = list(places)
        self._target_of_layer = np.array([places[target] for target in targets], dtype=int)

    def sample(self, state: Ints, layer: Ints, momentum_mev: Floats, draws: Draws) -> tuple[Floats, Floats]:
        """k and the kick in MeV/c, both with shape (3, atom) and with z along each atom's flight.

        `momentum_mev` is the size of the atom's momentum. A pair that the atom's energy cannot pay for is
        drawn again. An atom too slow for nearly all pairs parts with no relative momentum and no kick.
        """
        k, kick = np.empty((2, 3, len(state)))
        atoms: slice | Ints = slice(None)
        for attempt in range(_ATTEMPTS):
            k[:, atoms], kick[:2, atoms] = self._pairs(
                state[atoms], layer[atoms], draws[atoms].branch(attempt)
            )
            kick[2, atoms] = longitudinal_kick(
                momentum_mev[atoms], k[:, atoms], kick[:2, atoms], self._species.masses_mev
            )
            atoms = np.flatnonzero(np.isnan(kick[2]))
            if len(atoms) == 0:
                break
        k[:, atoms] = kick[:, atoms] = 0
        return k, kick

    def _pairs(self, state: Ints, layer: Ints, draws: Draws) -> tuple[Floats, Floats]:
        k, kick = np.empty((3, len(state))), np.zeros((2, len(state)))
        shell = quantum_numbers(self._n_max)[0][state]  # TOP_SHELL reads the last state's
        for label, atoms in groups(self._target_of_layer[layer] * self._n_max + shell - 1):
            target, n = self._targets[label // self._n_max], label % self._n_max + 1
            if not target.elements:
                k[:, atoms] = self._after_tunnelling(n, draws[atoms])
                continue
            with _building:
                sampler = pair_sampler(self._species, target, n)
            within_shell = state[atoms] - state_count(n - 1)
            is_open = state[atoms] == TOP_SHELL
            within_shell[is_open] = sampler.choose_states(np.arange(n * n), draws[atoms[is_open]])
            with single_threaded_blas():
                k[:, atoms], kick[:, atoms] = sampler.sample(within_shell, draws[atoms])
        return k, kick

    def _after_tunnelling(self, n: int, draws: Draws) -> Floats:
        """A field E frees a pair with a Gaussian k, of variance n E / 2 across the field in atomic units.

        This takes that width in all three directions, at the field n^4 E = 0.1 where a shell ionises.
        """
        width_mev = np.sqrt(0.05 / n**3) * ALPHA * self._species.reduced_mass_mev
        return np.asarray(width_mev * ndtri(draws.uniforms(0, 3)))
