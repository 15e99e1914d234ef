"""All that the Monte Carlo knows about scans: every thickness is counted in one pass through the thickest.

In the scanned layer, a jump happens at every point that is thick enough to hold it. So the layer's totals at
each point are a histogram of its jumps, like the depth profile.

If more layers follow, an atom enters them in different states at different points. Its state is constant over
spans of points. Each span goes on as a branch of its own, with the atom's random numbers, and counts for its
points. The atom itself goes on for the last span. So every point sees the histories of a run of its own.
An atom in a superposition needs a branch for each point: see `branch_at_each_point`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dimusim.model.basis import Basis
from dimusim.model.flight import Flight
from dimusim.model.outcomes import ABOVE_N_MAX, PhotonSquares, Tallies
from dimusim.montecarlo import counting
from dimusim.montecarlo.atoms import Atoms, Births, Jumps, line_counter
from dimusim.montecarlo.counting import JumpHistogram, Recording, ScannedBirths, Spans, locate, make_grid
from dimusim.montecarlo.crossing import StackCrossing
from dimusim.montecarlo.marks import MarkTally
from dimusim.montecarlo.trajectories.state import BLOCK_OF, SIZE
from dimusim.support.arrays import Flags, Floats, Ints

# Each atom's squared photon counts, for the errors of the X-ray yields.
#
# If an atom emits k photons of one line, then k^2 = k + 2 (the number of pairs among them). The tallies hold
# the sum of k already, so only the pairs are counted here. They are rare: the atom must be excited in
# between.


class ScanPhotons(NamedTuple):
    """A row for each photon. It counts in the scan from `first_point` up to, but not at, `end_point`."""

    atom: Ints
    line: Ints
    layer: Ints
    position_um: Floats
    first_point: Ints
    end_point: Ints


class PhotonPairs:
    """Pairs of photons of one line from one atom. Each thread has its own."""

    def __init__(self, flight: Flight) -> None:
        self._flight, self._channels = flight, flight.channels
        self._first_trailing_gap = flight.last_foil + 1
        points, layers, lines = len(flight.scan_um), len(flight.media), len(self._channels.lines)
        # Over scan points these hold differences: a pair adds 1 at its first point, and -1 at its end.
        self._total = np.zeros((points + 1, lines), np.int64)
        self._layers = np.zeros((points + 1, layers, lines), np.int64)
        self._depth = np.zeros((layers * flight.depth_bins, lines), np.int64)
        self.arrays = [self._total, self._layers, self._depth]
        self._noted: list[tuple[int, Jumps, Ints | int, Ints | int]] = []
        self._has_emitted: Flags = np.zeros(0, bool)

    def start_chunk(self, atoms: int) -> None:
        self._noted, self._has_emitted = [], np.zeros(atoms, bool)

    def may_pair(self, layer: int, atom: Ints) -> Ints:
        """The rows that are worth noting, given the atoms that emit some photons in a layer.

        Behind the last foil n only falls, so a photon there can pair only with one from further ahead.
        """
        if layer >= self._first_trailing_gap:
            return np.flatnonzero(self._has_emitted.take(atom))
        self._has_emitted[atom] = True
        return np.arange(len(atom))

    def note(self, layer: int, emissions: Jumps, first_point: Ints | int, end_point: Ints | int) -> None:
        """Keep photons until the end of the chunk."""
        if len(emissions.atom):
            self._noted.append((layer, emissions, first_point, end_point))

    def finish_chunk(self) -> None:
        """Count the pairs among the photons noted."""
        if not self._noted:
            return
        atom = np.sort(np.concatenate([emissions.atom for _, emissions, *_ in self._noted]))
        if not np.any(atom[1:] == atom[:-1]):
            return
        parts = [self._photons(*entry) for entry in self._noted]
        columns: list[Any] = [np.concatenate(column) for column in zip(*parts, strict=True)]
        photons = ScanPhotons(*columns)
        kind = photons.atom.astype(np.int64) * len(self._channels.lines) + photons.line
        one, other = _pairs(kind, photons.first_point, photons.end_point)
        if len(one):
            self._count(photons, one, other)

    def _photons(
        self, layer: int, emissions: Jumps, first_point: Ints | int, end_point: Ints | int
    ) -> ScanPhotons:
        line = (
            line_counter(emissions.before, emissions.after, self._channels.line_terms) - self._channels.sinks
        )
        return ScanPhotons(
            *np.broadcast_arrays(emissions.atom, line, layer, emissions.position_um, first_point, end_point)
        )

    def _count(self, photons: ScanPhotons, one: Ints, other: Ints) -> None:
        first = np.maximum(photons.first_point[one], photons.first_point[other])
        end = np.maximum(first, np.minimum(photons.end_point[one], photons.end_point[other]))
        line, layer = photons.line[one], photons.layer[one]
        in_one_layer = layer == photons.layer[other]
        for point, step in ((first, 1), (end, -1)):
            np.add.at(self._total, (point, line), step)
            np.add.at(self._layers, (point, layer, line), step * in_one_layer)

        is_in_profile = in_one_layer & (first < end) & (end == len(self._flight.scan_um))
        for number in np.unique(layer[is_in_profile]).tolist():
            pairs = np.flatnonzero(is_in_profile & (layer == number))
            inner_edges_um = self._flight.edges_um(number)[1:-1]
            bins = np.searchsorted(inner_edges_um, photons.position_um[[one[pairs], other[pairs]]])
            np.add.at(
                self._depth, (number * self._flight.depth_bins + bins[0], line[pairs]), bins[0] == bins[1]
            )

    def squares(self, tallies: Tallies) -> PhotonSquares:
        """The sums of k^2, given those of k."""
        photons = tallies.counters[..., self._channels.sinks :]
        return PhotonSquares(
            total=photons.sum(axis=1) + 2 * np.cumsum(self._total[:-1], axis=0),
            layers=photons + 2 * np.cumsum(self._layers[:-1], axis=0),
            depth=tallies.depth_counters[:, self._channels.sinks :] + 2 * self._depth,
        )


def _pairs(values: Ints, first: Ints, end: Ints) -> tuple[Ints, Ints]:
    """The rows of every pair of equal values whose spans of scan points meet, each pair once."""
    order = np.lexsort((first, values))
    ordered, first, end, places = values[order], first[order], end[order], np.arange(len(values))
    ones, others = [places[:0]], [places[:0]]
    for distance in range(1, len(values)):
        places = places[places + distance < len(values)]
        later = places + distance
        places = places[(ordered[places] == ordered[later]) & (first[later] < end[places])]
        if not len(places):
            break
        ones.append(order[places])
        others.append(order[places + distance])
    return np.concatenate(ones), np.concatenate(others)


# Scans of a layer that others follow. A superposition leaves it differently at every thickness.
#
# So it cannot serve a span of scan points, as a single state does. For each of its points the atom crosses
# the layer anew, with the same random numbers and so with the same collapses, and goes on as a branch.

_BRANCHES_AT_ONCE = 2**15


def may_be_superposed(flight: Flight) -> Flags:
    """For each state and sink: whether an atom counted in it, in the scanned layer, may be in others too."""
    channels, layer = flight.channels, flight.scanned
    flags = np.zeros(channels.states + channels.sinks, bool)
    if any(flight.fields[: layer + 1]) and any(flight.fields[layer:]):
        flags[: channels.states] = Basis(channels.n_max).n > 1
    else:
        flags[: channels.states] = SIZE[BLOCK_OF[: channels.states]] > 1
    return flags


def branch_at_each_point(
    flight: Flight, crossing: StackCrossing, entering: Atoms, parent: Ints, spans: Spans
) -> Iterator[tuple[Atoms, Spans, Ints]]:
    """The atoms as they leave the scanned layer at each point of these spans, as (branches, spans, parents).

    `entering` holds the atoms as they were ahead of the layer.
    """
    lengths = spans.end.astype(int) - spans.first
    parents = np.repeat(parent, lengths)
    points = (np.arange(len(parents)) + np.repeat(spans.end - np.cumsum(lengths), lengths)).astype(np.uint16)
    for first in range(0, len(points), _BRANCHES_AT_ONCE):
        rows, point = (values[first : first + _BRANCHES_AT_ONCE] for values in (parents, points))
        branches, path_um = entering.select(rows), flight.scan_um[point]
        if (births := branches.births) is not None and flight.scan_um[-1] > 0:
            # An atom is born at the same share of every thickness.
            scaled = Births(births.layer, births.position_um * (path_um / flight.scan_um[-1]))
            branches = branches._replace(births=scaled)
        crossing.cross(branches, flight.scanned, path_um, Recording())
        yield branches._replace(births=None), Spans(point, point + np.uint16(1)), rows


def checkpoints_um(flight: Flight, layer: int) -> Floats:
    """Where a layer's depth histogram counts: at the edges of its bins and, if it can serve, at the scan."""
    serves_the_scan = layer == flight.scanned and not _scans_births(flight)
    return np.union1d(flight.edges_um(layer), flight.scan_um) if serves_the_scan else flight.edges_um(layer)


