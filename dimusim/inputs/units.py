"""Quantities with units, such as "20 um".

A unit may be written in any letter case, unless another case is another unit of the same quantity: "mev"
is refused where both meV and MeV make sense.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from scipy import constants

from dimusim.inputs.numbers import NUMBER, parse_number, rounded
from dimusim.support.constants import BOHR_RADIUS_ANGSTROM, BOHR_RADIUS_M, HBAR_C_MEV_M
from dimusim.support.errors import InputError

# The spellings of units, and their sizes.
#
# Only units in which a quantity is really stated are listed. A general parser would also read "gr" as
# grains, "mil" as an angle and "mc" as a thousandth of the speed of light.

_PREFIXES = {
    "a": ("atto", 1e-18),
    "f": ("femto", 1e-15),
    "p": ("pico", 1e-12),
    "n": ("nano", 1e-9),
    "u": ("micro", 1e-6),
    "m": ("milli", 1e-3),
    "c": ("centi", 1e-2),
    "d": ("deci", 1e-1),
    "h": ("hecto", 1e2),
    "k": ("kilo", 1e3),
    "M": ("mega", 1e6),
    "G": ("giga", 1e9),
    "T": ("tera", 1e12),
    "P": ("peta", 1e15),
}


def plain(unit: str) -> str:
    """One spelling for µm and μm, for g/cm³, g cm^-3 and g per cm3, and for Å^-1, /Å and 1/Å."""
    unit = re.sub(r"\\(?:mathrm|rm|text)|[${}]|\\[,;! ]", "", unit).replace("\\mu", "u").replace("#mu", "u")
    unit = unicodedata.normalize("NFKC", unit.replace("º", "°")).replace("−", "-")
    unit = re.sub("[μΜ]", "u", unit).strip()
    unit = re.sub(r"\^|\*\*|(?<=[a-zA-Z])\.$", "", re.sub(r"(?i)\s+per\s+", "/", unit))
    unit = re.sub(r"\((-?\d)\)", r"\1", unit)
    unit = re.sub(r"^([^/]+?)[\s.*·⋅]+([^\s/]+)-(\d)$", r"\1/\2\3", unit)
    unit = re.sub(r"^([^/]+)-(\d)$", r"1/\1\2", re.sub(r"\s", "", unit))
    return re.sub(r"(?<=[^\W\d])1$", "", re.sub(r"^/", "1/", unit))


def named(size: float, names: str) -> dict[str, float]:
    """Several names, separated by spaces, for one unit."""
    return dict.fromkeys(names.split(), size)


def prefixed(size: float, symbols: str, words: str, prefixes: str) -> dict[str, float]:
    """A unit with its SI prefixes: m, nm, metre, nanometre, nanometres and so on."""
    units: dict[str, float] = {}
    for prefix in ("", *prefixes):
        long_prefix, scale = _PREFIXES.get(prefix, ("", 1.0))
        names = [prefix + symbol for symbol in symbols.split()]
        names += [long_prefix + word + plural for word in words.split() for plural in ("", "s")]
        units |= dict.fromkeys(names, float(f"{size * scale:.15g}"))
    return units


def ratios(above: Mapping[str, float], below: Mapping[str, float]) -> dict[str, float]:
    """Every unit of the form above/below."""
    return {f"{top}/{bottom}": a / b for top, a in above.items() for bottom, b in below.items()}


MICRONS = (
    prefixed(1e6, "m", "meter metre", "fpnumcdk")
    | named(1.0, "micron microns u mum")
    | named(1e-4, "Å A Ang angstrom angstroms ångström angström angstroem")
    | named(BOHR_RADIUS_M / constants.micro, "bohr a0 a_0")
    | named(25.4, "mil mils thou")
    | named(0.0254, "uin microinch microinches")
    | named(25_400.0, 'in inch inches "')
    | named(304_800.0, "ft foot feet")
    | named(914_400.0, "yd yard yards")
)
GRAMS = (
    prefixed(1.0, "g gr gm", "gram gramme", "pnumk")
    | named(1e3 * constants.pound, "lb lbs pound")
    | named(1e3 * constants.ounce, "oz ounce")
)
_SIDES_CM = {
    name: MICRONS[name] / 1e4
    for name in (
        "um",
        "mm",
        "cm",
        "dm",
        "m",
        "in",
        "inch",
        "ft",
        "centimeter",
        "centimetre",
        "meter",
        "metre",
    )
}
SQUARE_CM = {f"{name}2": side**2 for name, side in _SIDES_CM.items()}
CUBIC_CM = (
    {f"{name}3": side**3 for name, side in _SIDES_CM.items()}
    | named(1.0, "cc ccm")
    | prefixed(1e3, "l", "liter litre", "umcd")
)
MEV = prefixed(1e-6, "eV", "electronvolt electron_volt", "kMGTP")
SECONDS = (
    prefixed(1.0, "s sec", "second", "afpnum")
    | named(60.0, "min minute minutes")
    | named(3600.0, "h hour hours")
)
PASCALS = (
    prefixed(1.0, "Pa", "pascal", "umhkM")
    | prefixed(constants.bar, "bar bara", "bar", "num")
    | prefixed(constants.torr, "Torr", "torr", "um")
    | named(constants.torr, "mmHg")
    | named(constants.atm, "atm atmosphere atmospheres")
    | named(constants.psi, "psi psia")
)


@dataclass(frozen=True, eq=False)
class Dimension:
    """A kind of quantity. `factors` convert to `unit`, the unit that the code holds it in."""

    name: str
    unit: str
    example: str
    factors: Mapping[str, float]
    common: str = ""  # the units that an error message offers

    def factor(self, unit: str) -> float | None:
        """What one `unit` is in this dimension's own unit; None if it is no unit of this quantity."""
        unit = plain(unit)
        if unit in self.factors:
            return self.factors[unit]
        readings = self._by_lower_case.get(unit.lower(), {})
        if len(readings) > 1:
            choices = " or ".join(readings.values())
            raise InputError(f"{unit!r} is ambiguous: the letter case matters here. Write {choices}.")
        if readings and unit.startswith("meV"):
            raise InputError(f"{unit!r} is a millielectronvolt, too small for a {self.name}. Write MeV.")
        return next(iter(readings), None)

    @cached_property
    def _by_lower_case(self) -> dict[str, dict[float, str]]:
        readings: dict[str, dict[float, str]] = {}
        for name, factor in self.factors.items():
            readings.setdefault(name.lower(), {})[factor] = name
        return readings


