"""The Monte Carlo of a beam: chunks of atoms go through the stack on a pool of threads, and are counted."""

from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from dimusim.model.flight import Flight
from dimusim.model.outcomes import PhotonSquares, Tallies, depth_profiles
from dimusim.model.spectrum import Line
from dimusim.montecarlo import streams
from dimusim.montecarlo.atoms import Atoms, Endpoints
from dimusim.montecarlo.births import beam_atoms
from dimusim.montecarlo.counting import CheckpointGrid, JumpHistogram, Recording, make_grid
from dimusim.montecarlo.crossing import StackCrossing, crossings
from dimusim.montecarlo.marks import MarkTally
from dimusim.montecarlo.scan import PhotonPairs, ScanTally, checkpoints_um, needs_run_for_each_point
from dimusim.support.arrays import Floats, Ints
from dimusim.support.progress import progress_bar, tracked
from dimusim.support.threads import available_cores, in_order


def depth_grids(flight: Flight) -> list[CheckpointGrid]:
    """The checkpoints of each layer. Layers that have the same ones share a grid, as do all threads."""
    checkpoints = [tuple(checkpoints_um(flight, layer)) for layer in range(len(flight.media))]
    grids = {values: make_grid(np.array(values)) for values in set(checkpoints)}
    return [grids[values] for values in checkpoints]


class Tally:
    """One thread's counts. They are integers, so those of all threads add up to the same in any order."""

    def __init__(self, flight: Flight, grids: Sequence[CheckpointGrid], crossing: StackCrossing) -> None:
        self._flight, self._crossing = flight, crossing
        self._depths = [JumpHistogram.empty(grid, flight.channels) for grid in grids]
        self._pairs, self._marks = PhotonPairs(flight), MarkTally(flight)
        self._scan = ScanTally(flight, self._depths[flight.scanned], self._pairs, self._marks, crossing)
        self.arrays = [*(depth.changes for depth in self._depths), *self._scan.arrays, *self._pairs.arrays]
        self.arrays.append(self._marks.changes)

    def add_chunk(self, keys: Ints, with_events: bool) -> Endpoints | None:
        """Give birth to the atoms with these keys, fly them through every layer, and count them."""
        flight = self._flight
        atoms, beta_gamma = beam_atoms(flight, keys)
        events = self._new_events(atoms, beta_gamma) if with_events else None
        self._pairs.start_chunk(len(keys))
        for layer, depth in enumerate(self._depths):
            self._add_births(layer, atoms)
            births = self._scan.scanned_births(layer, atoms)
            self._scan.before_layer(layer, atoms)
            recording = Recording(depth, births, lists_all=with_events or self._scan.needs_all_jumps(layer))
            jumps = self._crossing.cross(atoms, layer, float(flight.paths_um[layer]), recording)
            if events is not None:
                events.add_jumps(jumps, layer, flight.faces_um[layer])
            self._scan.add_layer(layer, atoms, jumps, births)  # last, since its branches overwrite `jumps`
        self._pairs.finish_chunk()
        if events is not None:
            events.finish(atoms, flight.channels.states, len(self._depths) - 1, flight.faces_um[-1])
        return events

    def _new_events(self, atoms: Atoms, beta_gamma: Floats | float) -> Endpoints:
        if atoms.births is None:
            return Endpoints.at_birth(np.zeros(len(atoms.key), int), np.zeros(len(atoms.key)), beta_gamma)
        layer, position_um = atoms.births
        return Endpoints.at_birth(layer, self._flight.faces_um[layer] + position_um, beta_gamma)

    def _add_births(self, layer: int, atoms: Atoms) -> None:
        if atoms.births is None:
            if layer == 0:
                self._depths[0].add_at_face(atoms.state)
                self._marks.add_births(0, atoms.state, np.zeros(len(atoms.state)))
        elif self._flight.is_source(layer):
            born = np.flatnonzero(atoms.births.layer == layer)
            state, position_um = atoms.state.take(born), atoms.births.position_um.take(born)
            self._depths[layer].add_births(state, position_um)
            self._marks.add_births(layer, state, position_um)
            self._scan.add_births(layer, state)

    def absorb(self, other: "Tally") -> None:
        """Add another thread's counts to these."""
        for mine, theirs in zip(self.arrays, other.arrays, strict=True):
            mine += theirs

    def totals(self) -> tuple[Tallies, PhotonSquares]:
        """The counts of all the chunks so far."""
        flight, states = self._flight, self._flight.channels.states
        entering: list[Ints] = [np.zeros(states, np.int64)]
        at_edges = []
        for layer, depth in enumerate(self._depths):
            at_edges.append(depth.totals(flight.edges_um(layer), entering[layer]))
            entering.append(at_edges[layer][-1, :states])
        counters = np.array([values[-1, states:] for values in at_edges])
        by_point = self._scan.totals(entering[flight.scanned], counters)
        tallies = Tallies(*by_point, *depth_profiles(at_edges, states), self._marks.totals())
        return tallies, self._pairs.squares(tallies)


