"""From a scenario to the problem that the solvers take: scenario -> database -> rates."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np

from dimusim.collisions.amplitudes import Amplitudes
from dimusim.collisions.coherent_tables import CoherentTables
from dimusim.collisions.setup import Collision
from dimusim.collisions.table import ElementTables
from dimusim.database.cache import cached_amplitudes, cached_tables
from dimusim.database.file import amplitudes_for, find_table, open_database, read_table
from dimusim.matter.composition import Material
from dimusim.model.detector import DetectorPaths
from dimusim.model.flight import Flight
from dimusim.model.medium import Medium, build_media
from dimusim.model.paths import Apparatus, Geometry, Stack
from dimusim.model.signals import Windows
from dimusim.model.spectrum import Histogram, beta_of
from dimusim.scenario.beam import Beam
from dimusim.scenario.scenario import Scenario
from dimusim.support import limits
from dimusim.support.arrays import Floats, Ints
from dimusim.support.errors import located
from dimusim.support.progress import tracked
from dimusim.support.threads import on_all_cores

Tables: TypeAlias = Mapping[Collision, ElementTables]
T = TypeVar("T")
_Reader: TypeAlias = Callable[[Collision, int], T]
_LARGEST_SIDE_BY_SIDE = 14  # n_max. Larger tables are built one at a time, for the memory that each takes


def require_coverage(scenario: Scenario) -> None:
    """Refuse a named database that lacks a table."""
    if scenario.database is not None:
        with located("physics.database"):
            database = open_database(scenario.database)
            for collision in scenario.needed_tables():
                find_table(database, collision, scenario.physics.n_max)


def gather_tables(scenario: Scenario) -> Tables:
    """From the named database, or else the cache. With coherence each table comes with its amplitudes."""
    n_max, needed = scenario.physics.n_max, scenario.needed_tables()

    def gather(table: _Reader[ElementTables], amplitudes: _Reader[Amplitudes]) -> Tables:
        def one(collision: Collision) -> ElementTables:
            found = table(collision, n_max)
            return CoherentTables.of(found, amplitudes(collision, n_max)) if scenario.is_coherent else found

        side_by_side = len(needed) > 1 and n_max <= _LARGEST_SIDE_BY_SIDE
        tables = on_all_cores(one, needed) if side_by_side else map(one, needed)
        return dict(zip(tracked(needed, "Cross sections"), tables, strict=True))

    if scenario.database is None:
        return gather(cached_tables, cached_amplitudes)
    with located("physics.database"):
        database = open_database(scenario.database)
        return gather(partial(read_table, database), partial(amplitudes_for, database))


def plan_media(scenario: Scenario, tables: Tables) -> tuple[Medium, ...]:
    """The medium of each layer."""
    by_element: dict[int, dict[float, ElementTables]] = defaultdict(dict)
    for collision, element_tables in tables.items():
        by_element[collision.z][collision.beta] = element_tables
    atom = scenario.beam.free_atom(scenario.physics.n_max)
    fillings = [(layer.material, layer.field) for layer in scenario.layers]
    return build_media(atom, fillings, by_element, scenario.is_coherent)


def plan_flight(scenario: Scenario, tables: Tables) -> Flight:
    beam, layers = scenario.beam, scenario.layers
    # To the solvers, a scan that repeats one thickness is no scan.
    scanned = next((i for i, layer in enumerate(layers) if len(set(layer.thickness_um)) > 1), len(layers) - 1)
    points = np.unique(scenario.thickness_um, return_index=True)[1]
    windows = Windows.of(scenario.signals, layers).at_points(points)
    births = scenario.birth_rates and scenario.birth_rates.at_points(points)
    return Flight(
        media=plan_media(scenario, tables),
        spectrum=beam.spectrum,
        initial=beam.initial,
        paths_um=windows.paths_um[-1],
        produced=beam.produced if births is None else births.shares[-1],
        scanned=scanned,
        scan_um=np.ascontiguousarray(windows.paths_um[:, scanned]),
        depth_bins=scenario.depth_bins,
        windows=windows,
        births=births,
    )


def scan_order(scenario: Scenario) -> Ints:
    """For each of the user's scan points, its place in the flight's sorted scan."""
    return np.unique(scenario.thickness_um, return_inverse=True)[1]


# From a scenario to an apparatus, for atoms whose momenta are not known ahead.
#
# Tables that depend on the velocity stand on a fixed lattice in 1/beta^2. Each band between two of its nodes
# gets media of its own when the first atom falls into it. So only tables that are used are built, and an
# atom's rates do not depend on the other atoms.

_HAIR = 1e-12  # by which a range of beta keeps clear of a node, so that rounding cannot put it across


def plan_geometry(scenario: Scenario) -> Geometry:
    if scenario.detector is not None:
        return DetectorPaths.of(scenario.detector, [(one.material, one.field) for one in scenario.layers])
    thickness_um = np.array([layer.thickness_um[0] for layer in scenario.layers])
    return Stack(scenario.events.geometry.shape, scenario.events.geometry.start, thickness_um)


def plan_apparatus(scenario: Scenario, geometry: Geometry, beam: Beam | None = None) -> Apparatus:
    """For the atoms of `beam`, by default the scenario's own. Its spectrum and its angle are not read."""
    outside = replace(
        scenario.layers[0], material=Material("vacuum", (), 0.0), thickness_um=(0.0,), field=None
    )
    beam = replace(beam or scenario.beam, produced=None)
    bands = _VelocityBands(replace(scenario, beam=beam, layers=(*scenario.layers, outside), production=None))
    return Apparatus(geometry, beam.initial, bands.media_for)


