"""The beam: which atoms, how fast, in which states, and where they are born."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import zeta

from dimusim.atom.level_shifts import level_shifts_ev
from dimusim.atom.species import PIONIUM, STABLE, Species, default_lifetime_s
from dimusim.atom.states import State, level_label, named_shell, parse_states, quantum_numbers, state_count
from dimusim.inputs.forms import is_list
from dimusim.inputs.numbers import parse_integer, parse_number, require_range, rounded
from dimusim.inputs.units import ENERGY_EV, TIME, parse_quantity
from dimusim.matter.composition import Material
from dimusim.model.processes import FreeAtom
from dimusim.model.spectrum import Line, Spectrum
from dimusim.scenario import momentum, schema
from dimusim.support import limits
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError, choose, located


def parse_initial(value: object, n_max: int) -> tuple[Floats, Any]:
    """The share of each state and, last, of those above n_max; and the value in its resolved form."""
    if not isinstance(value, Mapping):
        return _spread(value, n_max)
    shares, resolved = np.zeros(state_count(n_max) + 1), dict[str, float]()
    for name, weight in value.items():
        with located(name):
            spread, label = _spread(name, n_max)
            shares += _weight(weight) * spread
            resolved[label] = resolved.get(label, 0) + _weight(weight)
    if abs(shares.sum() - 1) > 1e-3 + 1e-12:
        raise InputError(f"the shares sum to {shares.sum():g}. Make them sum to 1.")
    return shares / shares.sum(), resolved


def _spread(value: object, n_max: int) -> tuple[Floats, str]:
    n, l, m = quantum_numbers(n_max)
    text = str(value).replace(" ", "").lower()
    if text == "ns":
        return np.append((l == 0) / n**3, zeta(3, n_max + 1)) / zeta(3), "nS"
    if shell := named_shell(text):
        first, chosen, label = State(shell, 0, 0), n == shell, text
    else:
        first, *others = parse_states(value)
        chosen = (n == first.n) & (l == first.l) & ((m == first.m) | bool(others))
        label = level_label(first.n, first.l) if others else first.label
    if first.n > n_max:
        raise InputError(f"{value!r} lies above n_max = {n_max}. Raise physics.n_max to {first.n} or more.")
    return np.append(chosen / chosen.sum(), 0), label


def parse_produced_in(value: object, materials: Sequence[Material]) -> tuple[Floats, Any]:
    """The share of the atoms born in each layer, and the value in its resolved form."""
    entries: list[tuple[object, object]]
    if isinstance(value, str) and value.strip().lower() == "all":
        entries = [(number, 1) for number, material in enumerate(materials, 1) if not material.is_vacuum]
    elif isinstance(value, Mapping):
        entries = list(value.items())
    else:
        entries = [(number, 1) for number in (value if is_list(value) else [value])]
    weights = np.zeros(len(materials))
    for number, weight in entries:
        try:
            layer = parse_integer(number, 1, len(materials)) - 1
        except InputError:
            raise InputError(
                f"{number!r} is not a layer: they count from 1 to {len(materials)}. "
                'Give a number, a list of numbers, weights as in { 1 = 0.7, 3 = 0.3 }, or "all".'
            ) from None
        if weights[layer]:
            raise InputError(
                f"layer {layer + 1} stands twice. For unequal shares write {{ 1 = 0.7, 3 = 0.3 }}."
            )
        weights[layer] = _weight(weight)
    if not weights.any():
        raise InputError("no layer is left to be born in. Name a layer, with a positive weight.")
    resolved = {str(layer + 1): float(weights[layer]) for layer in np.flatnonzero(weights)}
    weights /= weights.max()
    return weights / weights.sum(), resolved if len(resolved) > 1 else int(weights.argmax()) + 1


def _weight(value: object) -> float:
    if parse_number(value) < 0:
        raise InputError(f"the weight {value!r} is negative. Use 0 or more.")
    return parse_number(value)


_SHIFT_WORDS = ("computed", "none")


@dataclass(frozen=True)
class LevelShifts:
    """The key beam.level_shifts."""

    given_ev: Mapping[tuple[int, int], float] = field(default_factory=dict)  # by (n, l)
    others: str | None = "computed"  # or "none"; None if a table of shifts does not say, which means "none"

    @classmethod
    def of_every_level(cls, shifts_ev: Floats) -> Self:
        """From an array [n - 1, l]."""
        levels = [(n, l) for n in range(1, len(shifts_ev) + 1) for l in range(n)]
        return cls({(n, l): float(shifts_ev[n - 1, l]) for n, l in levels}, "none")

    @property
    def zeroes_others_unasked(self) -> bool:
        return self.others is None

    def values_ev(self, species: Species, spin: str | None, n_max: int) -> Floats:
        """The shift of every level up to n_max, indexed [n - 1, l]."""
        shifts = (
            level_shifts_ev(species, spin, n_max) if self.others == "computed" else np.zeros((n_max, n_max))
        )
        for (n, l), shift in self.given_ev.items():
            if n <= n_max:
                shifts[n - 1, l] = shift
        return shifts

    def resolved(self) -> str | dict[str, str]:
        if self.others is not None and not self.given_ev:
            return self.others
        table = {level_label(n, l): f"{shift:.15g} eV" for (n, l), shift in self.given_ev.items()}
        return table if self.others is None else table | {"others": self.others}


def parse_level_shifts(value: object) -> LevelShifts:
    """The word "computed" or "none"; or a table of shifts by level, in which `others` takes those words."""
    if not isinstance(value, Mapping):
        try:
            return LevelShifts({}, choose(value, _SHIFT_WORDS, "choice"))
        except InputError:
            raise InputError(
                f'{value!r} gives no shifts. Write "computed", "none", or {{ "2S" = "-0.05 eV" }}.'
            ) from None
    levels, others = dict(value), None
    for key in [key for key in levels if str(key).strip().lower() in ("others", "other")]:
        with located(key):
            if others is not None or str(key).strip().lower() != "others":
                raise InputError('write this key once, as in others = "computed".')
            others = choose(levels.pop(key), _SHIFT_WORDS, "choice")

    def shift_ev(shift: object) -> float:
        bounds = -limits.LEVEL_SHIFT_EV, limits.LEVEL_SHIFT_EV
        return require_range(parse_quantity(shift, ENERGY_EV), bounds, "the shift", "eV")

    return LevelShifts(_by_level(levels, "shift", shift_ev), others)


def parse_lifetimes(value: object, n_max: int) -> dict[int, float]:
    """The key beam.lifetime: that of 1S, or a table by level. It gives the lifetime of nS in s, by n."""

    def lifetime_s(lifetime: object) -> float:
        return require_range(parse_quantity(lifetime, TIME), limits.LIFETIME_S, "it", "s")

    if not isinstance(value, Mapping):
        return {} if value is None else {1: lifetime_s(value)}
    by_level = _by_level(value, "lifetime", lifetime_s)
    for n, l in by_level:
        with located(level_label(n, l)):
            if l > 0:
                raise InputError(f"only S levels annihilate here. Remove it, or name {level_label(n, 0)}.")
            if n > n_max:
                raise InputError(f"it lies above n_max = {n_max}. Raise physics.n_max to {n} or more.")
    return {n: lifetime for (n, _), lifetime in by_level.items()}


def _by_level(
    table: Mapping[Any, Any], what: str, parse: Callable[[object], float]
) -> dict[tuple[int, int], float]:
    """The values of a table whose keys are levels, by (n, l)."""
    values: dict[tuple[int, int], float] = {}
    for label, value in table.items():
        with located(label):
            n, l, _ = (states := parse_states(label))[0]
            if len(states) != 2 * l + 1:
                raise InputError(f"a {what} belongs to a whole level. Write {level_label(n, l)!r}.")
            if (n, l) in values:
                raise InputError(f"{level_label(n, l)} is given twice. Keep one.")
            values[n, l] = parse(value)
    return values


_SHARES_OF_SPIN_0 = {"none": None, "transverse": 0.0, "longitudinal": 1.0}


class Polarization(NamedTuple):
    """The keys beam.polarization and beam.polarization_axis."""

    spin_0_share: float | None = None  # of the spin projection 0 on the axis; None without any polarisation
    axis: str | tuple[float, ...] = "flight"  # or "parent", or a unit vector

    def resolved(self) -> dict[str, Any]:
        name = next(
            (name for name, share in _SHARES_OF_SPIN_0.items() if share == self.spin_0_share),
            self.spin_0_share,
        )
        return {
            "polarization": name,
            "polarization_axis": self.axis if isinstance(self.axis, str) else list(self.axis),
        }


def parse_polarization(beam: schema.BeamKeys) -> Polarization | None:
    """None if the beam says nothing of it."""
    if beam.polarization is None:
        if beam.polarization_axis is not None:
            raise InputError('beam.polarization_axis: nothing is polarised. Add polarization = "transverse".')
        return None
    with located("beam.polarization"):
        if isinstance(beam.polarization, str) and beam.polarization.strip().isalpha():
            share = _SHARES_OF_SPIN_0[choose(beam.polarization, _SHARES_OF_SPIN_0, "polarisation")]
        else:
            share = require_range(parse_number(beam.polarization), (0, 1), "the share of spin projection 0")
        if share is not None and (not beam.atom.has_spin_states or beam.spin == "para"):
            raise InputError(
                f"{'para-' * beam.atom.has_spin_states}{beam.atom.name} has no spin here. Remove the key."
            )
    with located("beam.polarization_axis"):
        if not is_list(axis := "flight" if beam.polarization_axis is None else beam.polarization_axis):
            return Polarization(share, choose(axis, ("flight", "parent"), "axis"))
        vector = [parse_number(part) for part in axis]
        if len(vector) != 3 or not 0 < (length := math.hypot(*vector)) < math.inf:
            raise InputError(f"{vector} is no direction. Give x, y and z, as in [1, 0, 0].")
    return Polarization(share, tuple(part / length for part in vector))


# What the checks and the warnings assume of atoms whose momenta are not known yet.
_FAST = Line(1e3)


@dataclass(frozen=True, eq=False)
class Beam:
    """A field named `..._input` holds the form in which a scenario states the value before it."""

    species: Species
    spin: str | None
    lifetime_s: float
    """Of 1S, against annihilation; infinite if the atom does not annihilate."""
    angle_deg: float
    """To the normal of the layers that give no angle of their own."""
    spectrum: Spectrum
    spectrum_input: tuple[str, Any] | None
    """The key, one of momentum.KEYS, and its value. None if each atom brings its own momentum."""
    initial: Floats
    """The share of each state and, last, of those above n_max."""
    initial_input: Any
    produced: Floats | None
    """The share born in each layer; None if the atoms enter the first face."""
    produced_input: Any
    spectrum_reading: str = ""
    """How the spectrum's file was understood."""
    level_shifts: LevelShifts = field(default_factory=LevelShifts)
    level_lifetimes_s: Mapping[int, float] = field(default_factory=dict)
    """Of nS by n, for the levels above 1S that have their own."""

    polarization: Polarization | None = None
    is_produced_in_all: bool = False
    """Whether produced_in was written as "all", and not as a choice of layers."""

    @property
    def annihilates(self) -> bool:
        return self.lifetime_s != STABLE or bool(self.level_lifetimes_s)

    def free_atom(self, n_max: int) -> FreeAtom:
        """The shifts and widths of the levels up to n_max."""
        shifts = self.level_shifts.values_ev(self.species, self.spin, n_max)
        return FreeAtom(self.species, self.lifetime_s, shifts, self.level_lifetimes_s)

    def with_beta_gamma(self, beta_gamma: float) -> Self:
        """The beam with one momentum."""
        return replace(self, spectrum=Line(beta_gamma), spectrum_input=("beta_gamma", beta_gamma))

    @property
    def has_momentum(self) -> bool:
        return self.spectrum_input is not None

    def without_momentum(self) -> Self:
        """The beam without its momentum, for atoms that bring their own."""
        return replace(self, spectrum=_FAST, spectrum_input=None, spectrum_reading="")

    def with_n_max(self, n_max: int) -> Self:
        """The same initial states, among those up to another n_max."""
        with located("beam.initial"):
            return replace(self, initial=parse_initial(self.initial_input, n_max)[0])

    def resolved(self) -> dict[str, Any]:
        """The [beam] table that gives this beam."""
        key, spectrum = self.spectrum_input or ("momentum", None)
        entries = {
            "atom": self.species.to_input(),
            "spin": self.spin,
            key: spectrum,
            "initial": self.initial_input,
            "lifetime": self._resolved_lifetime(),
            "angle": f"{self.angle_deg:.15g} deg",
            "produced_in": self.produced_input,
            "level_shifts": None if self.level_shifts == LevelShifts() else self.level_shifts.resolved(),
        }
        entries |= self.polarization.resolved() if self.polarization else {}
        return {name: value for name, value in entries.items() if value is not None}

    def _resolved_lifetime(self) -> str | dict[str, str] | None:
        if not self.level_lifetimes_s:
            return None if self.lifetime_s == STABLE else f"{self.lifetime_s:.15g} s"
        is_default = self.lifetime_s == rounded(default_lifetime_s(self.species, self.spin))
        lifetimes = {**({} if is_default else {1: self.lifetime_s}), **self.level_lifetimes_s}
        return {level_label(n, 0): f"{lifetime:.15g} s" for n, lifetime in lifetimes.items()}