CHUNK = 2**16
_LONGEST_CHUNK = 4  # in units of CHUNK
_MOST_EFFORT = 32  # in chunks shorter than CHUNK / this, the interpreter would take most of the time
_TALLY_BYTES = 2 * 10**9  # for all threads together


def simulate(
    flight: Flight,
    atoms: int,
    seed: int,
    threads: int | None = None,
    on_events: Callable[[Endpoints], None] | None = None,
) -> tuple[Tallies, PhotonSquares]:
    """Fly `atoms` atoms through the stack, and count them. The counts depend on the seed alone.

    `on_events` gets the events of one chunk after another, in the order of the atoms.
    """
    line = flight.spectrum.beta_gamma if isinstance(flight.spectrum, Line) else None
    run = partial(_simulate, crossings(flight.media, line), atoms, seed, threads)
    if not needs_run_for_each_point(flight):
        return run(flight, on_events)
    last = len(flight.scan_um) - 1
    runs = [
        run(flight.at_point(i), on_events if i == last else None)
        for i in tracked(range(last + 1), "Scan points")
    ]

    def joined(part: int, *names: str) -> Any:
        by_point = {name: np.concatenate([getattr(one[part], name) for one in runs]) for name in names}
        return runs[-1][part]._replace(**by_point)

    return joined(0, "populations", "counters", "marked"), joined(1, "total", "layers")


_WHOLE_RUNS = 8  # a scan whose points each need a run of their own costs at most so many
_FEWEST_ATOMS = 1000


def atoms_at_each_point(flight: Flight, atoms: int) -> int:
    """How many of the atoms that were asked for a long scan can afford."""
    if not needs_run_for_each_point(flight):
        return atoms
    return min(atoms, max(_FEWEST_ATOMS, _WHOLE_RUNS * atoms // len(flight.scan_um)))


def _simulate(
    new_crossing: Callable[[], StackCrossing],
    atoms: int,
    seed: int,
    threads: int | None,
    flight: Flight,
    on_events: Callable[[Endpoints], None] | None,
) -> tuple[Tallies, PhotonSquares]:
    words, grids = streams.seed_words(seed), depth_grids(flight)
    idle: SimpleQueue[Tally] = SimpleQueue()
    idle.put(first_tally := Tally(flight, grids, new_crossing()))
    most_threads = 1 + _TALLY_BYTES // sum(array.nbytes for array in first_tally.arrays)
    chunk = _chunk(flight, with_events=on_events is not None)
    threads = min(threads or available_cores(), -(-atoms // chunk), most_threads)
    if on_events is None and not flight.is_coherent:
        # A short stack gets long chunks, or the threads would wait on each other for the interpreter.
        chunk *= max(1, min(_LONGEST_CHUNK // len(flight.media), atoms // (8 * threads * chunk)))

    def work(first: int) -> tuple[int, Endpoints | None]:
        try:
            tally = idle.get_nowait()
        except Empty:
            tally = Tally(flight, grids, new_crossing())
        index = np.arange(first, min(first + chunk, atoms))
        with np.errstate(over="ignore"):  # the hash wraps around, which NumPy reports when the JIT is off
            events = tally.add_chunk(streams.atom_keys(words, index), with_events=on_events is not None)
        idle.put(tally)
        return len(index), events

    tasks = in_order(work, range(0, atoms, chunk), threads)
    with progress_bar("Monte Carlo", atoms, "atom") as bar, closing(tasks):
        for done, events in tasks:
            if on_events is not None and events is not None:
                on_events(events)
            bar.update(done)

    total = idle.get()
    while not idle.empty():
        total.absorb(idle.get())
    return total.totals()


def _chunk(flight: Flight, with_events: bool) -> int:
    """The number of atoms in flight at once: few enough that memory stays small and Ctrl-C prompt."""
    layers, checkpoints = len(flight.media), len(flight.scan_um) + flight.depth_bins
    if not flight.is_coherent:
        return CHUNK // (1 + layers // 1000)
    # In a field a whole shell is measured at every checkpoint.
    effort = 1 + layers // 32 + sum(field is not None for field in flight.fields) * checkpoints // 16
    if with_events or flight.scanned < layers - 1:  # all jumps are listed, and each point may need a branch
        effort += checkpoints // 32
    return max(1, CHUNK // min(effort, max(_MOST_EFFORT, checkpoints // 32)))
