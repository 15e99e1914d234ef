"""A scenario, checked and with every default filled in. Analyses vary it by its `with_...` methods."""

import itertools
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from dimusim.collisions.models import find_model
from dimusim.collisions.setup import Collision
from dimusim.inputs.numbers import rounded
from dimusim.inputs.text import input_path, named_files
from dimusim.matter.composition import Material
from dimusim.matter.screening_input import ScreeningChoice, parse_screening
from dimusim.model.births import BirthRates
from dimusim.model.detector import Detector
from dimusim.model.fields import Field
from dimusim.model.keys import Selection, counted_key, find_signal, select
from dimusim.model.meson_decays import Parent
from dimusim.model.outcomes import Channels
from dimusim.model.production import Production
from dimusim.model.resonance import area_pb_mev
from dimusim.model.signals import Signal, paths_by_point_um
from dimusim.scenario import momentum, schema
from dimusim.scenario.beam import Beam, parse_beam
from dimusim.scenario.detector import parse_detector
from dimusim.scenario.event_settings import EventSettings, parse_event_settings
from dimusim.scenario.layers import Layer, parse_layers
from dimusim.scenario.production import parse_production, require_rates, with_process_defaults, with_target
from dimusim.scenario.signals import parse_signals, require_countable_in_beam, resolved_signals
from dimusim.scenario.uncertainty import (
    UncertainInput,
    moved_production,
    moved_signals,
    parse_uncertainty,
    resolved_uncertainty,
)
from dimusim.support import limits
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError, located

_WITH_FILES = ("beam", "physics", "production")


