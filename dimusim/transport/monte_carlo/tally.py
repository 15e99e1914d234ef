"""Taking chunks of atoms through the stack, and counting what becomes of them."""

import numpy as np

from dimusim.support.arrays import Floats, Ints
from dimusim.transport.channels import ABOVE_N_MAX
from dimusim.transport.flight import Tallies, depth_profiles
from dimusim.transport.monte_carlo import branches
from dimusim.transport.monte_carlo.branches import Spans
from dimusim.transport.monte_carlo.crossing import Atoms, Histogram, Log, cross_layer
from dimusim.transport.monte_carlo.events import Events, follow
from dimusim.transport.monte_carlo.grid import Grid
from dimusim.transport.monte_carlo.stack import Stack


class Tally:
    """Counts, as differences between checkpoints or scan points. Each thread has its own."""

    def __init__(self, stack: Stack) -> None:
        self._stack, channels = stack, stack.channels

        def histogram(grid: Grid, is_used: bool = True) -> Histogram:
            shape = len(grid.checkpoints) * is_used, channels.states + channels.counters
            return Histogram(grid, np.zeros(shape, np.int64))

        self._depths = [histogram(grid) for grid in stack.grids]
        self._scan, self._no_scan = histogram(stack.scan, stack.scans_births), histogram(stack.scan, False)
        self._log, self._no_log = Log.with_room(1), Log.with_room(0)
        # For branches, which count by scan point and have no part in the depth profiles.
        points = len(stack.scan.checkpoints) * stack.has_branches
        self._counters = np.zeros((len(stack.grids), channels.counters, points), np.int64)
        self._populations = np.zeros((channels.states, points), np.int64)
        self._unread = [histogram(grid) for grid in stack.ends_only]

    def add_chunk(self, first: int, count: int, with_events: bool) -> Events | None:
        stack, scanned = self._stack, self._stack.flight.scanned
        atoms, beta_gamma = stack.give_birth(first, count)
        events = Events.at_birth(atoms, beta_gamma, stack.flight.faces_um) if with_events else None
        if stack.has_branches:
            spans = Spans(np.zeros(count, np.uint16), np.full(count, len(stack.flight.scan_um), np.uint16))
            born_above = atoms.birth_layer[atoms.state >= stack.channels.states]
            self._counters[:, ABOVE_N_MAX, 0] += np.bincount(born_above, minlength=len(stack.grids))

        for layer, depth in enumerate(self._depths):
            in_spans = stack.has_branches and layer >= scanned
            log = self._cross(atoms, layer, depth, logging=with_events or in_spans)
            if events is not None:
                follow(events, log, layer, stack.flight.faces_um[layer])
            if in_spans and layer == scanned:
                self._follow_branches(atoms, log, spans)
            elif in_spans:
                branches.count_jumps(log, spans, stack.channels.line_terms, self._counters[layer])

        if stack.has_branches:
            branches.count_states(atoms.state, spans, self._populations)
        if events is not None:
            events.finish(atoms, stack.channels.states, stack.flight.faces_um)
        return events

    def _cross(self, atoms: Atoms, layer: int, depth: Histogram, logging: bool) -> Log:
        """The log lasts until the next crossing, which reuses its memory."""
        stack = self._stack
        scan, log = (
            self._scan if layer == stack.flight.scanned else self._no_scan,
            self._log if logging else self._no_log,
        )
        log, length = cross_layer(
            atoms, layer, stack.tables[layer], stack.channels.line_terms, depth, scan, log
        )
        if logging:
            self._log = log
        return Log(log.jumps[:length], log.position_um[:length])

    def _follow_branches(self, atoms: Atoms, log: Log, own_spans: Spans) -> None:
        stack, scanned, line_terms = self._stack, self._stack.flight.scanned, self._stack.channels.line_terms
        counters = self._counters[scanned]
        parent, state, spans = branches.split(
            atoms, log, scanned, stack.scan, line_terms, own_spans, counters
        )
        copies = atoms.select(parent)._replace(state=state)
        for layer in range(scanned + 1, len(stack.tables)):
            log = self._cross(copies, layer, self._unread[layer], logging=True)
            branches.count_jumps(log, spans, line_terms, self._counters[layer])
        branches.count_states(state, spans, self._populations)

    @property
    def bytes(self) -> int:
        return sum(array.nbytes for array in self._arrays())

    def absorb(self, other: "Tally") -> None:
        for mine, theirs in zip(self._arrays(), other._arrays(), strict=True):
            mine += theirs

    def _arrays(self) -> list[Ints]:
        return [*(one.changes for one in [*self._depths, self._scan]), self._counters, self._populations]

    def totals(self) -> Tallies:
        stack, flight, states = self._stack, self._stack.flight, self._stack.channels.states
        layers = [_running_sums(depth, flight.edges_um(layer)) for layer, depth in enumerate(self._depths)]
        counters = np.repeat([[values[-1, states:] for values in layers]], len(flight.scan_um), axis=0)
        if stack.has_branches:
            by_point = np.cumsum(self._counters[flight.scanned :, :, :-1], axis=2)
            counters[:, flight.scanned :] = by_point.transpose(2, 0, 1)
            populations: Ints = np.cumsum(self._populations[:, :-1], axis=1).T
        else:
            last = _running_sums(self._scan if stack.scans_births else self._depths[-1], flight.scan_um)
            populations, counters[:, -1] = last[:, :states], last[:, states:]
        return Tallies(populations, counters, *depth_profiles(layers, states))


def _running_sums(histogram: Histogram, positions_um: Floats) -> Ints:
    return np.cumsum(histogram.changes, axis=0)[np.searchsorted(histogram.grid.checkpoints, positions_um)]
