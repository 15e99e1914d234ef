"""The relative momentum and the kick of each atom that breaks up, whatever its state and layer."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dimusim.atom.species import ALPHA, Species
from dimusim.atom.states import state_at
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
# Shells above `HIGHEST_EXACT_SHELL` borrow its table. The target's W is taken at the true q.

HIGHEST_EXACT_SHELL = 10
_STEP = 0.02  # in ln q; the kick is drawn evenly within a step
_REACH = 1250  # steps to either side of q = 1
_MARGIN = 4.0  # in ln q


class Kicks(NamedTuple):
    """For each atom: the kick that breaks it up, and how its state is read from a shell's table."""

    sublevel: Ints
    ridge: Ints
    log_q: Floats  # in the table's unit
    unit_mev: Floats  # of the table's momenta
    stretch: Floats  # of k along the flight; 1 unless the shell is scaled
    mirror: Ints  # -1 for m < 0, or else 1


@dataclass(frozen=True, eq=False)
class PairSampler:
    """Draws the pairs of one shell on one target. Its n^2 states are numbered l (l + 1) + m."""

    table: ShellTable
    n: int
    unit_mev: float  # of the table's momenta
    log_q: Floats  # the middles of the steps, in the table's unit
    kick_shares: Floats  # running, (sublevel, ridge and step)
    sublevel_rates_per_cm: Floats  # of the breakup, at beta = 1

    @property
    def rates_per_cm(self) -> Floats:
        """Of each state's breakup, at beta = 1."""
        return self.sublevel_rates_per_cm[self._in_table(np.arange(self.n**2))[0]]

    def choose_states(self, states: Ints, draws: Draws) -> Ints:
        """One of `states` for each atom, by their cross sections."""
        return states[np.searchsorted(cumulative(self.rates_per_cm[states]), draws.uniform(0))]

    def sample(self, states: Ints, draws: Draws) -> tuple[Floats, Floats]:
        """k with shape (3, atom), and the kick with shape (2, atom), in MeV/c with z along the flight."""
        return _pairs_after(self.kicks(states, draws), self.table, draws)

    def kicks(self, states: Ints, draws: Draws) -> Kicks:
        sublevels, stretch, mirror = self._in_table(states)
        ridge, step = np.divmod(
            choose_columns(self.kick_shares, sublevels, draws.uniform(1)), len(self.log_q)
        )
        log_q = self.log_q[step] + _STEP * (draws.uniform(2) - 0.5)
        return Kicks(sublevels, ridge, log_q, np.full(len(states), self.unit_mev), stretch, mirror)

    def _in_table(self, states: Ints) -> tuple[Ints, Floats, Ints]:
        """The sublevel, the stretch and the mirror of each state."""
        l = np.sqrt(states).astype(int)
        m = states - l * (l + 1)
        if self.n == self.table.grid.n:
            return sublevel(l, m), np.ones(len(l)), 1 - 2 * (m < 0)
        similar = similar_states(l, m, self.table.grid.n / self.n)
        stretch = np.sqrt(mean_cosine_squared(l, m) / mean_cosine_squared(*similar))
        return sublevel(*similar), stretch, 1 - 2 * (m < 0)


def _pairs_after(kicks: Kicks, table: ShellTable, draws: Draws) -> tuple[Floats, Floats]:
    k = kicks.unit_mev * table.sample(kicks.sublevel, kicks.ridge, kicks.log_q, draws.branch(0))
    scaled = np.flatnonzero(kicks.stretch != 1)
    k[:, scaled] = tilted(k[:, scaled], kicks.stretch[scaled])
    x, y, z = k[0], k[1] * kicks.mirror, k[2]
    turn = 2 * np.pi * draws.uniform(3)
    cosine, sine, q = np.cos(turn), np.sin(turn), kicks.unit_mev * np.exp(kicks.log_q)
    return np.array([x * cosine - y * sine, x * sine + y * cosine, z]), np.array([q * cosine, q * sine])


@lru_cache(maxsize=512)
def pair_sampler(
    species: Species, target: Target, n: int, highest_exact: int = HIGHEST_EXACT_SHELL
) -> PairSampler:
    table = shell_table(PairGrid(min(n, highest_exact), species.mass_shares[1]))
    scale = table.grid.n / n
    log_q = _kick_steps(target, table.grid, scale)
    rates = _breakup_factors(table, log_q) * (target.kicks(scale * np.exp(log_q)) * _STEP / 2)
    rates = rates.reshape(len(rates), -1)
    unit_mev = scale * ALPHA * species.reduced_mass_mev
    return PairSampler(table, n, unit_mev, log_q, cumulative(rates), rates.sum(axis=1))


def _kick_steps(target: Target, grid: PairGrid, scale: float) -> Floats:
    """ln q in the table's unit, to well beyond both the atom's scales and the target's screening.

    Out there the rate per unit of ln q falls at least as q^2 on one side, and as 1/q^2 on the other.
    """
    screening = np.log([collision.screening_momentum / scale for collision, _ in target.elements])
    inner_shells = screening.max() + _MARGIN
    ends = min(grid.log_q[0], screening.min()) - _MARGIN, max(grid.log_q[-1], inner_shells) + _MARGIN
    first, last = np.clip(np.divide(ends, _STEP).astype(int), -_REACH, _REACH)
    return _STEP * np.arange(first, last)


def _breakup_factors(table: ShellTable, log_q: Floats) -> Floats:
    first = round(log_q[0] / _STEP) + _REACH
    return _all_breakup_factors(table)[..., first : first + len(log_q)]


@lru_cache(maxsize=20)
def _all_breakup_factors(table: ShellTable) -> Floats:
    """At every step, for all targets and for all the shells that borrow this table."""
    return table.breakup_factor(_STEP * np.arange(-_REACH, _REACH))


_ATTEMPTS = 20
_building = threading.Lock()  # so that threads do not build one table twice


class Breakups:
    """Draws the pairs of one kind of atom, and the targets of a stack's layers."""

    def __init__(self, species: Species, targets: Sequence[Target]) -> None:
        self._species = species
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
        n, l, m = state_at(state)
        target = self._target_of_layer[layer]
        is_in_vacuum = np.array([not one.elements for one in self._targets])[target]
        # All that read one table go together: drawing from it has a high fixed cost.
        for table_n, atoms in groups(np.where(is_in_vacuum, 0, np.minimum(n, HIGHEST_EXACT_SHELL))):
            if table_n == 0:
                k[:, atoms] = self._after_tunnelling(n[atoms], draws[atoms])
                continue
            found, order = [], []
            for number, of_target in groups(target[atoms]):
                for shell, own in groups(n[atoms[of_target]]):
                    with _building:
                        sampler = pair_sampler(self._species, self._targets[number], shell)
                    order.append(rows := atoms[of_target[own]])
                    found.append(sampler.kicks(l[rows] * (l[rows] + 1) + m[rows], draws[rows]))
            rows, kicks = np.concatenate(order), Kicks._make(map(np.concatenate, zip(*found, strict=True)))
            with single_threaded_blas():
                k[:, rows], kick[:, rows] = _pairs_after(kicks, sampler.table, draws[rows])
        return k, kick

    def _after_tunnelling(self, n: Ints, draws: Draws) -> Floats:
        """A field E frees a pair with a Gaussian k, of variance n E / 2 across the field in atomic units.

        This takes that width in all three directions, at the field n^4 E = 0.1 where a shell ionises.
        """
        width_mev = np.sqrt(0.05 / n**3) * ALPHA * self._species.reduced_mass_mev
        return np.asarray(width_mev * ndtri(draws.uniforms(0, 3)))
