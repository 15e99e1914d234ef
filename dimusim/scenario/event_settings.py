"""The keys that only `propagate` reads: the atoms' codes, the geometry, and how to read a table."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from dimusim.atom.species import default_lifetime_s
from dimusim.inputs.forms import is_list
from dimusim.inputs.numbers import parse_integer
from dimusim.scenario import schema
from dimusim.scenario.beam import Beam, parse_lifetimes
from dimusim.support import limits
from dimusim.support.errors import InputError, located


@dataclass(frozen=True, eq=False)
class EventSettings:
    kinds: dict[int, Beam]
    """The atoms that each code stands for. Empty without beam.particle."""
    particle_input: Any
    geometry: schema.GeometryKeys
    table: schema.EventsKeys
    products: schema.ProductsKeys

    def written_keys(self, monte_carlo: schema.MonteCarloKeys) -> list[str]:
        """Those that the scenario gives of the keys that only `propagate` reads."""
        parts = {
            "beam.particle": self.kinds,
            "[geometry]": self.geometry.model_fields_set,
            "[events]": self.table.model_fields_set,
            "[products]": self.products.model_fields_set,
            "monte_carlo.histories": monte_carlo.histories,
            "monte_carlo.keep": monte_carlo.keep,
        }
        return [name for name, is_given in parts.items() if is_given]

    def resolved_particle(self) -> dict[str, Any]:
        return {} if self.particle_input is None else {"particle": self.particle_input}

    def resolved(self) -> dict[str, Any]:
        """The sections [geometry], [events] and [products]."""
        table = {name: value for name, value in self.table if value}
        geometry = {"shape": self.geometry.shape, "start": f"{self.geometry.start:.15g} um"}
        sections = {
            "geometry": geometry,
            "events": table,
            "products": {name: True for name, is_on in self.products if is_on},
        }
        return {name: keys for name, keys in sections.items() if keys}


def parse_event_settings(
    root: schema.RootKeys, beam: schema.BeamKeys, parse_beam: Callable[[schema.BeamKeys], Beam]
) -> EventSettings:
    geometry = schema.validate(schema.GeometryKeys, root.geometry, "geometry")
    if geometry.shape == "cylinders" and geometry.start < 0:
        raise InputError("geometry.start: is the radius of the first face, and negative. Give 0 or more.")
    table = schema.validate(schema.EventsKeys, root.events, "events")
    products = schema.validate(schema.ProductsKeys, root.products, "products")
    if beam.particle is None:
        return EventSettings({}, None, geometry, table, products)
    if not isinstance(beam.particle, Mapping):
        codes = _codes(beam.particle if is_list(beam.particle) else [beam.particle])
        written = codes if is_list(beam.particle) else codes[0]
        return EventSettings(dict.fromkeys(codes, parse_beam(beam)), written, geometry, table, products)
    kinds, entries = {}, {}
    for code, entry in zip(_codes(list(beam.particle)), beam.particle.values(), strict=True):
        own = schema.validate(schema.ParticleKeys, entry, f"beam.particle.{code}")
        with located(f"beam.particle.{code}"):
            kinds[code] = parse_beam(_with_own_keys(beam, own))
        stated = kinds[code].resolved()
        entries[str(code)] = {key: stated[key] for key, value in own if value is not None and key in stated}
    return EventSettings(kinds, entries, geometry, table, products)


def _codes(values: Any) -> list[int]:
    with located("beam.particle"):
        if not 0 < len(values) <= limits.PARTICLE_CODES:
            raise InputError(f"names {len(values)} codes. Name from 1 to {limits.PARTICLE_CODES}.")
        try:
            codes = [parse_integer(value, -limits.PARTICLE_CODE, limits.PARTICLE_CODE) for value in values]
        except InputError as error:
            raise InputError(
                f"{error} It is the atoms' code in the file, as in particle = 99033003."
            ) from None
        if len(set(codes)) < len(codes):
            raise InputError("names a code twice. Keep one.")
    return codes


def _with_own_keys(beam: schema.BeamKeys, own: schema.ParticleKeys) -> schema.BeamKeys:
    """The beam's lifetime belongs to the beam's spin, and does not carry over to the other."""
    changes = {key: value for key, value in own if value is not None}
    if own.spin not in (None, beam.spin or "ortho") and beam.lifetime and not own.lifetime:
        with located("beam.lifetime"):
            given = parse_lifetimes(beam.lifetime, limits.N_MAX)
        if list(given) != [1] or not math.isclose(given[1], default_lifetime_s(beam.atom, beam.spin)):
            raise InputError("its spin is not the one that beam.lifetime is for. Give it a lifetime too.")
        changes["lifetime"] = None
    if own.spin == "para":  # the polarisation is for the ortho atoms among the codes
        changes |= dict.fromkeys(("polarization", "polarization_axis"))
    return beam.model_copy(update=changes)
