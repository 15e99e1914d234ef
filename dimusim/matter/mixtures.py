"""Mixtures of materials, with shares by mass, by volume (of gases) or by atoms."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from dimusim.inputs.numbers import parse_number
from dimusim.matter.composition import Composition
from dimusim.matter.elements import Nuclide
from dimusim.matter.gases import Gas
from dimusim.support.errors import InputError, choose, located

_BASES = ("mass", "volume", "atoms")


def mixture_input(table: Mapping[Any, Any]) -> dict[str, Any]:
    """The table as plain data: a number for each part, and under "by" the basis of the shares, if given."""
    entries: dict[str, Any] = {}
    for key, value in table.items():
        with located(key):
            name = "by" if str(key).strip().lower() == "by" else str(key).strip()
            if name in entries:
                raise InputError("it stands twice. Keep one.")
            if name == "by":
                entries[name] = choose(value, _BASES, "basis of the shares")
            else:
                entries[name] = parse_number(value.removesuffix("%") if isinstance(value, str) else value)
    return entries


def mixture(table: Mapping[Any, Any], find: Callable[[str], Composition]) -> Composition:
    """`find` gives the composition of each part."""
    shares = mixture_input(table)
    basis = shares.pop("by", None)
    parts = []
    for name, share in shares.items():
        with located(name):
            parts.append(find(name))
            if share <= 0 or not parts[-1].nuclides:
                raise InputError("a mixture holds matter in positive shares. Remove this entry.")
    total = sum(shares.values())
    if min(abs(total - 1), abs(total / 100 - 1)) > 0.01:
        raise InputError(f"the shares sum to {total:g}. Make them sum to 1, or to 100.")
    fractions = [share / total for share in shares.values()]
    light = [part.if_light or part for part in parts]
    if basis == "volume" or light == parts:
        return _mixed(light, fractions, basis)
    return replace(_mixed(parts, fractions, basis), if_light=_mixed(light, fractions, basis))


def _mixed(parts: list[Composition], shares: list[float], basis: str | None) -> Composition:
    by_mass = shares
    if basis in ("volume", "atoms"):
        masses = [share * _unit_mass_g(part, basis) for part, share in zip(parts, shares, strict=True)]
        by_mass = [mass / sum(masses) for mass in masses]
    nuclides: dict[Nuclide, float] = defaultdict(float)
    for part, share in zip(parts, by_mass, strict=True):
        for nuclide, fraction in part.nuclides.items():
            nuclides[nuclide] += share * fraction
    moles = [share / part.gas.molar_mass_g for part, share in zip(parts, by_mass, strict=True) if part.gas]
    gas = Gas(1 / sum(moles), has_unstated_basis=basis is None) if len(moles) == len(parts) else None
    name = " + ".join(f"{100 * share:.3g}% {part.name}" for part, share in zip(parts, shares, strict=True))
    return Composition(
        name if by_mass is shares else f"{name} by {basis}",
        dict(nuclides),
        gas=gas,
        warnings=tuple(warning for part in parts for warning in part.warnings),
    )


def _unit_mass_g(part: Composition, basis: str) -> float:
    """The mass of a mole of the part's atoms, or for shares by volume, of its molecules."""
    if basis == "atoms":
        return 1 / sum(share / nuclide.molar_mass_g for nuclide, share in part.nuclides.items())
    if part.gas is None:
        raise InputError(
            f"{part.name} is not known as a gas, and only gases mix by volume. Give shares by mass."
        )
    return part.gas.molar_mass_g