_JOULE_MEV = 1e-6 / constants.e
_ATOMS = named(1.0, "atoms atom at nuclei")

LENGTH = Dimension("length", "um", "20 um", MICRONS, "nm, um, mm, cm, m, angstrom, mil, inch")
AREAL_DENSITY = Dimension(
    "areal density", "g/cm2", "5 mg/cm2", ratios(GRAMS, SQUARE_CM), "ug/cm2, mg/cm2, g/cm2"
)
ATOMS_PER_AREA = Dimension(
    "atoms per area",
    "atoms/cm2",
    "1e20 atoms/cm2",
    ratios(_ATOMS, SQUARE_CM | named(1e-24, "b barn") | {"nm2": 1e-14}),
)
RADIATION_LENGTHS = Dimension(
    "radiation lengths",
    "X0",
    "0.1 % X0",
    {
        share + name: size
        for name in ("X0", "X_0", "Xo", "X/X0", "RL", "r.l", "radlen", "radiationlength", "radiationlengths")
        for share, size in (named(1.0, "*") | named(0.01, "% %of percent") | {"": 1.0, "‰": 1e-3}).items()
    },
    "X0, % X0",
)
DENSITY = Dimension(
    "density",
    "g/cm3",
    "2.7 g/cm3",
    ratios(GRAMS, CUBIC_CM) | named(1.0, "Mg/m3 t/m3 tonne/m3"),
    "g/cm3, mg/cm3, kg/m3, g/l",
)
ENERGY = Dimension(
    "beam energy",
    "MeV",
    "43.7 GeV",
    MEV | prefixed(_JOULE_MEV, "J", "joule", "fpnu") | {"erg": constants.erg * _JOULE_MEV},
    "keV, MeV, GeV, TeV",
)
ENERGY_EV = Dimension(
    "energy", "eV", "-0.3 eV", prefixed(1.0, "eV", "electronvolt", "numkM"), "ueV, meV, eV, keV"
)
MOMENTUM = Dimension(
    "momentum", "MeV", "788 MeV", {**ENERGY.factors} | ratios(MEV, {"c": 1}), "MeV, GeV, MeV/c, GeV/c"
)
MASS = Dimension("mass", "MeV", "493.677 MeV", MEV | ratios(MEV, {"c2": 1}), "MeV, GeV, MeV/c2")
TIME = Dimension("time", "s", "2.9 fs", SECONDS, "fs, ps, ns, us, ms, s")
RUNNING_TIME = Dimension(
    "time",
    "s",
    "14 d",
    SECONDS
    | named(constants.day, "d day days")
    | named(constants.week, "wk week weeks")
    | named(constants.Julian_year, "y yr year years"),
    "s, h, d, week, yr",
)
CURRENT = Dimension("current", "A", "200 nA", prefixed(1.0, "A", "ampere amp", "fpnum"), "pA, nA, uA, mA, A")
PER_SECOND = Dimension(
    "rate", "1/s", "1e6 /s", {"1/s": 1.0} | prefixed(1.0, "Hz", "hertz", "kMG"), "/s, Hz, MHz"
)
_PICOBARNS = prefixed(1e12, "b barn", "barn", "afpnum") | {"zb": 1e-9, "cm2": 1e36, "m2": 1e40, "fm2": 1e10}
CROSS_SECTION = Dimension("cross section", "pb", "0.85 pb", _PICOBARNS, "fb, pb, nb, ub, mb, b, cm2")
INTEGRATED_LUMINOSITY = Dimension(
    "integrated luminosity",
    "1/pb",
    "0.8 /fb",
    {form.format(name): 1 / size for name, size in _PICOBARNS.items() for form in ("1/{}", "i{}", "inv{}")},
    "/fb, /pb, /cm2",
)
LUMINOSITY = Dimension(
    "luminosity",
    "1/pb/s",
    "8e31 /cm2/s",
    {
        form.format(name.removesuffix("2"), power): 1 / size
        for name, size in _PICOBARNS.items()
        for power in ["2" if name.endswith("2") else ""]
        for form in ("1/{}{}/s", "1/s/{}{}", "1/({}{}s)", "1/({}{}*s)", "Hz/{}{}")
    }
    | {f"{name.removesuffix('2')}-{1 + name.endswith('2')}/s": 1 / size for name, size in _PICOBARNS.items()}
    | {"cm-2s-1": 1e-36, "1/cm-2s": 1e-36},
    "/cm2/s, /nb/s",
)
ANGLE = Dimension(
    "angle",
    "deg",
    "30 deg",
    named(1.0, "deg degree degrees °")
    | {name: size * 180 / math.pi for name, size in prefixed(1.0, "rad", "radian", "num").items()}
    | {"mrad": 0.18 / math.pi},
    "deg, rad, mrad",
)
MAGNETIC_FIELD = Dimension(
    "magnetic field",
    "T",
    "0.2 T",
    prefixed(1.0, "T", "tesla", "num") | prefixed(1e-4, "G Gs gauss", "gauss", "mkM"),
    "T, mT, kG, G",
)
ELECTRIC_FIELD = Dimension(
    "electric field",
    "V/m",
    "5 MV/m",
    ratios(prefixed(1.0, "V", "volt", "mkMGT"), {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}),
    "V/m, kV/cm, MV/m",
)
PRESSURE = Dimension("pressure", "Pa", "1 atm", PASCALS, "Pa, mbar, bar, atm, Torr, psi (all absolute)")
_KELVIN = Dimension("temperature", "K", "293 K", prefixed(1.0, "K °K", "kelvin", "m"))
_CELSIUS = Dimension(
    "temperature", "°C", "20 °C", named(1.0, "°C C degC deg_C celsius degreesC degreesCelsius")
)
_FAHRENHEIT = Dimension("temperature", "°F", "68 °F", named(1.0, "°F F degF fahrenheit"))
WAVE_NUMBER = Dimension(
    "wave number",
    "1/a0",
    "1.5 1/a0",
    {
        **named(1.0, "1/a0 1/a_0 1/bohr"),
        **named(BOHR_RADIUS_ANGSTROM, "1/angstrom 1/angstroms 1/Ang 1/Å 1/A"),
        "1/nm": BOHR_RADIUS_M / constants.nano,
        "1/pm": BOHR_RADIUS_M / constants.pico,
        "1/fm": BOHR_RADIUS_M / constants.femto,
        **{name: mev * BOHR_RADIUS_M / HBAR_C_MEV_M for name, mev in MOMENTUM.factors.items()},
    },
    "1/a0, 1/angstrom, 1/nm, keV",
)


