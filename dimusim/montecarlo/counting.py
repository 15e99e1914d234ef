"""Counting jumps as they are made: against depth, and against the points of a scan."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float64, uint64

from dimusim.model.outcomes import Channels
from dimusim.montecarlo.atoms import Jumps, is_photon, line_counter
from dimusim.support.arrays import Floats, Ints
from dimusim.support.jit import compiled, inlined, kernel

_IS_SPLIT = uint64(1 << 15)  # in the guide, marks a cell that holds a checkpoint


class CheckpointGrid(NamedTuple):
    """The leading bits of a float pick a cell, so that even and logarithmic spacings are equally quick."""

    checkpoints: Floats  # rising, with infinity added
    guide: Ints  # the first checkpoint that can follow a position in each cell
    first_cell: Any  # holds all that lies before it, too
    last_cell: Any  # holds all that lies well past the end
    shift: Any  # the number of a float's bits that are dropped to leave its cell


def make_grid(checkpoints: Floats) -> CheckpointGrid:
    """The grid of these checkpoints, which must rise and not be negative."""
    end = float(checkpoints[-1])
    lowest = max(checkpoints[checkpoints > 0].min(initial=end), end * 2.0**-64)
    octaves = int(np.log2(end / lowest)) + 1 if lowest else 1
    # With this many cells in an octave few hold a checkpoint, and the guide stays under 2 MB.
    shift = uint64(52 - min(len(checkpoints).bit_length() + 5, 20 - octaves.bit_length()))
    first, last = (np.array([lowest, end]).view(uint64) >> shift) + np.arange(2, dtype=uint64)
    cell_starts = (np.arange(first, last + uint64(1), dtype=uint64) << shift).view(float64)
    guide = np.searchsorted(checkpoints, cell_starts).astype(np.uint16)
    guide[0] = 0
    guide[np.flatnonzero(np.diff(guide))] += np.uint16(_IS_SPLIT)
    return CheckpointGrid(np.append(checkpoints, np.inf), guide, first, last, shift)


def locate(grid: CheckpointGrid, positions: Floats) -> Ints:
    """The first checkpoint at or after each position, as `np.searchsorted` gives it but ten times as fast."""
    checkpoint = np.empty(len(positions), np.uint32)
    _locate(grid, positions, checkpoint)
    return checkpoint


@kernel
def _locate(grid: CheckpointGrid, positions: Floats, checkpoint: Ints) -> None:
    find_checkpoints(grid, positions, len(positions), checkpoint)


@compiled
def find_checkpoints(grid: CheckpointGrid, positions: Floats, count: int, checkpoint: Ints) -> None:
    """`locate` for the first `count` positions."""
    for i in range(count):
        checkpoint[i] = _cell(grid, positions[i])
    for i in range(count):
        k = uint64(grid.guide[checkpoint[i]])
        if k >= _IS_SPLIT:
            k -= _IS_SPLIT
            while grid.checkpoints[k] < positions[i]:
                k += uint64(1)
        checkpoint[i] = k


@inlined
def checkpoint_after(grid: CheckpointGrid, position: float) -> Any:
    """The index of the first checkpoint beyond a finite position."""
    k = uint64(grid.guide[_cell(grid, position)]) & ~_IS_SPLIT
    while grid.checkpoints[k] <= position:
        k += uint64(1)
    return k


@inlined
def _cell(grid: CheckpointGrid, position: float) -> Any:
    """The cell of the guide that holds a position."""
    cell = float64(position).view(uint64) >> grid.shift
    cell = grid.first_cell if cell < grid.first_cell else cell
    return (grid.last_cell if cell > grid.last_cell else cell) - grid.first_cell


class JumpHistogram(NamedTuple):
    """What changes in one layer from each checkpoint to the next. More checkpoints take no longer."""

    grid: CheckpointGrid
    changes: Ints  # [state or counter, checkpoint], since the checkpoint before
    line_terms: Ints  # of `Channels`

    @staticmethod
    def empty(grid: CheckpointGrid, channels: Channels) -> "JumpHistogram":
        shape = channels.states + channels.counters, len(grid.checkpoints)
        return JumpHistogram(grid, np.zeros(shape, np.int64), channels.line_terms)

    def add_at_face(self, state: Ints) -> None:
        """Count atoms that are there from position 0 on."""
        if len(state) and state.min() == state.max():  # as most beams are, and ten times as fast
            self.changes[state[0], 0] += len(state)
        else:
            self.changes[:, 0] += np.bincount(state, minlength=len(self.changes))

    def add_births(self, state: Ints, position_um: Floats) -> None:
        """Count atoms that appear at these positions."""
        _count_births(state, locate(self.grid, position_um), self.changes)

    def totals(self, positions_um: Floats, entering: Ints) -> Ints:
        """[position, state or counter] at some of the checkpoints, given the populations that enter."""
        totals = np.cumsum(self.changes, axis=1).T[np.searchsorted(self.grid.checkpoints, positions_um)]
        totals[:, : len(entering)] += entering
        return totals


@kernel
def _count_births(state: Ints, checkpoint: Ints, changes: Ints) -> None:
    for i in range(len(state)):
        changes[state[i], checkpoint[i]] += 1


@compiled
def histogram_jumps(
    histogram: JumpHistogram, jumps: Jumps, count: int, positions: Floats, checkpoint: Ints
) -> bool:
    """Count the first `count` jumps at these positions, and return whether any emits a photon."""
    changes, states, any_photon = histogram.changes, np.uint16(histogram.line_terms.shape[1]), False
    find_checkpoints(histogram.grid, positions, count, checkpoint)
    for i in range(count):
        at, before, after = checkpoint[i], jumps.before[i], jumps.after[i]
        changes[before, at] -= 1
        changes[after, at] += 1
    for i in range(count):
        any_photon |= is_photon(jumps.after[i], jumps.cause[i], states)
    for i in range(count if any_photon else 0):
        if is_photon(jumps.after[i], jumps.cause[i], states):
            line = line_counter(jumps.before[i], jumps.after[i], histogram.line_terms)
            changes[uint64(states + line), checkpoint[i]] += 1
    return any_photon


# The compiled loops of a scan, which `scan.py` explains.
#
# Tallies over scan points hold differences: a span of points adds 1 at its first and takes 1 off at its end.


class Spans(NamedTuple):
    """For each atom or branch, the scan points that it counts for: from `first` up to, but not at, `end`."""

    first: Ints
    end: Ints


class ScannedBirths(NamedTuple):
    """For a scanned layer in which atoms are born, so that a jump's depth does not tell its scan point."""

    histogram: JumpHistogram  # of the jumps against the least thickness that holds them
    birth_um: Floats  # where each atom starts in the thickest layer; 0 if it was born elsewhere
    thickest_um: float


