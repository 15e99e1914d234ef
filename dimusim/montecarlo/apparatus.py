"""The tables of an apparatus, made as the atoms come to need them, and the crossing of a segment with them.

Where cross sections depend on the velocity, an atom takes one of the two nodes around its own, with the
weights of linear interpolation as its chances. Neighbouring nodes differ by under 1 %, so that this and
interpolating agree to 1e-5. Each material then needs tables only at the nodes of its own lattice that atoms
really reach.
"""

import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from dimusim.matter.composition import Material
from dimusim.model.medium import Medium
from dimusim.model.paths import Apparatus, Segments
from dimusim.montecarlo import streams
from dimusim.montecarlo.atoms import Atoms, Jumps
from dimusim.montecarlo.counting import Recording
from dimusim.montecarlo.crossing import Crossing
from dimusim.montecarlo.high_shells import LevelTables
from dimusim.montecarlo.jumps import RateCrossing, jump_table
from dimusim.montecarlo.trajectories.crossing import (
    CoherentMedium,
    TrajectoryCrossing,
    collapse_tables,
    fields_of,
)
from dimusim.products.draws import groups
from dimusim.support.threads import single_threaded_blas

_KEPT_BYTES = 1.5e9  # of tables; beyond, the longest unused are dropped, and made again when needed
_BYTES_PER_PAIR_OF_STATES = {False: 15, True: 65}  # without interference, and with it
_FEW_ATOMS = 3  # where fewer than one in so many have a segment, they fly by themselves


class ApparatusTables:
    """Threads share them. They hold no reference to the apparatus, with which they go."""

    def __init__(self, apparatus: Apparatus) -> None:
        medium_at, is_coherent = apparatus.medium_at, apparatus.is_coherent
        self.fields, self.last_field = fields_of(apparatus.atom, [field for _, field in apparatus.fillings])
        self.levels, self._lock = LevelTables(apparatus.atom, apparatus.initial), threading.Lock()

        table_bytes = _BYTES_PER_PAIR_OF_STATES[is_coherent] * apparatus.atom.channels.states**2

        @lru_cache(max(8, int(_KEPT_BYTES / table_bytes)))
        @single_threaded_blas()
        def build(material: Material, node: float) -> tuple[Medium, Any]:
            medium = medium_at(material, node)
            return (
                (replace(medium, amplitudes=()), collapse_tables(medium))
                if is_coherent
                else (medium, jump_table(medium, None))
            )

        self._build = build

    def at(self, material: Material, node: float) -> tuple[Medium, Any]:
        """The medium, and the table of the shells up to n_max in it."""
        with self._lock:
            return self._build(material, node)


_known: WeakKeyDictionary[Apparatus, ApparatusTables] = WeakKeyDictionary()
_building = threading.Lock()


def tables_of(apparatus: Apparatus) -> ApparatusTables:
    with _building:
        if apparatus not in _known:
            _known[apparatus] = ApparatusTables(apparatus)
        return _known[apparatus]


class SegmentCrossing:
    """Flies one block of atoms through their segments, while they are in the shells up to n_max."""

    def __init__(self, apparatus: Apparatus, atoms: Atoms) -> None:
        self._apparatus, self._atoms, self._tables = apparatus, atoms, tables_of(apparatus)
        self._crossing: Crossing
        if apparatus.is_coherent:
            self._crossing = TrajectoryCrossing(None, self._tables.fields, self._tables.last_field)
        else:
            self._crossing = RateCrossing(apparatus.atom.channels.states)

    def cross(self, segments: Segments) -> Iterator[tuple[Segments, Medium, Jumps]]:
        """For the atoms at each node: their segments, their medium without the field, and their jumps."""
        material, field = self._apparatus.fillings[segments.medium]
        for node, own in self._by_node(segments, material):
            medium, table = self._tables.at(material, node)
            if medium.is_coherent:
                table = CoherentMedium(replace(medium, field=field), table)
            yield own, medium, self._cross(table, own)

    def _by_node(self, segments: Segments, material: Material) -> Iterator[tuple[float, Segments]]:
        assert self._atoms.momenta is not None
        inverse_beta_2 = self._atoms.momenta.weights[1, segments.rows]
        if len(nodes := self._apparatus.nodes(material, float(inverse_beta_2.max()))) == 1:
            yield 1.0, segments
            return
        place = np.interp(inverse_beta_2, nodes, np.arange(len(nodes)))
        chosen = (place + streams.uniforms(self._atoms.key[segments.rows], streams.NODE_DRAW)).astype(int)
        for index, own in groups(chosen):
            yield (
                float(nodes[index]),
                segments._replace(rows=segments.rows[own], length_um=segments.length_um[own]),
            )

    def _cross(self, table: Any, segments: Segments) -> Jumps:
        """The jumps name the atoms' rows among all."""
        atoms, (rows, length_um, medium, _, number, may_turn_back, _) = self._atoms, segments
        if _FEW_ATOMS * len(rows) > len(atoms.key):  # a path of 0 for the rest costs less than copying these
            path_um = np.zeros(len(atoms.key))
            path_um[rows] = length_um
            return self._crossing.cross(table, atoms, medium, path_um, number, Recording(), may_turn_back)
        own = atoms.select(rows)
        jumps = self._crossing.cross(table, own, medium, length_um, number, Recording(), may_turn_back)
        atoms.update(rows, own)
        return jumps._replace(atom=rows[jumps.atom].astype(np.uint32))