def parse_quantity(value: object, dimension: Dimension) -> float:
    """The value in the dimension's own unit."""
    return parse_either(value, dimension)[0]


def parse_either(value: object, *dimensions: Dimension) -> tuple[float, Dimension]:
    """The value, and which of the dimensions its unit has."""
    text, example = _with_plain_exponent(str(value).strip()), dimensions[0].example
    text = re.sub(r"(?<=\d)\s(?=\d{3}(?!\d))", "", text)  # as in 1 000 um
    if re.match(r"[-+]?(nan|inf)", text, re.IGNORECASE):
        raise InputError(f'{value!r} is not finite. Give a finite value such as "{example}".')
    match = re.fullmatch(rf"({NUMBER})\s*(.*)", text)
    if match is None:
        raise InputError(f'expected a number with a unit, got {value!r}. Write it like "{example}".')
    if not match[2]:
        raise InputError(f'{value!r} has no unit. Write it like "{match[1]} {example.split()[1]}".')
    factor, dimension = parse_unit(match[2], *dimensions)
    return rounded(parse_number(parse_number(match[1]) * factor)), dimension


def parse_unit(unit: str, *dimensions: Dimension) -> tuple[float, Dimension]:
    """The size of `unit`, and the first of the dimensions that it fits."""
    for dimension in dimensions:
        factor = dimension.factor(unit[:100])
        if factor is not None:
            return factor, dimension
    # No "did you mean": the nearest spelling of a unit is usually another unit.
    kinds = " or ".join(dict.fromkeys(dimension.name for dimension in dimensions))
    offered = ", ".join(dimension.common or dimension.unit for dimension in dimensions)
    raise InputError(f"{unit!r} is not a unit of {kinds}. Use one such as {offered}.")


def parse_temperature(value: object) -> float:
    """In kelvin, from kelvin, degrees Celsius or degrees Fahrenheit."""
    degrees, scale = parse_either(value, _KELVIN, _CELSIUS, _FAHRENHEIT)
    if scale is _KELVIN:
        return degrees
    return rounded(constants.zero_Celsius + (degrees if scale is _CELSIUS else (degrees - 32) / 1.8))


def _with_plain_exponent(text: str) -> str:
    """2.5 x 10^18 and 2.5·10¹⁸ become 2.5e18."""
    power = r"10(?:(?:\^|\*\*)\{?([-+−]?\d+)\}?|([⁺⁻]?[⁰¹²³⁴-⁹]+))"
    match = re.match(rf"(?:([-+]?[\d.,]+)\s*[x×*·⋅]\s*)?{power}", text)
    if match is None:
        return text
    return f"{match[1] or 1}e{unicodedata.normalize('NFKC', match[2] or match[3])}{text[match.end() :]}"
