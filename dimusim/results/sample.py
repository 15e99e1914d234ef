"""A sample of events as a whole: its size, its weights and its cross section, before and after `keep`."""

from dataclasses import dataclass

from dimusim.results.display import with_error


@dataclass(frozen=True)
class Sample:
    """The input of a propagation. Several files count as parts of one sample.

    Attributes:
        events: All of them, with or without an atom.
        sum_of_weights: Of their nominal weights.
        cross_section_pb: As the format defines it; None if a file states none.
        error_pb: Of the cross section.
        stated_weights: The sum of the weights that the cross section goes with. It differs from
            `sum_of_weights` only if events.weight chooses another weight of a Les Houches file.
        kept_weights: The same sum over the events that an output holds, with the shares of `keep`.
    """

    events: int
    sum_of_weights: float
    cross_section_pb: float | None
    error_pb: float | None
    stated_weights: float
    kept_weights: float

    @property
    def kept_cross_section_pb(self) -> float | None:
        """Of the events that an output holds. An event file states this one."""
        return self._kept(self.cross_section_pb)

    @property
    def kept_error_pb(self) -> float | None:
        """The input's error, scaled alike. It does not hold the statistics of the flights."""
        kept = self._kept(self.error_pb)
        return kept and abs(kept)

    def _kept(self, pb: float | None) -> float | None:
        return (
            None if pb is None or not self.stated_weights else pb * (self.kept_weights / self.stated_weights)
        )


def sample_entries(sample: Sample) -> dict[str, float]:
    """What every output records of its input, by name."""
    entries = {
        "input_events": sample.events,
        "input_sum_of_weights": sample.sum_of_weights,
        "input_cross_section_pb": sample.cross_section_pb,
        "input_cross_section_error_pb": sample.error_pb,
        "kept_cross_section_pb": sample.kept_cross_section_pb,
    }
    return {name: value for name, value in entries.items() if value is not None}


def cross_section_text(sample: Sample) -> str:
    """For the summary; empty if the input states none."""
    if sample.cross_section_pb is None:
        return ""
    text = f"{with_error(sample.cross_section_pb, sample.error_pb or 0)} pb in the input"
    if sample.kept_cross_section_pb is None or sample.kept_weights == sample.stated_weights:
        return text
    return f"{text}; {sample.kept_cross_section_pb:.4g} pb of the events kept, which an event file states"
