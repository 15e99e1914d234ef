"""Which of the histories' ends and photons a signal counts, and whether it can count any."""

from dataclasses import replace
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from dimusim.model.keys import select
from dimusim.model.outcomes import Channels
from dimusim.model.signals import Signal
from dimusim.scenario.scenario import Scenario
from dimusim.scenario.signals import require_possible
from dimusim.support.arrays import Flags, Floats, Ints
from dimusim.support.errors import InputError, located, suggest


class Occurrences(NamedTuple):
    """Ends of histories, or photons, with a row for each."""

    atom: Ints
    history: Ints
    counter: Ints  # a sink, or a line
    layer: Ints
    path_um: Floats


class Selector:
    """One signal, placed in a scenario's geometry. Making it refuses a signal that can never count."""

    def __init__(self, signal: Signal, scenario: Scenario) -> None:
        n_max, layers = scenario.physics.n_max, scenario.layers
        chosen = select(signal.process, n_max)
        self.counts_photons, self._counters = chosen.is_photons, chosen.indices
        if signal.process == "annihilated":
            self._counters = np.append(chosen.indices, Channels(n_max).high_annihilation)
        is_vacuum = np.array(
            [True, *(one.is_vacuum for one in layers), True]
        )  # from ahead of the layers to beyond
        self._is_open = signal.counts_in(is_vacuum, np.arange(len(is_vacuum)))
        with located(f"signal.{signal.name}"):
            self._signal = _in_geometry(signal, scenario)
            if signal.volumes:
                self._is_open &= np.pad(_named(signal, scenario), 1)
            is_disturbed = np.pad([not one.is_vacuum or one.field is not None for one in layers], 1)
            is_open = self._is_open & _in_window(self._signal, scenario)
            require_possible(
                signal, list(scenario.events.kinds.values()) or [scenario.beam], is_open, is_disturbed
            )

    def hits(self, found: Occurrences, start_um: Floats, direction: Floats) -> Ints:
        """The rows that count. The atoms' starts and directions are [atom, 3]."""
        rows = np.flatnonzero(np.isin(found.counter, self._counters) & self._is_open[found.layer + 1])
        if self._signal.z_um or self._signal.radius_um:
            x, y, z = (start_um[found.atom[rows]] + found.path_um[rows, None] * direction[found.atom[rows]]).T
            rows = rows[_within(z, self._signal.z_um) & _within(np.hypot(x, y), self._signal.radius_um)]
        return rows


def _within(values: Floats, ends: tuple[float, float] | None) -> Flags:
    return np.ones(len(values), bool) if ends is None else (ends[0] <= values) & (values < ends[1])


def _faces_um(scenario: Scenario) -> Floats:
    return scenario.events.geometry.start + np.cumsum([0, *(one.thickness_um[0] for one in scenario.layers)])


def _in_geometry(signal: Signal, scenario: Scenario) -> Signal:
    """With z in the laboratory."""
    if signal.behind is None or signal.z_um is None:
        return signal
    if scenario.events.geometry.shape != "planes" or scenario.detector is not None:
        raise InputError("behind is for layers that are planes. Remove it: z is then that of the laboratory.")
    face_um = float(_faces_um(scenario)[signal.behind])
    return replace(signal, z_um=(face_um + signal.z_um[0], face_um + signal.z_um[1]), behind=None)


def _named(signal: Signal, scenario: Scenario) -> Flags:
    if scenario.detector is None:
        raise InputError("volumes is for a detector of volumes. With layers, write layers = [2, 3].")
    names = scenario.detector.names
    matches = np.array(
        [[one == pattern or fnmatchcase(one, pattern) for one in names] for pattern in signal.volumes]
    )
    for pattern in np.array(signal.volumes)[~matches.any(axis=1)].tolist():
        raise InputError(
            f"volumes: none is named {pattern!r}. {suggest(pattern, names, '`dimusim check` lists them.')}"
        )
    return np.asarray(matches.any(axis=0))


def _in_window(signal: Signal, scenario: Scenario) -> Flags:
    """For each place, from ahead of the layers to beyond them: whether it reaches into the windows."""
    if scenario.detector is not None:
        z_um, radius_um = (np.pad(ends, ((1, 1), (0, 0))) for ends in scenario.detector.extents_um)
    else:
        faces_um, is_planes = _faces_um(scenario), scenario.events.geometry.shape == "planes"
        # Atoms that pass the last face are followed no further.
        along = np.column_stack([np.append(-np.inf, faces_um), np.append(faces_um, faces_um[-1])])
        across = np.broadcast_to([-np.inf, np.inf], along.shape)
        z_um, radius_um = (along, across) if is_planes else (across, along)
    is_met = np.ones(len(z_um), bool)
    for name, window, ends in (("z", signal.z_um, z_um), ("radius", signal.radius_um, radius_um)):
        if window is not None:
            own = np.minimum(ends[:, 1], window[1]) > np.maximum(ends[:, 0], window[0])
            if not own.any():
                raise InputError(
                    f"{name} lies outside the set-up, which ends at {ends.max() / 1e3:.6g} mm. Move the "
                    "window, or add vacuum that holds it."
                )
            is_met &= own
    return is_met
