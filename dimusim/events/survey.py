"""What lies along some lines through a set-up, and the atoms that stray from it."""

from dataclasses import replace

import numpy as np

from dimusim.events.io.source import EventCounts
from dimusim.events.record import EventRecord
from dimusim.model.outcomes import has_outcome
from dimusim.model.paths import paths_by_place_um
from dimusim.results.display import Table, length_text
from dimusim.scenario.planning import plan_geometry
from dimusim.scenario.scenario import Scenario
from dimusim.support.arrays import Floats

_JUDGED_SEGMENTS = 30
_PSEUDORAPIDITIES = (0.0, 1.0, 2.0, 3.0, 4.0, np.inf, -1.0, -2.0, -3.0)
_AZIMUTHS = np.radians([1, 91, 181, 271])  # off the axes, along which volumes often meet
_MOST_NAMES = 4


def _along(scenario: Scenario, direction: Floats) -> list[tuple[int, float]]:
    """The place and the length in um of each segment, from the origin."""
    found = paths_by_place_um(plan_geometry(scenario), np.zeros((1, 3)), np.array([direction], float))
    return [(int(place[0]), float(end[0] - start[0])) for _, place, start, end in found]


def _direction(eta: float, azimuth: float) -> Floats:
    return np.array([np.cos(azimuth) / np.cosh(eta), np.sin(azimuth) / np.cosh(eta), np.tanh(eta)])


def has_matter_across(scenario: Scenario) -> bool:
    return any(
        not scenario.layers[place].is_vacuum for place, _ in _along(scenario, _direction(0.01, _AZIMUTHS[0]))
    )


def as_stack(scenario: Scenario, is_across: bool) -> tuple[Scenario, list[int]]:
    """A detector as the layers along one line, with their places. Each other material adds an empty layer."""
    crossed = _along(scenario, _direction(0.01 if is_across else np.inf, _AZIMUTHS[0]))[:_JUDGED_SEGMENTS]
    layers = [replace(scenario.layers[place], thickness_um=(um,)) for place, um in crossed]
    others = {one.material: replace(one, field=None) for one in scenario.layers}
    stack = replace(scenario, layers=(*layers, *others.values()), detector=None, signals=())
    return stack, [place for place, _ in crossed]


def survey_tables(scenario: Scenario) -> list[Table]:
    """For `check`: a detector's materials, and its radiation lengths along some lines from the origin."""
    if scenario.detector is None:
        return []
    names: dict[object, list[str]] = {}
    for name, layer in zip(scenario.detector.names, scenario.layers, strict=True):
        names.setdefault(layer.material, []).append(name)
    materials = [
        [
            one.name,
            ", ".join(nuclide.label for nuclide, _ in one.nuclides),
            ", ".join(names[one][:_MOST_NAMES])
            + f" and {len(names[one]) - _MOST_NAMES} more" * (len(names[one]) > _MOST_NAMES),
            f"{one.density_g_cm3:.4g}",
            length_text(float(f"{1 / one.radiation_lengths_per_um:.4g}")),
        ]
        for one in scenario.materials
    ]

    def percent(eta: float, azimuth: float) -> str:
        crossed = _along(scenario, _direction(eta, azimuth))
        return (
            f"{100 * sum(um * scenario.layers[i].material.radiation_lengths_per_um for i, um in crossed):.4g}"
        )

    lines = [
        ["along z" if np.isinf(eta) else f"{eta:g}", *(percent(eta, phi) for phi in _AZIMUTHS)]
        for eta in _PSEUDORAPIDITIES
    ]
    return [
        Table(["material", "of", "volumes", "g/cm3", "X0"], materials, "Materials", labels=3),
        Table(
            ["eta", *(f"phi = {np.degrees(phi):.0f} deg" for phi in _AZIMUTHS)],
            lines,
            "Radiation lengths from the origin, in %",
        ),
    ]


def absurd_distance_um(scenario: Scenario) -> float:
    """How far along its layers a real set-up can hardly reach: ten times its size, and 10 cm or more."""
    start_um = scenario.events.geometry.start
    return max(10 * max(abs(start_um), start_um + sum(one.thickness_um[0] for one in scenario.layers)), 1e5)


def count_strays(scenario: Scenario, record: EventRecord, counts: EventCounts) -> None:
    counts.lost_atoms += record.lost
    if scenario.detector is None:
        rows = np.flatnonzero(has_outcome(record.atoms["outcome"], "breakup"))
        x, y, z = (record.atoms["end_um"][rows] - record.atoms["start_um"][rows]).T
        along_um = np.abs(z) if scenario.events.geometry.shape == "cylinders" else np.hypot(x, y)
        counts.breakups += len(rows)
        counts.far_breakups += int(np.sum(along_um > absurd_distance_um(scenario)))


def stray_warnings(scenario: Scenario, inputs: list[EventCounts]) -> list[str]:
    lost, breakups, far = (
        sum(getattr(one, name) for one in inputs) for name in ("lost_atoms", "breakups", "far_breakups")
    )
    lines = []
    if lost:
        lines.append(
            f"{lost:,} atoms start outside the world, or got stuck in the geometry. They count as survived, "
            "where they were lost. Check the world's size, and a GDML file for overlaps."
        )
    if far > max(0.05 * breakups, 2):
        lines.append(
            f"{100 * far / breakups:.0f} % of the breakups lie more than "
            f"{length_text(float(f'{absurd_distance_um(scenario):.2g}'))} along the layers, which have no "
            "end. A real detector has: describe it by [[volume]] or geometry.gdml."
        )
    return lines
