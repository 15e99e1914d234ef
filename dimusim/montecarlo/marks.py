"""Counting jumps up to the edges of the signals' windows, at every point of a scan."""

import numpy as np

from dimusim.model.flight import Flight
from dimusim.model.outcomes import ABOVE_N_MAX
from dimusim.montecarlo.atoms import Jumps
from dimusim.montecarlo.counting import Spans
from dimusim.support.arrays import Floats, Ints


class MarkTally:
    """Each thread has its own. Over the scan it holds differences, as the tallies of `counting.py` do."""

    def __init__(self, flight: Flight) -> None:
        self._windows, self._channels = flight.windows, flight.channels
        shape = flight.windows.mark_count, len(flight.scan_um) + 1, flight.channels.counters
        self.changes = np.zeros(shape, np.int64)

    def is_marked(self, layer: int) -> bool:
        return self._windows.marks_in(layer) is not None

    def add_jumps(self, layer: int, jumps: Jumps, spans: Spans | None = None) -> None:
        """From all the jumps in a layer. Without `spans` they count at every point."""
        if not self.is_marked(layer):
            return
        states, terms = self._channels.states, self._channels.line_terms
        ends, photons = jumps.select(np.flatnonzero(jumps.after >= states)), jumps.photons(states)
        lines = terms[0, photons.before] + terms[1, photons.after]
        for own, counter in ((ends, ends.after - states), (photons, lines)):
            self._add(
                layer, counter, own.position_um, spans and Spans(spans.first[own.atom], spans.end[own.atom])
            )

    def add_births(self, layer: int, state: Ints, position_um: Floats) -> None:
        """The atoms that start above n_max count where they are born."""
        if self.is_marked(layer):
            position_um = position_um[state >= self._channels.states]
            self._add(layer, np.full(len(position_um), ABOVE_N_MAX), position_um, None)

    def _add(self, layer: int, counter: Ints, position_um: Floats, spans: Spans | None) -> None:
        marks, (_, columns, counters) = self._windows.marks_in(layer), self.changes.shape
        assert marks is not None
        for number in np.unique(marks.number).tolist():
            # A mark moves one way as the scanned layer grows, so a jump lies ahead of it at a span of points.
            points, distances_um = (
                values[marks.number == number] for values in (marks.point, marks.distance_um)
            )
            rows = np.flatnonzero(position_um <= distances_um.max())
            first, end = np.full(len(rows), points[0]), np.full(len(rows), points[-1] + 1)
            if distances_um[0] < distances_um[-1]:
                first += np.searchsorted(distances_um, position_um[rows])
            elif distances_um[0] > distances_um[-1]:
                end -= np.searchsorted(distances_um[::-1], position_um[rows])
            if spans is not None:
                first = np.maximum(first, spans.first[rows])
                end = np.maximum(first, np.minimum(end, spans.end[rows]))
            for point, step in ((first, 1), (end, -1)):
                counts = np.bincount(point * counters + counter[rows], minlength=columns * counters)
                self.changes[number] += step * counts.reshape(columns, counters)

    def totals(self) -> Ints:
        """[point, mark, counter]."""
        return np.cumsum(self.changes[:, :-1], axis=1).transpose(1, 0, 2)