@dataclass(frozen=True, eq=False)
class Scenario:
    """Layers count from 0 here, with repeated groups written out."""

    title: str
    beam: Beam
    layers: tuple[Layer, ...]
    physics: schema.PhysicsKeys
    screening: ScreeningChoice
    database: Path | None
    monte_carlo: schema.MonteCarloKeys
    seed: int
    depth_bins: int
    events: EventSettings
    input_files: tuple[Path, ...] = ()
    uncertainty: tuple[UncertainInput, ...] = ()
    production: Production | None = None
    signals: tuple[Signal, ...] = ()
    detector: Detector | None = None  # its volumes are then the `layers`
    is_for_events: bool = False  # whether `propagate` takes it, and not `run`

    @property
    def scanned(self) -> int | None:
        return next((i for i, layer in enumerate(self.layers) if len(layer.thickness_um) > 1), None)

    @property
    def thickness_um(self) -> tuple[float, ...]:
        """The thickness of the scanned layer at each point; without a scan, of the whole stack."""
        if self.scanned is None:
            return (rounded(sum(layer.thickness_um[0] for layer in self.layers)),)
        return self.layers[self.scanned].thickness_um

    @property
    def is_coherent(self) -> bool:
        """Whether the levels of a shell interfere: as physics.coherence says, or else if there is a field."""
        if self.physics.coherence is None:
            return any(layer.field is not None for layer in self.layers)
        return self.physics.coherence

    @property
    def histories_and_keep(self) -> tuple[int, str]:
        return self.monte_carlo.histories or 1, self.monte_carlo.keep or "all"

    @property
    def result_cells(self) -> int:
        channels, layers = Channels(self.physics.n_max), len(self.layers)
        scan = len(self.thickness_um) * (
            channels.states + (layers + 2 * len(self.signals)) * channels.counters
        )
        return scan + layers * self.depth_bins * (channels.states + channels.counters)

    @cached_property
    def birth_rates(self) -> BirthRates | None:
        """Where a beam on a target makes the atoms, at each scan point."""
        if self.production is None or not self.production.is_on_target:
            return None
        assert self.beam.produced is not None
        materials, paths_um = [one.material for one in self.layers], paths_by_point_um(self.layers)
        return self.production.birth_rates(
            materials, self.beam.produced > 0, paths_um, self._resonance_area_pb_mev
        )

    @property
    def collider_pb(self) -> float | None:
        """The cross section that goes with a luminosity, unless it is left to a file of events."""
        return None if self.production is None else self.production.collider_pb(self._resonance_area_pb_mev)

    @property
    def _resonance_area_pb_mev(self) -> float:
        return area_pb_mev(self.beam.lifetime_s, dict(self.beam.level_lifetimes_s))

    @cached_property
    def produced(self) -> Floats | None:
        """The number of atoms made, at each scan point. None if the scenario alone does not say."""
        if (production := self.production) is None:
            return None
        if production.beam_particles is not None and self.birth_rates is not None:
            return production.beam_particles * self.birth_rates.atoms_per_particle
        atoms = production.atoms
        if production.luminosity_per_pb is not None and (pb := self.collider_pb) is not None:
            atoms = production.luminosity_per_pb * pb
        return None if atoms is None else np.full(len(self.thickness_um), atoms)

    @property
    def needs_propagate(self) -> bool:
        """Whether it holds something that `run` cannot do."""
        has_width = any(one.radius_um or one.volumes for one in self.signals)
        has_field_in_matter = any(
            one.has_unused_field or (one.field and not one.is_vacuum) for one in self.layers
        )
        return (
            not self.beam.has_momentum
            or self.detector is not None
            or bool(self.parents)
            or has_width
            or has_field_in_matter
        )

    @cached_property
    def materials(self) -> list[Material]:
        """Each once, without vacuum."""
        return list(dict.fromkeys(layer.material for layer in self.layers if not layer.is_vacuum))

    @property
    def elements(self) -> list[int]:
        """The Z of each, rising."""
        return sorted({z for material in self.materials for z, _ in material.mass_fractions})

    @property
    def fillings(self) -> list[tuple[Material, Field | None]]:
        """What makes the medium of each layer."""
        return [(layer.material, layer.field) for layer in self.layers]

    @property
    def parents(self) -> tuple[Parent, ...]:
        """Those that decay to the atom in an input's events."""
        return () if self.production is None else self.production.parent

    def select(self, key: object) -> Selection:
        """What a key sums. Raises an InputError if the scenario has no such key."""
        return select(counted_key(key, self.signals), self.physics.n_max)

    def collision(self, z: int) -> Collision:
        """The collision of the scenario's atom with one element, at beta = 1."""
        with located("physics.screening"):
            screening = self.screening.for_element(z)
        with located("physics.target_electrons"):
            born = Collision(z, self.beam.species, screening, target_electrons=self.physics.target_electrons)
        return replace(born, model=find_model(self.physics.model))

    def needed_tables(self) -> list[Collision]:
        collisions = [self.collision(z) for z in self.elements]
        slowest_beta, fastest_beta = self.beam.spectrum.beta_range
        if collisions:
            with located("beam"):  # a spectrum's slow tail only gets a warning
                self.beam.species.require_sudden_collision(fastest_beta)
        with located("physics.model"):
            return [table for one in collisions for table in one.tables_for(slowest_beta, fastest_beta)]

    def has_rates_of(self, other: "Scenario") -> bool:
        """Whether it shares the beam, physics, materials and fields, as a copy `with_thickness` does."""
        shared = ("beam", "physics", "screening", "database")
        is_copy = all(getattr(self, name) is getattr(other, name) for name in shared)
        return is_copy and self.fillings == other.fillings

    def with_layers(self, changed: Mapping[int, Layer]) -> Self:
        """A copy with these layers, by index, in the place of its own: that varies a material or an angle."""
        return replace(self, layers=tuple(changed.get(i, layer) for i, layer in enumerate(self.layers)))

    def with_thickness(self, layers: Sequence[int], *thickness_um: float) -> Self:
        """A copy with one thickness in each of these layers. Several values are a scan, of one layer only."""
        return self.with_layers({i: replace(self.layers[i], thickness_um=thickness_um) for i in layers})

    def with_lifetime(self, lifetime_s: float) -> Self:
        """A copy with another annihilation lifetime of 1S."""
        with located("beam.atom"):
            self.beam.species.require_annihilation()
        return replace(self, beam=replace(self.beam, lifetime_s=lifetime_s))

    def with_beta_gamma(self, beta_gamma: float) -> Self:
        """A copy with one momentum, p = beta gamma M."""
        return replace(self, beam=self.beam.with_beta_gamma(beta_gamma))

    def with_screening(self, screening: ScreeningChoice) -> Self:
        """A copy with another screening, and so without a named database, which holds only one."""
        return replace(self, screening=screening, database=None)

    def with_physics(self, **values: Any) -> Self:
        """A copy with other values of [physics], as in n_max=12, and without a named database."""
        physics = self.physics.model_copy(update=values)
        return replace(self, physics=physics, beam=self.beam.with_n_max(physics.n_max), database=None)

    def with_input_moved(self, entry: UncertainInput, sigmas: float) -> Self:
        """A copy with one input moved by so many of its standard deviations."""
        if entry.path.startswith("production."):
            return replace(self, production=moved_production(entry, sigmas, self.production), uncertainty=())
        if entry.path.startswith("signal."):
            return replace(self, signals=moved_signals(entry, sigmas, self.signals), uncertainty=())
        beam, layers = entry.apply(sigmas, self.beam, self.layers, self.physics.n_max)
        # A named database need not hold the tables of another velocity.
        database = self.database if beam.spectrum is self.beam.spectrum else None
        return replace(self, beam=beam, layers=layers, database=database, uncertainty=())

    def with_monte_carlo(self, **values: Any) -> Self:
        """A copy with other values of [monte_carlo], as in events=False."""
        return replace(self, monte_carlo=self.monte_carlo.model_copy(update=values))

    def exact_only(self) -> Self:
        """Without the Monte Carlo and the depth profiles: the quickest way to its yields."""
        return replace(self.with_monte_carlo(atoms=0, events=False), depth_bins=1)

    def for_events(self, has_input: bool = True) -> Self:
        """As `propagate` takes it, with its own defaults filled in. An input's atoms bring their momenta."""
        histories, keep = self.histories_and_keep
        settled = self.with_monte_carlo(histories=histories, keep=keep, events=False)
        beam = self.beam.without_momentum() if has_input else self.beam
        return replace(settled, beam=beam, uncertainty=(), is_for_events=True)

    def checked(self) -> Self:
        """The scenario itself. Raises InputError if its values do not go together, as after a variation."""
        with located("physics.n_max"):
            find_model(self.physics.model).require_n_max(self.physics.n_max)
        self._check_coherence()
        if self.production is not None and self.production.is_on_target and self.beam.produced is not None:
            require_rates(self.production, [self.layers[i] for i in np.flatnonzero(self.beam.produced)])
        if self.detector is None and self.result_cells > limits.RESULT_CELLS:
            raise InputError(
                f"the result would hold {self.result_cells:,} numbers, past the limit of "
                f"{limits.RESULT_CELLS:,}. Use fewer scan points, layers or depth bins, or a lower n_max."
            )
        self.needed_tables()
        for entry, sign in itertools.product(self.uncertainty, (-1, 1)):
            with located(f"uncertainty: {entry.path}"):
                self.with_input_moved(entry, sign).needed_tables()
        return self

    def _check_coherence(self) -> None:
        with_field = next((layer for layer in self.layers if layer.field is not None), None)
        if with_field is not None and not self.is_coherent:
            raise InputError(
                f"physics.coherence: it is false, but the field of {with_field.place} mixes the levels of a "
                "shell, which populations cannot describe. Remove the key, or the field."
            )
        if self.is_coherent and self.physics.n_max > limits.N_MAX_COHERENT:
            other = "set physics.coherence = false" if with_field is None else "remove the field"
            raise InputError(
                f"physics.n_max: {self.physics.n_max} is past the limit with coherence. "
                f"Use {limits.N_MAX_COHERENT} or less, or {other}."
            )

    def resolved(self) -> dict[str, Any]:
        """As plain data that runs again to the same result, with the contents of any input files."""
        physics = dict(self.physics) | {"screening": self.screening.to_input()}
        physics["coherence"] = self.is_coherent or self.physics.coherence
        physics["database"] = self.database and str(self.database)
        sections = {"physics": physics, "monte_carlo": dict(self.monte_carlo) | {"seed": self.seed}}
        beam, rest = self.beam.resolved(), {"output": {"depth_bins": self.depth_bins}}
        if self.is_for_events:
            beam, rest = beam | self.events.resolved_particle(), self.events.resolved()
            del sections["monte_carlo"]["events"]
            if not self.beam.has_momentum:
                del sections["monte_carlo"]["atoms"]
        return {
            "title": self.title,
            "beam": beam,
            **({"production": dict(self.production.resolved)} if self.production else {}),
            **({} if self.detector else {"layer": [layer.resolved() for layer in self.layers]}),
            **({"signal": resolved_signals(self.signals)} if self.signals else {}),
            **{name: {k: v for k, v in keys.items() if v is not None} for name, keys in sections.items()},
            **rest,
            **(self.detector.resolved if self.detector else {}),
            **({"uncertainty": resolved_uncertainty(self.uncertainty)} if self.uncertainty else {}),
        }