@compiled
def least_thicknesses(births: ScannedBirths, jumps: Jumps, count: int, thickness_um: Floats) -> None:
    """Find the least thickness that holds each of the first `count` jumps.

    An atom is born at the same share of every thickness, so the path ahead of it grows with the thickness.
    """
    thickest = births.thickest_um
    for i in range(count):
        start = births.birth_um[jumps.atom[i]]
        thickness_um[i] = min((jumps.position_um[i] - start) * thickest / (thickest - start), thickest)


@kernel
def find_least_thicknesses(births: ScannedBirths, jumps: Jumps, thickness_um: Floats) -> None:
    least_thicknesses(births, jumps, len(thickness_um), thickness_um)


def split(jumps: Jumps, point: Ints, spans: Spans) -> tuple[Ints, Ints, Spans]:
    """The branches that the jumps in the scanned layer leave behind, as (parent atom, state, span).

    `point` is the first scan point that is thick enough to hold each jump. At the points before it, and since
    the jump before, the atom leaves in the state that it jumps from. `spans` shrinks to the points at which
    the atoms leave in their last states.
    """
    parent, (state, first, end) = np.empty(len(point), np.int64), np.empty((3, len(point)), np.uint16)
    count = _split(jumps.atom, jumps.before, point, spans.first, parent, state, Spans(first, end))
    return parent[:count], state[:count], Spans(first[:count], end[:count])


