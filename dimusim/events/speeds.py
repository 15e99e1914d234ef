"""The speeds of a sample of atoms, and the beam that stands for them when the model is judged."""

from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

import numpy as np

from dimusim.events.survey import as_stack, has_matter_across
from dimusim.scenario.layers import Layer
from dimusim.scenario.scenario import Scenario
from dimusim.support.arrays import Floats, Ints
from dimusim.support.errors import worst_of_each
from dimusim.validity import Speeds, Verdict, verdict

_LOWEST, _HIGHEST, _BINS = -4, 8, 1200  # of log10(beta gamma)


@dataclass
class SpeedCounts:
    """Histograms of the atoms' beta gamma, and of its part normal to the layers."""

    counts: Ints = field(default_factory=lambda: np.zeros((2, _BINS), np.int64))
    # A bin stands for its highest value, so that atoms of one momentum are judged at just that.
    highest: Floats = field(default_factory=lambda: np.zeros((2, _BINS)))

    def add(self, beta_gamma: Floats, is_across: bool) -> None:
        """Count the vectors [atom, 3]. They meet the matter across z, or else along it."""
        x, y, z = np.square(beta_gamma.T)
        for row, sizes in enumerate(np.sqrt([x + y + z, x + y if is_across else z])):
            place = (np.log10(np.maximum(sizes, 10.0**_LOWEST)) - _LOWEST) * (_BINS / (_HIGHEST - _LOWEST))
            bins = np.minimum(place, _BINS - 1).astype(np.intp)
            self.counts[row] += np.bincount(bins, minlength=_BINS)
            np.maximum.at(self.highest[row], bins, sizes)

    def __add__(self, other: "SpeedCounts") -> "SpeedCounts":
        return SpeedCounts(self.counts + other.counts, np.maximum(self.highest, other.highest))

    def speeds(self) -> Speeds:
        """Fields and layers are crossed by the normal part, so that one gives the fast end."""
        whole, normal = (Speeds.of(partial(self._quantile, row)) for row in (0, 1))
        slowest = min(whole.slow, 1.0)  # atoms along the layers are judged at a speed that the model can take
        return whole._replace(fast=max(normal.fast, slowest), spread=np.maximum(normal.spread, slowest))

    def _quantile(self, row: int, share: Floats) -> Floats:
        """A bin whose slower neighbour is filled too is taken as evenly filled between their values."""
        counts, below = self.counts[row], np.cumsum(self.counts[row])
        bins = np.searchsorted(below, share * below[-1])
        is_inside_spectrum = counts[np.maximum(bins - 1, 0)] > 0
        rest = (below[bins] - share * below[-1]) / counts[bins] * is_inside_spectrum
        return self.highest[row, bins] - rest * (
            self.highest[row, bins] - self.highest[row, np.maximum(bins - 1, 0)]
        )


def flies_across(scenario: Scenario) -> bool:
    """Whether the atoms are judged as flying across z.

    In a detector, they are if there is matter that way.
    """
    if scenario.detector is None:
        return scenario.events.geometry.shape == "cylinders"
    return has_matter_across(scenario)


def sample_verdict(scenario: Scenario, counts: SpeedCounts) -> Verdict:
    """The verdict on beams of each kind of atom, which cross the layers at right angles."""
    is_across, volumes = flies_across(scenario), []
    if (detector := scenario.detector) is not None:
        scenario, places = as_stack(scenario, is_across)
        volumes = [detector.names[place] for place in places]
    if is_across:
        scenario = replace(scenario, layers=tuple(map(_seen_along_x, scenario.layers)))
    beams = dict.fromkeys(scenario.events.kinds.values()) or [scenario.beam]
    verdicts = [verdict(replace(scenario, beam=beam), counts.speeds(), volumes) for beam in beams]
    return Verdict(*(worst_of_each(chain(*texts)) for texts in zip(*verdicts, strict=True)))


def _seen_along_x(layer: Layer) -> Layer:
    """With its field in axes that are turned so that a flight along x becomes one along z."""
    if layer.field is None or layer.field.follows_flight:
        return layer
    (bx, by, bz), (ex, ey, ez) = layer.field.magnetic_t, layer.field.electric_v_m
    return replace(layer, field=replace(layer.field, magnetic_t=(by, bz, bx), electric_v_m=(ey, ez, ex)))