def parse_beam(beam: schema.BeamKeys, materials: Sequence[Material], n_max: int, folder: Path) -> Beam:
    """`materials` are those of the layers. File names are relative to `folder`."""
    if beam.spin is not None and not beam.atom.has_spin_states:
        cause = "pions have no spin" if beam.atom == PIONIUM else "only dimuonium is taken as ortho or para"
        raise InputError(f"beam.spin: {cause}. Remove the key.")
    with located("beam.lifetime"):
        if lifetimes := parse_lifetimes(beam.lifetime, n_max):
            beam.atom.require_annihilation()
    given = [key for key in momentum.KEYS if getattr(beam, key) is not None]
    if len(given) > 1:
        raise InputError(f"beam: {' and '.join(given)} are given together. Keep one of them.")
    spectrum: Spectrum = _FAST
    spectrum_input, reading = None, ""
    for key in given:
        with located(f"beam.{key}"):
            spectrum, spectrum_input, reading = momentum.parse_spectrum(
                key, getattr(beam, key), beam.atom, folder
            )
    with located("beam.initial"):
        initial, initial_input = parse_initial(beam.initial, n_max)
    produced, produced_input = None, None
    if beam.produced_in is not None:
        with located("beam.produced_in"):
            produced, produced_input = parse_produced_in(beam.produced_in, materials)
    with located("beam.level_shifts"):
        level_shifts = parse_level_shifts(beam.level_shifts)
    return Beam(
        species=beam.atom,
        spin=(beam.spin or "ortho") if beam.atom.has_spin_states else None,
        lifetime_s=lifetimes.get(1) or rounded(default_lifetime_s(beam.atom, beam.spin)),
        angle_deg=beam.angle,
        spectrum=spectrum,
        spectrum_input=spectrum_input,
        spectrum_reading=reading,
        initial=initial,
        initial_input=initial_input,
        produced=produced,
        produced_input=produced_input,
        level_shifts=level_shifts,
        level_lifetimes_s={n: lifetime for n, lifetime in lifetimes.items() if n > 1},
        polarization=parse_polarization(beam),
        is_produced_in_all=str(beam.produced_in).strip().lower() == "all",
    )