@kernel
def _split(
    atom: Ints, before: Ints, point: Ints, first: Ints, parent: Ints, state: Ints, spans: Spans
) -> Any:
    count = uint64(0)
    for i in range(len(atom)):
        since, until = first[atom[i]], point[i]
        parent[count], state[count], spans.first[count], spans.end[count] = atom[i], before[i], since, until
        count += uint64(until > since)
        first[atom[i]] = until
    return np.int64(count)


def count_span_jumps(jumps: Jumps, spans: Spans, line_terms: Ints, counters: Ints) -> Ints:
    """Add a later layer's jumps to its counters[counter, point]. Returns the rows of the photons."""
    photon_rows = np.empty(len(jumps.atom), np.int64)
    return photon_rows[: _count_span_jumps(jumps, spans, line_terms, counters, photon_rows)]


@kernel
def _count_span_jumps(jumps: Jumps, spans: Spans, line_terms: Ints, counters: Ints, photon_rows: Ints) -> Any:
    states, photons = uint64(line_terms.shape[1]), uint64(0)
    for i in range(len(jumps.atom)):
        atom, before, after = jumps.atom[i], jumps.before[i], uint64(jumps.after[i])
        has_ended, has_emitted = after >= states, is_photon(after, jumps.cause[i], states)
        if has_ended | has_emitted:
            line = uint64(line_counter(before, uint64(0) if has_ended else after, line_terms))
            counter = after - states if has_ended else line
            counters[counter, spans.first[atom]] += 1
            counters[counter, spans.end[atom]] -= 1
            photon_rows[photons] = i
            photons += uint64(has_emitted)
    return np.int64(photons)


@kernel
def count_states(state: Ints, spans: Spans, populations: Ints) -> None:
    """Add atoms or branches at the last face to populations[state or sink, point]."""
    for i in range(len(state)):
        populations[state[i], spans.first[i]] += 1
        populations[state[i], spans.end[i]] -= 1


class Recording(NamedTuple):
    """What is asked of a crossing. By default, just a list of all its jumps."""

    depth: JumpHistogram | None = None  # to count the jumps against their positions
    scanned_births: ScannedBirths | None = None  # to count them against the least thickness that holds them
    lists_all: bool = True  # or else only those that emit a photon, which needs `depth`


class Workspace(NamedTuple):
    """For `record`, with a place for each of the jumps that it is given at once."""

    checkpoint: Ints
    thickness_um: Floats

    @staticmethod
    def with_room(places: int) -> "Workspace":
        return Workspace(np.empty(places, np.uint32), np.empty(places))


@compiled
def record(
    latest: Jumps,
    count: int,
    depth: JumpHistogram | None,
    scanned_births: ScannedBirths | None,
    lists_all: bool,
    workspace: Workspace,
    jumps: Jumps,
    listed: int,
) -> Any:
    """Do what a `Recording` asks with the first `count` of the latest jumps.

    `jumps` holds `listed` rows so far, and must have room for `count` more. Returns its new length.
    """
    any_photon, states = False, 0
    if depth is not None:
        states = depth.line_terms.shape[1]
        any_photon = histogram_jumps(depth, latest, count, latest.position_um, workspace.checkpoint)
    if scanned_births is not None:
        least_thicknesses(scanned_births, latest, count, workspace.thickness_um)
        histogram_jumps(scanned_births.histogram, latest, count, workspace.thickness_um, workspace.checkpoint)
    row = uint64(listed)
    if lists_all or any_photon:
        for i in range(count):
            if lists_all or is_photon(latest.after[i], latest.cause[i], states):
                jumps.atom[row], jumps.position_um[row] = latest.atom[i], latest.position_um[i]
                jumps.before[row], jumps.after[row] = latest.before[i], latest.after[i]
                jumps.cause[row] = latest.cause[i]
                row += uint64(1)
    return np.int64(row)


record_jumps = kernel(record)  # for a caller that is not compiled