def needs_run_for_each_point(flight: Flight) -> bool:
    """Whether one pass cannot serve the scan: its points differ in their births, or these pass a mark."""
    has_marks = flight.windows.marks_in(flight.scanned) is not None
    return flight.births_change_with_scan or (_scans_births(flight) and has_marks)


def _scans_births(flight: Flight) -> bool:
    """Whether atoms are born in the scanned layer, so that a jump's depth does not tell its scan point."""
    return len(flight.scan_um) > 1 and flight.is_source(flight.scanned)


def _least_thickness_um(jumps: Jumps, births: ScannedBirths | None) -> Floats:
    """The thickness of the scanned layer from which on each jump happens inside it."""
    if births is None:
        return jumps.position_um
    thickness_um = np.empty(len(jumps.atom))
    counting.find_least_thicknesses(births, jumps, thickness_um)
    return thickness_um


class ScanTally:
    """Counts by scan point. Each thread has its own, and gives it one chunk at a time, layer by layer."""

    def __init__(
        self,
        flight: Flight,
        depth: JumpHistogram,
        pairs: PhotonPairs,
        marks: MarkTally,
        crossing: StackCrossing,
    ) -> None:
        """`depth` is the depth histogram of the scanned layer, which the caller fills."""
        self._flight, self._channels = flight, flight.channels
        self._pairs, self._marks, self._crossing = pairs, marks, crossing
        self._grid, self._points = make_grid(flight.scan_um), len(flight.scan_um)
        self._by_thickness = (
            JumpHistogram.empty(self._grid, self._channels) if _scans_births(flight) else depth
        )
        self.arrays = [self._by_thickness.changes] if _scans_births(flight) else []

        self._later_layers = range(flight.scanned + 1, len(flight.media))
        if self._later_layers:
            channels, columns = self._channels, self._points + 1
            self._later_counters = np.zeros((len(self._later_layers), channels.counters, columns), np.int64)
            self._at_last_face = np.zeros((channels.states + channels.sinks, columns), np.int64)
            self.arrays += [self._later_counters, self._at_last_face]

    def add_births(self, layer: int, state: Ints) -> None:
        """Count atoms that are born in a layer. They are there at every thickness."""
        if layer == self._flight.scanned and _scans_births(self._flight):
            self._by_thickness.add_at_face(state)
        elif layer in self._later_layers:
            self._counters_of(layer)[ABOVE_N_MAX, 0] += np.count_nonzero(state >= self._channels.states)

    def needs_all_jumps(self, layer: int) -> bool:
        """Whether `add_layer` must be given all of a layer's jumps, or only those that emit a photon."""
        return (bool(self._later_layers) and layer >= self._flight.scanned) or self._marks.is_marked(layer)

    def scanned_births(self, layer: int, atoms: Atoms) -> ScannedBirths | None:
        """What the crossing of a layer must count for the scan, besides the depth profile."""
        if layer != self._flight.scanned or atoms.births is None or not _scans_births(self._flight):
            return None
        birth_um = atoms.births.position_um * (atoms.births.layer == layer)
        return ScannedBirths(self._by_thickness, birth_um, float(self._flight.scan_um[-1]))

    def before_layer(self, layer: int, atoms: Atoms) -> None:
        """Remember the atoms that enter the scanned layer, if some of them may have to cross it again."""
        if layer == self._flight.scanned and self._later_layers and self._flight.is_coherent:
            self._entering = atoms.select(np.arange(len(atoms.key)))

    def add_layer(self, layer: int, atoms: Atoms, jumps: Jumps, births: ScannedBirths | None) -> None:
        """Count the atoms' jumps in a layer, and follow the branches that they leave."""
        if layer in self._later_layers:
            self._add_later_layer(layer, atoms, jumps, self._spans, np.arange(len(atoms.key)))
            return
        self._marks.add_jumps(layer, jumps)
        if len(jumps.atom):
            emissions = jumps.photons(self._channels.states)
            emissions = emissions.select(self._pairs.may_pair(layer, emissions.atom))
            self._pairs.note(layer, emissions, self._first_points(layer, emissions, births), self._points)
        if layer == self._flight.scanned and self._later_layers:
            self._follow_branches(atoms, jumps, locate(self._grid, _least_thickness_um(jumps, births)))

    def _first_points(self, layer: int, jumps: Jumps, births: ScannedBirths | None) -> Ints | int:
        """The first scan point at which each jump happens, up to the scanned layer."""
        if layer < self._flight.scanned or self._points == 1:
            return 0
        return np.searchsorted(self._flight.scan_um, _least_thickness_um(jumps, births))

    def _follow_branches(self, atoms: Atoms, jumps: Jumps, point: Ints) -> None:
        """Split the atoms' paths into spans, and take all but each one's last through the later layers."""
        count = len(atoms.key)
        self._spans = Spans(np.zeros(count, np.uint16), np.full(count, self._points, np.uint16))
        parent, state, spans = counting.split(jumps, point, self._spans)
        if self._flight.is_coherent:
            is_single = self._follow_superpositions(atoms, parent, state, spans)
            parent, state, spans = (
                parent[is_single],
                state[is_single],
                Spans(*(ends[is_single] for ends in spans)),
            )
        self._follow(atoms.copies(parent, state), spans, parent)

    def _follow_superpositions(self, atoms: Atoms, parent: Ints, state: Ints, spans: Spans) -> Flags:
        """Follow those spans point by point in which an atom may be superposed. Returns which are left.

        Such an atom goes on for the last point alone.
        """
        flight, is_superposed = self._flight, may_be_superposed(self._flight)
        is_born = True if atoms.births is None else atoms.births.layer <= flight.scanned
        own, others = np.flatnonzero(is_superposed[atoms.state] & is_born), is_superposed[state]
        own_spans = Spans(self._spans.first[own], self._spans.end[own] - np.uint16(1))
        self._spans.first[own] = self._points - 1
        for rows, their_spans in (
            (own, own_spans),
            (parent[others], Spans(spans.first[others], spans.end[others])),
        ):
            for branch in branch_at_each_point(flight, self._crossing, self._entering, rows, their_spans):
                self._follow(*branch)
        return ~others

    def _follow(self, copies: Atoms, spans: Spans, parent: Ints) -> None:
        """Take branches through the later layers."""
        for layer in self._later_layers:
            path_um = float(self._flight.paths_um[layer])
            later_jumps = self._crossing.cross(copies, layer, path_um, Recording())
            self._add_later_layer(layer, copies, later_jumps, spans, parent)

    def _add_later_layer(self, layer: int, flying: Atoms, jumps: Jumps, spans: Spans, parent: Ints) -> None:
        """Count atoms or branches for their spans. `parent` is the atom that each of them belongs to."""
        self._marks.add_jumps(layer, jumps, spans)
        rows = counting.count_span_jumps(jumps, spans, self._channels.line_terms, self._counters_of(layer))
        emissions = jumps.select(rows[self._pairs.may_pair(layer, parent.take(jumps.atom.take(rows)))])
        first, end = spans.first[emissions.atom], spans.end[emissions.atom]
        self._pairs.note(layer, emissions._replace(atom=parent[emissions.atom]), first, end)
        if layer == self._later_layers[-1]:
            counting.count_states(flying.state, spans, self._at_last_face)

    def _counters_of(self, layer: int) -> Ints:
        counters: Ints = self._later_counters[self._later_layers.index(layer)]
        return counters

    def totals(self, entering: Ints, counters: Ints) -> tuple[Ints, Ints]:
        """populations[point, state] at the last face, and counters[point, layer, counter].

        From the populations that enter the scanned layer, and counters[layer, counter] at the thickest point.
        """
        states, scanned = self._channels.states, self._flight.scanned
        leaving = self._by_thickness.totals(self._flight.scan_um, entering)
        by_point = np.repeat([counters], self._points, axis=0)
        by_point[:, scanned] = leaving[:, states:]
        if not self._later_layers:
            return leaving[:, :states], by_point
        by_point[:, scanned + 1 :] = np.cumsum(self._later_counters[..., :-1], axis=2).transpose(2, 0, 1)
        return np.cumsum(self._at_last_face[:states, :-1], axis=1).T, by_point