def parse_scenario(
    table: Mapping[str, Any], folder: Path, spare_seed: int, needs_momentum: bool = True
) -> Scenario:
    """File names are relative to `folder`. `spare_seed` is for a scenario that gives none.

    Only `propagate`, whose atoms bring their own, does without the beam's momentum.
    """
    root = schema.validate(schema.RootKeys, table)
    production = parse_production(root.production, folder)
    beam = with_process_defaults(schema.validate(schema.BeamKeys, root.beam, "beam"), production)
    physics = schema.validate(schema.PhysicsKeys, root.physics, "physics").with_preset_applied()
    monte_carlo = schema.validate(schema.MonteCarloKeys, root.monte_carlo, "monte_carlo")
    output = schema.validate(schema.OutputKeys, root.output, "output")
    detector, layers = parse_detector(root, folder) or (None, parse_layers(root.layer or [], beam.angle))
    if needs_momentum:
        _require_beam_stack(detector, layers)
    if detector is not None and (
        beam.produced_in is not None or beam.angle or (production and production.is_on_target)
    ):
        raise InputError(
            "a detector has no layers for a beam to cross. Remove beam.produced_in, beam.angle and a beam of "
            "particles under [production], or use [[layer]]."
        )
    layers = [one.with_field(one.field) if one.field else one for one in layers]
    with located("physics.screening"):
        screening = parse_screening(physics.screening, folder)
    with located("physics.database"):
        database = None if physics.database is None else input_path(physics.database, folder).absolute()
    if monte_carlo.events and not monte_carlo.atoms:
        raise InputError("monte_carlo.events: there are none with atoms = 0. Give some atoms.")
    read_beam = partial(
        parse_beam, materials=[one.material for one in layers], n_max=physics.n_max, folder=folder
    )
    if (
        not (parsed_beam := read_beam(beam)).has_momentum
        and needs_momentum
        and not (production and production.parent)
    ):
        raise InputError(
            'beam: the momentum is missing. Give momentum = "788 MeV", or one of '
            f"{', '.join(momentum.KEYS[1:])}. For atoms from a file of events, use `dimusim propagate`."
        )
    signals = parse_signals(root.signal, len(layers), physics.n_max)
    with located("monte_carlo.keep"):
        if kept := find_signal(monte_carlo.keep, signals):
            monte_carlo = monte_carlo.model_copy(update={"keep": kept.key})
    scenario = Scenario(
        title=root.title,
        beam=with_target(parsed_beam, beam.produced_in, production, layers),
        layers=tuple(layers),
        physics=physics,
        screening=screening,
        database=database,
        monte_carlo=monte_carlo,
        seed=spare_seed if monte_carlo.seed is None else monte_carlo.seed,
        depth_bins=output.depth_bins or max(1, min(50, 1000 // len(layers))),
        events=parse_event_settings(root, beam, read_beam),
        input_files=(
            *named_files({key: getattr(root, key) for key in _WITH_FILES}, folder.absolute()),
            *(detector.files if detector else ()),
        ),
        uncertainty=parse_uncertainty(root.uncertainty, layers),
        production=production,
        signals=signals,
        detector=detector,
        is_for_events=not parsed_beam.has_momentum or detector is not None,
    ).checked()
    if needs_momentum:
        require_own_rate(scenario)
        require_countable_in_beam(signals, scenario.beam, layers)
    return scenario


def _require_beam_stack(detector: Detector | None, layers: Sequence[Layer]) -> None:
    """Refuse what only `propagate` can fly."""
    if detector is not None:
        raise InputError(
            "geometry: a detector of volumes is for `dimusim propagate`. Use that, or write [[layer]]."
        )
    for layer in (one for one in layers if one.field is not None and not one.is_vacuum):
        raise InputError(
            f"{layer.place}: a field inside {layer.material.name} is not supported, since the master "
            "equation does not solve fields and collisions together. In a solid, leave the field out: "
            "collisions mix the levels far faster. For a gas, use `dimusim propagate`."
        )


def require_own_rate(scenario: Scenario) -> None:
    """Refuse a production that leans on a file of events, where there is none."""
    if scenario.parents:
        raise InputError(
            'production.process: "decay" needs events that hold the parents. Give them to `dimusim '
            "propagate`."
        )
    if scenario.production is not None and scenario.produced is None:
        raise InputError(
            'production: what makes the atoms is missing. Add cross_section = "0.85 pb" or process = '
            '"resonance", '
            "or give `dimusim propagate` a file of events."
        )


def fresh_seed() -> int:
    return secrets.randbits(53)  # exact in any JSON reader