def tables_for_atoms(scenario: Scenario, slowest_beta_gamma: float) -> list[Collision]:
    """The tables that an apparatus may ask for, if no atom is slower than this."""
    return _VelocityBands(scenario).needed_tables(slowest_beta_gamma)


@dataclass(frozen=True, eq=False)
class _Band(Histogram):
    """A spectrum of one bin, whose tables must cover it to its very ends."""

    @property
    def beta_range(self) -> tuple[float, float]:
        slowest, fastest = beta_of(self.edges).tolist()
        return slowest * (1 + _HAIR), fastest * (1 - _HAIR)


class _VelocityBands:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._lock = scenario, threading.Lock()
        self._media: dict[int, tuple[Medium, ...]] = {}
        elements = [z for layer in scenario.layers for z, _ in layer.material.mass_fractions]
        self._finest = (
            scenario.collision(max(elements)) if elements else None
        )  # the heaviest has the most nodes

    def media_for(self, beta_gamma: Floats) -> Iterator[tuple[Ints, tuple[Medium, ...]]]:
        """See `Apparatus.media_for`."""
        edges = self._edges(float(beta_gamma.min()))
        band = np.searchsorted(-edges[1:-1], -beta_gamma)
        for number in np.flatnonzero(np.bincount(band)).tolist():
            with self._lock:
                if number not in self._media:
                    scenario = self._in_band(edges, number)
                    self._media[number] = plan_media(scenario, gather_tables(scenario))
            yield np.flatnonzero(band == number), self._media[number]

    def needed_tables(self, slowest_beta_gamma: float) -> list[Collision]:
        """Those of every band, down to the one that holds the slowest atom."""
        edges = self._edges(slowest_beta_gamma)
        bands = (self._in_band(edges, number) for number in range(len(edges) - 1))
        return list(dict.fromkeys(table for band in bands for table in band.needed_tables()))

    def _edges(self, slowest_beta_gamma: float) -> Floats:
        """The falling beta gamma of the bands' edges, down to the band that holds the slowest atom."""
        lowest, highest = limits.BETA_GAMMA
        if self._finest is None:
            return np.array([highest, lowest])
        with located("physics.model"):
            tables = self._finest.tables_for(float(beta_of(slowest_beta_gamma)) * (1 - _HAIR), 1.0)
        betas = np.array([table.beta for table in tables[1:]])  # the first is at beta = 1
        return np.append(highest, betas / np.sqrt(1 - betas**2) if len(betas) else lowest)

    def _in_band(self, edges: Floats, number: int) -> Scenario:
        band = _Band(edges[[number + 1, number]], np.ones(1))
        return replace(self._scenario, beam=replace(self._scenario.beam, spectrum=band))
