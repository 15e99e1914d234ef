"""A chunk of atoms from birth to the last face."""

from functools import cache

import numpy as np

from dimusim.support.arrays import Floats, Ints
from dimusim.transport.channels import ABOVE_N_MAX
from dimusim.transport.flight import Flight, Tallies, depth_profiles
from dimusim.transport.monte_carlo import branches, streams
from dimusim.transport.monte_carlo.branches import Spans
from dimusim.transport.monte_carlo.crossing import Atoms, Log, cross_layer
from dimusim.transport.monte_carlo.events import Events, follow
from dimusim.transport.monte_carlo.grid import make_grid
from dimusim.transport.monte_carlo.jumps import jump_table
from dimusim.transport.spectrum import Line


class Stack:
    """The tables of a flight, which all threads share and none changes."""

    def __init__(self, flight: Flight, seed: int) -> None:
        self.flight, self.channels = flight, flight.rates.channels
        self._words = streams.seed_words(seed)
        self._beta_gamma = flight.spectrum.beta_gamma if isinstance(flight.spectrum, Line) else None
        table = cache(lambda material: jump_table(flight.rates, material, self._beta_gamma))
        self.tables = [table(material) for material in flight.materials]
        self.faces_um = np.concatenate([[0], np.cumsum(flight.paths_um)])

        # A scan of the last layer only adds checkpoints, unless the atoms are born in it.
        is_last = flight.scanned == len(flight.materials) - 1
        self.has_branches = len(flight.scan_um) > 1 and (flight.is_source(flight.scanned) or not is_last)
        checkpoints = [flight.edges_um(layer) for layer in range(len(flight.materials))]
        if not self.has_branches:
            checkpoints[flight.scanned] = np.union1d(checkpoints[flight.scanned], flight.scan_um)
        self.grids = [make_grid(points) for points in checkpoints]
        self.scan = make_grid(flight.scan_um)
        self.ends_only = [make_grid(points[-1:]) for points in checkpoints] if self.has_branches else []

    def give_birth(self, first: int, count: int) -> tuple[Atoms, Floats]:
        """The atoms with these indices, and their beta gamma (one value, if they share it)."""
        flight, keys = self.flight, streams.atom_keys(self._words, first, count)
        state = _sample(flight.initial, keys, draw=0)
        if flight.initial[-1]:
            state[state == self.channels.states] += ABOVE_N_MAX
        layer: Ints = np.zeros(count, np.uint16)
        birth_um = np.zeros(0)
        if flight.produced is not None:
            layer = _sample(flight.produced, keys, draw=1)
            birth_um = flight.paths_um[layer] * streams.birth_uniforms(keys, 2)
        if self._beta_gamma is not None:
            no_spectrum = np.zeros(0, np.uint32), np.zeros((0, 0))
            return Atoms(keys, state, layer, birth_um, *no_spectrum), np.array([self._beta_gamma])
        beta_gamma = flight.spectrum.quantile(streams.birth_uniforms(keys, 3))
        return Atoms(keys, state, layer, birth_um, *flight.rates.weights(beta_gamma)), beta_gamma


def _sample(shares: Floats, keys: Ints, draw: int) -> Ints:
    possible = np.flatnonzero(shares).astype(np.uint16)
    if len(possible) == 1:
        return np.full(len(keys), possible[0])
    return possible[np.searchsorted(np.cumsum(shares[possible])[:-1], streams.birth_uniforms(keys, draw))]


class Tally:
    """Counts, as differences between checkpoints or scan points. Each thread has its own."""

    def __init__(self, stack: Stack) -> None:
        self._stack, channels = stack, stack.channels
        rows = channels.states + channels.counters
        self._layers = [np.zeros((len(grid.checkpoints), rows), np.int64) for grid in stack.grids]
        points = len(stack.scan.checkpoints) if stack.has_branches else 0
        self._counters = np.zeros((len(stack.grids), channels.counters, points), np.int64)
        self._populations = np.zeros((channels.states, points), np.int64)
        self._unread = np.zeros((2, rows), np.int64)

    def add_chunk(self, first: int, count: int, with_events: bool) -> Events | None:
        stack, scanned = self._stack, self._stack.flight.scanned
        atoms, beta_gamma = stack.give_birth(first, count)
        events = Events.at_birth(atoms, np.resize(beta_gamma, count), stack.faces_um) if with_events else None
        if stack.has_branches:
            spans = Spans(np.zeros(count, np.uint16), np.full(count, len(stack.flight.scan_um), np.uint16))
            born_above = atoms.birth_layer[atoms.state >= stack.channels.states]
            self._counters[:, ABOVE_N_MAX, 0] += np.bincount(born_above, minlength=len(stack.grids))

        line_terms = stack.channels.line_terms
        for layer, (table, grid) in enumerate(zip(stack.tables, stack.grids, strict=True)):
            in_spans = stack.has_branches and layer >= scanned
            log = cross_layer(
                atoms, layer, table, grid, line_terms, self._layers[layer], with_events or in_spans
            )
            if events is not None:
                follow(events, log, layer, stack.faces_um[layer])
            if in_spans and layer == scanned:
                self._follow_branches(atoms, log, spans)
            elif in_spans:
                branches.count_jumps(log, spans, line_terms, self._counters[layer])

        if stack.has_branches:
            branches.count_states(atoms.state, spans, self._populations)
        if events is not None:
            events.finish(atoms, stack.channels.states, stack.faces_um)
        return events

    def _follow_branches(self, atoms: Atoms, log: Log, own_spans: Spans) -> None:
        stack, scanned, line_terms = self._stack, self._stack.flight.scanned, self._stack.channels.line_terms
        counters = self._counters[scanned]
        parent, state, spans = branches.split(
            atoms, log, scanned, stack.scan, line_terms, own_spans, counters
        )
        later = range(scanned + 1, len(stack.tables))
        if later:
            copies = atoms.select(parent)._replace(state=state)
        for layer in later:
            grid = stack.ends_only[layer]
            log = cross_layer(copies, layer, stack.tables[layer], grid, line_terms, self._unread, True)
            branches.count_jumps(log, spans, line_terms, self._counters[layer])
        branches.count_states(state, spans, self._populations)

    def absorb(self, other: "Tally") -> None:
        for mine, theirs in zip(self._arrays(), other._arrays(), strict=True):
            mine += theirs

    def _arrays(self) -> list[Ints]:
        return [*self._layers, self._counters, self._populations]

    def totals(self) -> Tallies:
        stack, flight, states = self._stack, self._stack.flight, self._stack.channels.states
        running = [np.cumsum(tally[:-1], axis=0) for tally in self._layers]

        def at(layer: int, positions: Floats) -> Ints:
            return running[layer][np.searchsorted(stack.grids[layer].checkpoints, positions)]

        profiles = depth_profiles(
            [at(layer, flight.edges_um(layer)) for layer in range(len(running))], states
        )
        counters = np.repeat([[values[-1, states:] for values in running]], len(flight.scan_um), axis=0)
        if stack.has_branches:
            by_point = np.cumsum(self._counters[flight.scanned :, :, :-1], axis=2)
            counters[:, flight.scanned :] = by_point.transpose(2, 0, 1)
            return Tallies(np.cumsum(self._populations[:, :-1], axis=1).T, counters, *profiles)
        last = at(len(running) - 1, flight.scan_um) if len(flight.scan_um) > 1 else running[-1][-1:]
        counters[:, -1] = last[:, states:]
        return Tallies(last[:, :states], counters, *profiles)
