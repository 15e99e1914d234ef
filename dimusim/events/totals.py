"""The inputs' events and weights, summed to one sample with one cross section."""

import math
from collections.abc import Sequence

from dimusim.events.io.source import EventCounts
from dimusim.results.sample import Sample
from dimusim.scenario.scenario import Scenario

_DIFFERENT = 0.2, 5.0  # cross sections that differ by this share, and by so many errors


def sample_of_inputs(inputs: Sequence[EventCounts], scenario: Scenario) -> Sample:
    """The cross section is the scenario's, or else the mean of the files', each by its number of events."""
    events, estimates = sum(one.events for one in inputs), [_cross_section_pb(one) for one in inputs]
    known = [(one.events / events, *pb) for one, pb in zip(inputs, estimates, strict=True) if pb is not None]
    pb = error_pb = None
    if len(known) == len(inputs):
        pb = sum(share * value for share, value, _ in known)
        error_pb = math.hypot(*(share * error for share, _, error in known))
    if (own_pb := _own_pb(scenario)) is not None:
        pb, error_pb = own_pb, 0.0
    names = "weights", "stated_weights", "kept_weights"
    nominal, stated, kept = (sum(getattr(one, name) for one in inputs) for name in names)
    return Sample(events, nominal, pb, error_pb, stated, kept)


def _own_pb(scenario: Scenario) -> float | None:
    """On a target the cross section is per atom, and no event's."""
    return None if scenario.production is None or scenario.production.is_on_target else scenario.collider_pb


def changes_cross_section(scenario: Scenario) -> bool:
    """Whether the events that are written have another than their input states."""
    return scenario.monte_carlo.keep != "all" or bool(scenario.parents) or _own_pb(scenario) is not None


def atoms_made(scenario: Scenario, sample: Sample, weight_of_atoms: float) -> float | None:
    """A beam and a cross section give a number of events, of which each holds the input's mean of atoms."""
    if (production := scenario.production) is None or production.atoms is not None:
        return None if production is None else production.atoms
    events = None if scenario.produced is None else float(scenario.produced[0])
    if production.luminosity_per_pb is not None and sample.cross_section_pb is not None:
        events = production.luminosity_per_pb * sample.cross_section_pb
    return (
        None
        if events is None or not sample.stated_weights
        else events * weight_of_atoms / sample.stated_weights
    )


def cross_section_warnings(inputs: Sequence[EventCounts]) -> list[str]:
    lines, estimates = [], [pb for one in inputs if (pb := _cross_section_pb(one))]
    for one in inputs:
        if (own := _cross_section_pb(one)) and one.cross_section_pb and _differ(own, one.cross_section_pb):
            lines.append(
                f"An <init> block states {one.cross_section_pb[0]:.4g} pb, but its strategy makes the mean "
                f"weight, {own[0]:.4g} pb, the cross section. That is taken."
            )
            break
    if estimates and _differ(low := min(estimates), high := max(estimates)):
        lines.append(
            f"The inputs' cross sections run from {low[0]:.4g} to {high[0]:.4g} pb. They are taken as parts "
            "of one sample, with their mean. Propagate different processes by themselves."
        )
    return lines


def _cross_section_pb(counts: EventCounts) -> tuple[float, float] | None:
    found = counts.cross_section_pb
    if counts.has_weights_in_pb:
        mean = counts.stated_weights / counts.events
        spread = math.sqrt(max(counts.stated_squares / counts.events - mean * mean, 0) / counts.events)
        found = mean, max(spread, abs(mean * found[1] / found[0]) if found else 0)
    return found if found and found[0] > 0 and math.isfinite(found[0] + found[1]) else None


def _differ(first: tuple[float, float], second: tuple[float, float]) -> bool:
    share, errors = _DIFFERENT
    return abs(first[0] - second[0]) > max(
        share * max(first[0], second[0]), errors * math.hypot(first[1], second[1])
    )
