"""From a scenario to the problem that the solvers take: scenario -> database -> rates."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import TypeAlias, TypeVar

import numpy as np

from dimusim.collisions.amplitudes import Amplitudes
from dimusim.collisions.coherent_tables import CoherentTables
from dimusim.collisions.models import find_model
from dimusim.collisions.setup import Collision
from dimusim.collisions.table import ElementTables
from dimusim.database.cache import cached_amplitudes, cached_tables
from dimusim.database.file import amplitudes_for, find_table, open_database, read_table
from dimusim.matter.composition import VACUUM, Material
from dimusim.model.detector import DetectorPaths
from dimusim.model.flight import Flight
from dimusim.model.medium import Medium, build_media
from dimusim.model.paths import Apparatus, Geometry, Stack
from dimusim.model.signals import Windows
from dimusim.scenario.beam import Beam
from dimusim.scenario.scenario import Scenario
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


def gather_tables(scenario: Scenario, needed: Sequence[Collision] | None = None) -> Tables:
    """From the named database, or else the cache. With coherence each table comes with its amplitudes."""
    n_max, needed = scenario.physics.n_max, scenario.needed_tables() if needed is None else needed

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
    atom = scenario.beam.free_atom(scenario.physics.n_max)
    return build_media(atom, scenario.fillings, _by_element(tables), scenario.is_coherent)


def _by_element(tables: Tables) -> dict[int, dict[float, ElementTables]]:
    found: dict[int, dict[float, ElementTables]] = defaultdict(dict)
    for collision, element_tables in tables.items():
        found[collision.z][collision.beta] = element_tables
    return found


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
# Tables that depend on the velocity stand on each element's own lattice in 1/beta^2. A material takes the
# lattice of its heaviest element, and gets a medium at a node when the first atom needs it there.

_ELEMENT_TABLES = 40  # that are kept in memory, for the other materials that hold the same element
_HAIR = 1e-12  # by which a range of beta keeps clear of a node, so that rounding cannot put it across


def plan_geometry(scenario: Scenario) -> Geometry:
    if scenario.detector is not None:
        return DetectorPaths.of(scenario.detector, scenario.fillings)
    thickness_um = np.array([layer.thickness_um[0] for layer in scenario.layers])
    return Stack(scenario.events.geometry.shape, scenario.events.geometry.start, thickness_um)


def plan_apparatus(scenario: Scenario, geometry: Geometry, beam: Beam | None = None) -> Apparatus:
    """For the atoms of `beam`, by default the scenario's own. Its spectrum and its angle are not read."""
    beam = beam or scenario.beam
    atom = beam.free_atom(scenario.physics.n_max)
    fillings = [*scenario.fillings, (VACUUM, None)]
    tables_of = lru_cache(_ELEMENT_TABLES)(lambda collision: gather_tables(scenario, [collision])[collision])

    def medium_at(material: Material, node: float) -> Medium:
        tables = {one: tables_of(one) for one in _tables_at(scenario, material, node)}
        return build_media(atom, [(material, None)], _by_element(tables), scenario.is_coherent)[0]

    return Apparatus(
        geometry, beam.initial, atom, scenario.is_coherent, fillings, partial(_nodes, scenario), medium_at
    )


def tables_for_atoms(scenario: Scenario, slowest_beta_gamma: float) -> list[Collision]:
    """The tables that an apparatus may ask for, if no atom is slower than this."""
    nodes = (
        (one, node)
        for one in scenario.materials
        for node in _nodes(scenario, one, 1 + slowest_beta_gamma**-2)
    )
    return list(dict.fromkeys(table for one in nodes for table in _tables_at(scenario, *one)))


def _nodes(scenario: Scenario, material: Material, highest: float) -> Floats:
    if material.is_vacuum or not find_model(scenario.physics.model).all_orders:
        return np.ones(1)
    with located("physics.model"):
        tables = scenario.collision(max(material.atoms_per_cm3)).tables_for(highest**-0.5 * (1 - _HAIR), 1.0)
    return np.array([table.beta**-2 for table in tables])


def _tables_at(scenario: Scenario, material: Material, node: float) -> list[Collision]:
    """The heaviest element's at the node, and the others' on either side of it."""
    beta = float(node) ** -0.5
    ends = (1.0, 1.0) if node == 1 else (beta * (1 + _HAIR), beta * (1 - _HAIR))
    with located("physics.model"):
        return [table for z in material.atoms_per_cm3 for table in scenario.collision(z).tables_for(*ends)]
